"""One tick of the default estimator. See docs/estimator.md."""

import math

import numpy as np

from cellgauge.cell.circuit import blend
from cellgauge.cell.history import SECONDS_PER_HOUR, History, advance, load, shares, store
from cellgauge.compiled import kernel, rare_step, step
from cellgauge.estimate.joint import kalman, start
from cellgauge.estimate.joint.observe import Prediction, Reading, polarisation_scale, predict
from cellgauge.estimate.joint.state import (
    ERROR,
    FADE,
    HYSTERESIS,
    NEW,
    OFFSET,
    OLD_LOAD,
    POLARISATION,
    RECENT_LOAD,
    RUNNING,
    SOC,
    WAKING,
    Filter,
)
from cellgauge.estimate.resistance import Gain, rls_gain
from cellgauge.ticks import TICK_S, Estimates, Ticks

_TICK_H = TICK_S / SECONDS_PER_HOUR
_UNSEEN_RATE = 1.0  # the sigma of a current that is not measured
_UNSEEN_LASTS_S = 60.0  # and for how long it keeps its value
_LOST_AFTER = 30  # outliers in a row
_LOST_SIGMAS = 5.0
_WAKE_SIGMAS = 3.5
_LONGEST_STEP_S = 45.0
_FADE_RANGE = (0.4, 4.0)
_R0_RANGE = (0.2, 10.0)
_TAU_RANGE = (-0.7, 0.7)
_CANDIDATES = np.linspace(-0.02, 1.02, 521)


@kernel
def run(f: Filter, ticks: Ticks, out: Estimates) -> None:
    string, share = f.string[0], shares(TICK_S)
    for t in range(len(ticks.time_s)):
        rate = ticks.current_a[t] / f.tables.capacity_ah - string.offset
        if string.waking or ticks.off_s[t] > 0.0:
            _wake(f, ticks.off_s[t], rate)
        before, twice_before = load(string.history), string.twice_10s
        _advance_string(f, rate, share)
        after, unseen = load(string.history), load(string.unseen)

        gain, offsets, running = Gain(0.0, 0.0, math.nan, math.nan), 0.0, 0
        for c in range(len(f.cells)):
            cell = f.cells[c]
            if not math.isnan(ticks.temperature_c[t, c]):
                cell.temperature_c = ticks.temperature_c[t, c]
            bleed = ticks.bleed_a[t, c] / f.tables.capacity_ah
            if cell.stage != NEW:
                _count(f, cell, rate, bleed)
            if not math.isnan(ticks.voltage_v[t, c]):
                phase = ticks.phase[t, c]
                history = _between(before, after, phase)
                reading = Reading(
                    ticks.time_s[t],
                    ticks.voltage_v[t, c],
                    ticks.paired_a[t, c] / f.tables.capacity_ah - string.offset - bleed,
                    ticks.paired_sigma_a[t, c] / f.tables.capacity_ah,
                    history,
                    unseen,
                    blend(twice_before, string.twice_10s, phase) - history.rate_10s,
                )
                since = (1.0 - phase) * _TICK_H * string.rate  # SoC gained since the reading
                gain = _read(f, cell, reading, since, gain)
            if cell.stage != NEW and _is_sound(f, cell):
                offsets, running = offsets + cell.x[OFFSET], running + 1

        # The cells share one current sensor, and most of the model's error. So they pool their
        # evidence on its offset by the mean, and are no surer of it than one cell would be.
        if running:
            string.offset = offsets / running
            _narrow_hysteresis(f)
        for c in range(len(f.cells)):
            _report(f, f.cells[c], out, t, c)
        out.offset_a[t] = string.offset * f.tables.capacity_ah
        store(load(string.history), out.history[t])


@step
def _between(a: History, b: History, phase: float) -> History:
    return History(
        blend(a[0], b[0], phase),
        blend(a[1], b[1], phase),
        blend(a[2], b[2], phase),
        blend(a[3], b[3], phase),
        blend(a[4], b[4], phase),
        b.heat,
        b.hysteresis,
    )


