"""Compiled steps through text. Each takes a position, and none moves past the end of its line.

The text must end with a line feed, which is what keeps them within bounds.
"""

from collections.abc import Callable

import numpy as np

from cellgauge.bus.frames import EXTENDED, MAX_STANDARD_ID
from cellgauge.bus.traces.rows import MAX_EXTENDED_ID, SECOND_US, Bytes, Rows
from cellgauge.compiled import step

NONE = -1  # in place of a value that is not there
LINE_FEED, TAB, SPACE, POINT, ZERO = b"\n\t .0"

_NO_DIGIT = 255
_DIGITS = np.full(256, _NO_DIGIT, np.uint8)
_DIGITS[list(b"0123456789abcdef")] = _DIGITS[list(b"0123456789ABCDEF")] = range(16)


@step
def char(text: Bytes, at: int) -> int:
    # An unsigned index spares numba's test for a negative one.
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@step
def letter(text: Bytes, at: int) -> int:
    """The character, in lower case if it is a letter."""
    return char(text, at) | 0x20


@step
def digit(text: Bytes, at: int) -> int:
    return char(_DIGITS, char(text, at))


@step
def after_blanks(text: Bytes, at: int) -> int:
    while char(text, at) == SPACE or char(text, at) == TAB:
        at += 1
    return at


@step
def ends_word(text: Bytes, at: int) -> bool:
    return char(text, at) == SPACE or char(text, at) == TAB or char(text, at) == LINE_FEED


@step
def line_end(text: Bytes, at: int) -> int:
    while char(text, at) != LINE_FEED:
        at += 1
    return at


@step
def next_word(text: Bytes, at: int) -> int:
    """From a word's end. If the word goes on, the line's end: there nothing more can be read."""
    return after_blanks(text, at) if ends_word(text, at) else line_end(text, at)


@step
def after_word(text: Bytes, at: int) -> int:
    while char(text, at) > SPACE:
        at += 1
    return at


@step
def number(text: Bytes, at: int, base: int) -> tuple[int, int]:
    """The position after a number of up to 11 digits, and its value."""
    start, value = at, 0
    while digit(text, at) < base:
        value = value * base + digit(text, at)
        at += 1
    return at, value if 0 < at - start <= 11 else NONE


@step
def seconds(text: Bytes, at: int) -> tuple[int, int]:
    """The position after a time in seconds, and its microseconds."""
    at, whole = number(text, at, 10)
    if whole == NONE or char(text, at) != POINT:
        return at, NONE
    end, fraction = number(text, at + 1, 10)
    if fraction == NONE:
        return at, NONE
    for _ in range(end - at - 1, 6):
        fraction *= 10
    for _ in range(6, end - at - 1):
        fraction //= 10
    return end, whole * SECOND_US + fraction


@step
def hex_byte(text: Bytes, at: int) -> int:
    if digit(text, at) == _NO_DIGIT or digit(text, at + 1) == _NO_DIGIT:
        return NONE
    return digit(text, at) * 16 + digit(text, at + 1)


@step
def channel(text: Bytes, at: int, names: Bytes) -> tuple[int, int]:
    """The position after a word, and its place among `names`, each of which ends in a space."""
    place = name = 0
    while name < len(names):
        same = 0
        while char(names, name + same) == char(text, at + same) > SPACE:
            same += 1
        if char(names, name + same) == SPACE and char(text, at + same) <= SPACE:
            return at + same, place
        name = after_word(names, name) + 1
        place += 1
    return at, NONE


@step
def flagged_id(can_id: int, extended: bool) -> int:
    if can_id == NONE or can_id > MAX_EXTENDED_ID:
        return NONE
    return can_id | EXTENDED if extended or can_id > MAX_STANDARD_ID else can_id


@step
def put(rows: Rows, row: int, stamp_us: int, channel: int, can_id: int, length: int) -> None:
    rows.stamp_us[row], rows.channel[row] = stamp_us, channel
    rows.can_id[row], rows.length[row] = can_id, length


@step
def lines(
    read_line: Callable[..., int], text: Bytes, at: int, rows: Rows, count: int, names: Bytes
) -> tuple[int, int]:
    """Fill rows until `read_line` gives NONE. The position of that line, and the rows filled."""
    while at < len(text) and count < len(rows.length):
        end = read_line(text, at, rows, count, names)
        if end == NONE:
            break
        at, count = end, count + 1
    return at, count
