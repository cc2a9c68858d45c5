"""The EKF's algebra for one cell, with the structure and symmetry of its matrices written out.

Only the upper triangle of the covariance is kept. Of the eight states the last four are voltage
errors: they decay each on its own, and enter the measurement with a slope of one.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.joint.state import FADE, OFFSET, POLARISATION, REST_ERROR, SOC, STATES

Vector = tuple[float, ...]


class Jacobian(NamedTuple):
    """The entries of H that are neither zero nor one."""

    by_soc: float
    by_offset: float
    by_polarisation: float


@step
def covariance(cell: np.record, i: int, j: int) -> float:
    entry: float = cell.p[min(i, j), max(i, j)]
    return entry


@step
def propagate(cell: np.record, fading: Vector, by_fade: float, by_offset: float) -> None:
    """Fade the errors, and P = F P Fᵀ. F is diagonal but for two entries in the SoC's row."""
    p = cell.p
    for j in range(STATES):
        p[SOC, j] += by_fade * covariance(cell, FADE, j) + by_offset * covariance(cell, OFFSET, j)
    p[SOC, SOC] += by_fade * p[SOC, FADE] + by_offset * p[SOC, OFFSET]
    for j in range(REST_ERROR, STATES):
        kept = fading[j - REST_ERROR]
        cell.x[j] *= kept
        for i in range(STATES):
            if i <= j:
                p[i, j] *= kept if i < REST_ERROR else kept * fading[i - REST_ERROR]


@step
def _times(h: Jacobian, v: Vector) -> float:
    errors = (v[4] + v[5]) + (v[6] + v[7])
    slow = h.by_soc * v[SOC] + h.by_offset * v[OFFSET] + h.by_polarisation * v[POLARISATION]
    return slow + errors


@step
def _row(cell: np.record, i: int) -> Vector:
    return (
        covariance(cell, i, 0),
        covariance(cell, i, 1),
        covariance(cell, i, 2),
        covariance(cell, i, 3),
        covariance(cell, i, 4),
        covariance(cell, i, 5),
        covariance(cell, i, 6),
        covariance(cell, i, 7),
    )


@step
def project(cell: np.record, h: Jacobian) -> tuple[Vector, float]:
    """P Hᵀ and H P Hᵀ."""
    ph = (
        _times(h, _row(cell, 0)),
        _times(h, _row(cell, 1)),
        _times(h, _row(cell, 2)),
        _times(h, _row(cell, 3)),
        _times(h, _row(cell, 4)),
        _times(h, _row(cell, 5)),
        _times(h, _row(cell, 6)),
        _times(h, _row(cell, 7)),
    )
    return ph, _times(h, ph)


@step
def correct(cell: np.record, ph: Vector, variance: float, innovation: float) -> None:
    """The measurement update, from P Hᵀ and the innovation's variance."""
    precision = 1.0 / variance
    for i in range(STATES):
        _correct_row(cell, ph, i, ph[i] * precision, innovation)


@step
def _correct_row(cell: np.record, ph: Vector, i: int, gain: float, innovation: float) -> None:
    cell.x[i] += gain * innovation
    for j in range(STATES):
        if j >= i:
            cell.p[i, j] -= gain * ph[j]


@step
def impose(cell: np.record, state: int, value: float) -> None:
    """Move one state to `value`, and the others as far as they are correlated with it."""
    shift = (value - cell.x[state]) / cell.p[state, state]
    for i in range(STATES):
        cell.x[i] += covariance(cell, state, i) * shift
    cell.x[state] = value


@step
def reset(cell: np.record, state: int, value: float, sigma: float) -> None:
    """Forget all that was known of one state."""
    for i in range(STATES):
        cell.p[state, i] = cell.p[i, state] = 0.0
    cell.x[state], cell.p[state, state] = value, sigma * sigma