@step
def _advance_string(f: Filter, rate: float, share: History) -> None:
    string, span = f.string[0], f.tables.hysteresis_span
    blind = math.isnan(rate)
    string.rate = 0.0 if blind else rate
    seen, unseen = load(string.history), load(string.unseen)
    store(advance(seen, string.rate, share, span), string.history)
    store(advance(unseen, 1.0 if blind else 0.0, share, span), string.unseen)
    string.twice_10s += share.rate_10s * (
        0.5 * (seen.rate_10s + load(string.history).rate_10s) - string.twice_10s
    )
    # Both ends of the hysteresis range move with the charge, until they meet at a limit.
    moved = 2.0 * string.rate * _TICK_H / span
    open_by = unseen.hysteresis + (2.0 * _UNSEEN_RATE * _TICK_H / span if blind else 0.0)
    low = min(1.0, max(-1.0, seen.hysteresis - open_by + moved))
    high = min(1.0, max(-1.0, seen.hysteresis + open_by + moved))
    string.history[-1], string.unseen[-1] = 0.5 * (low + high), 0.5 * (high - low)


@step
def _narrow_hysteresis(f: Filter) -> None:
    string = f.string[0]
    if string.unseen[-1] > 0.0:
        for c in range(len(f.cells)):
            cell = f.cells[c]
            if cell.stage == RUNNING and cell.p[SOC, SOC] < 0.03**2:
                string.history[-1], string.unseen[-1] = start.hysteresis_range(
                    f, string.history[-1], string.unseen[-1], cell.x[SOC]
                )
                return


@rare_step
def _wake(f: Filter, off_s: float, rate: float) -> None:
    """Bridge a silence, or at the first tick an unknown time."""
    string, tuning = f.string[0], f.tuning
    before = load(string.history)
    load_now = _UNSEEN_RATE if math.isnan(rate) else abs(rate)
    string.past_load = 0.0 if math.isnan(rate) else tuning.past_load_share * rate
    string.past_load_sigma = tuning.past_load_floor + tuning.past_load_sigma * load_now
    if string.waking:
        # The stop may have been a second or a month, so what was saved is only a bound.
        string.past_load_sigma += abs(before.rate_50s) + abs(before.rate_250s)
        string.history[:-1], string.unseen[:-1] = 0.0, 1.0
        missed_s = _UNSEEN_LASTS_S
    else:
        share = shares(off_s)
        store(advance(before, 0.0, share, f.tables.hysteresis_span), string.history)
        for part in range(len(share) - 1):
            string.unseen[part] = share[part]
        missed_s = min(off_s, 10.0)
    string.twice_10s, string.waking = load(string.history).rate_10s, False
    for c in range(len(f.cells)):
        cell = f.cells[c]
        if cell.stage != NEW:
            start.forget_load(f, cell)
            cell.p[SOC, SOC] += (string.rate * missed_s / SECONDS_PER_HOUR) ** 2 / 3.0
            cell.p[SOC, SOC] += tuning.soc_walk_per_hour**2 * off_s / SECONDS_PER_HOUR
            cell.stage = WAKING


@step
def _count(f: Filter, cell: np.record, rate: float, bleed: float) -> None:
    """The time update: count the charge, and let everything drift a little."""
    tuning, x, p = f.tuning, cell.x, cell.p
    blind = math.isnan(rate)
    stored = 0.0 if blind else rate * f.tables.efficiency if rate > 0.0 else rate
    moved = (stored - bleed) * _TICK_H
    cycles = 0.5 * abs(moved)
    kept = 1.0 - abs(moved) / tuning.error_span_soc - TICK_S / tuning.error_span_s
    x[SOC] += moved * x[FADE]
    x[ERROR] *= kept
    kalman.propagate(cell, moved, 0.0 if blind else -_TICK_H * x[FADE], kept)
    p[SOC, SOC] += tuning.soc_walk_per_hour**2 * _TICK_H + tuning.soc_walk_per_cycle**2 * cycles
    p[FADE, FADE] += tuning.capacity_walk_per_cycle**2 * cycles
    p[OFFSET, OFFSET] += tuning.offset_walk_per_hour**2 * _TICK_H
    p[POLARISATION, POLARISATION] += tuning.polarisation_walk_per_cycle**2 * cycles
    p[ERROR, ERROR] += 1.0 - kept * kept
    if blind:
        p[SOC, SOC] += 2.0 * (_UNSEEN_RATE * _TICK_H) ** 2 * _UNSEEN_LASTS_S / TICK_S
        for state in (RECENT_LOAD, OLD_LOAD):
            p[state, state] += max(0.0, _UNSEEN_RATE**2 - p[state, state]) / _UNSEEN_LASTS_S


