"""The published current limits against what PyBaMM cells can really take.

python -m benchmarks.limits
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import physics, pulses
from benchmarks.forecast import snapshots
from benchmarks.physics import CAPACITY_AH, LG_M50, ONE_C_A, Cell, remembered
from cellgauge.cell.library import load_cell
from cellgauge.lab.report import text_table
from cellgauge.pack.settings import LimitSettings

ENVELOPES = {
    "3.0 to 4.2 V, up to 3C": LimitSettings(
        voltage_min_v=3.0, discharge_max_a=3 * ONE_C_A, charge_max_a=3 * ONE_C_A
    ),
    "2.5 to 4.2 V, no stated current": LimitSettings(voltage_min_v=2.5),
}
SEEDS = {
    "Ecker2015": 50,
    "NCA_Kim2011": 53,
    "Mohtat2020": 60,
    "Ai2020": 63,
    "Marquis2019": 66,
    "Ramadass2004": 69,
    "ORegan2022": 72,
}


class Case(NamedTuple):
    cell: Cell
    seed: int  # of the drive
    mean_rate: float = 0.6  # its peaks are 3.3 times this


def _three_of(kind, seed):
    return (
        Case(Cell(kind=kind), seed),
        Case(Cell(0.9, 1.3, kind), seed + 1, 0.9),
        Case(Cell(1.05, 0.8, kind), seed + 2, 0.5),
    )


TUNED_ON = (
    Case(Cell(), 7),
    Case(Cell(capacity=0.9, resistance=1.3), 7),
    Case(Cell(), 8, 1.2),
    Case(Cell(capacity=0.9, resistance=1.3), 9, 0.9),
    Case(Cell(), 21, 0.4),
    Case(Cell(capacity=1.05, resistance=0.8), 22),
    Case(Cell(capacity=0.95, resistance=1.15), 23, 1.0),
    Case(Cell(capacity=0.8, resistance=1.6), 24),
    Case(Cell(), 31, 0.8),
    Case(Cell(capacity=1.03, resistance=0.9), 32, 0.5),
    Case(Cell(capacity=0.93), 33, 0.7),
    Case(Cell(capacity=0.85, resistance=1.4), 34, 0.5),
    Case(Cell(), 41, 0.5),
    Case(Cell(capacity=1.02, resistance=0.85), 42, 0.9),
    Case(Cell(capacity=0.95, resistance=1.05), 43, 0.4),
    Case(Cell(capacity=0.87, resistance=1.35), 44, 0.7),
    *(case for kind, seed in SEEDS.items() for case in _three_of(kind, seed)),
)
HELD_OUT = tuple(
    Case(Cell(capacity, resistance, kind), seed + 2 * k, mean_rate)
    for k, kind in enumerate([LG_M50, *SEEDS])
    for capacity, resistance, seed, mean_rate in ((1.02, 0.9, 100, 0.8), (0.88, 1.25, 101, 0.6))
)
MODELS = ("with power tests", "up to 2C", "generic-nmc")
_TESTED_SOCS = (0.9, 0.75, 0.6, 0.45, 0.3, 0.2)


def model(name, kind):
    if name == "generic-nmc":
        return load_cell(name)
    socs = _TESTED_SOCS if name == "with power tests" else ()
    tests = [remembered(pulses.power_test, kind, soc) for soc in socs]
    return load_cell(physics.model_file(kind, tests))


def truths(case):
    bounds = [(e.voltage_min_v, e.discharge_max_a or pulses.HIGHEST_A) for e in ENVELOPES.values()]
    return remembered(pulses.probed_drive, *case, bounds)


def shares(case, name, envelope):
    """Published over true, as [SoC, horizon, discharge or charge]."""
    record, times_s, true_a = truths(case)
    seen = snapshots(record, model(name, case.cell.kind), ENVELOPES[envelope], CAPACITY_AH)
    by_time = {snapshot.time_s: snapshot.limits for snapshot in seen}
    published_a = [[(x.discharge_a, x.charge_a) for x in by_time[t]] for t in times_s]
    return np.array(published_a) / true_a[list(ENVELOPES).index(envelope)]


def main():
    groups = {"tuned on": TUNED_ON, "held out": HELD_OUT}
    rows = [("Cases", "Model", "Envelope", "Least", "Median", "Most", "Over 1", "Under 0.85", "Of")]
    for group, name, envelope in product(groups, MODELS, ENVELOPES):
        share = np.array([shares(case, name, envelope) for case in groups[group]])
        spread = (f"{value:.2f}" for value in np.percentile(share, (0, 50, 100)))
        counts = (share > 1.0001).sum(), (share < 0.85).sum(), share.size
        rows.append((group, name, envelope, *spread, *map(str, counts)))
    print("Published limit over true limit, from 20 to 90 % SoC. Above 1 crosses a voltage limit.")
    print(text_table(rows, labels=3))


if __name__ == "__main__":
    main()
