"""What the gauge asks of an estimator."""

from typing import Protocol

import numpy as np

from cellgauge.cell.history import PARTS
from cellgauge.snapshot import Memory
from cellgauge.ticks import VERDICT, Estimates, Ticks


class Estimator(Protocol):
    def run(self, ticks: Ticks, out: Estimates) -> None:
        """Take in a block of ticks and fill a row of `out` for each. Arrays are contiguous."""

    def memory(self) -> Memory:
        """What has been learnt."""

    def recall(self, memory: Memory) -> None:
        """Before the first tick, take up what was learnt before a stop of unknown length."""

    @property
    def counts(self) -> dict[str, int]:
        """How often cells were restarted, by cause."""


def empty_estimates(ticks: int, cells: int) -> Estimates:
    by_cell = (np.empty((ticks, cells)) for _ in Estimates._fields[3:])
    return Estimates(np.empty(ticks), np.empty((ticks, PARTS)), np.zeros(ticks, VERDICT), *by_cell)
