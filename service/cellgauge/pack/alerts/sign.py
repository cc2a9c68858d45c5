"""Whether the current's sign is reversed. Voltage rises with current, and with charge."""

import math

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.state import Cause, Finding, Watch, weigh
from cellgauge.ticks import TICK_S

_SAMPLES = 25.0  # to a vote, however long they take to come
_SMALLEST_RATE, _SMALLEST_V = 0.02, 0.002
_AGAINST, _STEPS_AGAINST, _WITH = -0.7, -0.5, 0.3  # correlations
_STEADY_SHARE, _STEADY_SOC, _STEADY_V = 0.1, 0.05, 0.03
_VOTES = 2.0


@step
def take_sample(string: np.record, current_a: float, voltage_v: float) -> None:
    string.samples += 1.0
    string.sum_v, string.sum_v2 = string.sum_v + voltage_v, string.sum_v2 + voltage_v * voltage_v
    string.sum_a, string.sum_a2 = string.sum_a + current_a, string.sum_a2 + current_a * current_a
    string.sum_av += current_a * voltage_v
    step_a, step_v = current_a - string.sampled_a, voltage_v - string.sampled_v
    if not math.isnan(step_v):
        string.steps_a2, string.steps_v2 = string.steps_a2 + step_a**2, string.steps_v2 + step_v**2
        string.steps_av += step_a * step_v
    string.sampled_a, string.sampled_v = current_a, voltage_v


@step
def forget_samples(string: np.record) -> None:
    string.samples = string.sum_v = string.sum_v2 = string.sum_a = string.sum_a2 = 0.0
    string.sum_av = string.steps_a2 = string.steps_v2 = string.steps_av = 0.0


@rare_step
def check_sign(w: Watch) -> None:
    """A changing load casts a vote, and so does a steady one that has moved enough charge."""
    string = w.string[0]
    vote = _steady_vote(string, w.tables.capacity_ah)
    if string.samples >= _SAMPLES:
        vote = vote or _changing_vote(string, w.tables.capacity_ah)
        forget_samples(string)
    string.reversed = votes = min(max(string.reversed + vote, -_VOTES - 1.0), _VOTES + 1.0)
    finding = Finding(votes >= _VOTES, votes <= -_VOTES, 0.0, -1, -1)
    weigh(string, w.latches[Cause.REVERSED.value, 0], finding, (1.0, 1.0))


@step
def _changing_vote(string: np.record, capacity_ah: float) -> float:
    """Both levels and steps must be opposed.

    A voltage that trails the current by a sample opposes only its steps, and a charge that tapers
    only its level.
    """
    n = string.samples
    current_a, level_v = string.sum_a / n, string.sum_v / n
    sigma_a = math.sqrt(max(string.sum_a2 / n - current_a**2, 0.0))
    sigma_v = math.sqrt(max(string.sum_v2 / n - level_v**2, 0.0))
    if sigma_a < _SMALLEST_RATE * capacity_ah or sigma_v < _SMALLEST_V:
        return 0.0
    levels = (string.sum_av / n - current_a * level_v) / (sigma_a * sigma_v)
    steps = string.steps_av / math.sqrt(string.steps_a2 * string.steps_v2)
    tapering = string.steps_a2 < 0.05 * n * sigma_a**2
    if levels < _AGAINST and steps < _STEPS_AGAINST and not tapering:
        return 1.0
    return -1.0 if levels > _WITH else 0.0


@step
def _steady_vote(string: np.record, capacity_ah: float) -> float:
    current_a, rise_v = (
        capacity_ah * string.sum_rate / string.known,
        string.level_v - string.since_v,
    )
    string.since_ah += current_a * string.known * TICK_S / SECONDS_PER_HOUR
    if not abs(current_a - string.since_a) < _STEADY_SHARE * abs(current_a):
        string.since_ah, string.since_a, string.since_v = 0.0, current_a, string.level_v
    elif abs(string.since_ah) > _STEADY_SOC * capacity_ah and abs(rise_v) > _STEADY_V:
        string.since_a = math.nan
        return 1.0 if string.since_ah * rise_v < 0.0 else -1.0
    return 0.0
