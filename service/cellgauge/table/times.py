"""A table's times as seconds: numbers in any unit, times of day, and dates in any order."""

import math
import re
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.table import clocks
from cellgauge.table.clocks import DAY_S
from cellgauge.table.numbers import parse_field
from cellgauge.table.sheet import Block

UNIX_S = (9e8, 4e9)  # from 1998 to 2096
_UNIX_DAY = date(1970, 1, 1).toordinal()
_SPREADSHEET_DAY = date(1899, 12, 30).toordinal() - _UNIX_DAY
_SPREADSHEET_DAYS = (3e4, 7e4)
_PACKED = (1.99e13, 2.1e13)  # 20250131235959
_WITHOUT_COLONS = re.compile(
    r"(\d{8}|.*\D\d\d(?:\d\d)?)[T_ -]?(\d\d)[-._h]?(\d\d)[-._m]?(\d\d\b.*)"
)
_ONE_NIGHT_S = 600.0  # rows this close on either side of midnight are of consecutive days
_MOST_DATES = 100_000
_SLOWEST_S = 100.0  # rows further apart than this are not counted in seconds
_ORDERS = {"day-first": "day first", "month-first": "month first"}


class Calendar:
    """Settles the order of day and month from all the dates of all files."""

    def __init__(self, given: str | None) -> None:
        self._orders = ["year first", *([_ORDERS[given]] if given else _ORDERS.values())]
        self._dates: set[str] = set()
        self._turns: dict[tuple[str, str], float] = {}  # the change in the time of day at each
        self.certain = True

    def note(self, before: str, after: str, change_s: float) -> None:
        """Consecutive rows of one file have these dates."""
        if len(self._turns) < _MOST_DATES:
            self._dates.add(after)
            self._turns.setdefault((before, after), change_s)

    def settle(self) -> str | None:
        """Choose the order, and return the question if only the user can."""
        costs = {order: self._cost(order) for order in self._orders}
        self._orders = [order for order, cost in costs.items() if cost == min(costs.values())]
        first, *others = self._orders
        days = {text: _day(text, first) for text in sorted(self._dates)}
        differ = [t for t, day in days.items() if any(abs(_day(t, o) - day) > 0 for o in others)]
        self._orders, self.certain = [first], not differ
        if differ and len(days) > 1:
            return (
                f"in {differ[0]!r}, the day or the month may come first. "
                'In [table], set dates = "day-first" or "month-first".'
            )
        return None

    def day(self, text: str) -> float:
        """Days since 1970; until `settle`, in the first order that fits."""
        days = (_day(text, order) for order in self._orders)
        return next((day for day in days if not math.isnan(day)), math.nan)

    def _cost(self, order: str) -> tuple[int, int, int]:
        unread = sum(math.isnan(_day(text, order)) for text in self._dates)
        gaps_s = np.array(
            [(_day(b, order) - _day(a, order)) * DAY_S + s for (a, b), s in self._turns.items()]
        )
        against = min((gaps_s < 0).sum(), (gaps_s > 0).sum())
        return unread, int(against), -int((abs(gaps_s) < _ONE_NIGHT_S).sum())


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> float:
    return clocks.day_number(text, order) - _UNIX_DAY


