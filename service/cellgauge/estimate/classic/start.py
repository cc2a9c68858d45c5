"""How a cell starts, and how it resumes after the vehicle has been off."""

import math

import numpy as np

from cellgauge.cell.plain.circuit import isotherm, look_up, ocv, soc_at
from cellgauge.compiled import rare_step
from cellgauge.estimate.classic import ekf, identify, noise, ohmic, time_constant
from cellgauge.estimate.classic.rest_capacity import REST_RATE, REST_S
from cellgauge.estimate.classic.state import (
    CAPACITY_SIGMA,
    IDENTIFY,
    NEW,
    RUNNING,
    WAKING,
    Filter,
)
from cellgauge.ticks import TICK_S

# A cell was charged while off, or swapped, if its first voltage is this far out on both counts.
_MOVED_SOC = 0.1
_MOVED_V = 0.05


@rare_step
def sleep(f: Filter, cell: np.record, off_s: float) -> None:
    """Bridge a silence, in which no current flowed."""
    table = look_up(f.tables, cell.soc, isotherm(cell.temperature_c))
    decay1, decay2 = table.decay1 ** (off_s / TICK_S), table.decay2 ** (off_s / TICK_S)
    cell.u1, cell.free_u1 = decay1 * cell.u1, decay1 * cell.free_u1
    cell.u2, cell.free_u2 = decay2 * cell.u2, decay2 * cell.free_u2
    ekf.propagate(cell, decay1, decay2, ekf.diagonal(0.0, 0.0, 0.0, f.tables.branches))
    cell.rested_s += off_s
    cell.seen_s = -math.inf
    cell.stage = min(cell.stage, WAKING)


@rare_step
def resume(f: Filter, cell: np.record, voltage_v: float, rate: float) -> None:
    """Weigh a first reading against what the cell remembers, if anything."""
    at, stage = isotherm(cell.temperature_c), cell.stage
    if stage == NEW:
        cell.capacity, cell.capacity_variance, cell.r0_scale = 1.0, CAPACITY_SIGMA**2, 1.0
        cell.theta[:] = 0.0
    load = 0.0 if math.isnan(rate) else cell.r0_scale * rate
    shown = soc_at(f.tables, voltage_v, load, at)
    guessed = not (cell.started or stage != NEW or math.isnan(f.initial_soc))
    cell.stage, cell.started, kept_variance = RUNNING, True, 0.0
    if stage == NEW:
        cell.soc = f.initial_soc if guessed else shown
    else:
        table = look_up(f.tables, cell.soc, at)
        miss_v = voltage_v - ocv(f.tables, cell.soc, at)[0] - table.r0 * load
        unsettled_v = abs(cell.u1) + abs(cell.u2) + (table.r0 + table.r1 + table.r2) * abs(load)
        if abs(shown - cell.soc) > _MOVED_SOC and abs(miss_v) > _MOVED_V + unsettled_v:
            f.string[0].lost_track += 1
            cell.soc = shown
        elif stage == WAKING:
            return
        else:
            kept_variance = cell.pss
    ekf.set_covariance(cell, noise.first_covariance(f, guessed))
    cell.pss = max(cell.pss, kept_variance)
    cell.u1 = cell.u2 = cell.free_u1 = cell.free_u2 = cell.charge = cell.unseen_variance = 0.0
    cell.rested_s = REST_S if abs(rate) < REST_RATE else 0.0  # every paper starts from rest
    cell.seen_s, cell.updates, cell.samples = -math.inf, 0, 0
    cell.anchored = cell.in_window = False
    cell.sums[:, :] = 0.0
    cell.r0_variance = identify.FIRST_R0_VARIANCE if f.health == IDENTIFY else ohmic.FIRST_VARIANCE
    cell.r0_capacity_covariance = 0.0
    cell.theta_covariance[:, :] = 0.0
    for k in range(3):
        cell.theta_covariance[k, k] = time_constant.DESIRED[k]
