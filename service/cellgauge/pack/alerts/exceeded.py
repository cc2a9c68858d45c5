"""Readings beyond the user's limits. Each limit has one alert, which names the worst cell."""

import math

from cellgauge.compiled import step
from cellgauge.pack.alerts.state import Cause, Finding, Watch, weigh
from cellgauge.pack.forecast import Moment

_TOLERANCE_V = 0.02  # a charger holds cells at their limit, give or take
_TOLERANCE = 0.02  # of a current limit
_BACK_INSIDE_C = 2.0
_CHARGING_RATE = 0.05
_RAISE_AFTER, _CLEAR_AFTER = 3.0, 60.0


@step
def check_limits(w: Watch, now: Moment) -> None:
    string, limits = w.string[0], w.envelope
    if string.read:
        _check_voltage(w, now)
    current_a = math.nan if string.reversed > 0.0 else now.ticks.current_a[now.t]
    over_a = -current_a - (1.0 + _TOLERANCE) * limits.discharge_max_a
    _judge(w, Cause.OVER_DISCHARGE.value, over_a, 0.0, -current_a, -1)
    over_a = current_a - (1.0 + _TOLERANCE) * limits.charge_max_a
    _judge(w, Cause.OVER_CHARGE.value, over_a, 0.0, current_a, -1)
    _check_temperature(w, now, current_a > _CHARGING_RATE * w.tables.capacity_ah)


@step
def _check_voltage(w: Watch, now: Moment) -> None:
    ticks, t, limits, cells = now.ticks, now.t, w.envelope, len(w.cells)
    low_v, high_v, lowest, highest, margin_v = math.inf, -math.inf, 0, 0, _TOLERANCE_V
    for c in range(cells):
        cell, voltage_v = w.cells[c], ticks.latest_v[t, c]
        if c == limits.mean and cells == 3:  # the extremes say it better
            continue
        if cell.strikes or ticks.stale[t, c] or (cell.unchanged and _has_twin(w, c)):
            margin_v = math.inf  # this may be the cell that is beyond the limit
            continue
        if voltage_v < low_v:
            low_v, lowest = voltage_v, c
        if voltage_v > high_v:
            high_v, highest = voltage_v, c
    # Voltage is judged by the reading, so that one glitch from a slow board is not three.
    if not math.isnan(ticks.voltage_v[t, lowest]):
        over_v = limits.voltage_min_v - low_v - _TOLERANCE_V
        _judge(w, Cause.UNDER_VOLTAGE.value, over_v, margin_v, low_v, lowest)
    if not math.isnan(ticks.voltage_v[t, highest]):
        over_v = high_v - limits.voltage_max_v - _TOLERANCE_V
        _judge(w, Cause.OVER_VOLTAGE.value, over_v, margin_v / 2.0, high_v, highest)


@step
def _has_twin(w: Watch, c: int) -> bool:
    """Placeholders are all alike."""
    held_v, last = w.cells[c].held_v, len(w.cells) - 1
    below = c > 0 and w.cells[c - 1].held_v == held_v
    return bool(below or (c < last and w.cells[c + 1].held_v == held_v))


@step
def _check_temperature(w: Watch, now: Moment, charging: bool) -> None:
    """These alerts name a thermistor. Like voltage, it is judged by the reading."""
    string, limits, thermal = w.string[0], w.envelope, now.ticks.thermal[now.t]
    low_c, high_c = thermal.coldest_c, thermal.hottest_c
    margin_c = _BACK_INSIDE_C if thermal.missing < 0 else math.inf
    if thermal.fresh:
        over_c = limits.temperature_min_c - low_c
        _judge(w, Cause.TOO_COLD.value, over_c, margin_c, low_c, thermal.coldest)
        over_c = high_c - limits.temperature_max_c
        _judge(w, Cause.TOO_HOT.value, over_c, margin_c, high_c, thermal.hottest)
    # Regeneration comes and goes, so this one stands until the cell is warm.
    over_c = limits.charge_temperature_min_c - low_c
    string.cold_readings = (string.cold_readings + thermal.fresh) * (over_c > 0.0)
    if string.cold_readings < _RAISE_AFTER or low_c < limits.temperature_min_c or not charging:
        over_c = min(over_c, 0.0)
    _judge(w, Cause.COLD_CHARGE.value, over_c, margin_c, low_c, thermal.coldest)


@step
def _judge(w: Watch, cause: int, excess: float, hysteresis: float, value: float, c: int) -> None:
    finding = Finding(excess > 0.0, excess < -hysteresis, value, c, c)
    weigh(w.string[0], w.latches[cause, 0], finding, (_RAISE_AFTER, _CLEAR_AFTER))
