"""The EKF's algebra for one cell, with the structure and symmetry of its matrices written out.

Only one triangle of the covariance is kept. Of the eight states the last four are voltage errors:
they decay each on its own, and enter the measurement with a slope of one. Nothing here branches
on a cell's values or loops over more than a row, so a loop over cells unrolls it and vectorises.
"""

from typing import NamedTuple

from cellgauge.compiled import step
from cellgauge.estimate.joint.state import STATES, At, P
from cellgauge.measurement import Floats

Vector = tuple[float, ...]


class Jacobian(NamedTuple):
    """The entries of H that are neither zero nor one."""

    by_soc: float
    by_offset: float
    by_polarisation: float


@step
def propagate(cell: Floats, fading: Vector, by_fade: float, by_offset: float) -> None:
    """Fade the errors, and P = F P Fᵀ. F is diagonal but for two entries in the SoC's row."""
    for j in range(STATES):
        cell[P(At.soc, j)] += by_fade * cell[P(At.fade, j)] + by_offset * cell[P(At.offset, j)]
    twice = by_fade * cell[P(At.soc, At.fade)] + by_offset * cell[P(At.soc, At.offset)]
    cell[P(At.soc, At.soc)] += twice
    diagonal = (1.0, 1.0, 1.0, 1.0) + fading
    _fade(cell, diagonal, At.rest_error_v)
    _fade(cell, diagonal, At.error_50s_v)
    _fade(cell, diagonal, At.error_250s_v)
    _fade(cell, diagonal, At.error_1250s_v)


@step
def _fade(cell: Floats, diagonal: Vector, j: int) -> None:
    cell[j] *= diagonal[j]
    for i in range(j + 1):
        cell[P(i, j)] *= diagonal[i] * diagonal[j]


@step
def _times(h: Jacobian, v: Vector) -> float:
    slow = h.by_soc * v[At.soc] + h.by_offset * v[At.offset]
    return slow + h.by_polarisation * v[At.polarisation] + ((v[4] + v[5]) + (v[6] + v[7]))


@step
def _row(cell: Floats, i: int) -> Vector:
    low = cell[P(i, 0)], cell[P(i, 1)], cell[P(i, 2)], cell[P(i, 3)]
    return low + (cell[P(i, 4)], cell[P(i, 5)], cell[P(i, 6)], cell[P(i, 7)])


@step
def project(cell: Floats, h: Jacobian) -> tuple[Vector, float]:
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
def correct(cell: Floats, ph: Vector, variance: float, innovation: float) -> None:
    """The measurement update, from P Hᵀ and the innovation's variance."""
    precision = 1.0 / variance
    _correct_row(cell, ph, precision, innovation, 0)
    _correct_row(cell, ph, precision, innovation, 1)
    _correct_row(cell, ph, precision, innovation, 2)
    _correct_row(cell, ph, precision, innovation, 3)
    _correct_row(cell, ph, precision, innovation, 4)
    _correct_row(cell, ph, precision, innovation, 5)
    _correct_row(cell, ph, precision, innovation, 6)
    _correct_row(cell, ph, precision, innovation, 7)


@step
def _correct_row(cell: Floats, ph: Vector, precision: float, innovation: float, i: int) -> None:
    gain = ph[i] * precision
    cell[i] += gain * innovation
    for j in range(i + 1):
        cell[P(i, j)] -= gain * ph[j]


@step
def impose(cell: Floats, state: int, value: float) -> None:
    """Move one state to `value`, and the others as far as they are correlated with it."""
    shift = (value - cell[state]) / cell[P(state, state)]
    for i in range(STATES):
        cell[i] += cell[P(state, i)] * shift
    cell[state] = value


@step
def reset(cell: Floats, state: int, value: float, sigma: float) -> None:
    """Forget all that was known of one state."""
    for i in range(STATES):
        cell[P(state, i)] = 0.0
    cell[state], cell[P(state, state)] = value, sigma * sigma
