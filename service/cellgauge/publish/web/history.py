"""What the charts show, as the lowest and highest of each series at each time."""

import math
from collections.abc import Sequence

import numpy as np

from cellgauge.measurement import Floats, Ints
from cellgauge.publish.payloads import Payload, numbers
from cellgauge.snapshot import Snapshot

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


def cell_readings(snapshots: Sequence[Snapshot]) -> tuple[Floats, Floats]:
    """Voltages and temperatures as [snapshot, cell]. A stale voltage is unknown."""
    voltage_v = np.array([snapshot.cells.voltage_v for snapshot in snapshots])
    voltage_v[np.array([snapshot.cells.stale for snapshot in snapshots])] = math.nan
    return voltage_v, np.array([snapshot.cells.temperature_c for snapshot in snapshots])


def rows(snapshots: Sequence[Snapshot], voltage_v: Floats, temperature_c: Floats) -> Floats:
    """For each snapshot its time, each series's low, and each series's high."""
    time_s, soc_sigma, *figures = np.array([_figures(each) for each in snapshots], float).T
    soc, cells = figures[0], (voltage_v, temperature_c)
    lows = [np.maximum(soc - 2 * soc_sigma, 0), *(np.fmin.reduce(each, 1) for each in cells)]
    highs = [np.minimum(soc + 2 * soc_sigma, 1), *(np.fmax.reduce(each, 1) for each in cells)]
    return np.array([time_s, *figures, *lows, *figures, *highs]).T


def _figures(snapshot: Snapshot) -> tuple[float | None, ...]:
    pack, discharge_w, charge_w = snapshot.pack, math.nan, math.nan
    for limit in snapshot.limits:
        if limit.horizon_s == _HORIZON_S:
            discharge_w, charge_w = limit.discharge_w, limit.charge_w
    return (
        *(snapshot.time_s, pack.soc_sigma, pack.soc, pack.current_a, pack.soc_spread),
        *(discharge_w, charge_w),
    )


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
