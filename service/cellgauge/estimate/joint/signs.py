"""Faults that show in the mean cell's steps, in which the model's slow errors cancel.

The rivals' odds rest on the voltage's level, and allow for so much error that they can miss these.
"""

import math

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR, load
from cellgauge.compiled import step
from cellgauge.estimate.joint.fast import LONGEST_STEP_S, SETTLED_R0
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.joint.observe import NEARLY_FULL, is_read
from cellgauge.estimate.joint.state import NEW, SOC
from cellgauge.estimate.joint.tuning import (
    KNEE_SOC,
    LEAST_BYPASS,
    LEAST_RISE,
    RISE_DRIFT_SIGMA,
    SLOW_CHARGE_S,
    STOP_S,
)
from cellgauge.ticks import TICK_S

LEAP_S = 10.0  # a leap that stands for this long is no glitch
# Sums of log likelihood ratios. They are high, as steps are far from independent.
_CERTAIN_RISE, _EVEN_RISE = 16.0, 11.0
_MOST_PER_STEP, _MOST_STEPS = 3.0, 30.0  # a slower rise is the cell's own
_SUSPECT_S = 1800.0
_WINDOW_S, _LEAST_SCATTER = 6.0, 0.07
_USUAL_STEPS, _USUAL_SOC = 20.0, 0.1  # what the usual ratio is remembered for


@step
def forget_signs(string: np.record) -> None:
    signs = string.signs
    signs.calm_v, signs.relaxing_v, signs.leap_s = math.nan, math.inf, 0.0
    signs.usual_ratio = signs.latest_ratio = signs.usual_steps = 0.0
    signs.scatter, signs.trough_v = RISE_DRIFT_SIGMA**2, math.inf
    close_window(string)
    clear_rise(string)


@step
def close_window(string: np.record) -> None:
    """The next step is from a window that opens now."""
    signs = string.signs
    signs.readings = signs.sum_expected_v = signs.sum_missed_v = 0.0
    signs.expected_v, signs.window_s = math.nan, string.time_s


@step
def clear_rise(string: np.record) -> None:
    signs = string.signs
    signs.rise, signs.risen_steps, signs.risen_from_soc = 0.0, 0.0, string.awake_soc
    signs.risen_from_s = string.time_s


@step
def watch_for_leap(string: np.record, leader: Lane) -> None:
    """(35) Time how long a resting string's voltage has stood away from where it was."""
    signs, past = string.signs, load(string.history)
    leap_v, gap_s = leader.voltage_v - signs.calm_v, string.time_s - signs.read_s
    signs.read_s = string.time_s
    if leader.bypassed or math.isnan(leap_v + leader.rate):
        signs.calm_v, signs.leap_s = leader.voltage_v, 0.0
        return
    if signs.relaxing_v == math.inf and (leap_v or string.awake_s > STOP_S):
        # Cells that relax from an unseen load never move faster than they do at first.
        signs.relaxing_v = abs(leap_v) * max(LEAP_S / gap_s, 1.0)
    rate = abs(leader.rate) + abs(past.rate_10s) + abs(past.rate_50s)
    explained_v = 2.0 * (signs.relaxing_v + string.voltage_sigma_v)
    explained_v -= leader.by_offset * (LEAST_BYPASS + 4.0 * rate)
    resting, share = rate < 2.0 * LEAST_BYPASS, gap_s / (LEAP_S + gap_s)
    unplugged = leader.soc > NEARLY_FULL and leap_v < 0.0  # a full cell falls as its charger stops
    if resting and abs(leap_v) > explained_v and not unplugged:
        signs.leap_s += min(gap_s, 0.5 * LEAP_S)
        return
    signs.leap_s, signs.calm_v = 0.0, signs.calm_v + share * leap_v
    if abs(leap_v) < signs.relaxing_v < math.inf:
        signs.relaxing_v += share * (abs(leap_v) - signs.relaxing_v)
    elif not resting:
        signs.relaxing_v = max(signs.relaxing_v, abs(leap_v))


@step
def expect_charger(string: np.record, leader: Lane) -> None:
    """(38) Begin a rest, in which a charger is as likely as earlier ones make it."""
    signs, sigma = string.signs, math.sqrt(leader[SOC, SOC])
    signs.charger, signs.trough_v = string.bypass_odds / (1.0 + string.bypass_odds), math.inf
    signs.least_soc = math.nan if leader.stage == NEW else leader.soc - 2.0 * sigma


@step
def watch_for_charger(string: np.record, leader: Lane) -> None:
    """(38) A cell that has been charged relaxes downwards, so a rise shows that it still is."""
    signs = string.signs
    if abs(string.rate) > LEAST_BYPASS or math.isnan(signs.least_soc):
        expect_charger(string, leader)
    signs.least_soc += (1.0 - signs.least_soc) * (TICK_S / SLOW_CHARGE_S)
    signs.trough_v = signs.calm_v if signs.calm_v < signs.trough_v else signs.trough_v
    if leader.bypassed or signs.calm_v > signs.trough_v + 3.0 * string.voltage_sigma_v:
        signs.charger = 1.0


