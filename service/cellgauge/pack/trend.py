"""The pack figures that remember the past: the displayed SoC and the usual load."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.history import SECONDS_PER_HOUR, load
from cellgauge.compiled import kernel, step
from cellgauge.pack.charge import usable
from cellgauge.ticks import TICK_S, Estimates, Ticks

RESTING_RATE = 0.01
PARKED_AFTER_S = 90.0  # without discharging

_LOAD_MEMORY_S = 900.0
_PEAK_MEMORY_S = 3600.0
_WAIT_FOR_CELLS_S = 45.0
_CATCH_UP_SHARE = 0.5  # of the charge that moves
_CATCH_UP_PER_S = 1e-4
_SETTLING_S = 120.0  # after switch-on, in which the estimator may find that the pack has changed
_CHANGED_WHILE_OFF = 0.02
_CATCH_UP_PER_TICK = 0.002  # more than the display can gain on the estimate
_MISLEADING = 0.15  # a display this far from the estimate is worse than one that jumps

# `display_lag` is the estimate less the display, but for any leap while settling.
_SAVED = ("displayed_soc", "display_lag", "mean_rate", "mean_square_rate", "peak_rate", "driven_s")
TREND = np.dtype([(name, "f8") for name in (*_SAVED, "idle_s", "waking_s", "settling_s")])


class Trend:
    def __init__(self, capacity_ah: float, block_ticks: int) -> None:
        self._capacity_ah = capacity_ah
        first = (math.nan, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._state = np.array([(*first, PARKED_AFTER_S, _WAIT_FOR_CELLS_S, _SETTLING_S)], TREND)
        self.by_tick = np.zeros(block_ticks, TREND)  # of the latest block

    def run(self, ticks: Ticks, estimates: Estimates) -> None:
        _follow(self._state, self._capacity_ah, ticks, estimates, self.by_tick)

    def memory(self) -> dict[str, float]:
        saved = {name: float(self._state[0][name]) for name in _SAVED}
        return {name: value for name, value in saved.items() if math.isfinite(value)}

    def recall(self, saved: Mapping[str, float]) -> None:
        for name in _SAVED:
            if math.isfinite(saved.get(name, math.nan)):
                self._state[name] = saved[name]


@kernel
def _follow(
    state: NDArray[Any], capacity_ah: float, ticks: Ticks, estimates: Estimates, out: NDArray[Any]
) -> None:
    trend = state[0]
    for t in range(len(ticks.time_s)):
        if ticks.off_s[t] > 0.0:
            trend.idle_s += ticks.off_s[t]
        if ticks.off_s[t] > PARKED_AFTER_S:
            trend.waking_s, trend.settling_s = _WAIT_FOR_CELLS_S, _SETTLING_S
        rate = (ticks.current_a[t] - estimates.offset_a[t]) / capacity_ah
        if not math.isnan(rate):
            _follow_load(trend, rate, load(estimates.history[t]).rate_2s)
        charge = usable(estimates.soc[t], estimates.soc_sigma[t], estimates.capacity_ah[t])
        if charge.emptiest >= 0:
            if trend.waking_s > 0.0:
                trend.waking_s = trend.waking_s - TICK_S if ticks.stale[t].any() else 0.0
            else:
                _move_display(trend, charge.soc, ticks.current_a[t] / charge.capacity_ah)
            if trend.waking_s <= 0.0:
                _jump_display(trend, charge.soc)
        out[t] = trend
        if trend.waking_s > 0.0:
            out[t].displayed_soc = math.nan


@step
def _follow_load(trend: np.record, rate: float, sustained_rate: float) -> None:
    """Parking and charging leave the figures as the last drive had them."""
    trend.idle_s = 0.0 if rate < -RESTING_RATE else trend.idle_s + TICK_S
    if trend.idle_s < PARKED_AFTER_S:
        trend.driven_s = min(max(trend.driven_s, 0.0) + TICK_S, _LOAD_MEMORY_S)
        share = TICK_S / trend.driven_s
        trend.mean_rate += share * (rate - trend.mean_rate)
        trend.mean_square_rate += share * (rate * rate - trend.mean_square_rate)
        trend.peak_rate = min(sustained_rate, trend.peak_rate * (1.0 - TICK_S / _PEAK_MEMORY_S))


@step
def _jump_display(trend: np.record, soc: float) -> None:
    """At switch-on, show what was last shown, unless the estimate has since moved."""
    lag = soc - trend.displayed_soc
    trend.settling_s -= TICK_S
    if trend.settling_s <= 0.0 or abs(lag - trend.display_lag) < _CATCH_UP_PER_TICK:
        trend.display_lag = lag
    if not (abs(lag - trend.display_lag) < _CHANGED_WHILE_OFF and abs(lag) < _MISLEADING):
        trend.displayed_soc, trend.display_lag = soc, 0.0


@step
def _move_display(trend: np.record, soc: float, soc_per_hour: float) -> None:
    """Count the charge, a little faster or slower until the display meets the estimate."""
    moved = 0.0 if math.isnan(soc_per_hour) else soc_per_hour * TICK_S / SECONDS_PER_HOUR
    moved = min(max(moved, -0.005), 0.005)  # the usable capacity of a wrecked pack is near zero
    reach = _CATCH_UP_SHARE * abs(moved) + _CATCH_UP_PER_S * TICK_S
    change = min(max(soc - trend.displayed_soc, moved - reach), moved + reach)
    if not soc_per_hour >= 0.0:
        change = min(change, 0.0)
    trend.displayed_soc = min(max(trend.displayed_soc + change, 0.0), 1.0)
