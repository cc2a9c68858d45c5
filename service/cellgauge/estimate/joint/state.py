"""The default estimator's state."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import PARTS
from cellgauge.estimate.joint.tuning import Tuning

# Each cell's state vector
STATE_NAMES = (
    "soc",
    "fade",  # capacity when new over capacity, in which SoC is linear
    "offset",  # the current sensor's, as a C-rate; kept equal along the string
    "polarisation",  # how much larger the RC branches are than expected
    "error",  # the model's error, in its own standard deviations
    "hysteresis",  # where the cell lies in the range that the string's history leaves open
    "recent_load",  # the current that went unseen: before the start, or with the sensor lost
    "old_load",  # the same, as the slowest branch remembers it
)
SOC, FADE, OFFSET, POLARISATION, ERROR, HYSTERESIS, RECENT_LOAD, OLD_LOAD = range(8)
STATES = len(STATE_NAMES)

# What a cell's next reading does
NEW, WAKING, RUNNING = range(3)

CELL = np.dtype(
    [("x", "f8", (STATES,)), ("p", "f8", (STATES, STATES))]
    + [(name, "f8") for name in ("r0_scale", "r0_covariance", "tau_shift", "tau_covariance")]
    # From the latest reading
    + [(name, "f8") for name in ("temperature_c", "r0", "error_v", "seen_s")]
    + [(name, "f8") for name in ("seen_rate", "seen_rate_sigma", "seen_fast_v", "seen_tau_v")]
    + [("stage", "i8"), ("outliers", "i8")]
)

STRING = np.dtype(
    [
        ("history", "f8", (PARTS,)),
        ("unseen", "f8", (PARTS,)),  # the share of each part that unseen current decides
        ("rate", "f8"),  # in the latest tick, less the offset
        ("offset", "f8"),
        ("twice_10s", "f8"),  # the 10 s branch's current, filtered once more
        ("past_load", "f8"),
        ("past_load_sigma", "f8"),
        ("waking", "?"),
        ("non_finite", "i8"),
        ("lost_track", "i8"),
    ],
    align=True,
)


class Filter(NamedTuple):
    cells: NDArray[Any]
    string: NDArray[Any]  # one record
    tables: Tables
    tuning: Tuning
    initial_soc: float  # NaN without a guess
    voltage_sigma_v: float


def fresh(cells: int, temperature_c: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """The cells and the string before any reading."""
    per_cell, string = np.zeros(cells, CELL), np.zeros(1, STRING)
    per_cell["temperature_c"] = temperature_c
    per_cell["seen_s"] = -math.inf
    string["unseen"], string["waking"] = 1.0, True
    return per_cell, string
