"""The default estimator's state.

A cell is a column of numbers, indexed by the names in `At`. The columns of 32 cells lie side by
side in a block, so that a loop over a block's cells compiles to vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import PARTS
from cellgauge.compiled import step
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.measurement import Floats


class _Places(NamedTuple):
    # The state vector
    soc: int
    fade: int  # capacity when new over capacity, in which SoC is linear
    offset: int  # the current sensor's, as a C-rate; kept equal along the string
    polarisation: int  # how much larger the RC branches are than the model's
    # The model's errors persist, so readings close together are not independent witnesses.
    rest_error_v: int  # fades as the SoC moves on
    error_50s_v: int  # in the slower RC branches, fed by the load
    error_250s_v: int
    error_1250s_v: int

    # Learnt beside the filter
    r0_scale: int
    r0_covariance: int
    tau_shift: int  # in the log of the fast time constant
    tau_covariance: int
    held_variance: int  # that the rest error would have, had nothing been measured

    stage: int
    outliers: int  # in a row
    temperature_c: int

    # At the latest reading; `seen_` keeps the figures of the same names below for the next one
    r0: int
    rest_variance: int
    load_sigma_v: int
    untested_v: int
    seen_s: int
    seen_rate: int
    seen_rate_sigma: int
    seen_fast_v: int
    seen_tau_v: int

    # This tick's reading, on its way to the update. Without one the noise is infinite.
    surface_soc: int
    core_node: int
    core_weight: int
    rate: int
    rate_sigma: int
    fast_v: int
    tau_v: int
    innovation_v: int
    noise_variance: int
    by_soc: int
    by_offset: int
    by_polarisation: int

    covariance: int  # the first entry of its upper triangle


At = _Places(*range(len(_Places._fields)))
STATES = At.error_1250s_v + 1
LEARNT = At.held_variance + 1
ROWS = At.covariance + STATES * (STATES + 1) // 2
LANES = 32
_CACHE_LINE = 64
BLOCK = np.dtype([("cells", "f8", (ROWS, LANES))])

# A cell's stage says what its next reading does.
NEW, WAKING, RUNNING = 0.0, 1.0, 2.0
UNKNOWN_SIGMA = 0.5  # nothing is known of a SoC with this much doubt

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
    cells: int
    blocks: NDArray[Any]
    string: NDArray[Any]  # one record
    tables: Tables
    tuning: Tuning
    initial_soc: float  # NaN without a guess
    voltage_sigma_v: float


def entry(i: int, j: int) -> int:
    """Where the covariance of two states is kept."""
    low, high = min(i, j), max(i, j)
    return At.covariance + high * (high + 1) // 2 + low


P = step(entry)


def columns(f: Filter) -> Floats:
    """A copy of every cell's column, as [row, cell]."""
    return np.hstack(list(f.blocks["cells"]))[:, : f.cells]


def set_columns(f: Filter, values: Floats) -> None:
    padded = np.pad(values, ((0, 0), (0, -f.cells % LANES)))
    f.blocks["cells"] = np.split(padded, len(f.blocks), axis=1)


def fresh(cells: int, temperature_c: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """The blocks and the string before any reading."""
    # numpy aligns to 16 bytes, which would split vector loads across cache lines.
    size = -(-cells // LANES) * BLOCK.itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    blocks = room[-room.ctypes.data % _CACHE_LINE :][:size].view(BLOCK)
    string = np.zeros(1, STRING)
    blocks["cells"][:, At.temperature_c] = temperature_c
    string["hysteresis_range"], string["waking"] = 1.0, True
    return blocks, string
