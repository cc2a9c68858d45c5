"""One tick of any of the papers' methods. Flags choose among them, so they compile once."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import blend
from cellgauge.cell.history import SECONDS_PER_HOUR, advance, load, shares, store
from cellgauge.cell.plain.circuit import Parameters, isotherm, look_up, ocv
from cellgauge.compiled import kernel, step
from cellgauge.estimate.classic import ekf, noise, start
from cellgauge.estimate.classic.identify import identify
from cellgauge.estimate.classic.joint_window import learn_jointly
from cellgauge.estimate.classic.ohmic import learn_r0
from cellgauge.estimate.classic.rest_capacity import REST_RATE, CapacityGain, learn_at_rest
from cellgauge.estimate.classic.state import (
    ADAPTIVE,
    COULOMB,
    IDENTIFY,
    JOINT_LS,
    KLINTBERG,
    NEW,
    RUNNING,
    UKF,
    WAKING,
    WINDOW_LS,
    Filter,
    Reading,
)
from cellgauge.estimate.classic.time_constant import learn_branch, with_learnt_branch
from cellgauge.estimate.classic.ukf import unscented_ocv
from cellgauge.estimate.classic.window import learn_in_window
from cellgauge.estimate.resistance import Gain
from cellgauge.ticks import TICK_S, Estimates, Ticks

_TICK_H = TICK_S / SECONDS_PER_HOUR
_UNSEEN_VARIANCE = 120.0 * _TICK_H**2  # of SoC in a tick, from about 1C that changes each minute
_UNSEEN_CHARGE = 0.01  # the sigma at which a count of charge is given up


class _Moving(NamedTuple):
    """What changes in the course of a tick."""

    soc: float
    u1: float
    u2: float
    charge: float
    free_v: float


@kernel
def run(f: Filter, ticks: Ticks, out: Estimates) -> None:
    string, share = f.string[0], shares(TICK_S)
    for t in range(len(ticks.time_s)):
        rate, off_s = ticks.current_a[t] / f.capacity_ah, ticks.off_s[t]
        history = load(string.history)
        if off_s > 0.0:
            history = advance(history, 0.0, shares(off_s), f.hysteresis_span)
        history = advance(history, 0.0 if math.isnan(rate) else rate, share, f.hysteresis_span)
        store(history, string.history)
        store(history, out.history[t])
        out.offset_a[t] = 0.0

        r0_gain = Gain(0.0, 0.0, math.nan, math.nan)
        capacity_gain = CapacityGain(0.0, 0.0, math.nan, math.nan)
        for c in range(len(f.cells)):
            cell = f.cells[c]
            if not math.isnan(ticks.temperature_c[t, c]):
                cell.temperature_c = ticks.temperature_c[t, c]
            bleed = ticks.bleed_a[t, c] / f.capacity_ah
            voltage_v, paired = ticks.voltage_v[t, c], ticks.paired_a[t, c] / f.capacity_ah - bleed
            if off_s > 0.0 and cell.stage != NEW:
                start.sleep(f, cell, off_s)
            if cell.stage != RUNNING and not math.isnan(voltage_v):
                start.resume(f, cell, voltage_v, paired)
                cell.corrected = True
            if cell.stage != NEW:
                at, before = isotherm(cell.temperature_c), _moving(cell)
                table = look_up(f.tables, cell.soc, at)
                _predict(f, cell, table, rate, bleed)
                cell.corrected = not math.isnan(voltage_v + paired)
                if cell.corrected:
                    phase, after = ticks.phase[t, c], _moving(cell)
                    reading = Reading(
                        ticks.time_s[t] - (1.0 - phase) * TICK_S,
                        voltage_v,
                        paired,
                        ticks.paired_sigma_a[t, c] / f.capacity_ah,
                        phase,
                        rate - bleed,
                        at,
                        table,
                        blend(before.soc, after.soc, phase),
                        blend(before.u1, after.u1, phase),
                        blend(before.u2, after.u2, phase),
                        blend(before.charge, after.charge, phase),
                        blend(before.free_v, after.free_v, phase),
                    )
                    r0_gain, capacity_gain = _read(f, cell, reading, r0_gain, capacity_gain)
                _check(f, cell)
            _report(f, cell, out, t, c)


@step
def _moving(cell: np.record) -> _Moving:
    return _Moving(cell.soc, cell.u1, cell.u2, cell.charge, cell.free_u1 + cell.free_u2)


@step
def _predict(f: Filter, cell: np.record, table: Parameters, rate: float, bleed: float) -> None:
    """The time update, which on its own is coulomb counting."""
    if math.isnan(rate):
        rate = 0.0
        cell.pss += _UNSEEN_VARIANCE
        cell.unseen_variance += _UNSEEN_VARIANCE
        cell.rested_s, cell.seen_s = -TICK_S, -math.inf
        if cell.unseen_variance > _UNSEEN_CHARGE**2:
            cell.anchored, cell.in_window, cell.unseen_variance = False, False, 0.0
    moved = ((f.efficiency * rate if rate > 0.0 else rate) - bleed) * _TICK_H
    rate -= bleed
    circuit = with_learnt_branch(cell, table) if f.health == KLINTBERG else table
    decay1, decay2 = circuit.decay1, circuit.decay2
    ekf.propagate(cell, decay1, decay2, noise.process_noise(f, cell, circuit, rate))
    driven1_v, driven2_v = circuit.r1 * (1.0 - decay1) * rate, circuit.r2 * (1.0 - decay2) * rate
    cell.soc += moved / cell.capacity
    cell.u1, cell.free_u1 = decay1 * cell.u1 + driven1_v, decay1 * cell.free_u1 + driven1_v
    cell.u2, cell.free_u2 = decay2 * cell.u2 + driven2_v, decay2 * cell.free_u2 + driven2_v
    cell.charge += moved
    cell.rested_s = cell.rested_s + TICK_S if abs(rate) < REST_RATE else 0.0
    cell.r0 = table.r0


@step
def _read(
    f: Filter, cell: np.record, reading: Reading, r0_gain: Gain, capacity_gain: CapacityGain
) -> tuple[Gain, CapacityGain]:
    """The measurement update, then what the reading says about the cell's health."""
    ocv_v, slope = ocv(f.tables, reading.soc, reading.at)
    branches_v, predicted_v = reading.u1 + reading.u2, cell.u1 + cell.u2
    if f.method != COULOMB:
        mean_v, h, variance = ocv_v, slope, 0.0
        if f.method == UKF:
            mean_v, h, variance = unscented_ocv(f.tables, reading.soc, cell.pss, reading.at)
        ohmic_v = cell.r0_scale * reading.table.r0 * reading.rate
        innovation_v = reading.voltage_v - (mean_v + branches_v + ohmic_v)
        ekf.correct(cell, h, innovation_v, variance + noise.measurement_noise(f, reading.table))
        if f.process_noise == ADAPTIVE:
            noise.note_innovation(cell, innovation_v)

    if f.health == KLINTBERG:
        r0_gain = learn_r0(cell, reading, r0_gain)
        if f.tables.branches > 0:
            learn_branch(cell, reading, ocv_v)
        capacity_gain = learn_at_rest(f, cell, reading, capacity_gain)
    elif f.health == IDENTIFY:
        identify(f, cell, reading)
    elif f.health == WINDOW_LS:
        learn_in_window(cell, reading, slope)
    elif f.health == JOINT_LS:
        learn_jointly(f, cell, reading)
    cell.seen_s, cell.seen_v, cell.seen_charge = reading.time_s, reading.voltage_v, reading.charge
    cell.seen_rate, cell.seen_rate_sigma = reading.rate, reading.rate_sigma
    cell.seen_branches_v = branches_v + (cell.u1 + cell.u2 - predicted_v)
    return r0_gain, capacity_gain


