"""Moves the per-cell filter's estimates together, so that their median is the learner's (L8)."""

import math

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, blend, locate
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats, Ints
from cellgauge.ticks import Estimates

_DEPARTURE_ERROR = 0.2  # of a cell's difference from the median, as the curve's slope is learnt too
_UNCOUNTED_SIGMA, _UNKNOWN_SIGMA = 0.08, 0.5  # the former for a load that is not measured

# The learner's median cell at a summary, whose totals are the first three
CENTRE = np.dtype(
    [(name, "f8") for name in ("count", "count_variance", "loaded_h", "nameplate_ah")]
    + [("mean", "f8", (3,)), ("covariance", "f8", (3, 3)), ("lags", "f8", (3,))]
    # What is published trails a new conclusion by `behind`, which dies away.
    + [(name, "f8") for name in ("behind", "glide_s")]
    # Of the latest tick that had a count
    + [(name, "f8") for name in ("soc", "variance", "correction")]
)


@kernel
def centre(
    records: np.ndarray, counts: Floats, ocv_v: Floats, orders: Ints, out: Estimates
) -> None:
    """`orders` has the cells that count towards the median, by SoC and by capacity."""
    at = records[0]
    fade, offset, p = at.mean[1], at.mean[2], at.covariance
    for t in range(len(counts)):
        soc, soc_sigma, error_v = out.soc[t], out.soc_sigma[t], out.error_v[t]
        low, high = _middle(soc, orders[0])
        filtered, shared = 0.5 * (soc[low] + soc[high]), 0.0
        uncounted = _UNCOUNTED_SIGMA**2 if math.isnan(counts[t, 0]) and counts[t, 1] >= 0 else 0.0
        at.behind *= 1.0 - 1.0 / at.glide_s
        # Without a count the filter follows the voltage, from where the count left off.
        if not math.isnan(counts[t, 0] + filtered):
            moved, hours = counts[t, 0] - at.count, fade * (at.loaded_h - counts[t, 2])
            at.soc = at.mean[0] + fade * moved + offset * hours + at.behind  # (L7)
            at.variance = p[0, 0] + moved * (2.0 * p[0, 1] + moved * p[1, 1]) + at.behind**2
            at.variance += hours * (2.0 * (p[0, 2] + moved * p[1, 2]) + hours * p[2, 2])
            at.variance += max(counts[t, 1] - at.count_variance, 0.0)
            at.correction, shared = at.soc - filtered, soc_sigma[low] ** 2

        # The model's voltage stays what the filter had, for the limits.
        surface = filtered
        for k in range(3):
            surface += at.lags[k] * out.history[t, 2 + k]
        made_up_v = _on_curve(ocv_v, surface) - _on_curve(ocv_v, surface + at.correction)
        for c in range(len(soc)):
            own = (
                max(soc_sigma[c] ** 2 - shared, 0.0) + (_DEPARTURE_ERROR * (soc[c] - filtered)) ** 2
            )
            soc_sigma[c] = min(math.sqrt(own + at.variance + uncounted), _UNKNOWN_SIGMA)
            soc[c] += at.correction
            error_v[c] += made_up_v

        capacity_ah, capacity_sigma_ah = out.capacity_ah[t], out.capacity_sigma_ah[t]
        low, high = _middle(capacity_ah, orders[1])
        per_ah = 2.0 / (capacity_ah[low] + capacity_ah[high])
        for c in range(len(soc)):
            relative = capacity_ah[c] * per_ah
            capacity_ah[c] = relative * at.nameplate_ah / fade
            variance = p[1, 1] / fade**2 + (_DEPARTURE_ERROR * (relative - 1.0)) ** 2
            capacity_sigma_ah[c] = capacity_ah[c] * math.sqrt(variance)
        out.offset_a[t] = offset * at.nameplate_ah


@step
def _on_curve(ocv_v: Floats, soc: float) -> float:
    node, weight = locate(soc, SOC_GRID)
    return blend(ocv_v[node], ocv_v[node + 1], weight)


@step
def _middle(values: Floats, order: Ints) -> tuple[int, int]:
    """The two middle cells of those that are known. `order` is sorted already, or nearly."""
    known = 0
    for k in range(len(order)):
        cell, place = order[k], k
        if not math.isnan(values[cell]):
            known += 1
            while place > 0 and not values[order[place - 1]] <= values[cell]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = cell
    return order[max(known - 1, 0) // 2], order[known // 2]
