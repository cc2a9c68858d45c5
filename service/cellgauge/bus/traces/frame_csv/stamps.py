"""A frame's time: a number in some unit, or a time of day with or without its date."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from statistics import median

from cellgauge.bus.traces.clock import CALENDAR_US
from cellgauge.bus.traces.lines import ROUNDED, fields, local_us, microseconds, pattern
from cellgauge.bus.traces.rows import DAY_US, SECOND_US

UNITS_US: dict[str, int | Decimal] = {
    "s": 10**6,
    "ms": 1000,
    "100us": 100,
    "10us": 10,
    "us": 1,
    "ns": Decimal("0.001"),
}
_USUAL_UNITS = ("s", "ms", "us", "ns")
_NUMBER = pattern(r"-?\d{1,24}(?:[.,]\d*)?(?:e[-+]?\d\d?)?")
_CLOCK = pattern(
    r"(?:(\d+[-./]\d+[-./]\d+)[T_ ,]+)?(?:(\d+):)?(\d\d?):(\d\d?(?:[.,:]\d+)?)"
    r" ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
)
_UNIT_NAMES = {
    "ms": pattern(r".*(?:\bms\b|msec|milli).*|(?:t|time|timestamp)ms"),
    "us": pattern(r".*(?:\bus\b|usec|micro).*|(?:t|time|timestamp)us"),
    "ns": pattern(r".*(?:\bns\b|nsec|nano).*|(?:t|time|timestamp)ns"),
    "s": pattern(r".*\b(?:s|secs?|seconds)\b.*"),
}
_HOUR_US = 3600 * SECOND_US
# The quickest message on a bus, if its period is to tell the unit. Each unit is 1,000 of the next.
_QUICKEST_US = (4000, 600_000)


def is_time(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text) or _CLOCK.fullmatch(text))


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def number(text: str) -> int | Decimal:
    if text.isdecimal():
        return int(text)
    if not _NUMBER.fullmatch(text) or ROUNDED.fullmatch(text):
        raise ValueError(text)
    return Decimal(text.replace(",", "."))


def time_unit(
    name: str, stamps: Sequence[tuple[int | Decimal, int]], cycles_ms: Mapping[int, float]
) -> str | None:
    """From the column's name, or from the stamps with their identifiers. None if unsure."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).replace("µ", "u").replace("μ", "u")
    if named := next((u for u, form in _UNIT_NAMES.items() if form.fullmatch(words)), None):
        return named
    by_id: dict[int, list[int | Decimal]] = defaultdict(list)
    for stamp, can_id in stamps:
        by_id[can_id].append(stamp)
    periods = {can_id: _period(own) for can_id, own in by_id.items() if len(own) > 1}
    periods = {can_id: period for can_id, period in periods.items() if period > 0}
    # A logger's own count of microseconds passes through the range of Unix seconds.
    quickest = min(periods.values(), default=0.0)
    ratios = [1000 * cycles_ms[i] / period for i, period in periods.items() if i in cycles_ms]
    for unit in _USUAL_UNITS:
        unit_us = float(UNITS_US[unit])
        if int(stamps[0][0] * UNITS_US[unit]) in CALENDAR_US and quickest * unit_us < 60e6:
            return unit
    for unit in _USUAL_UNITS:
        if ratios and abs(math.log(median(ratios) / float(UNITS_US[unit]))) < math.log(3):
            return unit
    if 0 < quickest < _QUICKEST_US[1] / SECOND_US and any(stamp % 1 for stamp, _ in stamps):
        return "s"
    low_us, high_us = _QUICKEST_US
    return next((u for u in _USUAL_UNITS if low_us < quickest * float(UNITS_US[u]) < high_us), None)


def _period(stamps: Sequence[int | Decimal]) -> float:
    """The mean step, which bursts do not shorten, leaving out the pauses and jumps."""
    steps = sorted(float(b - a) for a, b in pairwise(stamps) if b >= a) or [0.0]
    usual = [step for step in steps if step <= 100 * steps[len(steps) * 49 // 50]]
    return sum(usual) / len(usual)


class WallClock:
    """Times of day. Where a date does not begin with its year, only the days between them count."""

    def __init__(self) -> None:
        self._day = ""
        self._midnight_us = self._last_us = 0

    def stamp_us(self, text: str) -> int:
        day, hour, minute, second, half, zone = fields(_CLOCK, text)
        hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        of_hour_us = int(minute) * 60 * SECOND_US + microseconds(second.replace(":", "."))
        if day[:4].isdecimal():
            return _hour_us(day, hours, zone) + of_hour_us
        of_day_us = hours * _HOUR_US + of_hour_us
        if self._day and day and day != self._day:
            self._midnight_us += _days_between(self._day, day) * DAY_US
        elif not day and of_day_us < self._last_us - 2 * _HOUR_US:  # more than summer time's end
            self._midnight_us += DAY_US
        self._day, self._last_us = day, of_day_us
        return self._midnight_us + of_day_us


@lru_cache(maxsize=8)
def _hour_us(day: str, hour: int, zone: str) -> int:
    year, month, of_month = map(int, re.findall(r"\d+", day))
    days = (date(year, month, of_month) - date(1970, 1, 1)).days
    if not zone:
        return local_us(year, month, of_month, hour)
    east_min = int(zone[:3]) * 60 + int(zone[0] + zone[-2:]) if zone[0] in "+-" else 0
    return days * DAY_US + hour * _HOUR_US - east_min * 60 * SECOND_US


def _days_between(*texts: str) -> int:
    """By whichever order of day and month makes it the shortest step forward."""
    numbers = [[int(part) for part in re.findall(r"\d+", text)] for text in texts]
    steps = []
    for month, day in ((0, 1), (1, 0)):
        with suppress(ValueError):
            before, after = (date(n[2] % 2000 + 2000, n[month], n[day]) for n in numbers)
            steps.append((after - before).days)
    return min(steps, key=lambda days: (days < 0, abs(days)))
