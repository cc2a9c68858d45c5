"""A block's cells, as the gauge's estimates."""

import math

from cellgauge.compiled import step
from cellgauge.estimate.joint.observe import error_v
from cellgauge.estimate.joint.state import LANES, NEW, UNKNOWN_SIGMA, At, Filter, P
from cellgauge.measurement import Floats
from cellgauge.ticks import Estimates

# What more cycles do not average out: the current sensor's gain, and an OCV curve that ages.
_CAPACITY_BIAS = 0.005
_AGED_CAPACITY_BIAS = 0.03


@step
def report(f: Filter, block: Floats, out: Estimates, t: int, first: int) -> None:
    lanes, new_ah = min(LANES, f.cells - first), f.tables.capacity_ah
    # Few outputs to a loop, or the compiler spends its time proving that they do not overlap.
    soc, soc_sigma = out.soc[t, first:], out.soc_sigma[t, first:]
    for c in range(lanes):
        known = _known(block[:, c])
        soc[c] = known * block[At.soc, c]
        soc_sigma[c] = known * min(math.sqrt(block[P(At.soc, At.soc), c]), UNKNOWN_SIGMA)
    capacity_ah, capacity_sigma_ah = out.capacity_ah[t, first:], out.capacity_sigma_ah[t, first:]
    for c in range(lanes):
        health = _known(block[:, c]) / block[At.fade, c]
        capacity_ah[c] = new_ah * health
        bias = _CAPACITY_BIAS + _AGED_CAPACITY_BIAS * abs(1.0 - health)
        variance = health**4 * block[P(At.fade, At.fade), c] + bias**2
        capacity_sigma_ah[c] = new_ah * math.sqrt(variance)
    r0_scale, r0_ohm = out.r0_scale[t, first:], out.r0_ohm[t, first:]
    for c in range(lanes):
        r0_scale[c] = _known(block[:, c]) * block[At.r0_scale, c]
        r0_ohm[c] = r0_scale[c] * block[At.r0, c] * (1.0 / new_ah)
    polarisation_scale, added_v = out.polarisation_scale[t, first:], out.error_v[t, first:]
    for c in range(lanes):
        cell = block[:, c]
        polarisation_scale[c] = _known(cell) * (1.0 + cell[At.polarisation])
        added_v[c] = _known(cell) * (error_v(cell) + cell[At.seen_tau_v] * cell[At.tau_shift])


@step
def _known(cell: Floats) -> float:
    """1, or NaN. What was saved is not published until a reading has been weighed against it."""
    return 1.0 if (cell[At.stage] != NEW) & (cell[At.r0] > 0.0) else math.nan
