"""Counts charge at the current sensor's own rate, and notices when the sensor fails."""

import math

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.compiled import step
from cellgauge.ticks import TICK_S

_SLOWEST_S = 6.0
_HOLD_AT_LEAST_S = 3.0
_LATENCY_S = 0.05  # boards take about this long between sampling and sending
_JUMP_V = 0.015  # every cell moving this far in one tick means that the current changed
_JUMPS = 2  # each way, under one unchanging reading, and the sensor is stuck

SENSOR = np.dtype(
    [(name, "f8") for name in ("latest_a", "latest_s", "period_s", "step_a")]
    + [(name, "f8") for name in ("counted_s", "known_s", "charge_as", "net_charge_ah")]
    + [(name, "i8") for name in ("rises", "falls", "current_lost_s", "current_stuck_s")]
    + [("stuck", "?"), ("ended", "?")],
    align=True,
)


@step
def hold_s(sensor: np.record) -> float:
    """How long a reading stands for the current. As long without any reading is silence."""
    period_s: float = sensor.period_s or _SLOWEST_S
    return max(_HOLD_AT_LEAST_S, 3.0 * period_s)


@step
def _count_until(sensor: np.record, time_s: float) -> None:
    held_s = min(time_s, sensor.latest_s + hold_s(sensor)) - sensor.counted_s
    if held_s > 0.0 and not sensor.stuck:
        sensor.known_s += held_s
        sensor.charge_as += held_s * sensor.latest_a
    sensor.counted_s = time_s


@step
def read_current(sensor: np.record, time_s: float, current_a: float) -> None:
    gap_s = time_s - sensor.latest_s
    if math.floor(time_s) > sensor.counted_s:  # ticks were skipped: the vehicle was off
        sensor.counted_s = time_s
    _count_until(sensor, time_s)
    if gap_s <= _SLOWEST_S:
        # The longest recent gap, so that readings in bursts do not pass for a fast sensor.
        sensor.period_s = max(gap_s, sensor.period_s * (1.0 - 0.1 * min(1.0, 10.0 * gap_s)))
    elif math.isinf(gap_s):
        sensor.period_s = _SLOWEST_S
    sensor.step_a = abs(current_a - sensor.latest_a) if gap_s <= hold_s(sensor) else 0.0
    if current_a != sensor.latest_a:
        sensor.stuck, sensor.rises, sensor.falls = False, 0, 0
    sensor.latest_a, sensor.latest_s = current_a, time_s


@step
def current_at(sensor: np.record, time_s: float) -> tuple[float, float]:
    """The current at an instant since the latest reading, or NaN, and how far off it may be."""
    age_s = time_s - sensor.latest_s
    if sensor.stuck or age_s > hold_s(sensor):
        return math.nan, 0.0
    return sensor.latest_a, sensor.step_a * min(1.0, (age_s + _LATENCY_S) / sensor.period_s)


@step
def watch_for_sticking(sensor: np.record, lowest_change_v: float, highest_change_v: float) -> None:
    """Take in the range of the cells' voltage changes over a tick."""
    if lowest_change_v <= highest_change_v:
        sensor.rises += lowest_change_v > _JUMP_V
        sensor.falls += highest_change_v < -_JUMP_V
        sensor.stuck = min(sensor.rises, sensor.falls) >= _JUMPS


@step
def integrate(sensor: np.record, end_s: float, heard_s: float) -> float:
    """Close the tick that ends now and return its mean current, or NaN."""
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
    return mean_a
