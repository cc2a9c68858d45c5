"""What the text formats have in common."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import ClassVar

from cellgauge.bus.traces.rows import SECOND_US, Bytes, Row, Rows

# (text, position, rows, count, channel names) to (position, count). It fills rows from whole
# lines, and stops at the first line that it does not know.
Scanner = Callable[[Bytes, int, Rows, int, Bytes], tuple[int, int]]
# A data frame, the reason why a frame is left out, or None for a line that is no frame.
Parsed = Row | str | None

NUMBER = r"-?\d+(?:[.,]\d*)?"
_NUMBER = re.compile(r"(-?)(\d+)(?:[.,](\d*))?")
# What spreadsheets do to a CSV: they round long numbers, and translate "true".
ROUNDED = re.compile(r"-?\d(?:[.,]\d{1,11})?e\+\d+", re.IGNORECASE)
TRUE = ("true", "1", "wahr", "vrai", "verdadero", "vero", "waar")


class SpoiltError(Exception):
    """The line shows that the whole file is unusable. The message gives cause and cure."""


class LineFormat:
    """A parser for one file, given its lines in order, since headers change their meaning."""

    name: ClassVar[str]
    states_length = True  # so a line that was cut short cannot pass for a shorter frame
    headed = False  # it has met a header that is surely its own
    start_us = 0  # what the stamps count from, where a header says
    scanner: Scanner | None = None  # a fast path for the usual lines, while one applies

    def __init__(self, head: Sequence[str]) -> None:
        """`head` is the file's first lines, for what must be known before any is parsed."""
        self._last_us: int | None = None

    @staticmethod
    def trim(text: str) -> str:
        """A line without what spreadsheets and editors add at either end."""
        return text.lstrip(' \t"\ufeff').rstrip(' \t",;\x1a')

    def parse(self, line: str) -> Parsed:
        """Read a stripped line. ValueError or LookupError if it is malformed."""
        raise NotImplementedError

    def summed(self, delta_us: int) -> int:
        """The time of a stamp that counts from the line before."""
        self._last_us = (self._last_us or 0) + delta_us
        return self._last_us

    def unrolled(self, stamp_us: int, period_us: int) -> int:
        """The time of a stamp that shows only the second of the minute, or the time of day."""
        if self._last_us is not None:
            earliest_us = self._last_us - SECOND_US
            stamp_us = earliest_us + (stamp_us - earliest_us) % period_us
        self._last_us = stamp_us
        return stamp_us


def pattern(expression: str) -> re.Pattern[str]:
    return re.compile(expression, re.IGNORECASE | re.ASCII)


def fields(expression: re.Pattern[str], line: str) -> tuple[str, ...]:
    if match := expression.fullmatch(line):
        return match.groups("")
    raise ValueError(line)


def unrounded(words: Iterable[str]) -> None:
    """SpoiltError if a spreadsheet has rounded any of them."""
    if rounded := next(filter(ROUNDED.fullmatch, words), None):
        raise SpoiltError(
            f"a spreadsheet has turned a value into {rounded}, and its digits are lost. "
            "Use the file as the logger wrote it."
        ) from None


def microseconds(number: str, places: int = 6) -> int:
    """Exactly, from seconds; or from milliseconds with 3 places. Either decimal mark will do."""
    sign, whole, fraction = fields(_NUMBER, number)
    return int(sign + whole + fraction[:places].ljust(places, "0"))


def local_us(*date_and_time: int) -> int:
    """Unix time of a year, month, day and so on in this machine's zone; 0 if there is none."""
    try:
        return round(datetime(*date_and_time).timestamp() * SECOND_US)  # type: ignore[arg-type]
    except (ValueError, OverflowError, OSError):
        return 0


def payload(words: Sequence[str], length: int, base: int = 16) -> bytes:
    """The first `length` words as bytes."""
    if base == 16:
        data = bytes.fromhex(" ".join(words[:length]))
    else:
        data = bytes(int(word) for word in words[:length])
    if len(data) != length or len(words) < length:
        raise ValueError(words)
    return data