@step
def _read(f: Filter, cell: np.record, reading: Reading, since: float, gain: Gain) -> Gain:
    """The measurement update."""
    if (cell.stage != RUNNING or cell.outliers >= _LOST_AFTER) and _resume(f, cell, reading):
        return gain
    x = cell.x
    prediction = predict(f, cell, reading, x[SOC] - since, math.sqrt(cell.p[SOC, SOC]))
    innovation_v = reading.voltage_v - prediction.voltage_v
    ph = kalman.project(cell, prediction.jacobian)
    variance = kalman.dot(ph, prediction.jacobian) + prediction.noise_variance
    cell.outliers = cell.outliers + 1 if innovation_v**2 > _LOST_SIGMAS**2 * variance else 0
    error_before = x[ERROR]
    # An outlier is treated as a noisier reading, so the wilder it is, the less it counts.
    variance = max(variance, (innovation_v / f.tuning.outlier_sigmas) ** 2)
    kalman.correct(cell, ph, variance, innovation_v)
    x[SOC] = min(max(x[SOC], start.LOWEST_SOC), start.HIGHEST_SOC)
    x[FADE] = min(max(x[FADE], _FADE_RANGE[0]), _FADE_RANGE[1])
    cell.error_v = prediction.error_v + (x[ERROR] - error_before) * prediction.jacobian[ERROR]
    cell.r0 = prediction.r0
    return _learn_from_step(f, cell, reading, prediction, gain)


@step
def _learn_from_step(
    f: Filter, cell: np.record, reading: Reading, prediction: Prediction, gain: Gain
) -> Gain:
    """R0 and the fast time constant, from the change since the cell's previous reading."""
    tuning = f.tuning
    fast_v = reading.voltage_v - prediction.fast_v
    rate_step, tau_v = reading.rate - cell.seen_rate, prediction.tau_v - cell.seen_tau_v
    residual_v = (
        (fast_v - cell.seen_fast_v)
        - (cell.r0_scale - 1.0) * prediction.r0 * rate_step
        - cell.tau_shift * tau_v
    )
    doubt = reading.rate_sigma + cell.seen_rate_sigma
    if reading.time_s - cell.seen_s <= _LONGEST_STEP_S and not math.isnan(residual_v):
        sure_step = rate_step if abs(rate_step) > 2.0 * doubt else 0.0
        gain = rls_gain(gain, sure_step, cell.r0_covariance, tuning.dead_zone, tuning.forgetting)
        largest = cell.r0_scale * abs(rate_step)  # one glitch may at most double it
        surprise = min(max(residual_v / prediction.r0, -largest), largest)
        cell.r0_scale = min(max(cell.r0_scale + gain.gain * surprise, _R0_RANGE[0]), _R0_RANGE[1])
        cell.r0_covariance = gain.covariance

        noise = f.voltage_sigma_v**2 + (0.2 * prediction.r0 * (abs(rate_step) + doubt)) ** 2
        _learn_time_constant(cell, tau_v, residual_v, noise, tuning.time_constant_sigma**2)
    cell.seen_s, cell.seen_fast_v, cell.seen_tau_v = reading.time_s, fast_v, prediction.tau_v
    cell.seen_rate, cell.seen_rate_sigma = reading.rate, reading.rate_sigma
    return gain


@step
def _learn_time_constant(
    cell: np.record, regressor: float, residual: float, noise: float, desired: float
) -> None:
    """Klintberg 4.9 and 4.10: process noise enters only with excitation, so nothing winds up."""
    gain = cell.tau_covariance * regressor / (noise + regressor**2 * cell.tau_covariance)
    cell.tau_shift = min(max(cell.tau_shift + gain * residual, _TAU_RANGE[0]), _TAU_RANGE[1])
    renewed = (desired * regressor) ** 2 / (noise + regressor**2 * desired)
    cell.tau_covariance += renewed - gain * regressor * cell.tau_covariance


