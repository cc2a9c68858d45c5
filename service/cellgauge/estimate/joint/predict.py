"""The time update: what a tick of current does to the string and to each filter."""

import math

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import SECONDS_PER_HOUR, TIME_CONSTANTS_S, History, advance, load, store
from cellgauge.compiled import step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.joint.state import (
    ERROR_50S,
    ERROR_250S,
    ERROR_1250S,
    FADE,
    OFFSET,
    POLARISATION,
    REST_ERROR,
    SOC,
)
from cellgauge.estimate.joint.tuning import BYPASS_WALK_PER_HOUR, ERROR_SPAN_S
from cellgauge.ticks import TICK_S

UNSEEN_RATE = 1.0  # the sigma of a current that is not measured
_UNSEEN_LASTS_S = 60.0  # how long such a current keeps its value
_BYPASS_ERROR = 0.3  # of the voltage that a current past the sensor is taken to cause
# The sampling errors at which a current's steps, and its count in F, are half trusted
_NOISY_RATE, _UNCOUNTABLE_RATE = 0.5, 3.0
_KEPT_IDLE = 1.0 - TICK_S / 7200.0
_STEADY_RATE = 0.002
_LARGEST_OFFSET = 0.06  # more is current past the sensor
_KNOWN_SOC_SIGMA = 0.03
_TICK_H = TICK_S / SECONDS_PER_HOUR
_SHARE_50S, _SHARE_250S, _SHARE_1250S = (-math.expm1(-TICK_S / tau) for tau in TIME_CONSTANTS_S[2:])


@step
def advance_string(string: np.record, share: History) -> None:
    """The branch currents and heat (2), which all cells share."""
    string.rate = string.measured * (string.sensed_rate - string.offset)
    string.awake_s += TICK_S
    string.count_noise += share.rate_50s * (string.count_variance - string.count_noise)
    string.count_noise = max(string.count_noise, 0.5 * string.count_variance)
    string.noisy = string.count_noise / (string.count_noise + (_NOISY_RATE * _TICK_H) ** 2)
    before = load(string.history)
    after = advance(before, string.rate, share, math.inf)
    store(before, string.earlier)
    store(after, string.history)
    string.earlier_twice_10s = string.twice_10s
    string.twice_10s += share.rate_10s * ((before.rate_10s + after.rate_10s) / 2 - string.twice_10s)

    string.unproven_soc = max(string.unproven_soc - abs(string.rate) * _TICK_H, 0.0)
    string.awake_soc += string.rate * _TICK_H
    string.unread_soc += abs(string.rate) * _TICK_H

    # (21) One of the sensor's small, steady readings is its zero.
    idle = after.rate_10s + string.offset
    change = abs(after.rate_2s - after.rate_10s) + abs(after.rate_10s - string.twice_10s)
    change = max(change, after.rate_250s - after.rate_10s)  # the end of a charge is small too
    if string.measured and change < _STEADY_RATE and abs(idle) < _LARGEST_OFFSET:
        low, high = idle - string.lowest_idle_rate, idle - string.highest_idle_rate
        string.lowest_idle_rate = idle - (_KEPT_IDLE * low if low > 0.0 else 0.0)
        string.highest_idle_rate = idle - (_KEPT_IDLE * high if high < 0.0 else 0.0)


@step
def possible_offset(string: np.record, cell: Lane, offset: float) -> float:
    low, high = -_LARGEST_OFFSET, _LARGEST_OFFSET
    if not math.isnan(string.lowest_idle_rate):
        low = min(string.lowest_idle_rate, 0.0) - _STEADY_RATE
        high = max(string.highest_idle_rate, 0.0) + _STEADY_RATE
    return offset if cell.bypassed else min(max(offset, low), high)


