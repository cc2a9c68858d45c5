"""A filter's first reading: at the start, after a silence, or once it has lost track."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import Tables, operating, respond
from cellgauge.cell.history import SECONDS_PER_HOUR, shares
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.fast import R0_COVARIANCE, TAU_COVARIANCE
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.joint.observe import compare, history_at, place
from cellgauge.estimate.joint.predict import narrow_hysteresis
from cellgauge.estimate.joint.state import (
    ERROR_50S,
    ERROR_250S,
    ERROR_1250S,
    FADE,
    LOST,
    NEW,
    OFFSET,
    POLARISATION,
    REST_ERROR,
    ROWS,
    RUNNING,
    SOC,
    STATES,
    UNKNOWN_SIGMA,
    WAKING,
    At,
)
from cellgauge.estimate.joint.tuning import BOOT_S, FULL_ODDS, GUESS_SIGMA

RESTING_RATE = 0.1
SURPRISE = 3.5**2  # an innovation squared, over its variance, that calls for an explanation
_LOST_AFTER = 30  # outliers in a row
_WAKE_READINGS = 8  # more than a BMS sends placeholders for
_WIDE_SIGMA = 1.0
_FULL_SIGMA = 0.004
_WORST_START_V = 0.03
_LOWEST_SOC, _SOC_STEP, _CANDIDATES = -0.02, 0.004, 261


class _Past(NamedTuple):
    """How much the voltage depends on what went unseen."""

    r_50s: float  # per C-rate of earlier load, by the error state that holds it
    r_250s: float
    r_1250s: float
    hysteresis_v: float


@step
def admit(string: np.record, tables: Tables, cell: Lane, is_rival: bool) -> None:
    """Decide whether the filter has a reading to correct it. One that starts it is used up."""
    due = not math.isnan(cell.voltage_v)
    shared = string.surprise > SURPRISE and cell.stage == RUNNING
    if is_rival or shared:  # what all cells have in common is the rivals' to explain
        cell.outliers = 0.0
    lost = cell.outliers >= _LOST_AFTER and _is_light(string)
    lost |= cell[SOC, SOC] > UNKNOWN_SIGMA**2
    if due and (lost or cell.stage != RUNNING):
        due = _resume(string, tables, cell, is_rival)
    cell.innovation_v, cell.noise_variance = 0.0, 0.0 if due else math.inf


@step
def _is_light(string: np.record) -> bool:
    """Under a heavier load, a loose joint would pass for another SoC."""
    return bool(abs(string.rate) + abs(string.twice_10s) < 4.0 * RESTING_RATE)


@rare_step
def _resume(string: np.record, tables: Tables, cell: Lane, is_rival: bool) -> bool:
    if cell.stage == WAKING:
        past = _suppose(string, tables, cell, math.inf)
        if cell.outliers == 0.0:
            _allow_for(cell, past, _unseen_rate(string, cell.innovation_v))
        variance = kalman.project(cell)[1] + cell.noise_variance + cell.rest_variance
        if is_rival or (cell.innovation_v - string.innovation_v) ** 2 <= SURPRISE * variance:
            cell.stage = RUNNING
            return True
        cell.outliers += 1.0  # it differs from the others, so it may have been swapped
        if cell.outliers < _WAKE_READINGS or not _is_light(string):
            return False
    if cell.stage == NEW:
        _begin(string, tables, cell)
        _search(string, tables, cell, string.initial_soc, GUESS_SIGMA, 0.05)
    else:
        string.lost_track += not is_rival
        reach = string.reach if cell.stage == LOST else math.inf
        _search(string, tables, cell, cell.soc, reach, 0.0)
    cell.stage, cell.outliers = RUNNING, 0.0
    return False


@step
def _begin(string: np.record, tables: Tables, cell: Lane) -> None:
    """(25) The priors of everything but the SoC."""
    tuning = string.tuning
    for row in range(ROWS):
        if not At.voltage_v <= row <= At.bleed_rate:
            cell[row] = 0.0
    cell.fade, cell[FADE, FADE] = 1.0, tuning.capacity_sigma**2
    cell[FADE, FADE] += (tuning.unfitted_sigma * tables.load_error) ** 2
    cell.offset, cell[OFFSET, OFFSET] = string.offset, tuning.offset_sigma**2
    cell[POLARISATION, POLARISATION] = (tuning.polarisation_sigma * tables.load_error) ** 2
    cell.r0_scale, cell.r0_covariance, cell.bypassed = 1.0, R0_COVARIANCE, string.bypassed
    cell.tau_covariance = TAU_COVARIANCE


@rare_step
def _search(
    string: np.record, tables: Tables, cell: Lane, guess: float, width: float, floor: float
) -> None:
    """(26) Find the SoC over the whole curve, which no linear update could cross.

    The filter's odds change by how much better the reading fits than at the SoC that it held.
    """
    held_soc = min(max(cell.soc, 0.0), 1.0)
    held_variance = cell[SOC, SOC] + _SOC_STEP**2
    held_error_v = cell.rest_error_v if string.stopped else 0.0
    held_hysteresis = cell.hysteresis
    # A pack that was filled may have been driven off before the gauge was up.
    driven_sigma = _FULL_SIGMA + abs(string.rate) * BOOT_S / SECONDS_PER_HOUR
    full_odds = FULL_ODDS * 2.0 * _FULL_SIGMA / (_FULL_SIGMA + driven_sigma)
    priors = total = mean = square = held_priors = held_total = 0.0
    for k in range(_CANDIDATES):
        soc = _LOWEST_SOC + k * _SOC_STEP
        variance, past = _afresh(string, tables, cell, soc, 0.0)
        prior = floor + math.exp(-0.5 * ((soc - guess) / width) ** 2)
        prior = 1.0 if math.isnan(prior) else prior
        full_sigma = driven_sigma if soc < 1.0 else _FULL_SIGMA
        prior *= 1.0 + full_odds * math.exp(-0.5 * ((soc - 1.0) / full_sigma) ** 2)
        weight = prior * _likelihood(cell.innovation_v, variance)
        priors, total = priors + prior, total + weight
        mean, square = mean + weight * soc, square + weight * soc * soc

        prior = math.exp(-0.5 * (soc - held_soc) ** 2 / held_variance)
        miss_v = cell.innovation_v - held_error_v
        miss_v -= (held_hysteresis - cell.hysteresis) * past.hysteresis_v
        more = _unseen_rate(string, miss_v) ** 2 - string.unseen_rate**2
        variance += more * (past.r_50s**2 + past.r_250s**2 + past.r_1250s**2)
        held_priors += prior
        held_total += prior * _likelihood(miss_v, variance)
    cell.log_odds += math.log((total / priors) / (held_total / held_priors))
    cell.level_odds = cell.log_odds if string.stopped else -math.inf

    # Give the SoC that mean and variance, and the correlations that a linear update would leave.
    soc = mean / total
    soc_variance = max(square / total - soc**2, (0.25 * _SOC_STEP) ** 2)
    variance, _ = _afresh(string, tables, cell, soc, soc_variance)
    cell[SOC, SOC] = _WIDE_SIGMA**2
    cell.by_soc = math.sqrt(variance * (1.0 / soc_variance - 1.0 / _WIDE_SIGMA**2))
    ph, projected = kalman.project(cell)
    kalman.correct(cell, ph, projected + cell.noise_variance, 0.0)


@step
def _likelihood(innovation_v: float, variance: float) -> float:
    """Student's t, which is never zero."""
    return float((1.0 + innovation_v**2 / variance / 29.0) ** -15 / math.sqrt(variance))


