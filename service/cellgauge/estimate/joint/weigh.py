"""The odds of the rival explanations, and the uncertainty that they add."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.history import load
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.evidence import hold_to_the_level, log_likelihood_ratio, misfit_v
from cellgauge.estimate.joint.lanes import Lane, block, lane
from cellgauge.estimate.joint.observe import LEAST_NEW_FADE, NEARLY_FULL, is_read
from cellgauge.estimate.joint.predict import possible_offset
from cellgauge.estimate.joint.rivals import (
    BYPASSED,
    FORMER,
    LEADER,
    MOVED,
    ORDINARY,
    PATIENCE,
    PATIENT_S,
    RESIZED,
    RIVALS,
    SHIFTED,
    SPARE,
    copy,
)
from cellgauge.estimate.joint.signs import (
    LEAP_S,
    charged_variance,
    suspects_rise,
    undecided_variance,
)
from cellgauge.estimate.joint.state import FADE, NEW, OFFSET, RUNNING, SOC
from cellgauge.estimate.joint.takeover import REPORT_AFTER_S, REPORT_FOR_S, take_over
from cellgauge.estimate.joint.tuning import AGAIN_ODDS, KNEE_SOC, NEW_R0
from cellgauge.ticks import TICK_S

_WORN_PER_R0, _MOST_WORN = 8.0, 2.5
_LEAST_BYPASS, _LEAST_BYPASS_SHARE, _LEAST_SOC, _ENDED_S = 0.01, 0.7, 0.02, 120.0
_CLEAR_BYPASS = 0.15
_STRAINED = 4.0**2
_DEAD, _REFUTED = -40.0, -8.0  # log odds


@step
def weigh(string: np.record, blocks: NDArray[Any]) -> None:
    """Update the odds with this tick's reading, and let a clear winner take over."""
    rivals = block(blocks, len(blocks) - 1)
    leader, spare, moved = lane(rivals, LEADER), lane(rivals, SPARE), lane(rivals, MOVED)
    if spare.stage == RUNNING:
        if moved.stage == NEW or spare.log_odds > moved.log_odds:
            if moved.stage != NEW and moved.log_odds > 0.0:  # a case that has only grown stronger
                spare.probation_s = min(spare.probation_s, moved.probation_s)
            if moved.stage != NEW and not string.stopped:
                spare.level_odds = moved.level_odds
            copy(spare, moved)
        spare.stage = NEW

    lead = string.tuning.lead
    best, best_odds, leader.log_odds, string.refound = LEADER, lead, 0.0, False
    # A resistance far above the model's is the first sign of used or fewer cells.
    worn = min(max(_WORN_PER_R0 * (leader.r0_scale - NEW_R0), 0.0), _MOST_WORN)
    resting = load(string.history).heat < _LEAST_BYPASS**2
    for k in range(RIVALS):
        rival = lane(rivals, k)
        if rival.stage == NEW:
            continue
        offset = possible_offset(string, rival, rival.offset)
        if offset != rival.offset:
            kalman.impose(rival, OFFSET, offset)
        smaller = rival[FADE, FADE] > 2.0 * leader[FADE, FADE] and k in (RESIZED, ORDINARY)
        if smaller and not rival.mismatch:
            rival.log_odds += worn - string.worn_log_odds
        mute = smaller and resting  # a rest says nothing about capacity
        if k != LEADER and is_read(rival) and is_read(leader) and not mute:
            rival.log_odds += log_likelihood_ratio(string, rival, leader)
            if k == MOVED:
                hold_to_the_level(string, rival, leader)
        if k == FORMER and string.time_s < string.taken_over_s + REPORT_AFTER_S:
            rival.log_odds = max(rival.log_odds, math.log(string.tuning.fault_odds))
        elif k in (FORMER, ORDINARY) and rival.log_odds < _REFUTED:
            rival.log_odds = _DEAD  # or it would absorb its error as the model's, and creep back
        _demand_a_real_bypass(string, rival, leader, k)
        if not rival.log_odds > _DEAD or (k != LEADER and _is_strained(rival, leader)):
            rival.stage = NEW
        elif rival.log_odds > best_odds and rival.probation_s <= 0.0:
            if _may_win(string, rival, leader, k):
                best, best_odds = k, rival.log_odds
            elif rival.bypassed or k == SHIFTED:
                rival.log_odds = min(rival.log_odds, 2.0 * lead)
            elif smaller and not rival.mismatch:  # or it would win when its signs flicker
                rival.log_odds = math.log(string.tuning.missized_odds)
        rival.probation_s -= TICK_S
        rival.patience = max(rival.patience - PATIENCE * TICK_S / PATIENT_S, 0.0)
    string.worn_log_odds = worn
    if string.signs.leap_s:
        best = _settle_leap(string, rivals)
    if best != LEADER:
        take_over(string, blocks, best)
    if leader.bypassed:
        if string.time_s > string.mismatch_from_s:
            string.bypass_odds = AGAIN_ODDS
        string.mismatch_until_s = string.time_s + REPORT_FOR_S
    else:
        string.offset_variance = leader[OFFSET, OFFSET]
    string.bypassed = leader.bypassed
    string.stopped &= math.isnan(leader.voltage_v)
    string.unread_soc *= math.isnan(leader.voltage_v)
    _spread(string, rivals)


