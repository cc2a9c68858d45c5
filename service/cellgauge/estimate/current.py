"""Counts charge at the current sensor's own rate, says how well, and notices when it fails."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.compiled import step
from cellgauge.ticks import TICK_S

_USUAL_GAP_S = 6.0  # a longer gap is a hole, unless it recurs
_SLOWEST_S = 75.0  # a reading a minute, with jitter
_LONGEST_HOLE_S = 60.0
_HOLD_AT_LEAST_S = 3.0
_LATENCY_S = 0.05  # boards take about this long between sampling and sending
_STEP_SHARE = 0.2  # each reading
_LOAD_SHARE = 0.03  # each tick
_JUMP_V = 0.015  # every cell moving this far in one tick means that the current changed
_JUMPS = 2  # each way, under one unchanging reading, and the sensor is stuck
_SAME_FRAMES_S = 0.9  # a current this near to blank voltages came with them
_LONGEST_BLANK_S = 120.0
_IN_STEP = 0.7  # voltage and current whose steps share this much variance were sampled together
_PAIRING_SHARE = 0.03  # each tick with a step
_UNMOVED_V = 0.003  # or one step's noise alone would go perfectly with the current's step
_SWING_KEPT = 0.7

SENSOR = np.dtype(
    [(name, "f8") for name in ("latest_a", "latest_s", "period_s", "step_a", "long_gap_s")]
    + [(name, "f8") for name in ("held_until_s", "counted_s", "known_s", "charge_as")]
    + [(name, "f8") for name in ("net_charge_ah", "step_variance", "load_a", "load_variance")]
    # The value before the latest one, when that came, and what blank frames decode as
    + [(name, "f8") for name in ("before_a", "changed_s", "blank_a", "blank_s")]
    # Running means of the products of the cells' steps in voltage and in paired current
    + [(name, "f8") for name in ("steps_va", "steps_v2", "steps_a2", "swing_a")]
    # The same with the current's step a reading earlier
    + [(name, "f8") for name in ("trailing_va", "earlier_step_a")]
    + [(name, "i8") for name in ("rises", "falls", "current_lost_s", "current_stuck_s")]
    + [("stuck", "?"), ("ended", "?")],
    align=True,
)


class Steps(NamedTuple):
    """The cells' mean steps in voltage and in paired current, and the means of their products."""

    v: float
    a: float
    va: float
    v2: float
    a2: float


def new_sensor() -> np.ndarray:
    sensor = np.zeros(1, SENSOR)
    for name in ("latest_s", "long_gap_s", "held_until_s", "changed_s", "blank_s"):
        sensor[name] = -math.inf
    sensor["blank_a"], sensor["steps_v2"] = math.nan, _PAIRING_SHARE * _UNMOVED_V**2
    return sensor


@step
def hold_s(sensor: np.record) -> float:
    """How long a reading stands for the current."""
    period_s: float = sensor.period_s or _USUAL_GAP_S
    return max(_HOLD_AT_LEAST_S, 3.0 * period_s)


@step
def bridges(sensor: np.record, heard_s: float, time_s: float, resting_a: float) -> bool:
    """Whether the vehicle ran on through a silence. Under load, a short one is a logger's hole."""
    if time_s - heard_s <= hold_s(sensor) or time_s <= sensor.held_until_s:
        return True
    loaded = heard_s <= sensor.held_until_s and abs(sensor.latest_a) > resting_a
    if loaded and time_s - heard_s <= _LONGEST_HOLE_S:
        sensor.held_until_s = time_s + hold_s(sensor)
        return True
    return False


@step
def _count_until(sensor: np.record, time_s: float) -> None:
    held_s = min(time_s, sensor.held_until_s) - sensor.counted_s
    if held_s > 0.0 and not sensor.stuck:
        sensor.known_s += held_s
        sensor.charge_as += held_s * sensor.latest_a
    sensor.counted_s = time_s


@step
def read_current(sensor: np.record, time_s: float, current_a: float) -> None:
    if current_a == sensor.blank_a and time_s - sensor.blank_s < _LONGEST_BLANK_S:
        return
    if math.floor(time_s) > sensor.counted_s:  # ticks were skipped: the vehicle was off
        sensor.counted_s = time_s
    _count_until(sensor, time_s)
    first, unbroken = math.isinf(sensor.latest_s), time_s <= sensor.held_until_s
    _learn_period(sensor, time_s)
    sensor.step_a = abs(current_a - sensor.latest_a) if unbroken else 0.0
    if unbroken:
        sensor.step_variance += _STEP_SHARE * (0.5 * sensor.step_a**2 - sensor.step_variance)
    else:
        sensor.step_variance = max(sensor.step_variance, 0.25 * current_a**2)
        sensor.latest_a, sensor.load_a = 0.0, current_a
    if current_a != sensor.latest_a or not unbroken:
        sensor.stuck, sensor.rises, sensor.falls = False, 0, 0
        sensor.before_a, sensor.changed_s = sensor.latest_a, time_s
    sensor.latest_a, sensor.latest_s = current_a, time_s
    sensor.held_until_s = time_s + (_SLOWEST_S if first else hold_s(sensor))


@step
def _learn_period(sensor: np.record, time_s: float) -> None:
    """The longest recent gap, so that readings in bursts do not pass for a fast sensor."""
    gap_s = time_s - sensor.latest_s
    usual = gap_s <= _USUAL_GAP_S
    if math.isinf(gap_s):
        sensor.period_s, sensor.long_gap_s = _USUAL_GAP_S, time_s
    elif _USUAL_GAP_S < gap_s <= _SLOWEST_S:
        usual = gap_s <= hold_s(sensor) or sensor.latest_s - sensor.long_gap_s < 0.5 * gap_s
        sensor.long_gap_s = time_s
    if usual:
        sensor.period_s = max(gap_s, sensor.period_s * (1.0 - 0.1 * min(1.0, 10.0 * gap_s)))


