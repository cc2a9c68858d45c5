"""R0 and the fast time constant, learnt from steps, in which the slow errors cancel."""

import math

from cellgauge.compiled import step
from cellgauge.estimate.joint.state import At, Filter
from cellgauge.estimate.resistance import Gain, rls_gain
from cellgauge.measurement import Floats

_LONGEST_STEP_S = 45.0
_R0_RANGE = (0.2, 10.0)
_LARGEST_TAU_SHIFT = 0.7
_STEP_ERROR = 0.2  # how much of a step in voltage the model may get wrong


@step
def learn_from_step(f: Filter, cell: Floats, now_s: float, gain: Gain) -> Gain:
    """Take in the change since the cell's previous reading. `gain` is the previous cell's."""
    tuning, r0, r0_scale = f.tuning, cell[At.r0], cell[At.r0_scale]
    rate_step = cell[At.rate] - cell[At.seen_rate]
    tau_step_v = cell[At.tau_v] - cell[At.seen_tau_v]
    explained_v = (r0_scale - 1.0) * r0 * rate_step + cell[At.tau_shift] * tau_step_v
    residual_v = cell[At.fast_v] - cell[At.seen_fast_v] - explained_v
    doubt = cell[At.rate_sigma] + cell[At.seen_rate_sigma]
    if now_s - cell[At.seen_s] <= _LONGEST_STEP_S and not math.isnan(residual_v):
        sure_step = rate_step if abs(rate_step) > 2.0 * doubt else 0.0
        covariance = cell[At.r0_covariance]
        gain = rls_gain(gain, sure_step, covariance, tuning.dead_zone, tuning.forgetting)
        largest = r0_scale * abs(rate_step)  # one glitch may at most double it
        r0_scale += gain.gain * min(max(residual_v / r0, -largest), largest)
        cell[At.r0_scale] = min(max(r0_scale, _R0_RANGE[0]), _R0_RANGE[1])
        cell[At.r0_covariance] = gain.covariance

        noise = f.voltage_sigma_v**2 + (_STEP_ERROR * r0 * (abs(rate_step) + doubt)) ** 2
        _learn_time_constant(cell, tau_step_v, residual_v, noise, tuning.time_constant_sigma**2)
    cell[At.seen_s], cell[At.seen_fast_v] = now_s, cell[At.fast_v]
    cell[At.seen_rate], cell[At.seen_rate_sigma] = cell[At.rate], cell[At.rate_sigma]
    cell[At.seen_tau_v] = cell[At.tau_v]
    return gain


@step
def _learn_time_constant(
    cell: Floats, regressor: float, residual: float, noise: float, desired: float
) -> None:
    """Klintberg 4.9 and 4.10: process noise enters only with excitation, so nothing winds up."""
    covariance = cell[At.tau_covariance]
    gain = covariance * regressor / (noise + regressor**2 * covariance)
    shift = cell[At.tau_shift] + gain * residual
    cell[At.tau_shift] = min(max(shift, -_LARGEST_TAU_SHIFT), _LARGEST_TAU_SHIFT)
    renewed = (desired * regressor) ** 2 / (noise + regressor**2 * desired)
    cell[At.tau_covariance] = covariance - gain * regressor * covariance + renewed
