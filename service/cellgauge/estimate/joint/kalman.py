"""The EKF's algebra for one cell, with the structure of its matrices written out."""

import math

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.joint.state import FADE, OFFSET, SOC, STATES

Vector = tuple[float, ...]


@step
def propagate(cell: np.record, diagonal: Vector, by_fade: float, by_offset: float) -> None:
    """P = F P Fᵀ, where F is diagonal but for two entries in the SoC's row."""
    p = cell.p
    for j in range(STATES):
        p[SOC, j] += by_fade * p[FADE, j] + by_offset * p[OFFSET, j]
    p[SOC, SOC] += by_fade * p[SOC, FADE] + by_offset * p[SOC, OFFSET]
    for j in range(STATES):
        p[j, SOC] = p[SOC, j]
    for i in range(STATES):
        for j in range(STATES):
            p[i, j] *= diagonal[i] * diagonal[j]


@step
def dot(a: Vector, b: Vector) -> float:
    low = (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])
    return low + (a[4] * b[4] + a[5] * b[5]) + (a[6] * b[6] + a[7] * b[7])


@step
def _column(cell: np.record, j: int) -> Vector:
    p = cell.p
    return (p[0, j], p[1, j], p[2, j], p[3, j], p[4, j], p[5, j], p[6, j], p[7, j])


@step
def project(cell: np.record, h: Vector) -> Vector:
    """P Hᵀ."""
    return (
        dot(_column(cell, 0), h),
        dot(_column(cell, 1), h),
        dot(_column(cell, 2), h),
        dot(_column(cell, 3), h),
        dot(_column(cell, 4), h),
        dot(_column(cell, 5), h),
        dot(_column(cell, 6), h),
        dot(_column(cell, 7), h),
    )


@step
def correct(cell: np.record, ph: Vector, variance: float, innovation: float) -> None:
    """The measurement update. P loses u uᵀ, with u = P Hᵀ / √S, and so stays exactly symmetric."""
    k = 1.0 / math.sqrt(variance)
    u = (ph[0] * k, ph[1] * k, ph[2] * k, ph[3] * k, ph[4] * k, ph[5] * k, ph[6] * k, ph[7] * k)
    for i in range(STATES):
        cell.x[i] += u[i] * (innovation * k)
    for i in range(STATES):
        for j in range(STATES):
            cell.p[i, j] -= u[i] * u[j]


@step
def impose(cell: np.record, state: int, value: float) -> None:
    """Move one state to `value`, and the others as far as they are correlated with it."""
    shift = (value - cell.x[state]) / cell.p[state, state]
    for i in range(STATES):
        cell.x[i] += cell.p[state, i] * shift
    cell.x[state] = value


@step
def reset(cell: np.record, state: int, value: float, sigma: float) -> None:
    """Forget all that was known of one state."""
    for i in range(STATES):
        cell.p[state, i] = cell.p[i, state] = 0.0
    cell.x[state], cell.p[state, state] = value, sigma * sigma