@rare_step
def _resume(f: Filter, cell: np.record, reading: Reading) -> bool:
    """Find the SoC from this reading alone, unless it bears out what the cell remembers."""
    guess = math.nan
    if cell.stage == NEW:
        start.begin(f, cell)
        guess = f.initial_soc
    elif cell.stage == WAKING and _bears_out(f, cell, reading):
        cell.stage = RUNNING
        return False
    else:  # charged while off, or swapped
        f.string[0].lost_track += 1
        start.forget_soc(f, cell)
        kalman.reset(cell, HYSTERESIS, 0.0, f.tuning.hysteresis_sigma)

    # The whole curve is searched: no linear update can cross it from a poor guess.
    total = mean = square = 0.0
    for soc in _CANDIDATES:
        prediction = _predict(f, cell, start.supposing(f, reading, soc), soc, 0.0)
        variance = start.other_variance(cell, prediction)
        miss = (reading.voltage_v - prediction.voltage_v) ** 2 / variance
        weight = (1.0 + miss / 30.0) ** -15.5 / math.sqrt(variance)  # Student's t: never zero
        if not math.isnan(guess):
            weight *= 0.01 + math.exp(-0.5 * ((soc - guess) / f.tuning.guess_sigma) ** 2)
        total, mean, square = total + weight, mean + weight * soc, square + weight * soc * soc
    soc = mean / total
    sigma = math.sqrt(max(square / total - soc * soc, 0.001**2))
    prediction = _predict(f, cell, start.supposing(f, reading, soc), soc, sigma)
    start.settle(cell, prediction, soc, sigma)
    cell.stage, cell.r0, cell.error_v = RUNNING, prediction.r0, 0.0
    return True


@rare_step
def _predict(f: Filter, cell: np.record, reading: Reading, soc: float, sigma: float) -> Prediction:
    return predict(f, cell, reading, soc, sigma)


@step
def _bears_out(f: Filter, cell: np.record, reading: Reading) -> bool:
    prediction = _predict(f, cell, reading, cell.x[SOC], math.sqrt(cell.p[SOC, SOC]))
    h = prediction.jacobian
    variance = kalman.dot(kalman.project(cell, h), h) + prediction.noise_variance
    return (reading.voltage_v - prediction.voltage_v) ** 2 <= _WAKE_SIGMAS**2 * variance


@step
def _is_sound(f: Filter, cell: np.record) -> bool:
    """Any state or covariance gone non-finite reaches these within a tick."""
    x, p = cell.x, cell.p
    total = x[SOC] + x[OFFSET] + cell.r0_scale + p[SOC, SOC] + p[OFFSET, OFFSET] + cell.error_v
    if math.isfinite(total) and min(p[SOC, SOC], p[FADE, FADE], p[OFFSET, OFFSET]) > 0.0:
        return True
    cell.stage = NEW
    f.string[0].non_finite += 1
    return False


@step
def _report(f: Filter, cell: np.record, out: Estimates, t: int, c: int) -> None:
    if cell.stage != NEW:
        kalman.impose(cell, OFFSET, f.string[0].offset)
    # What was saved is not published until a reading has been weighed against it.
    known = 1.0 if cell.stage != NEW and cell.r0 > 0.0 else math.nan
    health = known / cell.x[FADE]
    out.soc[t, c] = known * cell.x[SOC]
    out.soc_sigma[t, c] = known * math.sqrt(cell.p[SOC, SOC])
    out.capacity_ah[t, c] = f.tables.capacity_ah * health
    out.capacity_sigma_ah[t, c] = f.tables.capacity_ah * health**2 * math.sqrt(cell.p[FADE, FADE])
    out.r0_ohm[t, c] = known * cell.r0 * cell.r0_scale / f.tables.capacity_ah
    out.r0_scale[t, c] = known * cell.r0_scale
    out.polarisation_scale[t, c] = known * polarisation_scale(f, cell)
    out.error_v[t, c] = known * cell.error_v
