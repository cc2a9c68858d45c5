"""Tells a hot cell from a broken thermistor, and remembers what a lost one last said."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import step
from cellgauge.estimate.voltages import PERIOD_KEPT, SLOWEST_CELL_S, patience_s
from cellgauge.measurement import Ints

_RANGE_C = (-49.0, 125.0)
_HOT_C = 60.0  # from here, a reading that leaves the range at the top has climbed out of it
_HOTTEST_C = 1200.0
_BURNING_C, _SUDDEN_FALL_C, _COOLING_C_PER_S = 100.0, 30.0, 0.05
_RISES = 3  # beyond the range, that no sentinel makes
_BLANK_C, _NEAR_BLANK_C = -40.0, -35.0  # a raw zero, with the usual offset
_LASTS_AT_LEAST_S = 30.0
_SLOWEST_S = 300.0
_MOST_REFUSED = 3  # in a row

THERMISTOR = np.dtype(
    [(name, "f8") for name in ("latest_c", "latest_s", "period_s", "missed_s", "refused_c")]
    + [("refused", "i8"), ("rises", "i8")]
    + [(name, "?") for name in ("starting", "fresh", "live", "overdue")],
    align=True,
)


def new_thermistors(count: int) -> np.ndarray:
    thermistors = np.zeros(count, THERMISTOR)
    thermistors["latest_c"] = thermistors["refused_c"] = math.nan
    thermistors["latest_s"], thermistors["period_s"] = -math.inf, SLOWEST_CELL_S
    thermistors["starting"] = True
    return thermistors


@step
def read_thermistor(thermistor: np.record, time_s: float, temperature_c: float) -> bool:
    """Take in a reading, which may be NaN, and return whether it is believed."""
    if temperature_c >= _RANGE_C[1]:
        rose = temperature_c > thermistor.refused_c
        thermistor.rises = (thermistor.rises + rose) * (temperature_c >= thermistor.refused_c)
        believed = thermistor.latest_c >= _HOT_C or thermistor.rises >= _RISES
        temperature_c = min(temperature_c, _HOTTEST_C)
    elif temperature_c == _BLANK_C:
        waited = thermistor.overdue and math.isnan(thermistor.latest_c)
        believed = waited or thermistor.latest_c < _NEAR_BLANK_C
    else:
        believed = temperature_c > _RANGE_C[0]
    if thermistor.latest_c >= _BURNING_C:  # a thermistor that has burnt may read anything
        cooled_c = _SUDDEN_FALL_C + _COOLING_C_PER_S * (time_s - thermistor.latest_s)
        believed &= temperature_c > thermistor.latest_c - cooled_c
    if not believed:
        thermistor.refused, thermistor.refused_c = thermistor.refused + 1, temperature_c
        return False
    if not (thermistor.fresh or thermistor.starting):
        gap_s = min(thermistor.missed_s, _SLOWEST_S)
        thermistor.period_s = max(gap_s, PERIOD_KEPT * thermistor.period_s)
    thermistor.latest_c, thermistor.latest_s, thermistor.missed_s = temperature_c, time_s, 0.0
    thermistor.refused, thermistor.refused_c = 0, math.nan
    thermistor.starting, thermistor.fresh = False, True
    return True


@step
def grow_older(
    thermistors: NDArray[Any], now_s: float, awake_s: float, current_period_s: float
) -> tuple[bool, bool]:
    """Close a tick. Return whether any has reported, and whether any has been lost."""
    fresh = changed = False
    for k in range(len(thermistors)):
        thermistor = thermistors[k]
        thermistor.missed_s += awake_s
        broken = thermistor.refused > _MOST_REFUSED and not thermistor.starting
        lasts_s = max(_LASTS_AT_LEAST_S, 3.0 * thermistor.period_s)
        live = now_s - thermistor.latest_s <= lasts_s and not broken
        period_s = max(current_period_s, 0.0 if thermistor.starting else thermistor.period_s)
        overdue = broken or thermistor.missed_s > patience_s(thermistor.starting, period_s)
        overdue &= not live
        changed |= live != thermistor.live or overdue != thermistor.overdue
        fresh |= thermistor.fresh
        thermistor.live, thermistor.overdue, thermistor.fresh = live, overdue, False
    return fresh, changed


@step
def survey(
    thermistors: NDArray[Any],
    wired: Ints,
    wired_from: Ints,
    cells: NDArray[Any],
    thermal: np.record,
) -> None:
    """Give each cell its own thermistors' mean, and find the extremes.

    A cell whose own are silent takes the pack's mean, or what they last said if that is colder.
    A thermistor that never spoke is missed only if it leaves a cell with none.
    """
    pack_c, pack_count = 0.0, 0
    for k in range(len(thermistors)):
        if thermistors[k].live:
            pack_c, pack_count = pack_c + thermistors[k].latest_c, pack_count + 1
    thermal.coldest_c, thermal.hottest_c = math.inf, -math.inf
    thermal.missing, thermal.overdue = -1, False
    for c in range(len(cells)):
        own_c, own_count, last_c = 0.0, 0, math.nan
        for place in range(wired_from[c], wired_from[c + 1]):
            k = wired[place]
            temperature_c = thermistors[k].latest_c
            if thermistors[k].live:
                own_c, own_count = own_c + temperature_c, own_count + 1
            elif not math.isnan(temperature_c):
                last_c = temperature_c
                _miss(thermal, k, thermistors[k].overdue)
            if temperature_c < thermal.coldest_c:
                thermal.coldest_c, thermal.coldest = temperature_c, k
            if temperature_c > thermal.hottest_c:
                thermal.hottest_c, thermal.hottest = temperature_c, k
        cell, mean_c = cells[c], pack_c / pack_count
        cell.borrowed = not own_count and wired_from[c] < wired_from[c + 1]
        if cell.borrowed:
            k = wired[wired_from[c]]
            _miss(thermal, k, thermistors[k].overdue)
            cell.temperature_c = last_c if last_c < mean_c or not pack_count else mean_c
        else:
            cell.temperature_c = own_c / own_count if own_count else mean_c


@step
def _miss(thermal: np.record, k: int, overdue: bool) -> None:
    if thermal.missing < 0 or (overdue and not thermal.overdue):
        thermal.missing, thermal.overdue = k, overdue