@step
def _check(f: Filter, cell: np.record) -> None:
    state = cell.soc + cell.u1 + cell.u2 + cell.pss + cell.p11 + cell.p22
    health = cell.r0_scale + cell.capacity + cell.capacity_variance + cell.theta[0]
    if not (math.isfinite(state + health) and cell.pss > 0.0):
        cell.stage = NEW
        f.string[0].non_finite += 1
    elif f.method == COULOMB:  # a filter held at a limit would wind its branches up instead
        cell.soc = min(max(cell.soc, 0.0), 1.0)


@step
def _report(f: Filter, cell: np.record, out: Estimates, t: int, c: int) -> None:
    # What was saved is not published until a reading has been weighed against it.
    known = 1.0 if cell.stage >= WAKING else math.nan
    out.soc[t, c] = known * cell.soc
    out.soc_sigma[t, c] = known * math.sqrt(cell.pss)
    out.capacity_ah[t, c] = known * f.capacity_ah * cell.capacity
    out.capacity_sigma_ah[t, c] = known * f.capacity_ah * math.sqrt(cell.capacity_variance)
    out.r0_ohm[t, c] = known * cell.r0 * cell.r0_scale / f.capacity_ah
    out.r0_scale[t, c] = known * cell.r0_scale
    out.polarisation_scale[t, c] = known
    out.error_v[t, c] = known * 0.0
