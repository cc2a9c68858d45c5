"""One tick of the default estimator. See docs/estimator.md."""

import math

import numpy as np

from cellgauge.cell.circuit import blend
from cellgauge.cell.history import SECONDS_PER_HOUR, History, advance, load, shares, store
from cellgauge.compiled import kernel, step
from cellgauge.estimate.joint import kalman, start
from cellgauge.estimate.joint.fast import learn_from_step
from cellgauge.estimate.joint.observe import UNSEEN_RATE, Reading, error_v, predict
from cellgauge.estimate.joint.state import (
    ERROR_50S,
    FADE,
    NEW,
    OFFSET,
    POLARISATION,
    REST_ERROR,
    RUNNING,
    SOC,
    Filter,
)
from cellgauge.estimate.resistance import Gain
from cellgauge.ticks import TICK_S, Estimates, Ticks

_TICK_H = TICK_S / SECONDS_PER_HOUR
_UNSEEN_LASTS_S = 60.0  # how long a current that is not measured keeps its value
_LOST_AFTER = 30  # readings in a row beyond _LOST_SIGMAS
_LOST_SIGMAS = 5.0
_SOC_RANGE = (-0.1, 1.05)
_FADE_RANGE = (0.4, 4.0)


@kernel
def run(f: Filter, ticks: Ticks, out: Estimates) -> None:
    string, share = f.string[0], shares(TICK_S)
    per_ah = 1.0 / f.tables.capacity_ah
    for t in range(len(ticks.time_s)):
        rate = ticks.current_a[t] * per_ah - string.offset
        if string.waking or ticks.off_s[t] > 0.0:
            start.wake(f, ticks.off_s[t], rate)
        before, twice_before = load(string.history), string.twice_10s
        _advance_string(f, rate, share)
        after = load(string.history)

        gain, offsets, running = Gain(0.0, 0.0, math.nan, math.nan), 0.0, 0
        for c in range(len(f.cells)):
            cell = f.cells[c]
            if not math.isnan(ticks.temperature_c[t, c]):
                cell.temperature_c = ticks.temperature_c[t, c]
            bleed = ticks.bleed_a[t, c] * per_ah
            if cell.stage != NEW:
                _count(f, cell, rate, bleed, share)
            if not math.isnan(ticks.voltage_v[t, c]):
                phase = ticks.phase[t, c]
                history = _between(before, after, phase)
                reading = Reading(
                    ticks.time_s[t],
                    ticks.voltage_v[t, c],
                    ticks.paired_a[t, c] * per_ah - string.offset - bleed,
                    ticks.paired_sigma_a[t, c] * per_ah,
                    history,
                    string.hysteresis_range,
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
    string.awake_s += TICK_S
    before = load(string.history)
    after = advance(before, string.rate, share, span)
    store(after, string.history)
    string.twice_10s += share.rate_10s * ((before.rate_10s + after.rate_10s) / 2 - string.twice_10s)
    # Both ends of the hysteresis range move with the charge, until they meet at a limit.
    moved = 2.0 * string.rate * _TICK_H / span
    open_by = string.hysteresis_range + (2.0 * UNSEEN_RATE * _TICK_H / span if blind else 0.0)
    low = min(1.0, max(-1.0, before.hysteresis - open_by + moved))
    high = min(1.0, max(-1.0, before.hysteresis + open_by + moved))
    string.history[-1], string.hysteresis_range = 0.5 * (low + high), 0.5 * (high - low)


@step
def _narrow_hysteresis(f: Filter) -> None:
    string = f.string[0]
    if string.hysteresis_range > 0.0:
        for c in range(len(f.cells)):
            cell = f.cells[c]
            if cell.stage == RUNNING and cell.p[SOC, SOC] < 0.03**2:
                string.history[-1], string.hysteresis_range = start.narrow_hysteresis(
                    f, string.history[-1], string.hysteresis_range, cell.x[SOC]
                )
                return


@step
def _count(f: Filter, cell: np.record, rate: float, bleed: float, share: History) -> None:
    """The time update: count the charge, and let everything drift a little."""
    tuning, x, p = f.tuning, cell.x, cell.p
    blind = math.isnan(rate)
    stored = 0.0 if blind else rate * f.tables.efficiency if rate > 0.0 else rate
    moved = (stored - bleed) * _TICK_H
    cycles = 0.5 * abs(moved)

    # The rest error keeps pace with the size expected of it: at once upwards, loosely downwards.
    kept = 1.0 - abs(moved) / tuning.error_span_soc - TICK_S / tuning.error_span_s
    if cell.held_variance > tuning.error_slack**2 * cell.rest_variance:
        kept *= tuning.error_slack * math.sqrt(cell.rest_variance / cell.held_variance)
    held = kept * kept * cell.held_variance
    renewed = max((1.0 - kept * kept) * cell.rest_variance, cell.rest_variance - held)
    cell.held_variance = held + renewed

    fading = (kept, 1.0 - share.rate_50s, 1.0 - share.rate_250s, 1.0 - share.rate_1250s)
    x[SOC] += moved * x[FADE]
    kalman.propagate(cell, fading, moved, 0.0 if blind else -_TICK_H * x[FADE])

    p[SOC, SOC] += tuning.soc_walk_per_hour**2 * _TICK_H + tuning.soc_walk_per_cycle**2 * cycles
    p[FADE, FADE] += tuning.capacity_walk_per_cycle**2 * cycles
    p[OFFSET, OFFSET] += tuning.offset_walk_per_hour**2 * _TICK_H
    p[POLARISATION, POLARISATION] += tuning.polarisation_walk_per_cycle**2 * cycles
    p[REST_ERROR, REST_ERROR] += renewed
    unseen_v = UNSEEN_RATE * cell.r0 if blind else 0.0
    scales = (tuning.error_50s, tuning.error_250s, tuning.error_1250s)
    for k in range(len(scales)):
        sigma_v = scales[k] * cell.load_sigma_v + unseen_v
        p[ERROR_50S + k, ERROR_50S + k] += 2.0 * share[2 + k] * sigma_v**2
    if blind:
        p[SOC, SOC] += 2.0 * (UNSEEN_RATE * _TICK_H) ** 2 * _UNSEEN_LASTS_S / TICK_S


@step
def _read(f: Filter, cell: np.record, reading: Reading, since: float, gain: Gain) -> Gain:
    """The measurement update."""
    lost = cell.stage != RUNNING or cell.outliers >= _LOST_AFTER
    if lost and start.resume(f, cell, reading):
        return gain
    x = cell.x
    prediction = predict(f, cell, reading, x[SOC] - since, math.sqrt(cell.p[SOC, SOC]), math.inf)
    innovation_v = reading.voltage_v - prediction.voltage_v
    ph, variance = kalman.project(cell, prediction.jacobian)
    variance += prediction.noise_variance + f.tuning.white_error**2 * prediction.rest_variance
    cell.outliers = cell.outliers + 1 if innovation_v**2 > _LOST_SIGMAS**2 * variance else 0
    # An outlier is treated as a noisier reading, so the wilder it is, the less it counts.
    variance = max(variance, (innovation_v / f.tuning.outlier_sigmas) ** 2)
    kalman.correct(cell, ph, variance, innovation_v)
    x[SOC] = min(max(x[SOC], _SOC_RANGE[0]), _SOC_RANGE[1])
    x[FADE] = min(max(x[FADE], _FADE_RANGE[0]), _FADE_RANGE[1])
    cell.r0, cell.tau_v = prediction.response.r0, prediction.tau_v
    cell.rest_variance, cell.load_sigma_v = prediction.rest_variance, prediction.load_sigma_v
    return learn_from_step(f, cell, reading, prediction, gain)


@step
def _is_sound(f: Filter, cell: np.record) -> bool:
    """Any state or covariance gone non-finite reaches these within a tick."""
    x, p = cell.x, cell.p
    total = x[SOC] + x[OFFSET] + cell.r0_scale + p[SOC, SOC] + p[OFFSET, OFFSET] + cell.tau_shift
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
    out.polarisation_scale[t, c] = known * (1.0 + cell.x[POLARISATION])
    out.error_v[t, c] = known * (error_v(cell) + cell.tau_v * cell.tau_shift)
