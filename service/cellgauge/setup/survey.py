"""What each mapped signal did during a trace or a spell on the bus, in bounded memory."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cellgauge.measurement import Floats, Measurements, Quantity
from cellgauge.signals.decoder import Batch, BatchT, Decoder
from cellgauge.signals.mapping import Slot

_SAMPLES = 2048
_OFF_S = 120.0  # a longer pause is no part of a signal's rate
_HOLD_S = 60.0  # of a current, until the next


@dataclass(eq=False)
class History:
    """One signal's exact counts and range, and an even sample of its valid readings."""

    slot: Slot
    count: int = 0
    valid: int = 0
    low: float = math.inf
    high: float = -math.inf
    last_s: float = -math.inf
    longest_pause_s: float = 0.0
    _intervals: int = 0
    _sending_s: float = 0.0
    _samples: Floats = field(default_factory=lambda: np.empty((4, 0)))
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
    def charge_ah(self) -> Floats:
        """The charge counted from the start, by then."""
        return self._row(3)

    @property
    def level(self) -> float:
        """What it reads while it is live, even if that is only for a twentieth of the time."""
        return float(np.percentile(self.values, 95)) if self.valid else math.nan

    @property
    def resolution(self) -> float:
        """The size of one bit or, for a float, the least difference between its samples."""
        if not self.slot.signal.is_float:
            return abs(self.slot.scale)
        steps = np.diff(np.unique(self.values))
        return min(float(steps.min(initial=math.inf)), 0.002 * abs(self.level))

    @property
    def typical(self) -> float:
        return float(np.median(self.values)) if self.valid else math.nan

    @property
    def rate_hz(self) -> float | None:
        """While it is being sent."""
        return self._intervals / self._sending_s if self._sending_s else None

    def add(self, readings: Floats) -> None:
        """Take in rows of time, value, current and charge."""
        self.count += readings.shape[1]
        steps_s, self.last_s = np.diff(readings[0], prepend=self.last_s), readings[0, -1]
        self._intervals += int((steps_s <= _OFF_S).sum())
        self._sending_s += float(steps_s[steps_s <= _OFF_S].sum())
        self.longest_pause_s = steps_s[np.isfinite(steps_s)].max(initial=self.longest_pause_s)
        good = readings[:, np.isfinite(readings[1])]
        self.low, self.high = good[1].min(initial=self.low), good[1].max(initial=self.high)
        self._samples = np.hstack(
            [self._samples, good[:, -self.valid % self._stride :: self._stride]]
        )
        self.valid += good.shape[1]
        while self._samples.shape[1] > _SAMPLES:
            self._samples, self._stride = self._samples[:, ::2].copy(), 2 * self._stride

    def moved_v(self, time_s: Floats | None = None) -> float:
        """How far a voltage moved, at these times or all, apart from values that are not real."""
        real = abs(self.values - self.typical) <= 0.2 * abs(self.typical)
        if not real.any():
            return 0.0
        times_s, values = self.time_s[real], self.values[real]
        values = values if time_s is None else np.interp(time_s, times_s, values)
        return float(np.ptp(np.percentile(values, [10, 90])))

    def per_cell(self, series: int) -> "History":
        """A pack's voltage as its mean cell's."""
        samples = self._samples / np.array([[1], [series], [1], [1]])
        slot = replace(self.slot, scale=self.slot.scale / series)
        low, high = self.low / series, self.high / series
        live = samples[:, samples[1] >= 0.6 * self.level / series]
        return replace(self, slot=slot, low=low, high=high, _samples=live if live.size else samples)

    def _row(self, row: int) -> Floats:
        return np.asarray(self._samples[row])


class Survey:
    def __init__(self, decoder: Decoder[BatchT], batches: Iterable[BatchT] = ()) -> None:
        self.of = {
            quantity: [History(slot) for slot in decoder.slots.get(quantity, [])]
            for quantity in Quantity
        }
        self.frames = 0
        self.duration_s = 0.0
        self.decoder: Decoder[Any] = decoder
        self._latest = np.array([[0.0], [math.nan], [0.0]])  # the time, the current and the charge
        for batch in batches:
            self.add(batch)

    @property
    def skipped(self) -> Counter[str]:
        return self.decoder.skipped

    @property
    def channels(self) -> set[str]:
        return self.decoder.channels

    @property
    def cells(self) -> list[History]:
        """Every cell or, in a pack that does not report them, the lowest, mean and highest."""
        if cells := self.of[Quantity.CELL_VOLTAGE]:
            return cells
        series = self.decoder.layout.pack_series
        means = [pack.per_cell(series) for pack in self.of[Quantity.PACK_VOLTAGE] if series]
        return [*self.of[Quantity.CELL_VOLTAGE_MIN], *means, *self.of[Quantity.CELL_VOLTAGE_MAX]]

    def add(self, batch: Batch) -> None:
        if batch.size:
            self.frames += batch.size
            self.duration_s = float(batch.time_s[-1])
            self.decoder.watch(batch)
            self._take(self.decoder.decode(batch))

    def _take(self, batch: Measurements) -> None:
        is_current = (batch.quantity == Quantity.CURRENT) & np.isfinite(batch.value)
        times_s = np.r_[self._latest[0], batch.time_s[is_current]]
        currents_a = np.r_[self._latest[1], batch.value[is_current]]
        held_s = np.diff(times_s)
        counted_as = np.where(held_s <= _HOLD_S, held_s * np.nan_to_num(currents_a[:-1]), 0.0)
        charges_ah = np.cumsum(np.r_[self._latest[2], counted_as / 3600])
        self._latest = np.array([times_s[-1:], currents_a[-1:], charges_ah[-1:]])
        latest = is_current.cumsum()
        key = batch.quantity.astype(np.int64) << 16 | batch.channel
        order = np.argsort(key, kind="stable")
        readings = np.array([batch.time_s, batch.value, currents_a[latest], charges_ah[latest]])[
            :, order
        ]
        keys, starts = np.unique(key[order], return_index=True)
        for one, rows in zip(keys.tolist(), np.hsplit(readings, starts[1:]), strict=False):
            self.of[Quantity(one >> 16)][one & 0xFFFF].add(rows)
