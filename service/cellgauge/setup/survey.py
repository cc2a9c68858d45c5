"""What each mapped signal did during a trace or a spell on the bus, in bounded memory."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from cellgauge.measurement import Floats, Measurements, Quantity
from cellgauge.signals.decoder import BatchT, Decoder
from cellgauge.signals.mapping import Slot

_SAMPLES = 2048


@dataclass(eq=False)
class History:
    """One signal's exact counts and range, and an even sample of its valid readings."""

    slot: Slot
    count: int = 0
    valid: int = 0
    low: float = math.inf
    high: float = -math.inf
    first_s: float = math.inf
    last_s: float = -math.inf
    _samples: Floats = field(default_factory=lambda: np.empty((3, 0)))
    _stride: int = 1

    @property
    def time_s(self) -> Floats:
        return self._row(0)

    @property
    def values(self) -> Floats:
        return self._row(1)

    @property
    def current_a(self) -> Floats:
        """The pack's current when each sample arrived."""
        return self._row(2)

    @property
    def typical(self) -> float:
        return float(np.median(self.values)) if self.valid else math.nan

    @property
    def rate_hz(self) -> float | None:
        return (
            (self.count - 1) / (self.last_s - self.first_s) if self.last_s > self.first_s else None
        )

    def add(self, readings: Floats) -> None:
        """Take in rows of time, value and current."""
        self.count += readings.shape[1]
        self.first_s, self.last_s = min(self.first_s, readings[0, 0]), readings[0, -1]
        good = readings[:, np.isfinite(readings[1])]
        self.low, self.high = good[1].min(initial=self.low), good[1].max(initial=self.high)
        self._samples = np.hstack(
            [self._samples, good[:, -self.valid % self._stride :: self._stride]]
        )
        self.valid += good.shape[1]
        while self._samples.shape[1] > _SAMPLES:
            self._samples, self._stride = self._samples[:, ::2].copy(), 2 * self._stride

    def _row(self, row: int) -> Floats:
        return np.asarray(self._samples[row])


class Survey:
    def __init__(self, decoder: Decoder[BatchT], batches: Iterable[BatchT]) -> None:
        self.of = {
            quantity: [History(slot) for slot in decoder.slots.get(quantity, [])]
            for quantity in Quantity
        }
        self.frames = 0
        self.duration_s = 0.0
        self._current_a = math.nan
        for frames in batches:
            if frames.size:
                self.frames += frames.size
                self.duration_s = float(frames.time_s[-1])
                decoder.watch(frames)
                self._add(decoder.decode(frames))
        self.skipped: Counter[str] = decoder.skipped
        self.channels, self.contents = decoder.channels, decoder.contents()

    def _add(self, batch: Measurements) -> None:
        is_current = (batch.quantity == Quantity.CURRENT) & np.isfinite(batch.value)
        currents_a = np.r_[self._current_a, batch.value[is_current]]
        self._current_a = currents_a[-1]
        key = batch.quantity.astype(np.int64) << 16 | batch.channel
        order = np.argsort(key, kind="stable")
        readings = np.array([batch.time_s, batch.value, currents_a[is_current.cumsum()]])[:, order]
        keys, starts = np.unique(key[order], return_index=True)
        for one, rows in zip(keys.tolist(), np.hsplit(readings, starts[1:]), strict=False):
            self.of[Quantity(one >> 16)][one & 0xFFFF].add(rows)
