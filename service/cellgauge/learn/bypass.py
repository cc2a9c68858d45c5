"""Notices current that flows past the sensor: at rest, the voltage does more than relax."""

import numpy as np

from cellgauge.learn.circuit import OHMIC, coefficients, coldness, conditions, curve_v
from cellgauge.learn.prior import KNOTS
from cellgauge.learn.search import Search
from cellgauge.learn.summary import Summaries
from cellgauge.measurement import Floats

_IDLE_RATE = 0.03
_MOVED_V, _MOVED_SOC = 0.02, 0.04
_RELAXES_V, _RELAXES_SOC = 0.15, 0.1  # at most, per C-rate of the recent load
_UNSEEN_RATE = 0.3  # before a start
_OFFSET_RATE = 0.005
_USUAL_RATES, _LEVEL_RATES = (0.2, 0.7), (0.0, 0.1)  # of a charger or load that is not measured


def is_idle(rows: Summaries) -> np.ndarray:
    return np.asarray(np.abs(rows["loads"][:, 0]) < _IDLE_RATE)


def rest_began(rows: Summaries, row: Summaries) -> int:
    """The first of the latest summaries that belong to the same rest as `row`."""
    others = np.flatnonzero(~is_idle(rows) | (rows["stops"] != row["stops"]))
    return int(others[-1]) + 1 if len(others) else 0


def moves_at_rest(search: Search, row: Summaries) -> bool:
    """`row` is idle, and not yet among the search's."""
    rest = search.rows[rest_began(search.rows, row) :]
    if not (search.explanations and len(rest)):
        return False
    return _left_the_curve(search, rest[0], row[0]) or _leapt(search, rest[-1:], row)


def likely_socs(search: Search, row: Summaries, level: bool) -> Floats:
    """The lowest and highest that its voltage suggests, under a current that is not measured.

    Unless the curve is flat, a voltage that stays `level` shows that little is still flowing.
    """
    e = search.explanations[0]
    rates = _LEVEL_RATES if level and e.family.kind == "oxide" else _USUAL_RATES
    rates = np.sign(search.news(row).miss_v) * np.array(rates)
    half_full = conditions(np.array([0.5]), coldness(row["temperature_c"]), np.zeros(1))
    resistance = coefficients(e.family, e.constants, half_full)[0, OHMIC].sum()
    rested_v = row["voltage_v"] - resistance * rates
    rising_v = np.maximum.accumulate(curve_v(e.family, e.constants))
    return np.sort(np.interp(rested_v, rising_v, KNOTS).clip(0.0, 1.0))


def _leapt(search: Search, before: Summaries, row: Summaries) -> bool:
    """Away from what the learnt model expects, since the summary before. This is the quick test."""
    if abs(row["voltage_v"] - before["voltage_v"])[0] < _MOVED_V:
        return False
    then, now = search.news(before), search.news(row)
    relaxing_v = 1.5 * max(then.noise_v, now.noise_v) + _RELAXES_V * _recent_rate(before[0])
    return bool(abs(now.miss_v) - abs(then.miss_v) > _MOVED_V + relaxing_v)


def _left_the_curve(search: Search, first: np.void, row: np.void) -> bool:
    """Since the rest began. It uses nothing learnt, which a slow charge might have spoilt."""
    mean_v, rate = search.explanations[0].family.mean_v, _recent_rate(first)
    rate += _UNSEEN_RATE * (first["awake_s"] < 900.0)
    drifted = abs(row["count"] - first["count"])
    drifted += _OFFSET_RATE * (row["elapsed_h"] - first["elapsed_h"])
    reach = _MOVED_SOC + _RELAXES_SOC * rate + 1.5 * drifted
    soc = np.interp(first["voltage_v"], mean_v, KNOTS)
    low_v, high_v = np.interp([soc - reach, soc + reach], KNOTS, mean_v)
    spare_v = _MOVED_V + _RELAXES_V * rate
    return not low_v - spare_v < row["voltage_v"] < high_v + spare_v


def _recent_rate(row: np.void) -> float:
    return float(np.abs(row["loads"][-2:]).sum())
