"""Notices current that flows past the sensor: at rest, the voltage does more than relax."""

from typing import NamedTuple

import numpy as np

from cellgauge.learn.circuit import OHMIC, coefficients, coldness, conditions, curve_v
from cellgauge.learn.meter import GLANCE, IDLE_RATE, LEAPT
from cellgauge.learn.prior import KNOTS
from cellgauge.learn.search import Search
from cellgauge.learn.summary import Summaries
from cellgauge.measurement import Floats

_MOVED_V, _MOVED_SOC, _RISEN_V = 0.02, 0.04, 0.003
_RELAXES_V, _RELAXES_SOC = 0.15, 0.1  # at most, per C-rate of the recent load
_UNSEEN_RATE = 0.3  # before a start
_OFFSET_RATE = 0.005
_WAKING_S = 20.0
_USUAL_RATES, _LEVEL_RATES = (0.2, 0.7), (0.0, 0.1)  # of a charger or load that is not measured


class _Rest(NamedTuple):
    """As it began, since a slow charge may spoil what is learnt during it."""

    first: np.void
    mean_v: Floats  # the family's curve
    raised: bool  # the gauge woke to a higher voltage than the count explains


class Bypass:
    def __init__(self, unsettled: bool = False, known: bool = False) -> None:
        self.active = False  # current flows past the sensor, so nothing is learnt
        self.unsettled = unsettled  # it did or it may, and the sensor has seen no load since
        self.known = known  # it did, and the sensor has seen no charge since
        self._rest: _Rest | None = None
        self._voltage_v, self._level = 0.0, False

    def begins(self, search: Search, rows: Summaries, why: int, woke: bool) -> bool:
        """Follow one more summary, which is not yet among the search's and may follow a stop."""
        row, rest, was_active = rows[0], self._rest, self.active
        glance = why in (GLANCE, LEAPT)
        self._level = not glance and abs(row["voltage_v"] - self._voltage_v) < _MOVED_V
        self._voltage_v = row["voltage_v"]
        # A charge ends level, so only a load or a stop ends a bypass.
        if abs(row["loads"][0]) > IDLE_RATE and why != LEAPT:
            self.active, self.unsettled, self._rest = False, False, None
            self.known &= row["loads"][-1] < _USUAL_RATES[0] / 2
            return False
        woke |= why == GLANCE and row["awake_s"] < _WAKING_S  # those before may be placeholders
        if rest is None or woke:
            news = search.news(rows)
            raised = woke and news.miss_v > 2.0 * news.sigma_v
            rest = _Rest(row.copy(), search.explanations[0].family.mean_v, bool(raised))
            self.active = False
        self.active |= why == LEAPT or _left_the_curve(rest, row)
        # A pack that was charged while the gauge was off would be settling downwards.
        rising = row["voltage_v"] > rest.first["voltage_v"] + _RISEN_V
        self.unsettled |= bool(self.active or (rest.raised and (rising or self.known)))
        self.known |= self.active
        self._rest = rest
        return self.active and not was_active

    @staticmethod
    def sound_summaries(rows: Summaries, row: Summaries) -> int:
        """How many came before the rest that `row` belongs to."""
        before = (np.abs(rows["loads"][:, 0]) > IDLE_RATE) | (rows["stops"] != row["stops"])
        return int(np.flatnonzero(before).max(initial=0)) + 1

    def likely_socs(self, search: Search, row: Summaries) -> Floats:
        """The lowest and highest that its voltage suggests, under a current that is not measured.

        Unless the curve is flat, a voltage that stays level shows that little is still flowing.
        """
        e = search.explanations[0]
        rates = _LEVEL_RATES if self._level and e.family.kind == "oxide" else _USUAL_RATES
        rates = np.sign(search.news(row).miss_v) * np.array(rates)
        half_full = conditions(np.array([0.5]), coldness(row["temperature_c"]), np.zeros(1))
        resistance = coefficients(e.family, e.constants, half_full)[0, OHMIC].sum()
        rested_v = row["voltage_v"] - resistance * rates
        rising_v = np.maximum.accumulate(curve_v(e.family, e.constants))
        return np.sort(np.interp(rested_v, rising_v, KNOTS).clip(0.0, 1.0))


def _left_the_curve(rest: _Rest, row: np.void) -> bool:
    first = rest.first
    rate = np.abs(first["loads"][-2:]).sum() + _UNSEEN_RATE * (first["awake_s"] < 900.0)
    drifted = abs(row["count"] - first["count"])
    drifted += _OFFSET_RATE * (row["elapsed_h"] - first["elapsed_h"])
    reach = _MOVED_SOC + _RELAXES_SOC * rate + 1.5 * drifted
    soc = np.interp(first["voltage_v"], rest.mean_v, KNOTS)
    low_v, high_v = np.interp([soc - reach, soc + reach], KNOTS, rest.mean_v)
    spare_v = _MOVED_V + _RELAXES_V * rate
    return not low_v - spare_v < row["voltage_v"] < high_v + spare_v
