"""Between the cells' filters and the mean cell's: a rival's win, and the end of a contest."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint.lanes import Lane, block, lane
from cellgauge.estimate.joint.rivals import (
    FORMER,
    LEADER,
    MOVED,
    RESIZED,
    RIVALS,
    SPARE,
    copy,
    end_bypass,
)
from cellgauge.estimate.joint.signs import clear_rise, close_window
from cellgauge.estimate.joint.state import FADE, LANES, LEARNT, NEW, OFFSET, ROWS, SOC, WAKING, At
from cellgauge.ticks import Mismatch

REPORT_AFTER_S, REPORT_FOR_S = 120.0, 1800.0  # a correction that stands for this long is reported
_GUESSED_SIGMA = 0.05
_FLAT_SIGMA = 0.1  # of a SoC on LFP's plateau


@rare_step
def centre(string: np.record, blocks: NDArray[Any], winner: Lane, refound: bool) -> int:
    """(32) Centre the cells on the winner, and count them. They keep how they differ."""
    rivals = block(blocks, len(blocks) - 1)
    leader, middle = lane(rivals, LEADER), lane(rivals, SPARE)
    _mean_cell(string, blocks, middle)
    centred = 0
    for c in range(string.cells):
        cell = lane(block(blocks, c // LANES), c % LANES)
        if cell.stage == NEW:
            continue
        # Differences in SoC that are found on a flat curve are mostly noise.
        apart = cell.soc - middle.soc
        noise = refound * cell[SOC, SOC] ** 2 / (cell[SOC, SOC] ** 2 + _FLAT_SIGMA**4)
        cell.soc -= noise * apart
        cell.soc += (winner.soc - middle.soc) * (cell.fade / middle.fade - 1.0)
        for row in range(At.r0_scale + 1):
            # The model's errors at the old SoC say nothing about those at the new one.
            afresh = refound and At.rest_error_v <= row <= At.error_1250s_v
            cell[row] = winner[row] + (0.0 if afresh else cell[row] - middle[row])
        own_soc = max(cell[SOC, SOC] - leader[SOC, SOC], 0.0) + noise * apart**2
        own_fade = max(cell[FADE, FADE] - leader[FADE, FADE], 0.0)
        for row in range(ROWS):
            if row >= At.covariance or At.held_variance <= row <= At.bypassed:
                cell[row] = winner[row]
        cell[SOC, SOC] += own_soc
        cell[FADE, FADE] += own_fade
        cell.rest_variance, cell.error_span = winner.rest_variance, winner.error_span
        cell.r0_covariance, cell.seen_s, cell.outliers = winner.r0_covariance, -math.inf, 0.0
        centred += 1
    middle.stage = NEW
    return centred


@rare_step
def take_over(string: np.record, blocks: NDArray[Any], k: int) -> None:
    """Make rival `k` the leader."""
    rivals = block(blocks, len(blocks) - 1)
    leader, winner, middle = lane(rivals, LEADER), lane(rivals, k), lane(rivals, SPARE)
    string.refound = k in (MOVED, FORMER)
    string.lost_track += (k == MOVED) * centre(string, blocks, winner, string.refound)
    if k == RESIZED and winner.mismatch:
        string.whole_fade = string.whole_fade or leader.fade
        string.signs.usual_ratio = 0.0
        clear_rise(string)
    close_window(string)
    _report(string, leader, winner)
    gain = winner.log_odds
    copy(winner, middle)
    winner.stage = NEW
    copy(leader, lane(rivals, FORMER))
    copy(middle, leader)
    middle.stage, lane(rivals, FORMER).mismatch = NEW, Mismatch.NONE.value
    for other in range(RIVALS):
        rival = lane(rivals, other)
        rival.log_odds, rival.level_odds = rival.log_odds - gain, rival.level_odds - gain
        # Faults that were drawn from a prior now refuted would take back what is true.
        refuted = rival.mismatch and other != MOVED and not (leader.mismatch or string.refound)
        if refuted and other != LEADER:
            rival.stage = NEW


@step
def _report(string: np.record, leader: Lane, winner: Lane) -> None:
    mismatch, now_s = int(winner.mismatch), string.time_s
    if winner.bypassed:
        mismatch = Mismatch.UNCOUNTED.value
    elif leader.bypassed:  # it has ended, and is reported unless it was too brief
        mismatch = Mismatch.UNCOUNTED.value * (now_s >= string.mismatch_from_s)
    elif string.unproven_soc and mismatch == Mismatch.MOVED.value:
        mismatch *= leader[SOC, SOC] < _GUESSED_SIGMA**2  # a first guess is no count to contradict
    if mismatch != string.mismatch or now_s > string.mismatch_until_s:
        string.mismatch, string.mismatch_from_s = mismatch, now_s + REPORT_AFTER_S
    string.mismatch_until_s, string.taken_over_s = now_s + REPORT_FOR_S, now_s


@rare_step
def settle(string: np.record, blocks: NDArray[Any]) -> None:
    """(33) Fold the rivals into the cells' variances, and start again from the mean cell."""
    rivals = block(blocks, len(blocks) - 1)
    for c in range(string.cells):
        cell = lane(block(blocks, c // LANES), c % LANES)
        cell[SOC, SOC] += string.extra_soc_variance
        cell[FADE, FADE] += string.extra_fade_variance
        cell[OFFSET, OFFSET] += string.extra_offset_variance
        cell.held_ageing = 0.0
        if cell.bypassed:
            end_bypass(string, cell)
    string.extra_soc_variance = string.extra_fade_variance = string.extra_offset_variance = 0.0
    string.surprise = string.bypassed = 0.0
    for k in range(RIVALS):
        lane(rivals, k).stage = NEW
    _mean_cell(string, blocks, lane(rivals, LEADER))


@rare_step
def _mean_cell(string: np.record, blocks: NDArray[Any], mean: Lane) -> None:
    """Like its readings, its states leave out the highest and lowest of three or more cells."""
    for row in range(ROWS):
        if At.voltage_v <= row <= At.bleed_rate:
            continue
        total, lowest, highest, count = 0.0, math.inf, -math.inf, 0
        for c in range(string.cells):
            cell = lane(block(blocks, c // LANES), c % LANES)
            if cell.stage != NEW:
                total, count = total + cell[row], count + 1
                lowest, highest = min(lowest, cell[row]), max(highest, cell[row])
        if count == 0:
            return
        mean[row] = trimmed_mean(total, lowest, highest, count) if row < LEARNT else total / count
    mean.stage, mean.log_odds, mean.probation_s, mean.seen_s = WAKING, 0.0, 0.0, -math.inf


@step
def trimmed_mean(total: float, lowest: float, highest: float, count: int) -> float:
    """One faulty cell cannot move it far."""
    return (total - lowest - highest) / (count - 2) if count > 2 else total / count
