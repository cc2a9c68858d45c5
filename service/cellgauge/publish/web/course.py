"""What a report keeps of a run, in constant memory."""

import math

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.publish.web import history
from cellgauge.snapshot import Pack, Snapshot

_WAITING_CELLS = 100_000  # snapshots are digested many at a time, which is far cheaper
_MOST_WAITING = 4096


class Extreme:
    """Each channel's highest value (or lowest, with a `sign` of -1), and when it first came."""

    def __init__(self, channels: int, sign: int) -> None:
        self.values = np.full(channels, math.nan)
        self._time_s = np.zeros(channels)
        self._sign = sign

    def add(self, time_s: Floats, values: Floats) -> None:
        best = (np.fmax if self._sign > 0 else np.fmin).reduce(values)
        beaten = np.flatnonzero(~np.isnan(best) & ~(self._sign * (best - self.values) <= 0))
        self.values[beaten] = best[beaten]
        self._time_s[beaten] = time_s[(values[:, beaten] == best[beaten]).argmax(axis=0)]

    def overall(self) -> tuple[float, int, float] | None:
        """The value, its channel from 1, and its time."""
        if np.isnan(self.values).all():
            return None
        channel = int(np.nanargmax(self._sign * self.values))
        return self.values[channel], channel + 1, self._time_s[channel]


class Course:
    """Call `digest` before reading it."""

    def __init__(self, series: int) -> None:
        self.envelope = history.Envelope()
        self.lowest_v, self.highest_v = Extreme(series, -1), Extreme(series, 1)
        self.hottest_c = Extreme(series, 1)
        self.lowest_a, self.highest_a = Extreme(1, -1), Extreme(1, 1)
        self.first: Pack | None = None  # that has a SoC
        self.last: Snapshot | None = None
        self._waiting = history.Gatherer()
        self._room = min(_WAITING_CELLS // series, _MOST_WAITING)

    def add(self, snapshot: Snapshot) -> None:
        self.last = snapshot
        if self.first is None and snapshot.pack.soc is not None:
            self.first = snapshot.pack
        self._waiting.add(snapshot)
        if self._waiting.ticks >= self._room:
            self.digest()

    def digest(self) -> None:
        waiting, self._waiting = self._waiting, history.Gatherer()
        if not waiting.ticks:
            return
        rows, current_a, voltage_v, temperature_c = waiting.stretch()
        self.envelope.add(rows)
        for extreme, values in (
            (self.lowest_v, voltage_v),
            (self.highest_v, voltage_v),
            (self.hottest_c, temperature_c),
            (self.lowest_a, current_a),
            (self.highest_a, current_a),
        ):
            extreme.add(rows[:, 0], values)
