"""What the charts show, as the lowest and highest of each series at each time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Floats, Ints
from cellgauge.publish.payloads import Payload, numbers
from cellgauge.publish.web.page import SURE_SPREAD
from cellgauge.snapshot import Pack, Snapshot

_HORIZON_S = 10
_MAX_BUCKETS = 1500

# The series in the order of a row, and the decimals that each is worth.
_SERIES = {
    "soc": 4,
    "current_a": 2,
    "soc_spread": 4,
    "discharge_w": 0,
    "charge_w": 0,
    "soc_band": 4,
    "voltage_v": 3,
    "temperature_c": 1,
}


def measured_spread(pack: Pack) -> float | None:
    """The spread, unless the cells' errors could explain it. figures.js decides alike."""
    if pack.balancing_gain_ah is None or pack.soc_spread is None:
        return None
    # The pack's sigma is a share of the usable charge, which the spread makes less than a cell's.
    margin = 2 * (pack.soc_sigma or 0.0) * (1 - pack.soc_spread)
    return pack.soc_spread if margin < max(pack.soc_spread, SURE_SPREAD) else None


class Stretch(NamedTuple):
    """Some ticks, one to a row. A stale voltage is unknown."""

    rows: Floats  # the time, each series's low, and each series's high
    current_a: Floats  # one column
    voltage_v: Floats  # a column per cell
    temperature_c: Floats


class Gatherer:
    """Copies what the charts need out of snapshots, to be worked on many at a time."""

    def __init__(self) -> None:
        self.ticks = 0
        self._figures: list[float | None] = []
        self._voltage_v, self._temperature_c, self._stale = bytearray(), bytearray(), bytearray()

    def add(self, snapshot: Snapshot) -> None:
        pack, cells, discharge_w, charge_w = snapshot.pack, snapshot.cells, math.nan, math.nan
        for limit in snapshot.limits:
            if limit.horizon_s == _HORIZON_S:
                discharge_w, charge_w = limit.discharge_w, limit.charge_w
        self._figures += snapshot.time_s, pack.soc_sigma, pack.soc, pack.current_a
        self._figures += measured_spread(pack), discharge_w, charge_w
        self._voltage_v += cells.voltage_v.tobytes()
        self._temperature_c += cells.temperature_c.tobytes()
        self._stale += cells.stale.tobytes()
        self.ticks += 1

    def stretch(self) -> Stretch:
        time_s, soc_sigma, *figures = np.array(self._figures, float).reshape(self.ticks, -1).T
        soc, current_a = figures[:2]
        voltage_v = np.frombuffer(self._voltage_v).copy()
        voltage_v[np.frombuffer(self._stale, np.bool_)] = math.nan
        # Column by column in memory, which makes the reductions several times faster.
        cells = [
            np.asfortranarray(values.reshape(self.ticks, -1))
            for values in (voltage_v, np.frombuffer(self._temperature_c))
        ]
        lows = [np.maximum(soc - 2 * soc_sigma, 0), *(np.fmin.reduce(each, 1) for each in cells)]
        highs = [np.minimum(soc + 2 * soc_sigma, 1), *(np.fmax.reduce(each, 1) for each in cells)]
        rows = np.array([time_s, *figures, *lows, *figures, *highs]).T
        return Stretch(rows, current_a[:, None], *cells)


def payload(table: Sequence[Floats] | Floats) -> Payload:
    """Rows as an array of times, and a pair of arrays for each series."""
    time_s, *columns = np.reshape(table, (-1, 1 + 2 * len(_SERIES))).T
    return {"time_s": numbers(time_s, 1)} | {
        name: [numbers(column, decimals) for column in columns[k :: len(_SERIES)]]
        for k, (name, decimals) in enumerate(_SERIES.items())
    }


class Envelope:
    """Any number of rows, merged into buckets of time that widen as needed. Extremes survive."""

    def __init__(self) -> None:
        self.table = np.empty((0, 1 + 2 * len(_SERIES)))
        self.bucket_s = 1.0

    def add(self, more: Floats) -> None:
        table = np.concatenate([self.table, more])
        while len(starts := self._starts(table[:, 0])) > _MAX_BUCKETS:
            self.bucket_s *= 2
        lows, highs = np.hsplit(table, [1 + len(_SERIES)])
        self.table = np.hstack([np.fmin.reduceat(lows, starts), np.fmax.reduceat(highs, starts)])

    def _starts(self, time_s: Floats) -> Ints:
        return np.flatnonzero(np.diff(np.floor(time_s / self.bucket_s), prepend=-math.inf))
