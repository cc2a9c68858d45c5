"""Rival explanations of the string's readings, as in a Gaussian-sum filter.

Each is a copy of the filter, run on the mean cell. The leader assumes what the cells' own filters
do. The others assume that something happened which the count missed, and so learn nothing false
from it. This module draws them, `weigh` keeps their odds, and `takeover` acts on the result.
"""

import math

import numpy as np

from cellgauge.cell.circuit import FITTED_LOAD_ERROR
from cellgauge.cell.history import load
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.fast import SETTLED_R0
from cellgauge.estimate.joint.lanes import Lane, lane
from cellgauge.estimate.joint.observe import is_read
from cellgauge.estimate.joint.signs import (
    clear_rise,
    watch_for_charger,
    watch_for_leap,
    watch_for_rise,
)
from cellgauge.estimate.joint.start import RESTING_RATE, SURPRISE
from cellgauge.estimate.joint.state import FADE, LOST, NEW, OFFSET, POLARISATION, ROWS, SOC, At
from cellgauge.estimate.joint.tuning import (
    AGAIN_ODDS,
    BOOT_S,
    BYPASS_RATE,
    KNEE_SOC,
    LEAST_RISE,
    MISSIZED_SIGMA,
    MOVED_ODDS,
    NEW_R0,
    NUDGED_ODDS,
    NUDGED_SIGMA,
    UNSETTLED_ODDS,
    WORN_RESISTANCE,
)
from cellgauge.ticks import Mismatch

# The lanes of the last block
LEADER = 0
FORMER = 1  # the previous leader, which may come back
MOVED = 2  # the SoC is somewhere else, as after a charge with the board off
RESIZED = 3  # there are fewer or more cells in parallel than was thought
SHIFTED = 4  # the sensor's zero is not where it was thought to be
BYPASSED = 5  # current began, or ceased, to flow past the sensor
ORDINARY = 6  # the cells are used, or they lost or gained a little charge while off
SPARE = 7  # for a new MOVED while its SoC is searched for
RIVALS = 8

# A new rival pays for its freedom before it can gain by it, so for a while it is not replaced.
PATIENCE, PATIENT_S = 4.0, 600.0
_PROBATION_S = 30.0  # longer than a glitch
_PROBATION_AT_BOOT_S = 3.0
_BYPASS_ENDS_S = 600.0  # a slow charge takes this long to show that it goes on
_PROPOSE_EVERY_S = 5.0
_STEADY_RATE, _ABOVE_KNEE_V = 0.2, 0.1
_UNSETTLED_S = 6.0
_RECENT_S = 1800.0  # in which the count has yet to confirm a SoC that the voltage gave
_MOST_MISREAD = 0.3  # SoC per C-rate of a bypass
_PROVING_SOC = 0.3
_MENDABLE = 0.9  # a whole pack's fade, as a share of one's that has lost a string, is less
_SIZED_SIGMA = 0.04
_ODDS_PER_RISE = 25.0
_FADE_PER_RISE = 1.2  # the voltage drop grows more slowly than the current


@step
def offer(rivals: Lane) -> None:
    """Give the leader's reading to every live rival."""
    leader = lane(rivals, LEADER)
    for k in range(1, RIVALS):
        rival = lane(rivals, k)
        for row in range(At.voltage_v, At.bleed_rate + 1):
            rival[row] = leader[row]
        rival.voltage_v = math.nan if rival.stage == NEW else leader.voltage_v


@rare_step
def propose_at_first(string: np.record, rivals: Lane, load_error: float) -> None:
    """(29) Once the leader has had its first reading ever."""
    tuning, string.unproven_soc = string.tuning, _PROVING_SOC
    _propose_used(string, rivals, ORDINARY)
    fitted = load_error < FITTED_LOAD_ERROR  # a generic model's errors pass for any capacity
    if fitted and _draw(rivals, RESIZED, math.log(tuning.missized_odds), Mismatch.NONE):
        _resize_unaged(lane(rivals, RESIZED), 0.0, MISSIZED_SIGMA)
    if _draw(rivals, SHIFTED, math.log(tuning.offset_odds), Mismatch.NONE):
        lane(rivals, SHIFTED)[OFFSET, OFFSET] += tuning.offset_step_sigma**2


@rare_step
def _propose_used(string: np.record, rivals: Lane, k: int) -> None:
    tuning = string.tuning
    if _draw(rivals, k, math.log(tuning.used_odds) + string.worn_log_odds, Mismatch.NONE):
        used = lane(rivals, k)
        _resize(used, 0.5 * tuning.used_sigma, tuning.used_sigma, WORN_RESISTANCE)
        used[SOC, SOC] += (tuning.used_shift_sigma * 4.0 * used.soc * (1.0 - used.soc)) ** 2


