"""How a cell's filter starts, and how it resumes after the vehicle has been off."""

import math

import numpy as np

from cellgauge.cell.circuit import operating, respond
from cellgauge.cell.history import SECONDS_PER_HOUR, History, advance, load, shares, store
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.observe import UNSEEN_RATE, Prediction, Reading, predict
from cellgauge.estimate.joint.state import (
    LANES,
    NEW,
    RUNNING,
    STATES,
    WAKING,
    At,
    Filter,
    P,
)
from cellgauge.measurement import Floats

_WIDE_SIGMA = 1.0
_WAKE_SIGMAS = 3.5  # further than this from what a cell remembers, its voltage overrules it
_WAKE_READINGS = 3
_RESTING_RATE, _DRIVING_RATE = 0.1, 0.3
_UNKNOWN_STOP_S = 6 * SECONDS_PER_HOUR
_UNSAVED_S = 5.0  # of driving that a power cut may have lost, as the daemon saves by charge
_FULL_SIGMA = 0.004
_WORST_START_V = 0.03
_CANDIDATES = np.linspace(-0.02, 1.02, 521)


@rare_step
def wake(f: Filter, off_s: float, rate: float) -> None:
    """Bridge a silence or, at the first tick, an unknown time."""
    string, tuning = f.string[0], f.tuning
    before = load(string.history)
    # A load at the first instant suggests that it was there before.
    past_rate = 0.0 if math.isnan(rate) else tuning.past_load_share * rate
    load_now = UNSEEN_RATE if math.isnan(rate) else abs(rate)
    string.unseen_rate = tuning.past_load_floor + tuning.past_load_sigma * load_now
    driving = (load_now - _RESTING_RATE) / (_DRIVING_RATE - _RESTING_RATE)
    string.unseen_rate += tuning.driving_sigma * min(max(driving, 0.0), 1.0)
    if string.waking:
        # The stop may have been a second or a month, so what was saved is only a bound.
        string.unseen_rate += abs(before.rate_50s) + abs(before.rate_250s)
        missed_s, off_s = _UNSAVED_S, _UNKNOWN_STOP_S
    else:
        missed_s = min(off_s, 10.0)
    string.unseen_s, rested = min(off_s, tuning.past_load_s), shares(off_s)
    before = advance(before, 0.0, shares(off_s - string.unseen_s), math.inf)
    store(advance(before, past_rate, shares(string.unseen_s), math.inf), string.history)
    string.twice_10s, string.awake_s, string.waking = load(string.history).rate_10s, 0.0, False

    kept = math.exp(-off_s / tuning.error_span_s)
    fading = (kept, 1.0 - rested.rate_50s, 1.0 - rested.rate_250s, 1.0 - rested.rate_1250s)
    for c in range(f.cells):
        cell = f.blocks[c // LANES].cells[:, c % LANES]
        if cell[At.stage] != NEW:
            cell[At.stage], cell[At.seen_s], cell[At.outliers] = WAKING, -math.inf, 0
            kalman.propagate(cell, fading, 0.0, 0.0)
            cell[P(At.rest_error_v, At.rest_error_v)] += (1.0 - kept**2) * cell[At.held_variance]
            cell[P(At.soc, At.soc)] += (string.rate * missed_s / SECONDS_PER_HOUR) ** 2 / 3.0
            cell[P(At.soc, At.soc)] += tuning.soc_walk_per_hour**2 * off_s / SECONDS_PER_HOUR


@rare_step
def resume(f: Filter, cell: Floats, reading: Reading) -> bool:
    """Find the SoC from this reading alone, or return False if it bears out what the cell holds."""
    guess = math.nan
    if cell[At.stage] == NEW:
        _begin(f, cell)
        guess = f.initial_soc
    elif cell[At.stage] == WAKING and _bears_out(f, cell, reading):
        cell[At.stage] = RUNNING
        return False
    elif cell[At.outliers] < _WAKE_READINGS and not abs(reading.rate) < _RESTING_RATE:
        cell[At.outliers] += 1  # one reading under load proves nothing
        return True
    else:  # charged while off, or swapped
        f.string[0].lost_track += 1
    kalman.reset(cell, At.soc, 0.5, _WIDE_SIGMA)
    soc, sigma = _search(f, cell, reading, guess)

    # Give the SoC that mean and sigma, and the correlations that a linear update would leave.
    prediction = _suppose(f, cell, reading, soc, sigma)
    variance = _variance(cell, prediction, 0.0)
    slope = math.sqrt(variance * (1.0 / sigma**2 - 1.0 / _WIDE_SIGMA**2))
    ph, _ = kalman.project(cell, _with_slope(prediction, slope))
    kalman.correct(cell, ph, variance + (slope * _WIDE_SIGMA) ** 2, 0.0)
    cell[At.soc], cell[At.r0], cell[At.stage], cell[At.outliers] = (
        soc,
        prediction.response.r0,
        RUNNING,
        0,
    )
    return True


@step
def _begin(f: Filter, cell: Floats) -> None:
    tuning, temperature_c = f.tuning, cell[At.temperature_c]
    for row in range(len(cell)):
        cell[row] = 0.0
    cell[At.temperature_c] = temperature_c
    kalman.reset(cell, At.fade, 1.0, tuning.capacity_sigma)
    kalman.reset(cell, At.offset, f.string[0].offset, tuning.offset_sigma)
    kalman.reset(cell, At.polarisation, 0.0, tuning.polarisation_sigma * f.tables.load_error)
    cell[At.r0_scale], cell[At.r0_covariance] = 1.0, tuning.r0_covariance
    cell[At.tau_covariance] = tuning.tau_sigma**2
    cell[At.seen_s] = -math.inf


@step
def _search(f: Filter, cell: Floats, reading: Reading, guess: float) -> tuple[float, float]:
    """The SoC's mean and sigma over the whole curve, which no linear update could cross."""
    total = mean = square = 0.0
    for soc in _CANDIDATES:
        prediction = _suppose(f, cell, reading, soc, 0.0)
        variance = _variance(cell, prediction, 0.0)
        miss = (reading.voltage_v - prediction.voltage_v) ** 2 / variance
        weight = (1.0 + miss / 30.0) ** -15.5 / math.sqrt(variance)  # Student's t: never zero
        weight *= 1.0 + f.tuning.full_odds * math.exp(-0.5 * ((soc - 1.0) / _FULL_SIGMA) ** 2)
        if not math.isnan(guess):
            weight *= 0.05 + math.exp(-0.5 * ((soc - guess) / f.tuning.guess_sigma) ** 2)
        total, mean, square = total + weight, mean + weight * soc, square + weight * soc * soc
    return mean / total, math.sqrt(max(square / total - (mean / total) ** 2, 0.001**2))


@step
def _bears_out(f: Filter, cell: Floats, reading: Reading) -> bool:
    prediction = _predict(
        f, cell, reading, cell[At.soc], math.sqrt(cell[P(At.soc, At.soc)]), math.inf
    )
    if cell[At.outliers] == 0:
        _admit_unseen_load(f, cell, prediction)
    variance = _variance(cell, prediction, prediction.jacobian.by_soc) + prediction.rest_variance
    return (reading.voltage_v - prediction.voltage_v) ** 2 <= _WAKE_SIGMAS**2 * variance


@step
def _variance(cell: Floats, prediction: Prediction, slope: float) -> float:
    return kalman.project(cell, _with_slope(prediction, slope))[1] + prediction.noise_variance


@step
def _with_slope(prediction: Prediction, slope: float) -> kalman.Jacobian:
    h = prediction.jacobian
    return kalman.Jacobian(slope, h.by_offset, h.by_polarisation)


@rare_step
def _predict(
    f: Filter, cell: Floats, reading: Reading, soc: float, sigma: float, worst_v: float
) -> Prediction:
    at = operating(f.tables, soc, cell[At.temperature_c], reading.history)
    return predict(f, cell, reading, at, sigma, worst_v)


@rare_step
def _suppose(f: Filter, cell: Floats, reading: Reading, soc: float, sigma: float) -> Prediction:
    """Predict the reading at `soc`, with the errors set to what is known on waking there."""
    r, h = reading, reading.history
    for state in range(At.rest_error_v, STATES):
        kalman.reset(cell, state, 0.0, 0.0)
    middle, open_by = narrow_hysteresis(f, h.hysteresis, r.hysteresis_range, soc)
    history = History(h[0], h[1], h[2], h[3], h[4], h[5], middle)
    supposed = Reading(r.voltage_v, r.rate, r.rate_sigma, history, open_by, r.by_tau)
    # Where the model is poor any voltage would fit, which is no reason to start there. And what
    # makes it poor in the cold is recent load, which has its own states.
    warm = respond(f.tables, operating(f.tables, soc, 25.0, h), 0.0, h)
    prediction = _predict(f, cell, supposed, soc, sigma, min(warm.error_v, _WORST_START_V))
    cell[At.rest_variance] = cell[At.held_variance] = prediction.rest_variance
    cell[At.load_sigma_v] = prediction.load_sigma_v
    cell[P(At.rest_error_v, At.rest_error_v)] = prediction.rest_variance
    _admit_unseen_load(f, cell, prediction)
    return prediction


@step
def _admit_unseen_load(f: Filter, cell: Floats, prediction: Prediction) -> None:
    string = f.string[0]
    built, faded = shares(string.unseen_s), shares(string.awake_s)
    response, lags, slope = prediction.response, prediction.lags, prediction.jacobian.by_soc
    per_rate_v = (
        (response.r_2s + response.r_10s + response.r_50s + slope * (lags[0] + lags[1])),
        (response.r_250s + slope * lags[2]),
        (response.r_1250s + slope * lags[3]),
    )
    for k in range(len(per_rate_v)):
        unseen_v = string.unseen_rate * built[2 + k] * (1.0 - faded[2 + k]) * per_rate_v[k]
        cell[P(At.error_50s_v + k, At.error_50s_v + k)] += unseen_v**2 + prediction.load_sigma_v**2


@step
def narrow_hysteresis(f: Filter, middle: float, open_by: float, soc: float) -> tuple[float, float]:
    """A cell gets near full only by charging, and near empty only by discharging."""
    per_soc = 2.0 / f.tables.hysteresis_span
    lowest, highest = min(1.0, 1.0 - (1.0 - soc) * per_soc), max(-1.0, soc * per_soc - 1.0)
    low = min(max(middle - open_by, lowest), middle + open_by)
    high = max(min(middle + open_by, highest), low)
    return 0.5 * (low + high), 0.5 * (high - low)
