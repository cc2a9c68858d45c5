"""The Kalman filter's two steps, with the structure and symmetry written out (Klintberg 5.2).

A is diag(1, decay1, decay2) and H is (slope, 1, 1). A branch that the circuit lacks has neither
variance nor process noise, so it stays at zero and the same code serves all three circuits.
This takes a fifth of the time of dense matrices, as `python -m benchmarks.savings` measures.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.compiled import step


class Symmetric(NamedTuple):
    """The upper triangle of a covariance of SoC, u1 and u2."""

    ss: float
    s1: float
    s2: float
    u11: float
    u12: float
    u22: float


@step
def diagonal(soc: float, u1: float, u2: float, branches: int) -> Symmetric:
    return Symmetric(soc, 0.0, 0.0, u1 if branches > 0 else 0.0, 0.0, u2 if branches > 1 else 0.0)


@step
def set_covariance(cell: np.record, p: Symmetric) -> None:
    cell.pss, cell.ps1, cell.ps2, cell.p11, cell.p12, cell.p22 = p


@step
def propagate(cell: np.record, decay1: float, decay2: float, q: Symmetric) -> None:
    """P = A P A' + Q"""
    cell.pss += q.ss
    cell.ps1 = decay1 * cell.ps1 + q.s1
    cell.ps2 = decay2 * cell.ps2 + q.s2
    cell.p11 = decay1 * decay1 * cell.p11 + q.u11
    cell.p12 = decay1 * decay2 * cell.p12 + q.u12
    cell.p22 = decay2 * decay2 * cell.p22 + q.u22


@step
def correct(cell: np.record, slope: float, innovation_v: float, noise: float) -> None:
    """K = P H' / S, x += K v, P -= K S K'"""
    by_soc = slope * cell.pss + cell.ps1 + cell.ps2
    by_u1 = slope * cell.ps1 + cell.p11 + cell.p12
    by_u2 = slope * cell.ps2 + cell.p12 + cell.p22
    inverse = 1.0 / (slope * by_soc + by_u1 + by_u2 + noise)
    cell.gain_soc, cell.gain_u1, cell.gain_u2 = by_soc * inverse, by_u1 * inverse, by_u2 * inverse
    cell.soc += cell.gain_soc * innovation_v
    cell.u1 += cell.gain_u1 * innovation_v
    cell.u2 += cell.gain_u2 * innovation_v
    cell.pss -= cell.gain_soc * by_soc
    cell.ps1 -= cell.gain_soc * by_u1
    cell.ps2 -= cell.gain_soc * by_u2
    cell.p11 -= cell.gain_u1 * by_u1
    cell.p12 -= cell.gain_u1 * by_u2
    cell.p22 -= cell.gain_u2 * by_u2
