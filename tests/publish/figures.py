"""A snapshot in which every figure is known, and differs from every other."""

from dataclasses import fields, replace

import numpy as np

from cellgauge.snapshot import Alert, Cells, Limit, Pack, Snapshot

PACK = Pack(
    current_a=-42.5,
    voltage_v=355.2,
    soc=0.625,
    soc_sigma=0.012,
    soh=0.93,
    limiting_cell=2,
    fullest_cell=3,
    soc_spread=0.04,
    displayed_soc=0.63,
    energy_left_wh=3500.0,
    time_to_empty_s=840.0,
    time_to_full_s=1200.0,
    balancing_gain_ah=0.5,
    current_offset_a=0.07,
    net_charge_ah=-2.0,
)
LIMITS = tuple(
    Limit(s, 300.0 - s, 90_000.0 - s, 2, 100.0 - s, 40_000.0 - s, None) for s in (2, 10, 30)
)
ALERTS = (Alert("hot_spot", 3, 5.0, "Cell 3 is hot"), Alert("imbalance", None, 6.0, "Uneven"))


def full_snapshot(series=4, time_s=10.0, **cell_changes):
    ramp = np.arange(series) / 1024
    arrays = {field.name: number + ramp for number, field in enumerate(fields(Cells), start=1)}
    cells = replace(Cells(**arrays), **{"stale": np.zeros(series, bool), **cell_changes})
    return Snapshot(time_s, PACK, cells, LIMITS, ALERTS, counts={"filter_restarts": 1})
