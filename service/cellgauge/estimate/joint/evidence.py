"""What a reading says for a rival explanation, and against the leader."""

import math

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.joint.observe import error_v, is_read

_WHITE_READINGS = 20.0
_MOST_FOR_A_LEVEL = 2.0  # in log odds, as the model's errors have heavy tails


@step
def note_surprise(string: np.record, leader: Lane) -> None:
    if is_read(leader) and math.isfinite(leader.innovation_v):
        string.surprise = leader.innovation_v**2 / leader.innovation_variance
        white = 0.5 * (leader.innovation_v - string.innovation_v) ** 2
        string.white_variance += (white - string.white_variance) / _WHITE_READINGS
        string.innovation_v = leader.innovation_v


@step
def log_likelihood_ratio(string: np.record, rival: Lane, leader: Lane) -> float:
    """(30) Of the reading under the rival, over that under the leader.

    Both get one measurement noise. Their own are widened on purpose, so the wider would win
    where the model is poor and lose where it is good, whatever the reading.
    """
    noise = string.tuning.evidence_noise * min(rival.noise_variance, leader.noise_variance)
    noise += string.tuning.white_weight * string.white_variance
    theirs = rival.innovation_variance / rival.noise_variance
    ours = leader.innovation_variance / leader.noise_variance
    # Student's t with seven degrees of freedom
    misfit = 7.0 + rival.innovation_v**2 / (theirs * noise)
    misfit /= 7.0 + leader.innovation_v**2 / (ours * noise)
    # A wider error at rest is paid for once for each span that the SoC crosses.
    wider = _spans(string, rival, leader) * math.log(rival.rest_variance / leader.rest_variance)
    return -0.5 * (8.0 * math.log(misfit) + wider + math.log(theirs / ours))


@step
def hold_to_the_level(string: np.record, moved: Lane, leader: Lane) -> None:
    """(30) Two SoCs differ only in the voltage's level, which is news once in each span.

    Over thousands of readings, any small bias of the likelihood ratio would outweigh that. Only the
    error at rest counts: after a start under load, the others are rightly large.
    """
    worse = max(_level_cost(moved) - _level_cost(leader), -_MOST_FOR_A_LEVEL)
    moved.level_odds = min(moved.level_odds, 0.0) - worse * _spans(string, moved, leader)
    least = moved.level_odds - 1.0 - string.tuning.level_weight * worse
    moved.log_odds = max(moved.log_odds, least)


@step
def misfit_v(cell: Lane) -> float:
    """What the filter leaves to the model's errors and to noise."""
    return cell.innovation_v + error_v(cell)


@step
def _level_cost(cell: Lane) -> float:
    return 0.5 * (cell.rest_error_v**2 / cell.rest_variance + math.log(cell.rest_variance))


@step
def _spans(string: np.record, rival: Lane, leader: Lane) -> float:
    """That the SoC has crossed since the previous reading."""
    return float(string.unread_soc / min(rival.error_span, leader.error_span))
