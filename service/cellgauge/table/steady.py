"""From a table's stamps to a steady clock that starts at the first row."""

import math
from collections import Counter

import numpy as np

from cellgauge.bus.traces import ClockEvent
from cellgauge.measurement import Floats
from cellgauge.table.clocks import DAY_S

_DISORDER_S = 1.0  # a row may be this late without the clock having moved
_GAP_S = 120.0  # a silence worth reporting
_CLOCK_SET_S = 10 * 365 * DAY_S  # no silence, but a clock set from 1970
_SUMMER_TIME_S = 3600.0
_PERIODS_S = (3600.0, 2**32 / 1e6, DAY_S, 2**32 / 1e3)
_MAX_EVENTS = 100


class SteadyClock:
    def __init__(self) -> None:
        self.events: list[ClockEvent] = []  # the first hundred
        self.counts: Counter[str] = Counter()
        self.now_s = 0.0
        self.zero_s = math.nan  # the stamp that the steady clock's 0 would have now
        self._step_s = 0.0  # between the last two rows

    def steady(self, stamps_s: Floats, next_s: float, daily: bool) -> Floats:
        """`next_s` is the stamp after these, or NaN. A `daily` clock tells only the time of day."""
        if math.isnan(self.zero_s):
            self.zero_s = float(stamps_s[0])
        time_s = np.round(np.append(stamps_s, next_s) - self.zero_s, 6)
        steps_s = np.diff(time_s, prepend=self.now_s)
        if ((steps_s < 0) | (steps_s > _GAP_S)).any():
            pairs = zip(stamps_s.tolist(), [*stamps_s[1:].tolist(), next_s], strict=True)
            return np.array([self._follow(*pair, daily) for pair in pairs])
        self.now_s, self._step_s = float(time_s[-2]), float(steps_s[-2])
        return np.asarray(time_s[:-1])

    def _follow(self, stamp_s: float, next_s: float, daily: bool) -> float:
        before_s = self.zero_s + self.now_s
        jump_s = round(stamp_s - before_s, 6)
        stray = before_s <= next_s < stamp_s - _DISORDER_S
        if stray or (jump_s < 0 and (jump_s >= -_DISORDER_S or next_s >= before_s)):
            self.counts["out_of_order"] += 1
            return self.now_s
        kind, passed_s = "gap" if jump_s > _GAP_S else "", jump_s
        if jump_s < 0 and (period_s := _wrap_period_s(before_s, stamp_s, daily)):
            kind, passed_s = "wrap", jump_s + period_s
        elif not 0 <= jump_s < _CLOCK_SET_S:
            kind, passed_s = "step", min(self._step_s, _GAP_S / 2)
        self.zero_s += jump_s - passed_s
        self.now_s, self._step_s = max(round(stamp_s - self.zero_s, 6), self.now_s), passed_s
        if kind:
            self.counts[kind] += 1
            if len(self.events) < _MAX_EVENTS:
                self.events.append(ClockEvent(kind, self.now_s, jump_s))
        return self.now_s


def _wrap_period_s(before_s: float, after_s: float, daily: bool) -> float:
    """The period of the clock whose starting again explains a fall in the stamps, or 0."""
    for period_s in _PERIODS_S:
        if 0 <= after_s < before_s <= period_s and after_s + period_s - before_s <= _GAP_S:
            return period_s
    overnight = daily and before_s < DAY_S and before_s - after_s > _SUMMER_TIME_S
    return DAY_S if overnight else 0.0
