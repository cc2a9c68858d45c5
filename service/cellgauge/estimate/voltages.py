"""Decides which of a cell's voltage readings to believe, and when their absence is a fault."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.compiled import step
from cellgauge.ticks import Condition

SLOWEST_CELL_S = 40.0
PERIOD_KEPT = 0.7  # each reading
_STALE_AFTER_S = 3.0  # and after three of the cell's usual periods
_SLOWEST_START_S = 120.0
_SLOWEST_FLAG_S = 110.0  # so that a flag stands for five and a half minutes at most
_DROPPED_S, _DROPPED_READINGS, _LONGEST_WAIT_S = 30.0, 10.0, 600.0
_MOST_REFUSED = 3
_CREEP_V, _CREEP_V_PER_S, _SETTLED_S = 0.002, 0.001, 0.5
_LEAP_V = 0.3
_AS_BEFORE_V = 0.05
# How far and how fast a resting cell's voltage can fall, and how much further after a charge
_REST_FALL_V, _REST_FALL_V_PER_S = 0.06, 0.001
_RELAXATION_V, _RELAXATION_S = 0.4, 60.0

CELL = np.dtype(
    [(name, "f8") for name in ("readings", "sum_v", "sum_a", "sum_sigma_a", "sum_s")]
    + [(name, "f8") for name in ("latest_v", "latest_s", "period_s", "missed_s")]
    + [(name, "f8") for name in ("previous_v", "previous_a", "previous_s", "rising_v", "rising_s")]
    + [(name, "f8") for name in ("balancing_s", "balancing_period_s", "temperature_c")]
    # The latest possible reading, believed or not, and one that follows it slowly at rest
    + [(name, "f8") for name in ("told_v", "rest_v", "rest_s")]
    + [("refused", "i8")]  # readings in a row that were marked invalid or impossible
    + [(name, "?") for name in ("starting", "varied", "implausible", "balancing", "borrowed")],
    align=True,
)
# The pack's voltage for each cell, as the terminals last showed it with the contactors closed
TERMINALS = np.dtype([(name, "f8") for name in ("level_v", "level_s", "charged_s")])


class Bounds(NamedTuple):
    """Beyond these a reading is a sensor's fault, not the battery's state."""

    lowest_v: float
    highest_v: float
    largest_a: float
    resting_a: float = 0.0  # up to this the pack is at rest


def new_cells(count: int) -> np.ndarray:
    cells = np.zeros(count, CELL)
    for name in ("latest_v", "latest_s", "previous_v", "rising_v", "balancing_s", "temperature_c"):
        cells[name] = math.nan
    cells["period_s"], cells["balancing_period_s"] = SLOWEST_CELL_S, _SLOWEST_FLAG_S
    cells["rest_v"], cells["starting"] = math.nan, True
    return cells


@step
def lasts_s(period_s: float) -> float:
    return max(_STALE_AFTER_S, 3.0 * period_s)


@step
def patience_s(starting: bool, period_s: float) -> float:
    """How long readings may be missing before neither a start nor dropped frames explain it."""
    least_s = _SLOWEST_START_S if starting else _DROPPED_S
    return min(max(least_s, _DROPPED_READINGS * period_s), _LONGEST_WAIT_S)


@step
def refuse(cell: np.record, voltage_v: float, bounds: Bounds) -> None:
    """Note a reading that no cell can have. Millivolts are a wrong unit, not a start."""
    cell.implausible, cell.refused = True, cell.refused + 1
    cell.starting &= not bounds.lowest_v < 1e-3 * voltage_v < bounds.highest_v
    if voltage_v <= bounds.lowest_v:
        cell.rising_v = 0.0


@step
def has_leapt(
    cell: np.record, time_s: float, voltage_v: float, resting: bool, others_v: float
) -> bool:
    """Whether a resting cell has leapt away from the others: a wire or a short, not its SoC."""
    cell.varied |= not cell.starting and voltage_v != cell.told_v  # so it is no placeholder
    slew_v, change_v = _REST_FALL_V_PER_S * (time_s - cell.rest_s), voltage_v - cell.rest_v
    away_v = math.copysign(1.0, change_v) * (voltage_v - others_v)
    leapt = resting and abs(change_v) > _LEAP_V + slew_v and away_v > _LEAP_V
    if not resting or math.isnan(change_v):
        cell.rest_v = voltage_v if resting else math.nan
    elif not leapt:
        cell.rest_v += min(max(change_v, -slew_v), slew_v)
    cell.told_v, cell.rest_s = voltage_v, time_s
    return leapt


@step
def is_creeping(cell: np.record, time_s: float, voltage_v: float, bounds: Bounds) -> bool:
    """Whether a starting cell's reading may be a filter on its way up from zero."""
    if abs(voltage_v - cell.latest_v) < _AS_BEFORE_V and not cell.rising_v > 0.0:
        return False
    if math.isnan(cell.rising_v):
        if voltage_v >= 2.0 * bounds.lowest_v:
            return False
        cell.rising_v = 0.0
    since_s = time_s - cell.rising_s
    if not cell.rising_v or voltage_v > cell.rising_v + _CREEP_V + _CREEP_V_PER_S * since_s:
        cell.rising_v, cell.rising_s = voltage_v, time_s
        return True
    return bool(since_s < _SETTLED_S)


@step
def is_cut_off(
    terminals: np.record, time_s: float, voltage_v: float, current_a: float, bounds: Bounds
) -> bool:
    """Whether the contactors are open: no current, and a fall that no resting cell makes."""
    if current_a > bounds.resting_a:
        terminals.charged_s = time_s
    if not abs(current_a) > bounds.resting_a:
        sunk_v = terminals.level_v - _REST_FALL_V_PER_S * min(time_s - terminals.level_s, 60.0)
        relaxing_v = _RELAXATION_V * math.exp((terminals.charged_s - time_s) / _RELAXATION_S)
        if voltage_v <= max(bounds.lowest_v, sunk_v - _REST_FALL_V - relaxing_v):
            return True
        if not relaxing_v > _REST_FALL_V:
            voltage_v = max(voltage_v, sunk_v)
    if voltage_v < bounds.highest_v:
        terminals.level_v, terminals.level_s = voltage_v, time_s
    return False


@step
def read_balancing(cell: np.record, time_s: float, flag: float) -> None:
    gap_s = time_s - cell.balancing_s
    if gap_s > 0.0:
        kept_s = PERIOD_KEPT * cell.balancing_period_s
        cell.balancing_period_s = max(min(gap_s, _SLOWEST_FLAG_S), kept_s)
    cell.balancing, cell.balancing_s = flag != 0.0, time_s


@step
def condition_of(cell: np.record, stale: bool, current_period_s: float) -> int:
    period_s = current_period_s if cell.starting else max(cell.period_s, current_period_s)
    overdue = cell.missed_s > patience_s(cell.starting, period_s)
    if cell.starting and not overdue:
        return Condition.STARTING.value
    if cell.implausible:
        return Condition.IMPOSSIBLE.value
    if overdue or (stale and cell.refused > _MOST_REFUSED):
        return Condition.SILENT.value
    return Condition.USUAL.value