class Times:
    """Reads one file's time, which is in the first `count` columns of each block."""

    def __init__(
        self,
        head: Block,
        count: int,
        name: str,
        unit_s: float | None,
        mark: str,
        calendar: Calendar,
    ) -> None:
        self._count, self._unit_s, self._mark, self._calendar = count, unit_s, mark, calendar
        self._scale, self._offset_s, self._packed = unit_s or 1.0, 0.0, False
        self._latest = ("", math.nan)
        self.question: str | None = None
        self.local = False  # its dates name no zone
        self.dated = False
        texts = self._texts(head)
        self._clocked = 2 * sum(bool(_CLOCKED.search(text)) for text in texts) > len(texts)
        if not self._clocked:
            self._settle_numbers(head, name)
        self.daily = self._clocked  # until a date is seen
        self.seconds(head)

    def seconds(self, block: Block) -> Floats:
        """NaN where a row has no time."""
        if self._clocked or self._packed:
            return np.array([self._read(text) for text in self._texts(block)], np.float64)
        return self._numbers(block) * self._scale + self._offset_s

    def _texts(self, block: Block) -> list[str]:
        if self._count == 1:
            return block.texts(0)
        return [f"{day} {time}" for day, time in zip(block.texts(0), block.texts(1), strict=True)]

    def _numbers(self, block: Block) -> Floats:
        numbers = block.numbers[:, 0].copy()
        for row in np.flatnonzero(block.codes[:, 0] >= 0):
            numbers[row] = parse_field(block.words[block.codes[row, 0]], self._mark)
        return np.where(abs(numbers) < 1e19, numbers, np.nan)

    def _settle_numbers(self, head: Block, name: str) -> None:
        known = self._numbers(head)
        known = known[np.isfinite(known)]
        steps = abs(np.diff(known))
        level = float(np.median(known)) if known.size else 0.0
        step = float(np.quantile(steps[steps > 0], 0.25, method="lower")) if steps.any() else 0.0
        surely = self._unit_s or re.search("(?i)unix|epoch|stamp", name)
        for scale in (self._unit_s,) if self._unit_s else (1.0, 1e-3, 1e-6, 1e-9):
            if UNIX_S[0] < level * scale < UNIX_S[1] and (surely or step * scale < _SLOWEST_S):
                self._scale, self.dated = scale, True
                return
        in_days = self._unit_s == DAY_S or (not self._unit_s and 0 < step < 0.001)
        if in_days and _SPREADSHEET_DAYS[0] < level < _SPREADSHEET_DAYS[1]:
            self._scale, self._offset_s = DAY_S, _SPREADSHEET_DAY * DAY_S
            self.dated = self.local = True
        elif not self._unit_s and _PACKED[0] < level < _PACKED[1]:
            self._packed = True
        elif not self._unit_s and step >= _SLOWEST_S:
            self._scale = 1e-3  # a guess, so that `init` can go on
            self.question = (
                f"{name!r} has no unit, and grows by {step:g} a row. "
                'In [table], set time_unit = "ms", "us" or "s".'
            )

    def _read(self, text: str) -> float:
        match = clocks.TIME.fullmatch(text[:64]) or clocks.TIME.fullmatch(_respelt(text[:64]))
        if not match:
            return math.nan
        seconds = clocks.seconds_of(match, self._unit_s)
        if seconds is None:
            self.question = (
                f"{text!r} may be minutes:seconds or hours:minutes. "
                'In [table], give the unit of its last part: time_unit = "s" or "min".'
            )
            seconds = clocks.seconds_of(match, 1.0) or 0.0
        if not (day := match["date"]):
            return math.nan if self.dated else seconds
        if day != self._latest[0]:
            self._calendar.note(self._latest[0], day, seconds - self._latest[1])
            self._midnight_s = self._calendar.day(day) * DAY_S
            self.dated, self.daily, self.local = True, False, not match["zoned"]
        self._latest = day, seconds
        return self._midnight_s + seconds

    def rewind(self) -> None:
        self._latest = ("", math.nan)


_CLOCKED = re.compile(r"\d:\d|\d[-/. ]\w+[-/. ]\d.*[-/._ T]\d|^\d{8}[T_ -]\d")


def _respelt(text: str) -> str:
    """Rarer spellings, as `clocks.TIME` knows them."""
    text = re.sub(r"^[A-Za-z]{3,9},? (?=\d{1,2} [A-Za-z]|[A-Za-z])", "", text)  # the weekday
    text = re.sub(r"^(\w+ \d+) ([\d:.]+) ?(?:GMT|UTC)?(\S*) (\d{4})$", r"\1 \4 \2\3", text)
    text = re.sub(r" ?GMT", " UTC", text).replace(" UTC+", "+").replace(" UTC-", "-")
    if ":" in text:
        return text.replace("_", " ")
    if parts := _WITHOUT_COLONS.fullmatch(text):
        return "{} {}:{}:{}".format(*parts.groups())
    return f"{text} 0:00:00"  # a spreadsheet leaves out midnight


def zone_offset_s(stamp_s: float) -> float:
    """What to add to a date that names no zone, taking it to be in this machine's."""
    try:
        naive = datetime.fromordinal(_UNIX_DAY + int(stamp_s // DAY_S))
        return naive.replace(hour=int(stamp_s % DAY_S // 3600)).timestamp() - stamp_s // 3600 * 3600
    except (ValueError, OverflowError, OSError):
        return 0.0
