"""Each paper's tuning: the first covariance, the process noise and the measurement noise."""

import math

import numpy as np

from cellgauge.cell.plain.circuit import Parameters
from cellgauge.compiled import step
from cellgauge.estimate.classic.ekf import Symmetric, diagonal
from cellgauge.estimate.classic.state import ADAPTIVE, FIXED, INNOVATIONS, MAPPED, Filter
from cellgauge.ticks import TICK_S

# Nemounekhah 3.51 to 3.57. He steps every 0.1 s, and a tick stands for this many of his steps.
_STEPS = TICK_S / 0.1
FIXED_Q = (1e-8 * _STEPS, 1e-6 * _STEPS, 1e-6 * _STEPS)
FIXED_R = 1e-2 / _STEPS
FIXED_P = (1e-3, 1e-1)  # of SoC, and of each branch
# Taborelli 4.1: Q in multiples of R, which is the variance of the circuit's residuals
LOOSE_Q = (1000.0, 0.1, 0.01)
MAPPED_R = 0.1  # Ahrens 3.1

# No paper gives these
GUESS_VARIANCE = 0.1
BRANCH_VARIANCE = 1e-4


@step
def first_covariance(f: Filter, guessed: bool) -> Symmetric:
    # Nemounekhah's values are for a known SoC, and he says to fit them to the error at the start.
    branch = FIXED_P[1] if f.process_noise == FIXED and not guessed else BRANCH_VARIANCE
    return diagonal(GUESS_VARIANCE if guessed else FIXED_P[0], branch, branch, f.tables.branches)


@step
def measurement_noise(f: Filter, table: Parameters) -> float:
    if f.process_noise == FIXED:
        return FIXED_R
    return MAPPED_R if f.process_noise == MAPPED else table.error_v**2


@step
def process_noise(f: Filter, cell: np.record, circuit: Parameters, rate: float) -> Symmetric:
    """Q for the step that leaves the cell's present state."""
    branches = f.tables.branches
    # The other tunings assume a reading in every step. Across a gap Taborelli's would swamp the
    # estimate within seconds, and Ahrens's would not let the SoC's sigma grow at all.
    if f.process_noise == FIXED or not cell.corrected:
        return diagonal(FIXED_Q[0], FIXED_Q[1], FIXED_Q[2], branches)
    if f.process_noise == MAPPED:
        r1, c1, r2, c2 = f.tables.branch_sigmas
        q1 = _mapped(cell.u1, circuit.r1 * rate, circuit.decay1, r1, c1)
        q2 = _mapped(cell.u2, circuit.r2 * rate, circuit.decay2, r2, c2)
        return diagonal(0.0, q1, q2, branches)
    if f.process_noise == ADAPTIVE and cell.updates > 0:  # Taborelli 29: L D L'
        s, a, b, d = cell.gain_soc, cell.gain_u1, cell.gain_u2, cell.innovation_variance
        return Symmetric(s * s * d, s * a * d, s * b * d, a * a * d, a * b * d, b * b * d)
    r = circuit.error_v**2
    return diagonal(LOOSE_Q[0] * r, LOOSE_Q[1] * r, LOOSE_Q[2] * r, branches)


@step
def _mapped(u: float, steady_v: float, decay: float, r_sigma: float, c_sigma: float) -> float:
    """Ahrens 16, with the derivatives of a branch's next voltage by log C and log R."""
    by_c = -decay * math.log(decay) * (u - steady_v)
    by_r = by_c + (1.0 - decay) * steady_v
    return (by_r * r_sigma) ** 2 + (by_c * c_sigma) ** 2


@step
def note_innovation(cell: np.record, innovation_v: float) -> None:
    """Taborelli 25: the mean square of the latest innovations."""
    cell.squares[cell.updates % INNOVATIONS] = innovation_v**2
    cell.updates += 1
    filled, total = min(cell.updates, INNOVATIONS), 0.0
    for k in range(filled):
        total += cell.squares[k]
    cell.innovation_variance = total / filled