@step
def take_back(sensor: np.record, time_s: float, blank_s: float, resting_a: float) -> None:
    """Every voltage has been blank since `blank_s`. A leap in current that came along is too."""
    leapt = abs(sensor.latest_a) > abs(sensor.before_a) + resting_a
    if leapt and abs(sensor.changed_s - blank_s) <= _SAME_FRAMES_S:
        counted_s = sensor.counted_s - max(sensor.changed_s, math.floor(time_s))
        sensor.charge_as -= max(counted_s, 0.0) * (sensor.latest_a - sensor.before_a)
        sensor.step_variance = max(sensor.step_variance - 0.5 * _STEP_SHARE * sensor.step_a**2, 0.0)
        sensor.blank_a, sensor.blank_s = sensor.latest_a, blank_s
        sensor.latest_a = sensor.load_a = sensor.before_a
        sensor.step_a = 0.0


@step
def current_at(sensor: np.record, time_s: float) -> tuple[float, float]:
    """The current at an instant since the latest reading, or NaN, and how far off it may be."""
    if sensor.stuck or time_s > sensor.held_until_s:
        return math.nan, 0.0
    age_s = time_s - sensor.latest_s
    return sensor.latest_a, sensor.step_a * min(1.0, (age_s + _LATENCY_S) / sensor.period_s)


@step
def trails(sensor: np.record) -> bool:
    """Whether the voltages belong to the current of a tick before."""
    return bool(abs(sensor.trailing_va) > abs(sensor.steps_va) and sensor.period_s < 2.0 * TICK_S)


@step
def pairing_sigma_a(sensor: np.record, steps: Steps, resting_a: float) -> float:
    """How far off the paired current is, where a logger's row holds values of different ages.

    The less the steps in voltage and current have gone together, the less of the recent swing in
    current the voltages have seen.
    """
    earlier_a, sensor.earlier_step_a = sensor.earlier_step_a, steps.a
    if max(steps.a2, earlier_a**2) > (5.0 * resting_a) ** 2:
        sensor.trailing_va += _PAIRING_SHARE * (steps.v * earlier_a - sensor.trailing_va)
        sensor.steps_va += _PAIRING_SHARE * (steps.va - sensor.steps_va)
        sensor.steps_v2 += _PAIRING_SHARE * (steps.v2 - sensor.steps_v2)
        sensor.steps_a2 += _PAIRING_SHARE * (steps.a2 - sensor.steps_a2)
    sensor.swing_a = max(math.sqrt(steps.a2), _SWING_KEPT * sensor.swing_a)
    va = sensor.trailing_va if trails(sensor) else sensor.steps_va
    unexplained = 1.0 - va**2 / (_IN_STEP * sensor.steps_v2 * sensor.steps_a2)
    if not unexplained > 0.0:
        return 0.0
    # Voltages that have seen none of the latest step may be many steps old.
    return math.sqrt(unexplained * max(sensor.swing_a**2, unexplained * sensor.load_variance))


@step
def watch_for_sticking(sensor: np.record, lowest_change_v: float, highest_change_v: float) -> None:
    """Take in the range of the cells' voltage changes over a tick with a reading of the current."""
    if lowest_change_v <= highest_change_v:
        sensor.rises += lowest_change_v > _JUMP_V
        sensor.falls += highest_change_v < -_JUMP_V
        sensor.stuck = min(sensor.rises, sensor.falls) >= _JUMPS


@step
def integrate(sensor: np.record, end_s: float, heard_s: float) -> tuple[float, float]:
    """Close the tick that ends now. Return its mean current, or NaN, and its charge's sigma."""
    sensor.counted_s = max(sensor.counted_s, end_s - TICK_S)
    # Past the end of a trace nothing is counted, but a last instant still has a current.
    _count_until(sensor, max(heard_s, sensor.counted_s + 1e-9) if sensor.ended else end_s)
    mean_a: float = sensor.charge_as / sensor.known_s
    sensor.net_charge_ah += sensor.charge_as / SECONDS_PER_HOUR
    if sensor.stuck:
        sensor.current_stuck_s += 1
    elif math.isnan(mean_a) and math.isfinite(sensor.latest_s):
        sensor.current_lost_s += 1
    sensor.charge_as = sensor.known_s = 0.0
    sensor.counted_s, sensor.ended = end_s, False
    return mean_a, 0.0 if math.isnan(mean_a) else _count_sigma_as(sensor, mean_a, end_s)


@step
def _count_sigma_as(sensor: np.record, mean_a: float, end_s: float) -> float:
    """An instant's current, held for T, miscounts by T times the current's standard deviation.

    Each tick takes the growth in that error's square. The steps between readings give the
    deviation; in a hole, where they say too little, the load of the last half minute does.
    """
    age_s, variance = end_s - sensor.latest_s, sensor.step_variance
    if age_s > 1.5 * sensor.period_s + TICK_S:
        variance = max(variance, sensor.load_variance)
    else:
        sensor.load_a += _LOAD_SHARE * (mean_a - sensor.load_a)
        sensor.load_variance += _LOAD_SHARE * ((mean_a - sensor.load_a) ** 2 - sensor.load_variance)
    return math.sqrt(2.0 * variance * max(age_s - TICK_S, 0.0) * TICK_S)
