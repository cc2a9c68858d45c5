"""How the model's voltage depends on each table entry, and the least squares that follow."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from cellgauge.cell.circuit import TEMPERATURE_GRID_C, Tables, operating, respond, saturated
from cellgauge.cell.history import load
from cellgauge.cell.tables import RESISTANCE_ACTIVATION_K, arrhenius
from cellgauge.compiled import kernel
from cellgauge.lab.fit.run import Samples
from cellgauge.lab.fit.unknowns import OCV_SOC, TABLE_SOC, TABLES
from cellgauge.measurement import Flags, Floats, Ints


class Conditions(NamedTuple):
    """The model's inner workings at each sample."""

    surface_soc: Floats
    core_c: Floats
    sustained_v: Floats  # the voltage that the load causes, less its quickest swings
    error_v: Floats  # at rest and from the load together
    drives: Floats  # [sample, table]: what multiplies each of TABLES


@kernel
def conditions(tables: Tables, samples: Samples) -> Conditions:
    size = len(samples.soc)
    columns = np.empty((4, size))
    drives = np.empty((size, len(TABLES)))
    for k in range(size):
        h, rate = load(samples.histories[k]), samples.rate[k]
        at = operating(tables, samples.soc[k], samples.temperature_c[k], h)
        response = respond(tables, at, rate, h)
        low_c, high_c = TEMPERATURE_GRID_C[at.core.node], TEMPERATURE_GRID_C[at.core.node + 1]
        columns[0, k], columns[1, k] = at.surface_soc, low_c + at.core.weight * (high_c - low_c)
        columns[2, k] = response.polarisation_v + response.r0 * h.rate_10s
        columns[3, k] = np.hypot(response.error_v, tables.load_error * columns[2, k])
        linear = (1.0, h.hysteresis, rate, h[0], h[1], h[2], h[3], h[4])
        kinetic = (saturated(rate), saturated(h.rate_2s), saturated(h.rate_10s))
        for table, drive in enumerate(linear + kinetic):
            drives[k, table] = drive
    return Conditions(columns[0], columns[1], columns[2], columns[3], drives)


def neighbours(values: Floats, knots: Floats, extend: bool = False) -> tuple[Ints, Floats]:
    """The two knots around each value and their weights, each as [value, 2]."""
    low = np.clip(np.searchsorted(knots, values) - 1, 0, max(len(knots) - 2, 0))
    high = np.minimum(low + 1, len(knots) - 1)
    share = (values - knots[low]) / np.maximum(knots[high] - knots[low], 1e-9)
    share = share if extend else share.clip(0.0, 1.0)
    return np.column_stack([low, high]), np.column_stack([1.0 - share, share])


def corners(inner: Conditions, temperatures_c: Floats) -> tuple[Ints, Floats]:
    """The four entries of a flattened table around each sample, and their weights."""
    column, along = neighbours(inner.surface_soc, TABLE_SOC)
    row, across = neighbours(inner.core_c, temperatures_c)
    entries = row[:, :, None] * len(TABLE_SOC) + column[:, None, :]
    return entries.reshape(-1, 4), (across[:, :, None] * along[:, None, :]).reshape(-1, 4)


def table_slopes(inner: Conditions, temperatures_c: Floats) -> tuple[Ints, Floats]:
    """For each sample, the OCV values and table entries that matter, and the slope by each."""
    entries, weights = corners(inner, temperatures_c)
    starts = len(OCV_SOC) + np.arange(len(TABLES)) * len(temperatures_c) * len(TABLE_SOC)
    drives = inner.drives.copy()
    drives[:, 2:] *= arrhenius(inner.core_c, RESISTANCE_ACTIVATION_K)[:, None]
    ocv_knots, ocv_weights = neighbours(inner.surface_soc, OCV_SOC, extend=True)
    size = len(drives)
    return (
        np.hstack([ocv_knots, (starts[:, None] + entries[:, None, :]).reshape(size, -1)]),
        np.hstack([ocv_weights, (drives[:, :, None] * weights[:, None, :]).reshape(size, -1)]),
    )


@kernel
def accumulate(
    normal: Floats, pull: Floats, unknowns: Ints, slopes: Floats, weight: Floats, residual: Floats
) -> None:
    """Add JᵀWJ and JᵀWr, for a J with few entries in each row."""
    for k in range(len(residual)):
        for a in range(unknowns.shape[1]):
            weighted, row = weight[k] * slopes[k, a], normal[unknowns[k, a]]
            pull[unknowns[k, a]] += weighted * residual[k]
            for b in range(unknowns.shape[1]):
                row[unknowns[k, b]] += weighted * slopes[k, b]


def solve_above(normal: Floats, pull: Floats, least: Floats, held: Flags) -> Floats:
    """Solve normal @ x = pull for x >= least, starting from a guess at which bounds hold.

    It swaps many bounds a round. SciPy's bounded solvers swap one, and take minutes at this size.
    """
    for _ in range(8):
        x, free = np.where(held, least, 0.0), ~held
        factor = cho_factor(normal[np.ix_(free, free)], overwrite_a=True, check_finite=False)
        x[free] = cho_solve(factor, (pull - normal @ x)[free], check_finite=False)
        now_held = np.where(held, pull - normal @ x <= 0.0, x < least)
        if (now_held == held).all():
            break
        held = now_held
    return np.maximum(x, least)
