"""Klintberg's savings (his 6.2), measured on compiled code for 100 cells.

    python -m benchmarks.savings

He timed MATLAB, where every call and look-up is dear. Here both sides are numba kernels: the
product's own steps, beside general dense matrices and a gain for each cell. Times are the least
CPU time of several runs. These rows are reported, and have no target.
"""

import math
import time
from functools import partial

import numpy as np

from benchmarks.table import Row, show
from cellgauge.cell.library import load_cell
from cellgauge.cell.plain.circuit import isotherm, ocv
from cellgauge.cell.plain.tables import sample_plain
from cellgauge.compiled import kernel, step
from cellgauge.estimate.classic import ekf, ohmic, time_constant
from cellgauge.estimate.classic.noise import FIXED_Q, FIXED_R
from cellgauge.estimate.classic.rest_capacity import CapacityGain, capacity_gain
from cellgauge.estimate.classic.state import CELL
from cellgauge.estimate.resistance import Gain, rls_gain

CELLS, TICKS, RUNS = 100, 1000, 9
STATE, RESISTANCE, BRANCH, CAPACITY = 1, 2, 4, 8  # the filters that a run includes
DECAY = (1.0, math.exp(-1 / 10), math.exp(-1 / 300))  # his table 6.1, by C-rate
DRIVE = (1 / 3600, 0.026 * (1 - DECAY[1]), 0.039 * (1 - DECAY[2]))
R0 = 0.026


@step
def multiply(left, right, out):
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@step
def dense_step(tables, at, x, p, a, q, rate, voltage_v, scratch):
    """Equation 4.2 as written, for matrices of any size."""
    square, column, h = scratch
    multiply(a, x, column)
    multiply(a, p, square)
    multiply(square, a.T, p)
    for i in range(len(x)):
        x[i, 0] = column[i, 0] + DRIVE[i] * rate
        for j in range(len(x)):
            p[i, j] += q[i, j]
    ocv_v, h[0, 0] = ocv(tables, x[0, 0], at)
    innovation_v = voltage_v - (ocv_v + x[1, 0] + x[2, 0] + R0 * rate)
    multiply(p, h, column)
    variance = FIXED_R
    for i in range(len(x)):
        variance += h[i, 0] * column[i, 0]
    multiply(column, column.T, square)
    inverse = 1.0 / variance
    for i in range(len(x)):
        x[i, 0] += column[i, 0] * inverse * innovation_v
        for j in range(len(x)):
            p[i, j] -= square[i, j] * inverse


@step
def structured_step(tables, at, cell, rate, voltage_v):
    cell.soc += DRIVE[0] * rate
    cell.u1, cell.u2 = DECAY[1] * cell.u1 + DRIVE[1] * rate, DECAY[2] * cell.u2 + DRIVE[2] * rate
    ekf.propagate(cell, DECAY[1], DECAY[2], ekf.diagonal(FIXED_Q[0], FIXED_Q[1], FIXED_Q[2], 2))
    ocv_v, slope = ocv(tables, cell.soc, at)
    ekf.correct(cell, slope, voltage_v - (ocv_v + cell.u1 + cell.u2 + R0 * rate), FIXED_R)


