"""The voltage that a cell's state predicts for one reading, and how it depends on that state."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import ocv_v, operating, respond, terminal_v
from cellgauge.cell.history import History
from cellgauge.compiled import step
from cellgauge.estimate.joint.kalman import Vector
from cellgauge.estimate.joint.state import (
    ERROR,
    HYSTERESIS,
    OLD_LOAD,
    POLARISATION,
    RECENT_LOAD,
    Filter,
)


class Reading(NamedTuple):
    """A cell's voltage, with the string's load at the instant when it was sampled."""

    time_s: float
    voltage_v: float
    rate: float  # NaN without a current
    rate_sigma: float
    history: History
    unseen: History
    by_tau: float  # how the 10 s branch's current changes with the log of its time constant


class Prediction(NamedTuple):
    voltage_v: float
    jacobian: Vector
    noise_variance: float
    error_v: float  # what the state adds to the model's voltage, apart from the two scales
    r0: float
    tau_v: float  # how the voltage changes with the log of the fast time constant
    fast_v: float  # the voltage from all but the rise in R0 and the time constant's shift


@step
def polarisation_scale(f: Filter, cell: np.record) -> float:
    scale: float = 1.0 + f.tuning.r0_link * (cell.r0_scale - 1.0) + cell.x[POLARISATION]
    return scale


@step
def predict(
    f: Filter, cell: np.record, reading: Reading, soc: float, soc_sigma: float
) -> Prediction:
    tuning, string, x = f.tuning, f.string[0], cell.x
    seen, unseen, recent = reading.history, reading.unseen, x[RECENT_LOAD]
    blind = math.isnan(reading.rate)
    rate = recent if blind else reading.rate
    history = History(
        seen.rate_2s + unseen.rate_2s * recent,
        seen.rate_10s + unseen.rate_10s * recent,
        seen.rate_50s + unseen.rate_50s * recent,
        seen.rate_250s + unseen.rate_250s * recent,
        seen.rate_1250s + unseen.rate_1250s * x[OLD_LOAD],
        seen.heat + unseen.heat * string.past_load**2,
        seen.hysteresis + unseen.hysteresis * x[HYSTERESIS],
    )
    at = operating(f.tables, soc, cell.temperature_c, history)
    response = respond(f.tables, at, rate, history)
    scale = polarisation_scale(f, cell)

    # A chord across the SoC's doubt, not a tangent, so that one steep step in a flat curve cannot
    # convince the filter. What the chord misses of the curve counts as noise.
    reach = max(tuning.slope_sigmas * soc_sigma, tuning.slope_floor)
    above_v = ocv_v(f.tables, at.surface_soc + reach, at.core)
    below_v = ocv_v(f.tables, at.surface_soc - reach, at.core)
    slope = (above_v - below_v) / (2.0 * reach)
    bend_v = 0.5 * (above_v + below_v) - response.ocv_v

    sustained_v = response.polarisation_v + response.r0 * history.rate_10s
    unseen_heat = tuning.unseen_heat_error * unseen.heat * min(1.0, abs(string.past_load))
    load_v = f.tables.load_error * (tuning.load_error_scale + unseen_heat) * sustained_v
    rest_v = tuning.error_scale * response.error_v
    error_sigma_v = math.sqrt(f.voltage_sigma_v**2 + rest_v**2 + load_v**2)
    swing_v = abs(response.instant_v) + abs(response.polarisation_v)
    noise_variance = (
        (tuning.white_error * error_sigma_v) ** 2
        + (tuning.white_load_error * f.tables.load_error * swing_v) ** 2
        + (response.r0 * (1.0 if blind else reading.rate_sigma)) ** 2
        + bend_v**2
    )

    lag_10s, lag_50s, lag_250s, lag_1250s = at.lags
    by_recent = (
        (response.r0 if blind else 0.0)
        + unseen.rate_2s * scale * response.r_2s
        + unseen.rate_10s * (scale * response.r_10s + slope * lag_10s)
        + unseen.rate_50s * (scale * response.r_50s + slope * lag_50s)
        + unseen.rate_250s * (scale * response.r_250s + slope * lag_250s)
    )
    by_old = unseen.rate_1250s * (scale * response.r_1250s + slope * lag_1250s)
    by_hysteresis = unseen.hysteresis * response.hysteresis_v
    by_offset = 0.0 if blind else -response.r0
    jacobian = (slope, 0.0, by_offset, response.polarisation_v, error_sigma_v) + (
        by_hysteresis,
        by_recent,
        by_old,
    )

    tau_v = response.r_10s * reading.by_tau
    error_v = error_sigma_v * x[ERROR] + tau_v * cell.tau_shift
    unseen_v = by_hysteresis * x[HYSTERESIS] + by_recent * recent + by_old * x[OLD_LOAD]
    return Prediction(
        terminal_v(response, rate, history, cell.r0_scale, scale, error_v),
        jacobian,
        noise_variance,
        error_v + unseen_v,
        response.r0,
        tau_v,
        terminal_v(response, rate, history, 1.0, scale, 0.0),
    )
