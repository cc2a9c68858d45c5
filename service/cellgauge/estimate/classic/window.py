"""Capacity by least squares over each discharge from 80 % to 40 % (Taborelli 5 and 5.1)."""

import math

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.classic.state import CAPACITY_RANGE, CAPACITY_SIGMA, Reading

TOP_SOC, BOTTOM_SOC = 0.8, 0.4
RESPONSE = 3  # its column among the sums
_LEAST_SAMPLES = 10
# He calls for derivatives that suppress noise, and names no filter. Unsmoothed, a milliohm of
# error in R0 outweighs the OCV's drift on any drive cycle.
_SMOOTHING_S = 120.0


@step
def follow_window(cell: np.record, reading: Reading) -> tuple[bool, bool]:
    """Whether this reading and the one before lie in a window, and whether one has just closed."""
    if reading.soc > TOP_SOC:
        if cell.samples > 0:
            cell.sums[:, :] = 0.0
        cell.in_window, cell.anchored, cell.samples = True, False, 0
        cell.anchor_s = reading.time_s
        return False, False
    closed = cell.in_window and reading.soc < BOTTOM_SOC
    cell.in_window = cell.in_window and not closed
    return cell.in_window and math.isfinite(cell.seen_s), closed and cell.samples >= _LEAST_SAMPLES


@step
def add_row(cell: np.record, row: tuple[float, float, float, float]) -> None:
    cell.samples += 1
    for i in range(len(row)):
        for j in range(i, len(row)):
            cell.sums[i, j] += row[i] * row[j]


@step
def adopt_capacity(cell: np.record, inverse: float, inverse_variance: float) -> bool:
    """Each window's result replaces the last, unless no cell could have it."""
    if not CAPACITY_RANGE[0] < 1.0 / inverse < CAPACITY_RANGE[1]:
        return False
    cell.capacity = 1.0 / inverse
    variance = max(inverse_variance, 0.0) * cell.capacity**4
    cell.capacity_variance = min(variance, CAPACITY_SIGMA**2)
    return True


@step
def learn_in_window(cell: np.record, reading: Reading, slope: float) -> None:
    """Equations 38, 39 and 45, with each derivative as the change between two readings."""
    inside, closed = follow_window(cell, reading)
    if inside:
        table, middle_rate = reading.table, 0.5 * (reading.rate + cell.seen_rate)
        branches_v = reading.u1 + reading.u2 - cell.seen_branches_v
        ohmic_v = table.r0 * (reading.rate - cell.seen_rate)
        w = reading.voltage_v - cell.seen_v - branches_v - ohmic_v
        a = (slope + table.r0_slope * middle_rate) * (reading.charge - cell.seen_charge)
        kept = math.exp((cell.seen_s - reading.time_s) / _SMOOTHING_S) if cell.samples else 0.0
        cell.smooth_w, cell.smooth_a = kept * cell.smooth_w + w, kept * cell.smooth_a + a
        add_row(cell, (cell.smooth_a, 0.0, 0.0, cell.smooth_w))
    elif closed:
        sums = cell.sums
        inverse = sums[0, RESPONSE] / sums[0, 0]
        left = sums[RESPONSE, RESPONSE] - inverse * sums[0, RESPONSE]
        independent = max(1.0, (reading.time_s - cell.anchor_s) / (2.0 * _SMOOTHING_S))
        adopt_capacity(cell, inverse, left / independent / sums[0, 0])
