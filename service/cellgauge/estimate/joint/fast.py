"""R0 and the fast time constant, learnt from steps, in which the slow errors cancel."""

import math

import numpy as np

from cellgauge.compiled import step
from cellgauge.estimate.joint.observe import Prediction, Reading
from cellgauge.estimate.joint.state import Filter
from cellgauge.estimate.resistance import Gain, rls_gain

_LONGEST_STEP_S = 45.0
_R0_RANGE = (0.2, 10.0)
_TAU_RANGE = (-0.7, 0.7)


@step
def learn_from_step(
    f: Filter, cell: np.record, reading: Reading, prediction: Prediction, gain: Gain
) -> Gain:
    """R0 and the fast time constant, from the change since the cell's previous reading."""
    tuning, r0 = f.tuning, prediction.response.r0
    fast_v = reading.voltage_v - prediction.plain_v
    rate_step, tau_v = reading.rate - cell.seen_rate, prediction.tau_v - cell.seen_tau_v
    residual_v = (
        (fast_v - cell.seen_fast_v)
        - (cell.r0_scale - 1.0) * r0 * rate_step
        - cell.tau_shift * tau_v
    )
    doubt = reading.rate_sigma + cell.seen_rate_sigma
    if reading.time_s - cell.seen_s <= _LONGEST_STEP_S and not math.isnan(residual_v):
        sure_step = rate_step if abs(rate_step) > 2.0 * doubt else 0.0
        gain = rls_gain(gain, sure_step, cell.r0_covariance, tuning.dead_zone, tuning.forgetting)
        largest = cell.r0_scale * abs(rate_step)  # one glitch may at most double it
        surprise = min(max(residual_v / r0, -largest), largest)
        cell.r0_scale = min(max(cell.r0_scale + gain.gain * surprise, _R0_RANGE[0]), _R0_RANGE[1])
        cell.r0_covariance = gain.covariance

        noise = f.voltage_sigma_v**2 + (0.2 * r0 * (abs(rate_step) + doubt)) ** 2
        _learn_time_constant(cell, tau_v, residual_v, noise, tuning.time_constant_sigma**2)
    cell.seen_s, cell.seen_fast_v, cell.seen_tau_v = reading.time_s, fast_v, prediction.tau_v
    cell.seen_rate, cell.seen_rate_sigma = reading.rate, reading.rate_sigma
    return gain


@step
def _learn_time_constant(
    cell: np.record, regressor: float, residual: float, noise: float, desired: float
) -> None:
    """Klintberg 4.9 and 4.10: process noise enters only with excitation, so nothing winds up."""
    gain = cell.tau_covariance * regressor / (noise + regressor**2 * cell.tau_covariance)
    cell.tau_shift = min(max(cell.tau_shift + gain * residual, _TAU_RANGE[0]), _TAU_RANGE[1])
    renewed = (desired * regressor) ** 2 / (noise + regressor**2 * desired)
    cell.tau_covariance += renewed - gain * regressor * cell.tau_covariance
