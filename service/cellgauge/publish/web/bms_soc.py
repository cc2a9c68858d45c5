"""The BMS's own state of charge through a replay, to be drawn beside ours."""

import math

import numpy as np

from cellgauge.measurement import Floats, Measurements, Quantity

_MOST_BUCKETS = 8192
_LASTS_S = 120.0


class BmsSoc:
    """Keeps the first reading in each bucket of time, and widens the buckets as needed."""

    def __init__(self) -> None:
        self._readings = np.empty((2, 0))  # times and values
        self._bucket_s = 1.0

    def add(self, batch: Measurements) -> None:
        rows = np.flatnonzero(batch.quantity == np.uint8(Quantity.BMS_SOC))
        rows = rows[(batch.channel[rows] == 0) & np.isfinite(batch.value[rows])]
        if not len(rows):
            return
        readings = np.hstack([self._readings, [batch.time_s[rows], batch.value[rows]]])
        while True:
            opens = np.diff(np.floor(readings[0] / self._bucket_s), prepend=-math.inf) > 0
            if opens.sum() <= _MOST_BUCKETS:
                break
            self._bucket_s *= 2
        self._readings = readings[:, opens]

    def at(self, time_s: Floats) -> Floats | None:
        """NaN where there was no recent reading; None if there never was one."""
        times_s, values = self._readings
        if not len(values):
            return None
        latest = np.searchsorted(times_s, time_s, "right") - 1
        recent = (latest >= 0) & (time_s - times_s[latest] <= _LASTS_S + self._bucket_s)
        return np.where(recent, values[latest], np.nan)
