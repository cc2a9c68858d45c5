"""Compiled estimators over arrays of cells.

Before them, `sampler`, `current`, `voltages` and `thermistors` gather readings into ticks of one
second, by the readings' own times. Each current holds until the next, and SoC's variance grows with
what that may miss; beside a slow current, only the first voltage after each reading is used.
Voltages whose steps go with the current's of a second earlier are paired with that. If they go with
neither, readings under a changing load count for less. A cell's temperature is the mean of its
thermistors, or else the pack's, but limits use the hottest and the coldest. These are the rules for
bad readings:

- After three periods without a reading, and at least 3 s, the current is unknown or the cell stale.
- When nothing arrives at all, the vehicle is off and the cells rest. Above C/50, a silence of up to
  60 s is a logger's hole instead, through which the current holds.
- A current that stands still while all cells jump twice each way is stuck until it moves.
- A voltage under half the model's lower limit or 0.6 V over its upper one, a resting cell's leap of
  0.3 V and a current above 100C are set aside. A starting BMS has two minutes before that is a
  fault.
- A pack voltage that falls faster than resting cells can means open contactors, and is ignored.
- A balancing flag stands for three periods, and at most 330 s.
- A temperature below -49 °C, a sudden -40 °C or a leap to 125 °C is set aside, but a rise from 60
  °C is believed. After four bad readings, or none for three periods and 30 s, the thermistor is
  lost and the limits are held down.
"""
