"""Numbers to CSV, compiled: in Python this would take most of a replay's time."""

from collections.abc import Sequence
from itertools import cycle
from operator import add
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats, Ints

_COMMA, _LINE_FEED, _MINUS, _POINT, _ZERO = b",\n-.0"
_DECIMALS = {"ohm": 9, "c": 3, "w": 1, "wh": 2, "a": 4}  # by unit; otherwise six
_LARGEST = 1e18  # in units of the last decimal
_FIELD_BYTES = 22
_BLOCK_ROWS = 4096
_TEN = np.uint64(10)


@step
def _write_number(text: NDArray[np.uint8], at: int, value: float, decimals: int) -> int:
    """Write a whole number of last decimals, without zeros at the end. The position after it."""
    digits = np.uint64(abs(value) + 0.5)
    while decimals > 0 and digits % _TEN == 0:
        digits, decimals = digits // _TEN, decimals - 1
    if value < 0 and digits > 0:
        text[at] = _MINUS
        at += 1
    width, power = 1, _TEN
    while power <= digits:
        width, power = width + 1, power * _TEN
    end = at + max(width, decimals + 1) + (decimals > 0)
    for place in range(end - 1, at - 1, -1):
        if decimals > 0 and place == end - 1 - decimals:
            text[place] = _POINT
        else:
            text[place] = _ZERO + np.uint8(digits % _TEN)
            digits //= _TEN
    return end


@kernel
def _write_rows(values: Floats, decimals: Ints, scale: Floats, text: NDArray[np.uint8]) -> int:
    at = 0
    ticks, columns, rows = values.shape
    for tick in range(ticks):
        for row in range(rows):
            for column in range(columns):
                value = values[tick, column, row] * scale[column]
                if abs(value) < _LARGEST:  # neither NaN nor infinite
                    at = _write_number(text, at, value, decimals[column])
                text[at] = _COMMA if column < columns - 1 else _LINE_FEED
                at += 1
    return at


class Table:
    """A CSV file that grows by `rows` rows a tick. What is not finite is left empty."""

    def __init__(
        self, file: BinaryIO, columns: Sequence[str], rows: int, roles: Sequence[str] = ()
    ) -> None:
        self._file = file
        self._ends = [f",{role}\n".encode() for role in roles]
        self._decimals = np.array([_DECIMALS.get(name.split("_")[-1], 6) for name in columns])
        self._values = np.empty((_BLOCK_ROWS // rows + 1, len(columns), rows))
        self._text = np.empty(self._values.size * _FIELD_BYTES, np.uint8)
        self._ticks = 0
        file.write(",".join([*columns, "role"] if roles else columns).encode() + b"\n")

    def next_tick(self) -> Floats:
        """An array for the caller to fill, by column and then by row."""
        if self._ticks == len(self._values):
            self.flush()
        self._ticks += 1
        return np.asarray(self._values[self._ticks - 1])

    def flush(self) -> None:
        values = self._values[: self._ticks]
        size = _write_rows(values, self._decimals, 10.0**self._decimals, self._text)
        if self._ends:
            lines = self._text[:size].tobytes().splitlines()
            self._file.write(b"".join(map(add, lines, cycle(self._ends))))
        else:
            self._file.write(self._text[:size].data)
        self._ticks = 0

    close = flush
