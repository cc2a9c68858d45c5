"""Recursive least squares for R0 from steps in current (Klintberg 4.2 and 5.3).

The regression is response = estimate × step. Its gain depends only on the steps, which cells that
are sampled at the same instants have in common, so neighbours reuse it. The default estimator and
Klintberg's gauge both learn R0 with it.
"""

import math
from typing import NamedTuple

from cellgauge.compiled import step
from cellgauge.estimate.scalar import scalar_update


class Gain(NamedTuple):
    """A gain, the covariance that follows, and the two inputs that they are valid for."""

    gain: float = 0.0
    covariance: float = 0.0
    for_step: float = math.nan
    for_covariance: float = math.nan


@step
def rls_gain(
    reusable: Gain, current_step: float, covariance: float, dead_zone: float, forgetting: float
) -> Gain:
    """Equations 4.4b and 4.4c, unless the previous cell's result serves."""
    if current_step == reusable.for_step and covariance == reusable.for_covariance:
        return reusable
    if not abs(current_step) > dead_zone:  # forgetting here would wind the covariance up at rest
        return Gain(0.0, covariance, current_step, covariance)
    gain, left = scalar_update(covariance, current_step, forgetting)
    return Gain(gain, left / forgetting, current_step, covariance)
