"""Times written as on a clock or a calendar, as seconds."""

import math
import re
from datetime import datetime

import numpy as np

from cellgauge.errors import InputError
from cellgauge.measurement import Floats
from cellgauge.table.numbers import sample

DAY_S = 86400
TIME = re.compile(
    r"[\s'\"=]*(?:(?P<days>\d+)(?:\s*d(?:ays?)?,?\s*|[-.:](?=\d+:\d\d:\d\d(?!\d)))"
    r"|(?P<date>\S.{4,24}?)(?:T|,?\s+))??"
    r"(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d+))?(?:[.,](?P<part>\d+)|:(?P<ms>\d{3}))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?P<zoned>Z|UTC|(?P<zone>[+-]\d\d):?(?P<zone_min>\d\d)?)?[\s\"]*",
    re.IGNORECASE,
)
_DATE_ORDERS = {
    "year first": ("%Y %m %d", "%Y%m%d"),
    "day first": ("%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%d %B %Y", "%d %B %y"),
    "month first": ("%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y", "%B %d %Y"),
}


def is_clock(column: str) -> bool:
    values = sample(column)
    return sum(":" in value for value in values) > len(values) / 2


def parse_clock(column: str, header: str, unit_s: float | None) -> tuple[Floats, str]:
    """Seconds, NaN where unreadable, and how they were read. `unit_s` settles what 12:30 means."""
    seconds, dates = [], []
    for line in column.split("\n"):
        match = TIME.fullmatch(line) if len(line) < 64 else None
        if (time_s := seconds_of(match, unit_s) if match else math.nan) is None:
            raise InputError(
                f"{line.strip()!r} in {header!r} may be minutes:seconds or hours:minutes. Give "
                f"the last part's unit: --column 'time={header}:s' or --column 'time={header}:min'."
            )
        seconds.append(time_s)
        dates.append(match["date"] or "" if match else "")
    if not any(dates):
        return _unwrapped(np.array(seconds))
    readings = {}
    for order in _DATE_ORDERS:
        days = {date: day_number(date, order) for date in set(dates)}
        day = np.array([days[date] for date in dates])
        readings[order] = (day - np.fmin.reduce(day)) * DAY_S + seconds
    # Read the wrong way round, 01/02 to 02/02 takes a month and not a night.
    order = min(
        readings,
        key=lambda o: (np.isnan(readings[o]).sum(), np.nansum(np.abs(np.diff(readings[o])))),
    )
    return readings[order], "dates and times" + (f", {order}" if len(set(dates) - {""}) > 1 else "")


def seconds_of(match: re.Match[str], unit_s: float | None) -> float | None:
    """The time in a match of TIME, without its date. None if only a unit can settle it."""
    days, date, first, second, third, part, ms, half, _, zone, zone_min = match.groups()
    fraction = float(f"0.{part or ms or 0}")
    if third is None and not (date or half):
        if unit_s is None and part is None:
            return None
        return (int(first) * 60 + int(second) + fraction) * (unit_s or 1)
    hours = int(first) % 12 + 12 * (half in "Pp") if half else int(first)
    seconds = int(days or 0) * DAY_S + hours * 3600 + int(second) * 60 + int(third or 0)
    if zone:
        seconds -= int(zone) * 3600 + int(zone[0] + (zone_min or "0")) * 60
    return seconds + fraction


def day_number(date: str, order: str) -> float:
    words = " ".join(
        re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", date.lower()))
    )
    for layout in _DATE_ORDERS[order]:
        try:
            return datetime.strptime(words, layout).toordinal()
        except ValueError:
            continue
    return math.nan


def _unwrapped(time_s: Floats) -> tuple[Floats, str]:
    """Carry a time of day over midnight, and a spreadsheet's mm:ss.0 over the hour."""
    known = np.flatnonzero(~np.isnan(time_s))
    steps_s = np.diff(time_s[known])
    period_s = 3600 if np.all(time_s[known] < 3600) else DAY_S
    wraps = (steps_s < 0) & (np.abs(steps_s + period_s) <= 2 * steps_s.max(initial=0))
    wraps &= steps_s < -period_s / 2
    if not wraps.any() or wraps.sum() < np.sum(steps_s < -period_s / 100):
        return time_s, "clock times"
    time_s[known[1:]] += period_s * np.cumsum(wraps)
    return time_s, f"clock times that wrap each {'hour' if period_s == 3600 else 'day'}"
