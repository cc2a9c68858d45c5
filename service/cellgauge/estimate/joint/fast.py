"""R0 and the 10 s time constant, estimated from steps, in which the slow errors cancel."""

import math

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.resistance import Gain, rls_gain
from cellgauge.estimate.scalar import scalar_update

# Before any step. The model's R0 counts for as much as one step of C/3.
R0_COVARIANCE, TAU_COVARIANCE = 8.0, 0.1**2
SETTLED_R0 = 0.5  # its covariance once steps have shown it
_DEAD_ZONE, _FORGETTING = 0.1, 0.995  # a C-rate; a memory of 200 steps
_KEPT_TAU_SIGMA = 0.03
LONGEST_STEP_S = 45.0
_SLOW_S = 5.0
_R0_RANGE = (0.2, 10.0)
_LARGEST_TAU_SHIFT = 0.7
_STEP_ERROR = 0.2  # how much of a step in voltage the model may get wrong


@step
def learn_from_step(string: np.record, cell: Lane, gain: Gain) -> Gain:
    """Take in the change since the previous reading. `gain` is the previous cell's."""
    rate_step, tau_step_v = cell.rate - cell.seen_rate, cell.tau_v - cell.seen_tau_v
    explained_v = (cell.r0_scale - 1.0) * cell.r0 * rate_step + cell.tau_shift * tau_step_v
    residual_v = cell.fast_v - cell.seen_fast_v - explained_v  # (22)
    step_sigma = cell.rate_sigma + cell.seen_rate_sigma
    # Beside a voltage that is read more often, a slow current's steps come at the wrong times.
    recent = string.noisy * _SLOW_S <= string.time_s - cell.seen_s <= LONGEST_STEP_S
    if recent and not (cell.bypassed or math.isnan(residual_v)):
        # (23) Recursive least squares for R0
        sure_step = rate_step if abs(rate_step) > 2.0 * step_sigma else 0.0
        gain = rls_gain(gain, sure_step, cell.r0_covariance, _DEAD_ZONE, _FORGETTING)
        largest = cell.r0_scale * abs(rate_step)  # one glitch may at most double it
        cell.r0_scale += gain.gain * min(max(residual_v / cell.r0, -largest), largest)
        cell.r0_scale = min(max(cell.r0_scale, _R0_RANGE[0]), _R0_RANGE[1])
        cell.r0_covariance = gain.covariance

        error_v = _STEP_ERROR * cell.r0 * (abs(rate_step) + step_sigma)
        noise = string.voltage_sigma_v**2 + error_v**2
        _learn_time_constant(cell, tau_step_v, residual_v, noise, _KEPT_TAU_SIGMA**2)
    cell.seen_s, cell.seen_fast_v, cell.seen_tau_v = string.time_s, cell.fast_v, cell.tau_v
    cell.seen_rate, cell.seen_rate_sigma = cell.rate, cell.rate_sigma
    return gain


@step
def _learn_time_constant(
    cell: Lane, regressor: float, residual: float, noise: float, desired: float
) -> None:
    """(24) Process noise enters only with excitation, so nothing winds up (Klintberg 4.9, 4.10)."""
    gain, left = scalar_update(cell.tau_covariance, regressor, noise)
    shift = cell.tau_shift + gain * residual
    cell.tau_shift = min(max(shift, -_LARGEST_TAU_SHIFT), _LARGEST_TAU_SHIFT)
    renewed = (desired * regressor) ** 2 / (noise + regressor**2 * desired)
    cell.tau_covariance = left + renewed
