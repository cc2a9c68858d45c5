"""Boils the ticks down to summaries: the median cell over about 2 % of its charge (L1).

Only measured current, voltage and temperature go into them, never an estimate.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.learn.meter import (
    COUNT,
    LOAD,
    LOADS,
    METER,
    ONE,
    SUMMED,
    SWINGS,
    TOTALS,
    VOLTAGE,
    State,
    gather,
)
from cellgauge.measurement import Floats
from cellgauge.ticks import Ticks

SUMMARY = np.dtype(
    [(name, "f8") for name in (*TOTALS, "stops", "voltage_v", "noise_v", "temperature_c")]
    + [("span", "f8")]  # of the count
    + [("jolt", "f8")]  # the largest step in the rate, over the root of the number of readings
    + [("unseen_rate", "f8"), ("awake_s", "f8")]  # the sigma of the load before the last stop's end
    + [("hysteresis", "f8"), ("hysteresis_if_charged", "f8")]  # during that stop
    + [("loads", "f8", (LOADS,))]  # the means of what circuit.RESISTORS carry
    + [("swings", "f8", (SWINGS, LOADS + 1))]  # the main ways they and the voltage varied
    + [("waking_rate", "f8")]  # what the sensor read just after the last stop
)
Summaries = NDArray[Any]

_UNKNOWN_STOP_S = 6 * SECONDS_PER_HOUR
_LEAST_SWING, _PAIRING_MARGIN = 0.02, 3.0
_LONE_READING_V = 0.02  # its noise, which it cannot show itself
_SAVED = (*TOTALS, "stops", "hysteresis", "rate", "resistance", "temperature_c")
_POWERS = {"count_variance": 2, "resistance": -1} | dict.fromkeys(
    ("count", "throughput", "rate", "span", "jolt", "unseen_rate", "waking_rate", "loads"), 1
)


class Summariser:
    def __init__(self, cells: slice, capacity_ah: float, temperature_c: float = 25.0) -> None:
        by_cell = np.zeros((3, cells.stop - cells.start))
        self._state = State(np.zeros(1, METER), by_cell, cells.start, capacity_ah)
        self._meter = meter = self._state.meter[0]
        meter["hole_s"], meter["temperature_c"] = _UNKNOWN_STOP_S, temperature_c

    def gather(self, ticks: Ticks, start: int, counts: Floats) -> tuple[int, int]:
        """Go on from tick `start`. Return the next tick, and why it paused there.

        `counts` gets each tick's count, its variance and the hours under load. All are NaN in a
        hole, and the first while it is withheld.
        """
        return gather(self._state, ticks, start, counts)

    def summary(self) -> Summaries:
        """Of the readings so far."""
        meter, row = self._meter, np.zeros(1, SUMMARY)
        readings = meter["products"][ONE, ONE]
        products = (meter["products"] + np.tril(meter["products"], -1).T) / readings
        means = products[ONE]
        for name, total in zip(SUMMED, meter["sums"].tolist(), strict=True):
            row[name] = total / readings
        for name in ("stops", "unseen_rate", "waking_rate"):
            row[name] = meter[name]
        row["count"], row["loads"] = meter["first_count"] + means[COUNT], means[LOAD:VOLTAGE]
        row["voltage_v"] = means[VOLTAGE] + self._departures_v()[0]

        row["jolt"] = meter["jolt"] / math.sqrt(readings)
        spread = products - np.outer(means, means)
        row["span"] = math.sqrt(12.0 * max(spread[COUNT, COUNT], 0.0))
        # What follows the count is the curve's doing, and is taken out.
        spread -= np.outer(spread[COUNT], spread[COUNT]) / (spread[COUNT, COUNT] + 1e-12)
        variances, ways = np.linalg.eigh(spread[LOAD:VOLTAGE, LOAD:VOLTAGE])
        sizes, ways = np.sqrt(variances[-SWINGS:].clip(1e-18)), ways[:, -SWINGS:].T
        swings_v = ways @ spread[VOLTAGE, LOAD:VOLTAGE] / sizes
        shown = (sizes > _LEAST_SWING) & (np.arange(SWINGS)[::-1] + 4 < readings)
        # Where a logger pairs values of different ages, the voltage seems to swing too little.
        shown &= sizes**2 > _PAIRING_MARGIN * meter["mispaired"] / readings
        row["swings"] = np.column_stack([ways * sizes[:, None], swings_v]) * shown[:, None]
        mispaired_v = meter["resistance"] * math.sqrt(meter["mispaired"]) / readings
        left = max(spread[VOLTAGE, VOLTAGE] - swings_v[shown] @ swings_v[shown], 0.0)
        row["noise_v"] = math.sqrt(
            left / max(readings - 2 - shown.sum(), 1.0)
            + (_LONE_READING_V / readings) ** 2
            + mispaired_v**2
        )
        return row

    def close(self, resistance: float, sound: bool) -> None:
        """Begin the next summary. `resistance`, in volts per C-rate, only helps to time its end."""
        meter, (readings, summed_v, usual_v) = self._meter, self._state.cells
        median_v, departures_v = self._departures_v()
        usual_v += np.where(readings > 0, departures_v - median_v, 0.0)
        readings[:] = summed_v[:] = meter["products"][:] = meter["sums"][:] = 0.0
        meter["resistance"], meter["jolt"], meter["mispaired"] = resistance, 0.0, 0.0
        meter["rested"] = False
        self.withhold(not sound)
        if not sound:  # the next one may start anywhere
            meter["stops"] += 1.0

    def hurry(self, undecided: bool) -> None:
        """While the chemistry is open, the first minutes get more glances."""
        self._meter["hurried"] = undecided

    def withhold(self, unreliable: bool) -> None:
        """While the count is unreliable, ticks get none."""
        self._meter["withheld"] = math.nan if unreliable else 0.0

    def _departures_v(self) -> tuple[float, Floats]:
        """How far the median cell lay from the voltage that was summed, and each cell's news."""
        readings, summed_v, usual_v = self._state.cells
        news_v = summed_v / np.maximum(readings, 1.0)
        ordered_v = np.sort((usual_v + news_v)[readings > 0])
        return 0.5 * (ordered_v[(len(ordered_v) - 1) // 2] + ordered_v[len(ordered_v) // 2]), news_v

    @property
    def stops(self) -> float:
        return float(self._meter["stops"])

    @property
    def is_empty(self) -> bool:
        return bool(self._meter["products"][ONE, ONE] == 0)

    def memory(self) -> Floats:
        return np.array([self._meter[name] for name in _SAVED])

    def recall(self, saved: Floats, ratio: float) -> None:
        """`ratio` is the nameplate capacity then over that now."""
        for name, value in zip(_SAVED, saved, strict=True):
            self._meter[name] = value * ratio ** _POWERS.get(name, 0)


def rescale(rows: Summaries, ratio: float) -> Summaries:
    """For another nameplate, as when a wrong one has been corrected."""
    for name in set(_POWERS) & set(SUMMARY.names or ()):
        rows[name] *= ratio ** _POWERS[name]
    rows["swings"][..., :LOADS] *= ratio
    return rows