@rare_step
def _afresh(
    string: np.record, tables: Tables, cell: Lane, soc: float, soc_variance: float
) -> tuple[float, _Past]:
    """Suppose that the cell is at `soc` with no known past. Return the reading's variance then."""
    for state in range(REST_ERROR, STATES):
        kalman.reset(cell, state, 0.0, 0.0)
    kalman.reset(cell, SOC, soc, soc_variance)
    cell.seen_s, cell.hysteresis, cell.hysteresis_range = -math.inf, 0.0, 1.0
    narrow_hysteresis(tables, cell, True)
    # Where the model is poor any voltage would fit, which is no reason to start there. And what
    # makes it poor in the cold is recent load, which has its own states.
    history = history_at(string, cell)
    warm = respond(tables, operating(tables, soc, 25.0, history), 0.0, history)
    past = _suppose(string, tables, cell, min(warm.error_v, _WORST_START_V))
    _allow_for(cell, past, string.unseen_rate)
    cell[REST_ERROR, REST_ERROR] = cell.held_variance = cell.rest_variance
    cell.by_soc = 0.0
    cell.noise_variance += string.white_variance  # one reading is as noisy as those before it
    return kalman.project(cell)[1] + cell.noise_variance, past


@rare_step
def _suppose(string: np.record, tables: Tables, cell: Lane, worst_v: float) -> _Past:
    """Compare the reading with the state, without correcting it."""
    at = place(string, tables, cell)
    compare(string, tables, cell, worst_v)
    model = respond(tables, at, 0.0, history_at(string, cell))
    built, faded = shares(string.unseen_s), shares(string.awake_s)
    fast = model.r_2s + model.r_10s + model.r_50s + cell.by_soc * (at.lags[0] + at.lags[1])
    return _Past(
        fast * built.rate_50s * (1.0 - faded.rate_50s),
        (model.r_250s + cell.by_soc * at.lags[2]) * built.rate_250s * (1.0 - faded.rate_250s),
        (model.r_1250s + cell.by_soc * at.lags[3]) * built.rate_1250s * (1.0 - faded.rate_1250s),
        model.hysteresis_v,
    )


@step
def _allow_for(cell: Lane, past: _Past, rate_sigma: float) -> None:
    """(27) An unseen load may have left the slower branches charged."""
    cell[ERROR_50S, ERROR_50S] += (past.r_50s * rate_sigma) ** 2 + cell.load_sigma_v**2
    cell[ERROR_250S, ERROR_250S] += (past.r_250s * rate_sigma) ** 2 + cell.load_sigma_v**2
    cell[ERROR_1250S, ERROR_1250S] += (past.r_1250s * rate_sigma) ** 2 + cell.load_sigma_v**2


@step
def _unseen_rate(string: np.record, innovation_v: float) -> float:
    """What is left of the saved load can explain a voltage on its own side only."""
    saved = abs(string.saved_rate) if string.saved_rate * innovation_v > 0.0 else 0.0
    return float(string.unseen_rate + saved)