@step
def propose(string: np.record, rivals: Lane) -> None:
    """(29) Before a reading. Each new rival replaces one of its kind that is less likely."""
    leader = lane(rivals, LEADER)
    urgent = string.stopped or (_since_start_s(string) < BOOT_S and string.surprise > SURPRISE)
    due = urgent or string.time_s >= string.proposed_s + _PROPOSE_EVERY_S
    if due and not (leader.stage == NEW or math.isnan(leader.voltage_v) or string.signs.leap_s):
        string.proposed_s = string.time_s
        if not string.aligned:
            _propose_moves(string, rivals)
        if string.stopped:
            _propose_sizes(string, rivals)
            odds = string.tuning.fault_odds + string.bypass_odds
            if string.measured and _draw(rivals, BYPASSED, math.log(odds), Mismatch.UNCOUNTED):
                _begin_bypass(string, lane(rivals, BYPASSED))
        elif leader.by_offset < 0.0:
            _propose_faults(string, rivals)
    if string.refound and _since_start_s(string) < BOOT_S:
        _propose_sizes(string, rivals)  # they were drawn at the wrong SoC
        # A bypass explains the first reading as well as the move does, so it keeps its odds.
        bypassed = lane(rivals, BYPASSED)
        odds = string.tuning.fault_odds + string.bypass_odds
        bypassed.log_odds = max(bypassed.log_odds, math.log(odds))


@rare_step
def _propose_sizes(string: np.record, rivals: Lane) -> None:
    """After a stop, those that earlier trips have left open."""
    leader, resized = lane(rivals, LEADER), lane(rivals, RESIZED)
    string.whole_fade *= string.whole_fade < _MENDABLE * leader.fade
    change = string.whole_fade / leader.fade
    narrow = leader[FADE, FADE] < (0.5 * string.tuning.used_sigma) ** 2
    may_be_worn = leader.r0_scale > NEW_R0 or leader.r0_covariance > SETTLED_R0
    if change > 0.0:
        resized.stage = NEW
        _draw(rivals, RESIZED, math.log(AGAIN_ODDS), Mismatch.RESIZED)
        _restring(resized, math.log(change))
    elif string.unproven_soc and narrow and may_be_worn:
        _propose_used(string, rivals, RESIZED)


@step
def propose_on_signs(string: np.record, rivals: Lane) -> None:
    """(29) After a reading."""
    leader, bypassed, leapt = lane(rivals, LEADER), lane(rivals, BYPASSED), string.signs.leap_s > 0
    if is_read(leader):
        watch_for_leap(string, leader)
    watch_for_charger(string, leader)
    if leapt != (string.signs.leap_s > 0):
        bypassed.stage = NEW
        if not leapt and _draw(rivals, BYPASSED, 0.0, Mismatch.UNCOUNTED):
            bypassed.bypassed = 1.0
            bypassed[OFFSET, OFFSET] += BYPASS_RATE**2
            bypassed[SOC, SOC] += string.extra_soc_variance
    if watch_for_rise(string, leader):
        if not string.signs.leap_s:
            _propose_resizing(string, rivals)
        clear_rise(string)


@rare_step
def _propose_resizing(string: np.record, rivals: Lane) -> None:
    """A string that drops out raises resistance as much as fade, and resistance shows first."""
    resized, signs = lane(rivals, RESIZED), string.signs
    # A small rise, or one at a trip's first steps, may be the cell's own: the level must decide.
    log_odds = min(_ODDS_PER_RISE * (signs.risen_by - LEAST_RISE), signs.usual_steps - 3.0)
    resized.stage = lane(rivals, MOVED).stage = NEW  # the drop that it saw is now explained
    _draw(rivals, RESIZED, min(log_odds, 2.0), Mismatch.RESIZED)
    rise = _FADE_PER_RISE * max(signs.risen_by, LEAST_RISE)
    missed = math.expm1(rise) * resized.fade * (string.awake_soc - signs.risen_from_soc)
    resized.soc += missed
    resized[SOC, SOC] += (0.5 * missed) ** 2
    _restring(resized, rise)


@step
def _since_start_s(string: np.record) -> float:
    return float(string.time_s - string.started_s)


