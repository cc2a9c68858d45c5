"""A block's cells, as the gauge's estimates."""

import math

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.joint.lanes import Lane, lane
from cellgauge.estimate.joint.observe import LEAST_NEW_FADE, SOC_RANGE, error_v
from cellgauge.estimate.joint.state import FADE, LANES, NEW, SOC, UNKNOWN_SIGMA
from cellgauge.ticks import Estimates

# What more cycles do not average out: the current sensor's gain, and an OCV curve that ages.
_CAPACITY_BIAS = 0.005
_AGED_CAPACITY_BIAS, _AGED_SOC_BIAS = 0.03, 0.045  # times the share of the capacity that is lost


@step
def report(
    string: np.record, cells: Lane, new_ah: float, out: Estimates, t: int, first: int
) -> None:
    """(34) The cells' states, with the uncertainty that the rivals add."""
    first = max(first, 0)  # shows the compiler that no index counts from the end
    lanes = min(LANES, string.cells - first)
    extra_soc, extra_fade = string.extra_soc_variance, string.extra_fade_variance
    # Few outputs to a loop, or the compiler spends its time proving that they do not overlap.
    for c in range(lanes):
        cell = lane(cells, c)
        out.soc[t, first + c] = _known(cell) * min(cell.soc, SOC_RANGE[1])
        # More capacity than a new cell has may all be an error in the model's curve.
        health = 1.0 / cell.fade
        bias = _AGED_SOC_BIAS * abs(1.0 - health) + max(LEAST_NEW_FADE * health - 1.0, 0.0)
        bias *= 1.0 - cell.soc
        sigma = min(math.sqrt(cell[SOC, SOC] + extra_soc + bias**2), UNKNOWN_SIGMA)
        out.soc_sigma[t, first + c] = _known(cell) * sigma
    for c in range(lanes):
        cell = lane(cells, c)
        health = _known(cell) / cell.fade
        bias = _CAPACITY_BIAS + _AGED_CAPACITY_BIAS * abs(1.0 - health)
        variance = health**4 * (cell[FADE, FADE] + extra_fade) + bias**2
        out.capacity_ah[t, first + c] = new_ah * health
        out.capacity_sigma_ah[t, first + c] = new_ah * math.sqrt(variance)
    for c in range(lanes):
        cell = lane(cells, c)
        out.r0_scale[t, first + c] = _known(cell) * cell.r0_scale
        out.r0_ohm[t, first + c] = _known(cell) * cell.r0_scale * cell.r0 * (1.0 / new_ah)
    for c in range(lanes):
        cell = lane(cells, c)
        out.polarisation_scale[t, first + c] = _known(cell) * (1.0 + cell.polarisation)
        added_v = error_v(cell) + cell.seen_tau_v * cell.tau_shift
        out.error_v[t, first + c] = _known(cell) * added_v


@step
def _known(cell: Lane) -> float:
    """1, or NaN. What was saved is not published until a reading has been weighed against it."""
    return 1.0 if (cell.stage != NEW) & (cell.r0 > 0.0) else math.nan
