"""The kernel that splits delimited text into fields, and reads those that are plain numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats, Ints

Bytes = NDArray[np.uint8]

NO_MARK = 0  # in place of a decimal mark: keep the column's fields as words
_LONGEST_QUOTE = 4096  # a quotation mark that is not closed this soon is just a character
_NEWLINE, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _E = b'\n "+-0e'
_POWERS = 10.0 ** np.arange(23)  # each is exact, so that 3.712 is the float nearest to it
_MOST_MANTISSA = 10**17
_NOT_QUOTED, _RUNS_ON = -1, -2


class Scanned(NamedTuple):
    """Room for the rows of one call."""

    numbers: Floats  # [row, kept column], NaN beforehand
    rows: Ints  # [row, (its number, how many fields, how many up to the last with content)]
    words: Ints  # [word, (position in `numbers`, start, end, hash)]


@step
def _closing_quote(text: Bytes, opening: int, separator: int) -> int:
    at = opening + 1
    while at < min(len(text) - 1, opening + _LONGEST_QUOTE):
        if text[at] == _QUOTE:
            if text[at + 1] != _QUOTE:
                after = at + 1
                while text[after] == _SPACE and separator != _SPACE:
                    after += 1
                return at if text[after] == separator or text[after] == _NEWLINE else _NOT_QUOTED
            at += 1
        at += 1
    return _RUNS_ON if at < opening + _LONGEST_QUOTE else _NOT_QUOTED


@step
def _digits(text: Bytes, at: int, end: int, value: int) -> tuple[int, int, int]:
    """Go on with `value`. Return it, where the digits end, and how many did not fit."""
    dropped = 0
    while at < end:
        digit = np.int64(text[np.uint64(at)]) - _ZERO
        if not 0 <= digit <= 9:
            break
        if value < _MOST_MANTISSA:
            value = 10 * value + int(digit)
        else:
            dropped += 1
        at += 1
    return value, at, dropped


@step
def _number(text: Bytes, start: int, end: int, mark: int) -> float:
    first = start + (text[start] == _MINUS or text[start] == _PLUS)
    mantissa, at, power = _digits(text, first, end, 0)
    if at < end and text[at] == mark:
        first, decimals = first + 1, at + 1
        mantissa, at, dropped = _digits(text, decimals, end, mantissa)
        power -= at - decimals - dropped
    if at == first:
        return np.nan
    if at + 1 < end and text[at] | 32 == _E:
        down = text[at + 1] == _MINUS
        first = at + 1 + (down or text[at + 1] == _PLUS)
        exponent, at, _ = _digits(text, first, end, 0)
        power = power + (-exponent if down else exponent) if at > first else len(_POWERS)
    if at < end or abs(power) >= len(_POWERS):
        return np.nan
    value: float = mantissa / _POWERS[-power] if power < 0 else mantissa * _POWERS[power]
    return -value if text[start] == _MINUS else value


@step
def _hash(text: Bytes, start: int, end: int) -> int:
    """FNV-1a, by which equal words are found without making a string of each."""
    value = np.uint64(0xCBF29CE484222325)
    for at in range(start, end):
        value = (value ^ np.uint64(text[at])) * np.uint64(0x100000001B3)
    return int(np.int64(value))


@kernel
def scan(
    text: Bytes,  # whole lines
    at: int,
    number: int,  # of the row before
    final: bool,
    separator: int,
    kept: Ints,  # each column's place in the output, or -1
    marks: Bytes,
    out: Scanned,
) -> tuple[int, int, int, int]:
    """Return where it stopped, the last row's number, and how many rows and words it filled."""
    numbers, rows, words = out
    row = word = 0
    while at < len(text) and row < len(numbers):
        row_start, row_word, column, filled = at, word, 0, 0
        while True:
            while text[np.uint64(at)] == _SPACE:
                at += 1
            start, closing = at, _NOT_QUOTED
            if text[np.uint64(at)] == _QUOTE:
                closing = _closing_quote(text, at, separator)
                if closing == _RUNS_ON and not final:
                    return row_start, number, row, row_word
                at = max(at, closing)
            while text[np.uint64(at)] != separator and text[np.uint64(at)] != _NEWLINE:
                at += 1
            start, end = (start + 1, closing) if closing >= 0 else (start, at)
            if end > start:
                filled = column + 1
                if column < len(kept) and kept[column] >= 0:
                    while end > start + 1 and text[np.uint64(end - 1)] == _SPACE:
                        end -= 1
                    mark, place = marks[column], kept[column]
                    value = np.nan if mark == NO_MARK else _number(text, start, end, mark)
                    numbers[row, place] = value
                    if np.isnan(value):
                        words[word, 0] = row * numbers.shape[1] + place
                        words[word, 1], words[word, 2] = start, end
                        words[word, 3] = _hash(text, start, end)
                        word += 1
            column, at = column + 1, at + 1
            if text[np.uint64(at - 1)] == _NEWLINE:
                break
        number += 1
        if filled:
            rows[row, 0], rows[row, 1], rows[row, 2] = number, column, filled
            row += 1
    return at, number, row, word
