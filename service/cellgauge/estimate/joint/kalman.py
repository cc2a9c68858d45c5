"""The Kalman filter's algebra, with the structure and symmetry of its matrices written out.

Nothing here branches on a filter's values or loops over more than a row, so a loop over lanes
unrolls it and vectorises. Numbers in brackets are the equations of docs/estimator.md.
"""

from cellgauge.compiled import step
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.joint.state import FADE, OFFSET, POLARISATION, SOC, STATES

Vector = tuple[float, ...]


@step
def propagate(cell: Lane, fading: Vector, by_fade: float, by_offset: float) -> None:
    """Fade the four errors, and P = F P Fᵀ (9). F is diagonal but for two entries in row SOC."""
    for j in range(STATES):
        cell[SOC, j] += by_fade * cell[FADE, j] + by_offset * cell[OFFSET, j]
    cell[SOC, SOC] += by_fade * cell[SOC, FADE] + by_offset * cell[SOC, OFFSET]
    diagonal = (1.0, 1.0, 1.0, 1.0, fading[0], fading[1], fading[2], fading[3])
    _fade(cell, diagonal, 4)
    _fade(cell, diagonal, 5)
    _fade(cell, diagonal, 6)
    _fade(cell, diagonal, 7)


@step
def _fade(cell: Lane, diagonal: Vector, j: int) -> None:
    cell[j] *= diagonal[j]
    for i in range(j + 1):
        cell[i, j] *= diagonal[i] * diagonal[j]


@step
def _with_h(cell: Lane, i: int) -> float:
    """Row `i` of P times Hᵀ. The four errors enter the voltage with a slope of one."""
    slow = cell.by_soc * cell[i, SOC] + cell.by_offset * cell[i, OFFSET]
    errors = (cell[i, 4] + cell[i, 5]) + (cell[i, 6] + cell[i, 7])
    return slow + cell.by_polarisation * cell[i, POLARISATION] + errors


@step
def project(cell: Lane) -> tuple[Vector, float]:
    """P Hᵀ and H P Hᵀ."""
    ph = (
        _with_h(cell, 0),
        _with_h(cell, 1),
        _with_h(cell, 2),
        _with_h(cell, 3),
        _with_h(cell, 4),
        _with_h(cell, 5),
        _with_h(cell, 6),
        _with_h(cell, 7),
    )
    slow = cell.by_soc * ph[SOC] + cell.by_offset * ph[OFFSET]
    errors = (ph[4] + ph[5]) + (ph[6] + ph[7])
    return ph, slow + cell.by_polarisation * ph[POLARISATION] + errors


@step
def correct(cell: Lane, ph: Vector, variance: float, innovation: float) -> None:
    """The gain (17), state update (18) and covariance update (19), from P Hᵀ and S."""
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
def _correct_row(cell: Lane, ph: Vector, precision: float, innovation: float, i: int) -> None:
    gain = ph[i] * precision
    cell[i] += gain * innovation
    for j in range(i + 1):
        cell[i, j] -= gain * ph[j]


@step
def impose(cell: Lane, state: int, value: float) -> None:
    """Move one state to `value`, and the others as far as they are correlated with it (20)."""
    shift = (value - cell[state]) / cell[state, state]
    for i in range(STATES):
        cell[i] += cell[state, i] * shift
    cell[state] = value


@step
def reset(cell: Lane, state: int, value: float, variance: float) -> None:
    """Forget all that was known of one state."""
    for i in range(STATES):
        cell[state, i] = 0.0
    cell[state], cell[state, state] = value, variance
