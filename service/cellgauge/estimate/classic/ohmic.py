"""R0 by recursive least squares over steps in current (Klintberg 4.2), as a scale on the table."""

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.classic.state import R0_SCALE_RANGE, Reading
from cellgauge.estimate.resistance import Gain, rls_gain

# Klintberg gives no values
DEAD_ZONE = 0.2
FORGETTING = 0.99
FIRST_VARIANCE = 1.0
_LONGEST_STEP_S = 2.5  # beyond it the branches move too, which equation 3.1 rules out


@step
def learn_r0(cell: np.record, reading: Reading, reusable: Gain) -> Gain:
    rate_step = reading.rate - cell.seen_rate
    step_sigma = reading.rate_sigma + cell.seen_rate_sigma
    if not (reading.time_s - cell.seen_s <= _LONGEST_STEP_S and abs(rate_step) > 2.0 * step_sigma):
        return reusable
    gain = rls_gain(reusable, rate_step, cell.r0_variance, DEAD_ZONE, FORGETTING)
    response = (reading.voltage_v - cell.seen_v) / reading.table.r0
    scale = cell.r0_scale + gain.gain * (response - cell.r0_scale * rate_step)
    cell.r0_scale = min(max(scale, R0_SCALE_RANGE[0]), R0_SCALE_RANGE[1])
    cell.r0_variance = gain.covariance
    return gain
