"""The default estimator's state."""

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
    # The model's errors. They persist, so readings close together are not independent witnesses.
    "rest_error_v",  # fades as the SoC moves on
    "error_50s_v",  # in the slower RC branches, fed by the load
    "error_250s_v",
    "error_1250s_v",
)
SOC, FADE, OFFSET, POLARISATION, REST_ERROR, ERROR_50S, ERROR_250S, ERROR_1250S = range(8)
STATES = len(STATE_NAMES)

# What a cell's next reading does
NEW, WAKING, RUNNING = range(3)

CELL = np.dtype(
    [("x", "f8", (STATES,)), ("p", "f8", (STATES, STATES))]
    + [(name, "f8") for name in ("r0_scale", "r0_covariance", "tau_shift", "tau_covariance")]
    # From the latest reading
    + [(name, "f8") for name in ("temperature_c", "r0", "tau_v", "rest_variance", "load_sigma_v")]
    + [(name, "f8") for name in ("held_variance", "seen_s")]
    + [(name, "f8") for name in ("seen_rate", "seen_rate_sigma", "seen_fast_v", "seen_tau_v")]
    + [("stage", "i8"), ("outliers", "i8")]
)

STRING = np.dtype(
    [
        ("history", "f8", (PARTS,)),
        ("hysteresis_range", "f8"),  # how far either way the history leaves it open
        ("rate", "f8"),  # in the latest tick, less the offset
        ("offset", "f8"),
        ("twice_10s", "f8"),  # the 10 s branch's current, filtered once more
        ("unseen_rate", "f8"),  # the sigma of the load before the start, or in a silence
        ("unseen_s", "f8"),  # for how long that may have lasted
        ("awake_s", "f8"),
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
    string["hysteresis_range"], string["waking"] = 1.0, True
    return per_cell, string