@step
def predict(string: np.record, tables: Tables, cell: Lane) -> None:
    tuning = string.tuning
    rate = string.measured * (string.sensed_rate - cell.offset)
    unseen_rate = (1.0 - string.measured) * UNSEEN_RATE
    moved = ((rate * tables.efficiency if rate > 0.0 else rate) - cell.bleed_rate) * _TICK_H

    # (7) The rest error keeps pace with the size expected of it: at once up, loosely down.
    kept = 1.0 - abs(moved) / cell.error_span - TICK_S / ERROR_SPAN_S
    excess = cell.held_variance / (tuning.error_slack**2 * cell.rest_variance)
    kept /= math.sqrt(excess) if excess > 1.0 else 1.0
    held = kept * kept * cell.held_variance
    renewed = max((1.0 - kept * kept) * cell.rest_variance, cell.rest_variance - held)
    cell.held_variance = held + renewed

    # (8) State prediction and (9) covariance prediction
    cell.soc += moved * cell.fade
    fading = (kept, 1.0 - _SHARE_50S, 1.0 - _SHARE_250S, 1.0 - _SHARE_1250S)
    # A noisy count in F would bias the capacity upwards, and a bypass is no count at all.
    noise = string.count_noise / (_UNCOUNTABLE_RATE * _TICK_H) ** 2
    trusted = (1.0 - cell.bypassed) / (1.0 + noise)
    kalman.propagate(cell, fading, trusted * moved, -string.measured * _TICK_H * cell.fade)

    # (10) Process noise
    cycles, unseen_v = 0.5 * abs(moved), unseen_rate * cell.r0
    cell[SOC, SOC] += (
        tuning.soc_walk_per_hour**2 * _TICK_H
        + 2.0 * (unseen_rate * _TICK_H) ** 2 * _UNSEEN_LASTS_S / TICK_S
        + string.count_variance
    )
    cell[FADE, FADE] += tuning.capacity_walk_per_cycle**2 * cycles
    walk = BYPASS_WALK_PER_HOUR if cell.bypassed else tuning.offset_walk_per_hour
    cell[OFFSET, OFFSET] += walk**2 * _TICK_H
    cell[POLARISATION, POLARISATION] += tuning.polarisation_walk_per_cycle**2 * cycles
    cell[REST_ERROR, REST_ERROR] += renewed
    loaded_v = tuning.error_50s * cell.load_sigma_v + unseen_v
    cell[ERROR_50S, ERROR_50S] += 2.0 * _SHARE_50S * loaded_v**2
    cell[ERROR_250S, ERROR_250S] += 2.0 * _SHARE_250S * unseen_v**2
    slowest = unseen_v**2
    slowest += (_BYPASS_ERROR * (string.offset - cell.offset) * cell.by_offset) ** 2
    slowest += (tuning.untested_1250s * cell.untested_v) ** 2
    cell[ERROR_1250S, ERROR_1250S] += 2.0 * _SHARE_1250S * slowest

    # (11) Both ends of the hysteresis range move with the charge, until they meet at a limit.
    per_rate = 2.0 * _TICK_H / tables.hysteresis_span
    cell.hysteresis += rate * per_rate
    cell.hysteresis_range += unseen_rate * per_rate
    _confine(cell, -1.0, 1.0)
    narrow_hysteresis(tables, cell, cell[SOC, SOC] < _KNOWN_SOC_SIGMA**2)


@step
def narrow_hysteresis(tables: Tables, cell: Lane, soc_is_known: bool) -> None:
    """A cell gets near full only by charging, and near empty only by discharging."""
    per_soc = 2.0 / tables.hysteresis_span
    lowest = min(1.0, 1.0 - (1.0 - cell.soc) * per_soc) if soc_is_known else -1.0
    highest = max(-1.0, cell.soc * per_soc - 1.0) if soc_is_known else 1.0
    low, high = cell.hysteresis - cell.hysteresis_range, cell.hysteresis + cell.hysteresis_range
    _confine(cell, min(lowest, high), max(highest, low))


@step
def _confine(cell: Lane, lowest: float, highest: float) -> None:
    low = min(max(cell.hysteresis - cell.hysteresis_range, lowest), highest)
    high = max(min(cell.hysteresis + cell.hysteresis_range, highest), low)
    cell.hysteresis, cell.hysteresis_range = 0.5 * (low + high), 0.5 * (high - low)
