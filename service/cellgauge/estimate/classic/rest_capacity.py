"""Capacity from the charge between two rests, less its bias, through a Kalman filter.

Klintberg 4.4, with gains reused as in 5.4. SoC comes from the resting voltage alone, so its
error is independent of the current's and the terms in rho vanish.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.cell.plain.circuit import isotherm, ocv, soc_at
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.classic.state import CAPACITY_RANGE, Filter, Reading
from cellgauge.estimate.scalar import scalar_update
from cellgauge.ticks import TICK_S

# Klintberg gives no values
REST_RATE = 0.05
REST_S = 900.0
LEAST_SWING = 0.2
RATE_SIGMA = 0.01
WALK_VARIANCE = 0.002**2


class CapacityGain(NamedTuple):
    """A gain, the variance that follows, and the two inputs that they are valid for."""

    gain: float
    variance: float
    for_variance: float
    for_noise: float


@step
def capacity_gain(reusable: CapacityGain, variance: float, noise: float) -> CapacityGain:
    """Equation 4.18, unless the previous cell's result serves."""
    if variance == reusable.for_variance and noise == reusable.for_noise:
        return reusable
    gain, left = scalar_update(variance + WALK_VARIANCE, 1.0, noise)
    return CapacityGain(gain, left, variance, noise)


@step
def learn_at_rest(
    f: Filter, cell: np.record, reading: Reading, reusable: CapacityGain
) -> CapacityGain:
    """The first reading of a long rest closes a count, and its last opens the next."""
    if cell.rested_s < REST_S:
        return reusable
    charge = reading.charge - cell.anchor_charge
    if cell.anchored and abs(charge) > LEAST_SWING * cell.capacity:
        measured, noise = _measure(f, cell, reading, charge)
        # Anything else means that charge went uncounted, as on a charger while the bus was off.
        if CAPACITY_RANGE[0] < measured < CAPACITY_RANGE[1] and math.isfinite(noise):
            reusable = capacity_gain(reusable, cell.capacity_variance, noise)
            cell.capacity += reusable.gain * (measured - cell.capacity)
            cell.capacity_variance = reusable.variance
    cell.anchored, cell.anchor_v, cell.anchor_c = True, reading.voltage_v, cell.temperature_c
    cell.anchor_charge, cell.anchor_s = reading.charge, reading.time_s
    return reusable


@rare_step
def _measure(f: Filter, cell: np.record, reading: Reading, charge: float) -> tuple[float, float]:
    """Equations 4.15 and 4.16."""
    then, now = isotherm(cell.anchor_c), reading.at
    first = soc_at(f.tables, cell.anchor_v, 0.0, then)
    last = soc_at(f.tables, reading.voltage_v, 0.0, now)
    flatness = ocv(f.tables, first, then)[1] ** -2 + ocv(f.tables, last, now)[1] ** -2
    swing, swing_variance = last - first, f.voltage_sigma_v**2 * flatness
    ticks = (reading.time_s - cell.anchor_s) / TICK_S
    charge_variance = ticks * (RATE_SIGMA * TICK_S / SECONDS_PER_HOUR) ** 2
    measured = charge / swing - swing_variance * charge / swing**3
    return measured, swing_variance * charge**2 / swing**4 + charge_variance / swing**2