@step
def charged_variance(string: np.record, leader: Lane) -> float:
    """(38) A charger's voltage passes for a fuller cell's, and no filter can tell them apart."""
    signs = string.signs
    unproven = leader.soc - signs.least_soc if leader.soc > signs.least_soc else 0.0
    return float(signs.charger * unproven**2 / 3.0 - leader[SOC, SOC])


@step
def watch_for_rise(string: np.record, leader: Lane) -> bool:
    """(37) Page's test: whether the resistance has now surely risen at a stroke."""
    signs = string.signs
    if signs.rise == 0.0:
        signs.usual_steps *= 1.0 - abs(string.rate) * TICK_S / SECONDS_PER_HOUR / _USUAL_SOC
    ratio = _step_ratio(string, leader)
    if math.isnan(ratio):
        return False
    steps = 2.0 + signs.usual_steps + signs.risen_steps
    signs.scatter += (0.5 * (ratio - signs.latest_ratio) ** 2 - signs.scatter) / steps
    variance = signs.scatter + _LEAST_SCATTER**2 + RISE_DRIFT_SIGMA**2 / (1.0 + signs.usual_steps)
    # A ratio that only comes back up to zero shows that the filter has caught up.
    change, signs.latest_ratio = ratio - max(signs.usual_ratio, 0.5 * signs.usual_ratio), ratio
    evidence = LEAST_RISE * (change - 0.5 * LEAST_RISE) / variance
    signs.rise += min(max(evidence, -_MOST_PER_STEP), _MOST_PER_STEP)
    unsettled = not KNEE_SOC < leader.soc < NEARLY_FULL or leader.r0_covariance > SETTLED_R0
    if signs.rise <= 0.0 or signs.risen_steps >= _MOST_STEPS or unsettled:
        clear_rise(string)
        signs.usual_steps = min(signs.usual_steps + 1.0, _USUAL_STEPS)
        signs.usual_ratio += (ratio - signs.usual_ratio) / (1.0 + signs.usual_steps)
        return False
    signs.risen_steps += 1.0
    signs.risen_by += (change - signs.risen_by) / signs.risen_steps
    if signs.rise < _CERTAIN_RISE:
        return False
    signs.usual_ratio += signs.risen_by
    return True


@step
def _step_ratio(string: np.record, leader: Lane) -> float:
    """(36) The log of the load voltage's step over that expected, or NaN without a step.

    It goes from one window's mean to the next one's. Single readings would not do, as a logger's
    timing moves voltage between R0 and the branches.
    """
    signs, instant_v = string.signs, leader.r0 * leader.rate
    if not is_read(leader) or math.isnan(instant_v):
        return math.nan
    signs.readings += 1.0
    signs.sum_expected_v += leader.r0_scale * instant_v
    signs.sum_expected_v += (1.0 + leader.polarisation) * leader.by_polarisation
    signs.sum_missed_v += leader.fast_v - (leader.r0_scale - 1.0) * instant_v
    since_s, share = string.time_s - signs.window_s, 1.0 / signs.readings
    if since_s < _WINDOW_S:
        return math.nan
    expected_v, missed_v = share * signs.sum_expected_v, share * signs.sum_missed_v
    step_v, extra_v = expected_v - signs.expected_v, missed_v - signs.missed_v
    signs.expected_v, signs.missed_v, signs.window_s = expected_v, missed_v, string.time_s
    signs.readings = signs.sum_expected_v = signs.sum_missed_v = 0.0
    least_v = 5.0 * string.voltage_sigma_v + 0.1 * abs(expected_v)
    if since_s > LONGEST_STEP_S or not abs(step_v) > least_v:
        return math.nan
    return math.log(min(max(1.0 + extra_v / step_v, 0.4), 2.5))


@step
def suspects_rise(string: np.record) -> bool:
    """Whether a recent step has suggested a lost string. Without more steps, that lapses."""
    signs = string.signs
    return bool(signs.rise >= _MOST_PER_STEP and string.time_s < signs.risen_from_s + _SUSPECT_S)


@step
def undecided_variance(string: np.record) -> float:
    """(37) Of the SoC, for the charge that the count has missed if a suspected rise is real."""
    signs = string.signs
    missed = math.expm1(max(signs.risen_by, LEAST_RISE)) * (string.awake_soc - signs.risen_from_soc)
    # The longer the steps are apart, the likelier that a string dropped out between two of them.
    windows = (string.time_s - signs.risen_from_s) / (_WINDOW_S * (1.0 + signs.risen_steps))
    against = math.exp(_EVEN_RISE - signs.rise) / windows
    return float(missed**2 / (1.0 + against)) if signs.rise else 0.0