@kernel
def run(filters, saving, tables, cells, x, p, rates, voltage_v):
    a, q, at = np.diag(np.array(DECAY)), np.diag(np.array(FIXED_Q)), isotherm(25.0)
    scratch = np.empty_like(p[0]), np.empty_like(x[0]), np.ones_like(x[0])
    no_gain = Gain(0.0, 0.0, math.nan, math.nan)
    no_capacity_gain = CapacityGain(0.0, 0.0, math.nan, math.nan)
    for t in range(1, len(rates)):
        rate, rate_step = rates[t], rates[t] - rates[t - 1]
        if filters & STATE:
            for c in range(len(cells)):
                if saving:
                    structured_step(tables, at, cells[c], rate, voltage_v[t, c])
                else:
                    dense_step(tables, at, x[c], p[c], a, q, rate, voltage_v[t, c], scratch)
        if filters & RESISTANCE:
            gain = no_gain
            for c in range(len(cells)):
                cell, offered = cells[c], gain if saving else no_gain
                gain = rls_gain(
                    offered, rate_step, cell.r0_variance, ohmic.DEAD_ZONE, ohmic.FORGETTING
                )
                step_v = voltage_v[t, c] - voltage_v[t - 1, c]
                cell.r0 += gain.gain * (step_v - cell.r0 * rate_step)
                cell.r0_variance = gain.covariance
        if filters & BRANCH:
            for c in range(len(cells)):
                miss_v = voltage_v[t, c] - voltage_v[t - 1, c] - R0 * rate_step
                phi = (0.01, rate, miss_v)
                time_constant.update(cells[c].theta, cells[c].theta_covariance, phi, miss_v)
        if filters & CAPACITY:
            shared = no_capacity_gain
            for c in range(len(cells)):
                cell, offered_gain = cells[c], shared if saving else no_capacity_gain
                shared = capacity_gain(offered_gain, cell.capacity_variance, 1e-4)
                cell.capacity += shared.gain * (voltage_v[t, c] - cell.capacity)
                cell.capacity_variance = shared.variance


def timed(filters, saving, tables, rates, voltage_v):
    """Nanoseconds for one cell and one tick, and the estimates."""
    cells, x, p = np.zeros(CELLS, CELL), np.zeros((CELLS, 3, 1)), np.zeros((CELLS, 3, 3))
    cells["soc"] = x[:, 0, 0] = 0.6
    cells["r0_variance"] = cells["capacity_variance"] = 1.0
    began_s = time.thread_time()
    run(filters, saving, tables, cells, x, p, rates, voltage_v)
    cost_ns = 1e9 * (time.thread_time() - began_s) / voltage_v.size
    return cost_ns, [cells["soc"] if saving else x[:, 0, 0], cells["r0"], cells["capacity"]]


def rows(quick: bool = False) -> list[Row]:
    """Work, peer, per cent of time saved, no target, and whether both sides' estimates agree."""
    model, random = load_cell("generic-nmc"), np.random.default_rng(0)
    table, polynomial = (sample_plain(model, 2, form, 10) for form in ("table", "polynomial"))
    rates = np.resize([1.0, -1.0], TICKS)  # every step is beyond the dead zone
    voltage_v = model.ocv.at(0.6) + R0 * rates[:, None] + random.normal(0, 0.001, (TICKS, CELLS))
    cost = partial(timed, rates=rates, voltage_v=voltage_v)
    together = STATE | RESISTANCE | BRANCH
    comparisons = [
        ("EKF, structured", "91 %", "dense matrices", STATE, False, table),
        ("RLS, reused gain", "37.5 %", "a gain per cell", RESISTANCE, False, table),
        ("capacity, reused gain", "79 %", "a gain per cell", CAPACITY, False, table),
        ("EKF, RLS and τ together", "77 %", "dense, per cell", together, False, table),
        ("EKF, table OCV", "slower", "degree 10 polynomial", STATE, True, polynomial),
    ]
    found, count = [], 1 if quick else RUNS
    for work, his, peer, filters, saving, curve in comparisons:
        runs = [(cost(filters, True, table), cost(filters, saving, curve)) for _ in range(count)]
        own_ns, peer_ns = (min(each[side][0] for each in runs) for side in range(2))
        (_, ours), (_, theirs) = runs[0]
        agree = np.allclose(ours, theirs, rtol=0, atol=1e-9 if curve is table else 0.02)
        work = f"{work}, % saved (Klintberg: {his}; {own_ns:.1f} against {peer_ns:.1f} ns)"
        found.append((work, peer, 100 * (1 - own_ns / peer_ns), math.nan, bool(agree)))
    return found


if __name__ == "__main__":
    show(rows())
