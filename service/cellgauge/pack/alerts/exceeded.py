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
    ticks, t, limits = now.ticks, now.t, w.envelope
    low_v, high_v, low_c, high_c = math.inf, -math.inf, math.inf, -math.inf
    lowest = highest = coldest = hottest = 0
    for c in range(len(w.cells)):
        voltage_v, temperature_c = ticks.latest_v[t, c], ticks.temperature_c[t, c]
        if not (w.cells[c].strikes or ticks.stale[t, c]):
            if voltage_v < low_v:
                low_v, lowest = voltage_v, c
            if voltage_v > high_v:
                high_v, highest = voltage_v, c
        if temperature_c < low_c:
            low_c, coldest = temperature_c, c
        if temperature_c > high_c:
            high_c, hottest = temperature_c, c

    # Voltage is judged by the reading, so that one glitch from a slow board is not three.
    if not math.isnan(ticks.voltage_v[t, lowest]):
        over_v = limits.voltage_min_v - low_v - _TOLERANCE_V
        _judge(w, Cause.UNDER_VOLTAGE.value, over_v, _TOLERANCE_V, low_v, lowest)
    if not math.isnan(ticks.voltage_v[t, highest]):
        over_v = high_v - limits.voltage_max_v - _TOLERANCE_V
        _judge(w, Cause.OVER_VOLTAGE.value, over_v, _TOLERANCE_V / 2.0, high_v, highest)

    current_a = math.nan if w.string[0].reversed > 0.0 else ticks.current_a[t]
    over_a = -current_a - (1.0 + _TOLERANCE) * limits.discharge_max_a
    _judge(w, Cause.OVER_DISCHARGE.value, over_a, 0.0, -current_a, -1)
    over_a = current_a - (1.0 + _TOLERANCE) * limits.charge_max_a
    _judge(w, Cause.OVER_CHARGE.value, over_a, 0.0, current_a, -1)

    over_c = limits.temperature_min_c - low_c
    _judge(w, Cause.TOO_COLD.value, over_c, _BACK_INSIDE_C, low_c, coldest)
    over_c = high_c - limits.temperature_max_c
    _judge(w, Cause.TOO_HOT.value, over_c, _BACK_INSIDE_C, high_c, hottest)
    # Regeneration comes and goes, so this one stands until the cell is warm.
    over_c = limits.charge_temperature_min_c - low_c
    if low_c < limits.temperature_min_c or not current_a > _CHARGING_RATE * w.tables.capacity_ah:
        over_c = min(over_c, 0.0)
    _judge(w, Cause.COLD_CHARGE.value, over_c, _BACK_INSIDE_C, low_c, coldest)


@step
def _judge(w: Watch, cause: int, excess: float, hysteresis: float, value: float, c: int) -> None:
    finding = Finding(excess > 0.0, excess < -hysteresis, value, c, c)
    weigh(w.string[0], w.latches[cause, 0], finding, (_RAISE_AFTER, _CLEAR_AFTER))
