"""How a cell's filter starts, and how it resumes after the vehicle has been off."""

import math

import numpy as np

from cellgauge.cell.history import History
from cellgauge.compiled import step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.observe import Prediction, Reading
from cellgauge.estimate.joint.state import (
    ERROR,
    FADE,
    HYSTERESIS,
    OFFSET,
    OLD_LOAD,
    POLARISATION,
    RECENT_LOAD,
    SOC,
    Filter,
)

LOWEST_SOC, HIGHEST_SOC = -0.1, 1.05
_WIDE_SIGMA = 1.0


@step
def begin(f: Filter, cell: np.record) -> None:
    """A new cell, as its model describes it."""
    tuning = f.tuning
    kalman.reset(cell, FADE, 1.0, tuning.capacity_sigma)
    kalman.reset(cell, OFFSET, f.string[0].offset, tuning.offset_sigma)
    kalman.reset(cell, POLARISATION, 0.0, tuning.polarisation_sigma * f.tables.load_error)
    kalman.reset(cell, HYSTERESIS, 0.0, tuning.hysteresis_sigma)
    cell.r0_scale, cell.r0_covariance = 1.0, tuning.r0_covariance
    cell.tau_shift, cell.tau_covariance = 0.0, 0.1**2
    forget_soc(f, cell)


@step
def forget_soc(f: Filter, cell: np.record) -> None:
    kalman.reset(cell, SOC, 0.5, _WIDE_SIGMA)
    kalman.reset(cell, ERROR, 0.0, 1.0)
    forget_load(f, cell)
    cell.outliers = 0


@step
def forget_load(f: Filter, cell: np.record) -> None:
    string, old = f.string[0], f.tuning.old_load_share
    kalman.reset(cell, RECENT_LOAD, string.past_load, string.past_load_sigma)
    kalman.reset(cell, OLD_LOAD, old * string.past_load, old * string.past_load_sigma)
    cell.seen_s = -math.inf


@step
def hysteresis_range(f: Filter, middle: float, open_by: float, soc: float) -> tuple[float, float]:
    """Narrow a range of hysteresis: a cell gets near full only by charging, and vice versa."""
    per_soc = 2.0 / f.tables.hysteresis_span
    lowest, highest = min(1.0, 1.0 - (1.0 - soc) * per_soc), max(-1.0, soc * per_soc - 1.0)
    low = min(max(middle - open_by, lowest), middle + open_by)
    high = max(min(middle + open_by, highest), low)
    return 0.5 * (low + high), 0.5 * (high - low)


@step
def _with_hysteresis(history: History, hysteresis: float) -> History:
    h = history
    return History(h[0], h[1], h[2], h[3], h[4], h[5], hysteresis)


@step
def supposing(f: Filter, reading: Reading, soc: float) -> Reading:
    """The reading, with what a cell's being at `soc` says about its hysteresis."""
    r = reading
    middle, open_by = hysteresis_range(f, r.history.hysteresis, r.unseen.hysteresis, soc)
    history, unseen = _with_hysteresis(r.history, middle), _with_hysteresis(r.unseen, open_by)
    return Reading(r.time_s, r.voltage_v, r.rate, r.rate_sigma, history, unseen, r.by_tau)


@step
def other_variance(cell: np.record, prediction: Prediction) -> float:
    """The variance of a reading, were the SoC known."""
    h = (0.0, *prediction.jacobian[1:])
    return kalman.dot(kalman.project(cell, h), h) + prediction.noise_variance


@step
def settle(cell: np.record, prediction: Prediction, soc: float, sigma: float) -> None:
    """Give the SoC this mean and sigma, and the correlations that a reading would have left."""
    variance = other_variance(cell, prediction)
    slope = math.sqrt(variance * (1.0 / sigma**2 - 1.0 / _WIDE_SIGMA**2))
    h = (slope, *prediction.jacobian[1:])
    cell.x[SOC] = soc
    kalman.correct(cell, kalman.project(cell, h), variance + (slope * _WIDE_SIGMA) ** 2, 0.0)
