"""Numbers to CSV, compiled: in Python this would take most of a replay's time."""

from collections.abc import Sequence
from itertools import cycle
from operator import add
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats, Ints
from cellgauge.publish.buffered import Buffered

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
    columns, rows = values.shape
    for row in range(rows):
        for column in range(columns):
            value = values[column, row] * scale[column]
            if abs(value) < _LARGEST:  # neither NaN nor infinite
                at = _write_number(text, at, value, decimals[column])
            text[at] = _COMMA if column < columns - 1 else _LINE_FEED
            at += 1
    return at


class Table(Buffered):
    """A CSV file that grows by `rows` rows a tick. What is not finite is left empty."""

    def __init__(
        self, file: BinaryIO, columns: Sequence[str], rows: int, roles: Sequence[str] = ()
    ) -> None:
        super().__init__(len(columns), rows, _BLOCK_ROWS)
        self._file = file
        self._ends = [f",{role}\n".encode() for role in roles]
        self._decimals = np.array([_DECIMALS.get(name.split("_")[-1], 6) for name in columns])
        file.write(",".join([*columns, "role"] if roles else columns).encode() + b"\n")

    def _write(self, values: Floats) -> None:
        text = np.empty(values.size * _FIELD_BYTES, np.uint8)
        values = np.ascontiguousarray(values)  # one layout, so that the kernel is compiled once
        size = _write_rows(values, self._decimals, 10.0**self._decimals, text)
        if self._ends:
            lines = text[:size].tobytes().splitlines()
            self._file.write(b"".join(map(add, lines, cycle(self._ends))))
        else:
            self._file.write(text[:size].data)
