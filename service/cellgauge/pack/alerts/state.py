"""What the alerts remember, and the latch that debounces each of them."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import PARTS
from cellgauge.compiled import rare_step, step
from cellgauge.measurement import Floats, Ints
from cellgauge.pack.envelope import Envelope

WINDOW_TICKS = 30  # readings are averaged over this long before cells are compared
# An alert for a fault that has come back stays this many times as long, for each return.
_LINGERS, _MOST_LINGERING_LOOKS, _MOST_RETURNS = 30.0, 1800.0, 24


class Cause(IntEnum):
    """Each cell has a latch for each cause up to SENSE_WIRE, and the pack one for the rest.

    A new alert takes a member here, its words in messages.py and a call of `weigh`.
    """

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
    THERMISTOR_LOST = 15
    HOT_THERMISTOR = 16
    SPREAD = 17
    MISMATCH = 18
    OVERSIZED = 19
    UNSUPPORTED = 20


# What is wrong with a cell's readings
SOUND, IMPOSSIBLE, JUMPED, STUCK, SILENT = range(5)

# How a cell departs from the pack's median cell: the states of departure.py's filter
SOC, FADE, LEAK, INSTANT, POLARISATION, ERROR, STATES = range(7)

CELL = np.dtype(
    # Over the present window
    [(name, "f8") for name in ("readings", "sum_v", "sum_noise_v2", "bled_ah")]
    + [(name, "f8") for name in ("swings", "sum_swing_v2", "sum_answer_v2")]
    # The latest reading less the reference cell's voltage, and that against the few before it
    + [(name, "f8") for name in ("residual_v", "usual_v", "jump_v", "paired_a")]
    + [(name, "f8") for name in ("slow_residual_v", "slow_instant_v")]
    # From when the reading last changed
    + [
        (name, "f8")
        for name in ("held_v", "held_level_v", "held_load_v", "held_changes", "unmoved")
    ]
    + [("strikes", "i8"), ("symptom", "i8"), ("quarantine", "i8")]
    + [("unchanged", "?"), ("jumped", "?")],  # since the start; when it was last read
    align=True,
)
DEPARTURE = np.dtype(
    [("x", "f8", (STATES,)), ("p", "f8", (STATES, STATES)), ("h", "f8", (STATES,))]
    + [(name, "f8") for name in ("departure_v", "innovation_v", "noise_v2")]
    + [(name, "f8") for name in ("swings", "swing_v2", "answer_v2", "usual_v2", "expected")]
    + [(name, "f8") for name in ("resistance", "resistance_sigma", "allowed_for")]
    # How far above the others it has surely been, and seemed to be in this charge
    + [("highest", "f8"), ("ahead", "f8"), ("unbled_h", "f8")]
    + [("outliers", "i8"), ("placed", "?")],
    align=True,
)
STRING = np.dtype(
    # The reference cell, which is the median cell at the start of the window
    [(name, "f8") for name in ("soc", "soc_sigma", "health", "temperature_c", "r0_scale")]
    + [(name, "f8") for name in ("polarisation_scale", "open_v", "swing_v", "level_v")]
    # Over the present window
    + [(name, "f8") for name in ("ticks", "known", "moved", "sum_soc", "sum_rate", "sum_rate2")]
    + [("sum_history", "f8", (PARTS,))]
    # The string's voltage and current, and their steps, over the ticks with readings
    + [(name, "f8") for name in ("samples", "sum_v", "sum_v2", "sum_a", "sum_a2", "sum_av")]
    + [(name, "f8") for name in ("steps_v2", "steps_a2", "steps_av", "sampled_v", "sampled_a")]
    # Evidence
    + [(name, "f8") for name in ("awake_s", "rate", "reversed", "changes", "cold_readings")]
    + [(name, "f8") for name in ("since_ah", "since_a", "since_v", "counted_soc", "bleeding")]
    + [("excused_s", "f8")]  # for how much longer a correction is put down to placeholders
    + [(name, "?") for name in ("numbered", "flat_ocv", "read", "troubled", "changed")],
    align=True,
)
LATCH = np.dtype(
    [("wrong", "f8"), ("right", "f8")]  # looks
    + [("value", "f8"), ("cell", "i8"), ("last", "i8")]  # as they were when it was raised
    + [("times", "i8")]
    # The fault is there now; its alert stands; that alert is from before a restart
    + [("present", "?"), ("active", "?"), ("resumed", "?")],
    align=True,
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
    places: Ints  # each cell's place in its module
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
    """A fault comes once wrong looks lead by `looks[0]`, and goes after `looks[1]` right ones."""
    if finding.wrong or latch.wrong or latch.active:
        string.changed |= _move(latch, finding, looks)


@rare_step
def _move(latch: np.record, finding: Finding, looks: tuple[float, float]) -> bool:
    was_present, was_active = latch.present, latch.active
    if finding.right:
        latch.right += 1.0
    elif finding.wrong or latch.present:
        latch.right = 0.0
    if latch.present:
        latch.present = latch.right < looks[1]
    else:
        latch.wrong = latch.wrong + 1.0 if finding.wrong else max(latch.wrong - 1.0, 0.0)
        if latch.wrong >= looks[0]:
            if not latch.active:
                latch.value, latch.cell, latch.last = finding.value, finding.cell, finding.last
            latch.times += not latch.resumed
            latch.present, latch.active, latch.resumed, latch.wrong = True, True, False, 0.0
    lingers = min(_LINGERS * looks[1], _MOST_LINGERING_LOOKS) * min(latch.times - 1, _MOST_RETURNS)
    if latch.active and latch.right >= looks[1] + lingers:
        latch.active = latch.resumed = False
    return bool(latch.present != was_present or latch.active != was_active)


@step
def withdraw(string: np.record, latch: np.record) -> None:
    """Clear an alert, so that the next can name another cell."""
    latch.present = latch.active = latch.resumed = False
    latch.times, string.changed = 0, True
