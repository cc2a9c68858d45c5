"""The Kalman filter for the fast branch, with its anti-windup (Klintberg 4.3).

It fits u1(k) = alpha u1(k-1) + beta i(k-1) + gamma e(k-1). The cell keeps alpha and beta as
departures from the table's, so that they still follow SoC and temperature.
"""

import math

import numpy as np

from cellgauge.cell.plain.circuit import Parameters
from cellgauge.compiled import step
from cellgauge.estimate.classic.state import Reading
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S

# Klintberg gives no values
# The diagonal of Pd. Until gamma has found -alpha, voltage noise drags alpha down, so it is quick.
DESIRED = (1e-4, 1e-8, 3e-2)
NOISE = 1e-5  # Rv

_SPACING = 0.2  # how far from one tick apart two readings may be
_LARGEST_CHANGE = 4.0  # of the branch's time constant and resistance, either way
_LARGEST_GAMMA = 0.95  # from 1 on, the prediction errors feed back without bound

Triple = tuple[float, float, float]


@step
def with_learnt_branch(cell: np.record, table: Parameters) -> Parameters:
    """Equation 4.11, kept to a branch that is still a fast RC circuit."""
    slowest, fastest = (1.0 - table.decay1) / _LARGEST_CHANGE, 1.0 - table.decay1**_LARGEST_CHANGE
    leak = min(max(1.0 - table.decay1 - cell.theta[0], slowest), fastest)
    r1 = (table.r1 * (1.0 - table.decay1) + cell.theta[1]) / leak
    r1 = min(max(r1, table.r1 / _LARGEST_CHANGE), table.r1 * _LARGEST_CHANGE)
    t = table
    return Parameters(t.r0, t.r0_slope, r1, 1.0 - leak, t.r2, t.decay2, t.error_v)


@step
def learn_branch(cell: np.record, reading: Reading, ocv_v: float) -> None:
    table, theta = reading.table, cell.theta
    u1 = reading.voltage_v - ocv_v - reading.u2 - cell.r0_scale * table.r0 * reading.rate  # 4.8
    miss_v = 0.0
    if abs(reading.time_s - cell.seen_s - TICK_S) <= _SPACING * TICK_S:
        rate = cell.seen_tail + reading.phase * reading.tick_rate  # between the two readings
        regressor = (cell.seen_u1, rate, cell.seen_miss_v)
        tabled_v = table.decay1 * cell.seen_u1 + table.r1 * (1.0 - table.decay1) * rate
        miss_v = u1 - tabled_v - _dot(theta, regressor)
        if math.isnan(miss_v):  # the tick's current is unknown
            miss_v = 0.0
        else:
            update(theta, cell.theta_covariance, regressor, miss_v)
            theta[2] = min(max(theta[2], -_LARGEST_GAMMA), _LARGEST_GAMMA)
    cell.seen_u1, cell.seen_miss_v = u1, miss_v
    cell.seen_tail = (1.0 - reading.phase) * reading.tick_rate


@step
def _dot(row: Floats | Triple, phi: Triple) -> float:
    return row[0] * phi[0] + row[1] * phi[1] + row[2] * phi[2]


@step
def update(theta: Floats, p: Floats, phi: Triple, miss_v: float) -> None:
    """Equations 4.9 and 4.10. Process noise enters only along phi, so nothing winds up."""
    p_phi = (_dot(p[0], phi), _dot(p[1], phi), _dot(p[2], phi))
    pd_phi = (DESIRED[0] * phi[0], DESIRED[1] * phi[1], DESIRED[2] * phi[2])
    inverse, desired_inverse = 1.0 / (NOISE + _dot(p_phi, phi)), 1.0 / (NOISE + _dot(pd_phi, phi))
    for i in range(3):
        theta[i] += p_phi[i] * inverse * miss_v
        for j in range(i + 1):
            p[i, j] += pd_phi[i] * pd_phi[j] * desired_inverse - p_phi[i] * p_phi[j] * inverse
            p[j, i] = p[i, j]