@rare_step
def _propose_moves(string: np.record, rivals: Lane) -> None:
    leader, spare = lane(rivals, LEADER), lane(rivals, SPARE)
    booting = string.stopped or _since_start_s(string) < BOOT_S
    if string.stopped:
        odds = MOVED_ODDS
        if _draw(rivals, ORDINARY, math.log(NUDGED_ODDS), Mismatch.NONE):
            lane(rivals, ORDINARY)[SOC, SOC] += min(NUDGED_SIGMA, string.reach) ** 2
    else:
        # A counted SoC does not leap, but one that was lately read off the voltage may be wrong.
        # Near empty and at a step in current, a miss is the model's.
        strained = string.surprise > 1.0 or leader.rest_error_v**2 > 4.0 * leader.rest_variance
        lately = _since_start_s(string) < _RECENT_S
        steady = abs(string.rate - load(string.history).rate_2s) < _STEADY_RATE
        called_for = string.surprise > SURPRISE or (strained and lately)
        off_knee = leader.soc > KNEE_SOC or (lately and leader.fast_v > _ABOVE_KNEE_V)
        if not (called_for and steady and (booting or off_knee)):
            return
        odds = string.tuning.fault_odds + UNSETTLED_ODDS * math.exp(
            -_since_start_s(string) / _UNSETTLED_S
        )
        string.reach = math.inf
    _draw(rivals, SPARE, math.log(odds), Mismatch.NONE if booting else Mismatch.MOVED)
    if spare.bypassed:
        end_bypass(string, spare)
    spare.stage = LOST
    spare[FADE, FADE] += string.extra_fade_variance
    spare[OFFSET, OFFSET] += string.extra_offset_variance
    if booting:
        resting = string.stopped and abs(string.rate) < RESTING_RATE
        spare.probation_s = 0.0 if resting else _PROBATION_AT_BOOT_S


@rare_step
def _propose_faults(string: np.record, rivals: Lane) -> None:
    tuning, leader = string.tuning, lane(rivals, LEADER)
    fault = math.log(tuning.fault_odds)
    if leader.bypassed:  # no other fault can be told meanwhile
        lane(rivals, RESIZED).stage = lane(rivals, SHIFTED).stage = NEW
        if _draw(rivals, BYPASSED, fault, Mismatch.UNCOUNTED):
            end_bypass(string, lane(rivals, BYPASSED))
        return
    if _draw(rivals, SHIFTED, fault, Mismatch.OFFSET):
        lane(rivals, SHIFTED)[OFFSET, OFFSET] += tuning.offset_step_sigma**2
    # One correction makes it likelier that the cause is still there.
    again = string.time_s < string.mismatch_until_s and string.mismatch
    if _draw(rivals, BYPASSED, 0.5 * fault if again else fault, Mismatch.UNCOUNTED):
        _begin_bypass(string, lane(rivals, BYPASSED))


@rare_step
def _draw(rivals: Lane, k: int, log_odds: float, mismatch: Mismatch) -> bool:
    rival = lane(rivals, k)
    if rival.stage != NEW and rival.log_odds + rival.patience >= log_odds:
        return False
    copy(lane(rivals, LEADER), rival)
    rival.log_odds, rival.mismatch, rival.noise_variance = log_odds, mismatch.value, math.inf
    rival.probation_s, rival.patience = _PROBATION_S, PATIENCE
    return True


@step
def _begin_bypass(string: np.record, cell: Lane) -> None:
    cell.bypassed, variance = 1.0, BYPASS_RATE**2
    cell[OFFSET, OFFSET] += variance
    # It may have been flowing already, when the SoC was found from the voltage.
    if _since_start_s(string) < _RECENT_S or string.time_s < string.mismatch_until_s:
        misread = -cell.by_offset / max(cell.by_soc, 1e-9 - cell.by_offset / _MOST_MISREAD)
        cell[SOC, SOC] += misread**2 * variance
        cell[SOC, OFFSET] += misread * variance
        cell[OFFSET, OFFSET] += variance


@rare_step
def end_bypass(string: np.record, cell: Lane) -> None:
    kalman.reset(cell, OFFSET, string.offset, string.offset_variance)
    cell.bypassed, cell.probation_s, cell.seen_s = 0.0, _BYPASS_ENDS_S, -math.inf


@rare_step
def _restring(cell: Lane, rise: float) -> None:
    """`rise` is the log of the factor on each remaining cell's current."""
    cell.r0_scale *= math.exp(rise)
    _resize_unaged(cell, math.expm1(rise), _SIZED_SIGMA + 0.4 * abs(rise))


@rare_step
def _resize_unaged(cell: Lane, mean: float, sigma: float) -> None:
    """Fewer cells in parallel are no older, so their curve keeps its shape."""
    _resize(cell, mean, sigma, 1.0)
    cell.held_ageing = max(cell.ageing, 1e-12)
    cell.r0_covariance = max(cell.r0_covariance, sigma)


@rare_step
def _resize(cell: Lane, mean: float, sigma: float, resistance: float) -> None:
    """Raise the fade by a share, and the polarisation by about `resistance` times that share."""
    fade, size = cell.fade, resistance * (1.0 + cell.polarisation)
    cell.fade, cell.polarisation = fade + mean * fade, cell.polarisation + mean * size
    cell[FADE, FADE] += (sigma * fade) ** 2
    cell[FADE, POLARISATION] += sigma**2 * fade * size
    cell[POLARISATION, POLARISATION] += 2.0 * (sigma * size) ** 2


@rare_step
def copy(source: Lane, target: Lane) -> None:
    for row in range(ROWS):
        target[row] = source[row]
