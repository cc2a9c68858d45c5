"""A tick's readings, handed to the cells' filters and, as their mean, to the leader."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import TEMPERATURE_GRID_C, Tables, locate, ocv_v
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint.lanes import block, lane
from cellgauge.estimate.joint.state import LANES, NEW
from cellgauge.estimate.joint.takeover import trimmed_mean
from cellgauge.estimate.joint.tuning import STOP_S
from cellgauge.ticks import Ticks


@step
def take_readings(
    string: np.record, tables: Tables, blocks: NDArray[Any], ticks: Ticks, t: int, per_ah: float
) -> None:
    total_v, lowest_v, highest_v, count = 0.0, math.inf, -math.inf, 0
    coldest_c, hottest_c = math.inf, -math.inf
    rate = rate_sigma = phase = temperature_c = bleed_rate = 0.0
    placeholder_v = string.placeholder_v if string.time_s < string.started_s + STOP_S else math.nan
    for c in range(string.cells):
        cell = lane(block(blocks, c // LANES), c % LANES)
        cell.voltage_v, cell.bleed_rate = ticks.voltage_v[t, c], ticks.bleed_a[t, c] * per_ah
        bleed_rate += cell.bleed_rate
        if not math.isnan(ticks.temperature_c[t, c]):
            cell.temperature_c = ticks.temperature_c[t, c]
        if cell.voltage_v == placeholder_v:
            cell.voltage_v = math.nan
        if not math.isnan(cell.voltage_v):
            cell.sensed_rate = ticks.paired_a[t, c] * per_ah - cell.bleed_rate
            cell.rate_sigma, cell.phase = ticks.paired_sigma_a[t, c] * per_ah, ticks.phase[t, c]
            total_v, count = total_v + cell.voltage_v, count + 1
            lowest_v, highest_v = min(lowest_v, cell.voltage_v), max(highest_v, cell.voltage_v)
            rate, rate_sigma = rate + cell.sensed_rate, rate_sigma + cell.rate_sigma
            phase, temperature_c = phase + cell.phase, temperature_c + cell.temperature_c
            coldest_c = min(coldest_c, cell.temperature_c)
            hottest_c = max(hottest_c, cell.temperature_c)
    mean = block(blocks, len(blocks) - 1)
    mean.voltage_v, mean.bleed_rate = math.nan, bleed_rate / string.cells
    if count:
        string.lowest_v = lowest_v
        string.spread_v = highest_v - lowest_v if count > 2 else math.nan
        mean.voltage_v = trimmed_mean(total_v, lowest_v, highest_v, count)
        mean.sensed_rate, mean.rate_sigma = rate / count, rate_sigma / count
        mean.temperature_c = trimmed_mean(temperature_c, coldest_c, hottest_c, count)
        mean.phase = phase / count
    if 0 < count < string.cells:
        # Which cells happen to be read says nothing about the string.
        warmth = locate(mean.temperature_c, TEMPERATURE_GRID_C)
        whole, part = _mean_soc(string, blocks, False), _mean_soc(string, blocks, True)
        if not math.isnan(part):
            mean.voltage_v += ocv_v(tables, whole, warmth) - ocv_v(tables, part, warmth)


@rare_step
def _mean_soc(string: np.record, blocks: NDArray[Any], only_read: bool) -> float:
    total, lowest, highest, count = 0.0, math.inf, -math.inf, 0
    for c in range(string.cells):
        cell = lane(block(blocks, c // LANES), c % LANES)
        if cell.stage != NEW and not (only_read and math.isnan(cell.voltage_v)):
            total, count = total + cell.soc, count + 1
            lowest, highest = min(lowest, cell.soc), max(highest, cell.soc)
    return trimmed_mean(total, lowest, highest, count)
