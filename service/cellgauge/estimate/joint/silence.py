"""Carries the filters over a silence on the bus, or over a stop of unknown length."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.history import SECONDS_PER_HOUR, advance, load, shares, store
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.lanes import Lane, block, lane
from cellgauge.estimate.joint.predict import UNSEEN_RATE
from cellgauge.estimate.joint.rivals import BYPASSED, copy
from cellgauge.estimate.joint.signs import expect_charger, forget_signs
from cellgauge.estimate.joint.state import LANES, NEW, REST_ERROR, ROWS, SOC, WAKING, At
from cellgauge.estimate.joint.takeover import settle
from cellgauge.estimate.joint.tuning import ERROR_SPAN_S, PAST_LOAD_S, STOP_S
from cellgauge.ticks import TICK_S

_UNKNOWN_STOP_S = 6 * SECONDS_PER_HOUR
_UNSAVED_S = 5.0  # of driving that a power cut may have lost, as the daemon saves by charge
_LEAP_V = 0.01
_BYPASS_KEPT = 0.9  # at each stop, as the wiring may have been mended


@rare_step
def bridge(string: np.record, blocks: NDArray[Any], asleep: NDArray[Any], off_s: float) -> None:
    """(28) `off_s` is the silence's length, unless this is the first tick."""
    tuning, before = string.tuning, load(string.history)
    rate = string.measured * (string.sensed_rate - string.offset)
    load_now = abs(rate) if string.measured else UNSEEN_RATE
    string.unseen_rate = tuning.past_load_floor + tuning.past_load_sigma * load_now
    if string.waking:
        # The stop may have been a second or a month, so what was saved is only a bound.
        string.saved_rate = before.rate_50s + before.rate_250s
        off_s, missed, missed_sigma = (
            _UNKNOWN_STOP_S,
            0.0,
            string.rate * _UNSAVED_S / math.sqrt(3.0),
        )
    else:
        # The shorter the silence, the likelier that the load on either side of it went on.
        string.saved_rate = 0.0
        going_s = off_s * math.exp(-off_s / PAST_LOAD_S)
        missed = 0.5 * (before.rate_10s + rate) * going_s
        missed_sigma = 0.5 * (abs(before.rate_10s) + load_now) * going_s
    if off_s > STOP_S:
        settle(string, blocks)
        string.mismatch *= string.mismatch_from_s <= string.time_s - off_s  # or it never stood
        earlier = string.reach if string.stopped else 0.0
        string.stopped, string.reach = True, earlier + UNSEEN_RATE * off_s / SECONDS_PER_HOUR
        string.started_s, string.bypass_odds = string.time_s, _BYPASS_KEPT * string.bypass_odds

    # A load at the first instant suggests that it was there before.
    string.unseen_s, rested = min(off_s, PAST_LOAD_S), shares(off_s)
    before = advance(before, 0.0, shares(off_s - string.unseen_s), math.inf)
    before = advance(before, tuning.past_load_share * rate, shares(string.unseen_s), math.inf)
    store(before, string.history)
    string.twice_10s, string.awake_s, string.waking = before.rate_10s, 0.0, False

    kept = math.exp(-off_s / ERROR_SPAN_S)
    fading = (kept, 1.0 - rested.rate_50s, 1.0 - rested.rate_250s, 1.0 - rested.rate_1250s)
    for n in range(len(blocks) * LANES):
        cell = lane(block(blocks, n // LANES), n % LANES)
        if cell.stage != NEW:
            cell.stage, cell.seen_s, cell.outliers = WAKING, -math.inf, 0.0
            kalman.propagate(cell, fading, 0.0, 0.0)
            cell.soc += cell.fade * missed / SECONDS_PER_HOUR
            cell[REST_ERROR, REST_ERROR] += (1.0 - kept**2) * cell.held_variance
            cell[SOC, SOC] += (missed_sigma / SECONDS_PER_HOUR) ** 2
            cell[SOC, SOC] += tuning.soc_walk_per_hour**2 * off_s / SECONDS_PER_HOUR
        if off_s > STOP_S:
            copy(cell, lane(block(asleep, n // LANES), n % LANES))
    if off_s > STOP_S:
        string.first_v, string.placeholder_v, string.awake_soc = math.nan, math.nan, 0.0
        string.asleep_lost_track, string.asleep_offset = string.lost_track, string.offset
        string.asleep_reach, string.asleep_whole_fade = string.reach, string.whole_fade
        expect_charger(string, block(blocks, len(blocks) - 1))
    elif string.signs.leap_s:
        lane(block(blocks, len(blocks) - 1), BYPASSED).stage = NEW
    forget_signs(string)


@step
def were_placeholders(string: np.record, leader: Lane, asleep: Lane) -> bool:
    """Whether the voltage stood still from the start, and now leaps further than the load says."""
    if string.first_v == math.inf or math.isnan(leader.voltage_v):
        return False
    rate = 0.0 if math.isnan(leader.sensed_rate) else leader.sensed_rate
    leap_v, rate_step = leader.voltage_v - string.first_v, rate - string.first_rate
    late = string.time_s > string.started_s + STOP_S
    defaults = string.spread_v > 0.0 and not math.isnan(leap_v + string.alike_v)
    if defaults and string.spread_v > 5.0 * _LEAP_V:
        string.placeholder_v = string.alike_v
    string.first_v = math.inf if late or defaults or abs(leap_v) > 0.0 else leader.voltage_v
    string.first_rate = rate
    string.alike_v = string.lowest_v if string.spread_v == 0.0 else math.nan
    # Readings that agree with what was remembered were real, and a charger may have started.
    unchanged = string.suspicion < 0.5 and string.taken_over_s < string.started_s
    borne_out = asleep.stage != NEW and unchanged and string.surprise < 1.0
    load_v = abs(leader.by_offset) * (2.0 * abs(rate_step) + 0.2 * abs(rate))
    return bool((defaults or (abs(leap_v) > _LEAP_V + load_v and not borne_out)) and not late)


@rare_step
def wake_again(string: np.record, blocks: NDArray[Any], asleep: NDArray[Any]) -> None:
    """Take back all that the placeholders taught, and keep the count."""
    counted = string.awake_soc - string.rate * TICK_S / SECONDS_PER_HOUR  # this tick's is to come
    for n in range(len(blocks) * LANES):
        cell = lane(block(blocks, n // LANES), n % LANES)
        before = lane(block(asleep, n // LANES), n % LANES)
        for row in range(ROWS):
            if not At.voltage_v <= row <= At.bleed_rate:
                cell[row] = before[row]
        cell.soc += counted * cell.fade
        if not math.isnan(string.placeholder_v):  # this tick's readings still hold some
            cell.voltage_v = math.nan
    string.stopped, string.reach = True, string.asleep_reach
    string.lost_track, string.whole_fade = string.asleep_lost_track, string.asleep_whole_fade
    string.extra_soc_variance = string.extra_fade_variance = string.extra_offset_variance = 0.0
    string.white_variance = string.surprise = string.innovation_v = string.bypassed = 0.0
    forget_signs(string)
    expect_charger(string, block(blocks, len(blocks) - 1))
    string.offset = string.asleep_offset
    string.mismatch *= string.mismatch_from_s <= string.started_s
