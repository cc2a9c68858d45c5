"""A table of numbers that is written a block of rows at a time."""

from abc import ABC, abstractmethod

import numpy as np

from cellgauge.measurement import Floats


class Buffered(ABC):
    def __init__(self, columns: int, rows_a_tick: int, block_rows: int) -> None:
        self._values = np.empty((columns, block_rows))
        self._rows_a_tick, self._filled = rows_a_tick, 0

    def next_tick(self, ticks: int = 1) -> Floats:
        """Room for the caller to fill with so many ticks, by column and then by row."""
        rows, (columns, room) = ticks * self._rows_a_tick, self._values.shape
        if self._filled + rows > room:
            self.flush()
        if rows > room:
            self._values = np.empty((columns, rows))
        self._filled += rows
        return self._values[:, self._filled - rows : self._filled]

    def flush(self) -> None:
        if self._filled:
            self._write(self._values[:, : self._filled])
        self._filled = 0

    def close(self) -> None:
        self.flush()

    @abstractmethod
    def _write(self, values: Floats) -> None: ...