@step
def _is_strained(rival: Lane, leader: Lane) -> bool:
    """Whether it fits only by an error that its model cannot have."""
    most = _STRAINED * max(rival.held_variance, rival.rest_variance)
    return rival.rest_error_v**2 > max(most, 4.0 * leader.rest_error_v**2)


@rare_step
def _settle_leap(string: np.record, rivals: Lane) -> int:
    """Any rival may chase a leap. So none wins meanwhile, and if it stands, only the bypass."""
    bypassed = lane(rivals, BYPASSED)
    if bypassed.stage == NEW:  # it has been refuted, so this was no leap
        string.signs.leap_s, string.signs.calm_v = 0.0, math.nan
    if string.signs.leap_s < LEAP_S:
        return LEADER
    for k in range(1, RIVALS):
        lane(rivals, k).stage *= k == BYPASSED
    bypassed.log_odds, string.bypass_odds = max(bypassed.log_odds, -_REFUTED), AGAIN_ODDS
    return BYPASSED


@step
def _may_win(string: np.record, rival: Lane, leader: Lane, k: int) -> bool:
    """Any added freedom fits a flawed model better, so a rival must also show its fault's signs."""
    if rival.bypassed:
        clear = abs(rival.offset - string.offset) > _CLEAR_BYPASS and rival.soc < NEARLY_FULL
        return clear or abs(rival.soc - leader.soc) > _LEAST_SOC
    if k == RESIZED and rival.mismatch:
        return leader.soc > KNEE_SOC
    if k in (RESIZED, ORDINARY) and rival[FADE, FADE] > 2.0 * leader[FADE, FADE]:
        agreed = (rival.fade - 1.0) * rival.polarisation > 0.0
        return agreed and (k == ORDINARY or rival.fade > LEAST_NEW_FADE)
    if k == SHIFTED and rival.mismatch:
        return abs(rival.soc - leader.soc) > _LEAST_SOC
    if k in (MOVED, FORMER) and not string.stopped:
        # Odds that a glitch gave outlast it, and a lost string looks like a move at first.
        fits = is_read(rival) and abs(misfit_v(rival)) <= abs(misfit_v(leader))
        return fits and not suspects_rise(string)
    return True


@step
def _demand_a_real_bypass(string: np.record, rival: Lane, leader: Lane, k: int) -> None:
    """A bypass beside a load mimics any error of the model, and would always win."""
    if rival.bypassed:
        past = load(string.history)
        load_rate = math.sqrt(past.heat)
        least = _LEAST_BYPASS + _LEAST_BYPASS_SHARE * max(load_rate, abs(past.rate_1250s))
        if abs(rival.offset - string.offset) > least and (k == LEADER or load_rate < _CLEAR_BYPASS):
            string.bypass_seen_s = string.time_s
        elif k != LEADER and not string.signs.leap_s:
            rival.log_odds = min(rival.log_odds, math.log(string.tuning.fault_odds))
    elif k == BYPASSED and leader.bypassed and string.time_s > string.bypass_seen_s + _ENDED_S:
        rival.log_odds, rival.probation_s = 2.0 * string.tuning.lead, 0.0


@step
def _spread(string: np.record, rivals: Lane) -> None:
    """(31) How much the mixture's mean squares about the leader exceed the leader's variances."""
    leader = lane(rivals, LEADER)
    total, suspect, soc, fade, offset = 1.0, 0.0, 0.0, 0.0, 0.0
    for k in range(1, RIVALS):
        rival = lane(rivals, k)
        if rival.stage != NEW:
            odds = math.exp(min(rival.log_odds, -_DEAD))
            total, suspect = total + odds, suspect + odds * (k == MOVED or rival.mismatch != 0)
            soc += odds * _excess(rival, leader, SOC)
            fade += odds * _excess(rival, leader, FADE)
            if not (rival.bypassed or leader.bypassed):
                offset += odds * _excess(rival, leader, OFFSET)
    string.extra_soc_variance = soc / total if soc > 0.0 else 0.0
    string.extra_soc_variance += undecided_variance(string)
    string.extra_soc_variance = max(string.extra_soc_variance, charged_variance(string, leader))
    string.extra_fade_variance = fade / total if fade > 0.0 else 0.0
    string.extra_offset_variance = offset / total if offset > 0.0 else 0.0
    string.suspicion = max(suspect / total, leader.bypassed)


@step
def _excess(rival: Lane, leader: Lane, i: int) -> float:
    return (rival[i] - leader[i]) ** 2 + rival[i, i] - leader[i, i]
