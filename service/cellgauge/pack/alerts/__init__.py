"""Alerts that name the failing cell. See docs/alerts.md.

`reference` compares each reading with the median cell, or the better of two. `resistance` follows
how the difference swings with the load, and every 30 s `departure` splits the rest into SoC,
capacity and leakage. Extra resistance at the same place in every module is taken for a busbar.

- Where cells differ widely, a leak, resistance or low capacity must also stand out by three to five
  standard deviations. A cell gets only the first of the three that shows. It takes moving charge to
  tell low capacity from imbalance, and on LFP it may show as resistance.
- A cell that a balancer may be draining is said to leak only once it has sunk below the others.
- A pack that reports only its extremes gets `imbalance` when they rest that far apart.
- Neighbours on one wire, board or thermistor share an alert. A bad reading must come four times,
  and a missing one last 30 s, or more if the signal is slow.
- A limit is exceeded by 20 mV, by 2 % of a current, or by charging a cold cell.
- The sign is reversed after 50 readings, or 10 % of SoC, that say so.

A leak must show for 10 min, low or implausible capacity for 5 min, imbalance for 2 min, resistance
for 2 min of changing load, a hot spot for 1 min and an exceeded limit for three readings.

A leak clears after 2 h, low or implausible capacity after 1 h, imbalance after 30 min, resistance
after 10 min of changing load, a hot spot after 2 min, a sensor's fault after 30 s, and an exceeded
limit or a count's mismatch after 60 readings.
"""
