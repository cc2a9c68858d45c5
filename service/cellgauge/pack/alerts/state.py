"""What the alerts remember, and the latch that debounces each of them."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import PARTS
from cellgauge.compiled import step
from cellgauge.measurement import Floats
from cellgauge.pack.envelope import Envelope

WINDOW_TICKS = 30  # readings are averaged over this long before cells are compared


class Cause(IntEnum):
    """Each cell has a latch for each of the first five, and the pack one for each of the rest."""

    LEAK = 0
    RESISTANCE = 1
    CAPACITY = 2
    HOT_SPOT = 3
    SENSE_WIRE = 4
    IMBALANCE = 5
    REVERSED = 6
    CURRENT_LOST = 7
    UNDER_VOLTAGE = 8
    OVER_VOLTAGE = 9
    OVER_DISCHARGE = 10
    OVER_CHARGE = 11
    TOO_COLD = 12
    TOO_HOT = 13
    COLD_CHARGE = 14


# What is wrong with a cell's readings
SOUND, IMPOSSIBLE, JUMPED, STUCK, SILENT = range(5)

# How a cell departs from the pack's median cell: the states of departure.py's filter
SOC, FADE, LEAK, INSTANT, POLARISATION, ERROR, STATES = range(7)

CELL = np.dtype(
    # Over the present window
    [(name, "f8") for name in ("readings", "sum_v", "sum_doubt_v2", "bled_ah")]
    + [(name, "f8") for name in ("swings", "sum_swing_v2", "sum_answer_v2")]
    # The latest reading less the reference cell's voltage, and that against the few before it
    + [(name, "f8") for name in ("residual_v", "usual_v", "jump_v", "paired_a")]
    + [(name, "f8") for name in ("slow_residual_v", "slow_instant_v")]
    # From when the reading last changed
    + [(name, "f8") for name in ("held_v", "held_level_v", "held_load_v", "unmoved")]
    + [("strikes", "i8"), ("symptom", "i8"), ("quarantine", "i8")]
)
DEPARTURE = np.dtype(
    [("x", "f8", (STATES,)), ("p", "f8", (STATES, STATES)), ("h", "f8", (STATES,))]
    + [(name, "f8") for name in ("departure_v", "innovation_v", "noise_v2")]
    + [(name, "f8") for name in ("swings", "swing_v2", "answer_v2", "resistance", "allowed_for")]
    + [("outliers", "i8"), ("placed", "?")],
    align=True,
)
STRING = np.dtype(
    # The reference cell, which is the median cell at the start of the window
    [(name, "f8") for name in ("soc", "soc_sigma", "health", "temperature_c", "r0_scale")]
    + [(name, "f8") for name in ("polarisation_scale", "open_v", "swing_v", "level_v")]
    # Over the present window
    + [(name, "f8") for name in ("ticks", "known", "moved", "sum_soc", "sum_rate", "sum_rate2")]
    + [(name, "f8") for name in ("sum_v", "sum_v2", "sum_a", "sum_a2", "sum_av")]
    + [("sum_history", "f8", (PARTS,))]
    # Evidence
    + [(name, "f8") for name in ("awake_s", "rate", "reversed")]
    + [(name, "f8") for name in ("since_ah", "since_a", "since_v")]
    + [("flat_ocv", "?"), ("troubled", "?"), ("changed", "?")],
    align=True,
)
LATCH = np.dtype(
    [("count", "f8"), ("value", "f8"), ("cell", "i8"), ("last", "i8"), ("active", "?")], align=True
)


class Thresholds(NamedTuple):
    self_discharge_per_hour: float
    resistance_excess: float
    capacity_deficit: float
    imbalance_soc: float
    hot_spot_c: float
    bleed_is_known: bool


class Watch(NamedTuple):
    cells: NDArray[Any]
    departures: NDArray[Any]
    string: NDArray[Any]  # one record
    latches: NDArray[Any]  # [cause, cell]; the pack's are under cell 0
    scratch: Floats  # for medians
    tables: Tables
    envelope: Envelope
    thresholds: Thresholds


class Finding(NamedTuple):
    """One look at one cause. Between wrong and right lies the alert's hysteresis."""

    wrong: bool
    right: bool
    value: float
    cell: int  # from 0, or -1 for the pack
    last: int  # of a run of neighbours with the same trouble


@step
def weigh(
    string: np.record, latch: np.record, finding: Finding, looks: tuple[float, float]
) -> None:
    """Raise once wrong looks lead by `looks[0]`; clear after `looks[1]` right ones in a row."""
    if latch.active:
        latch.count = latch.count + 1.0 if finding.right else 0.0
    else:
        latch.count = latch.count + 1.0 if finding.wrong else max(latch.count - 1.0, 0.0)
    if latch.count >= (looks[1] if latch.active else looks[0]):
        latch.active, latch.count, string.changed = not latch.active, 0.0, True
        latch.value, latch.cell, latch.last = finding.value, finding.cell, finding.last
