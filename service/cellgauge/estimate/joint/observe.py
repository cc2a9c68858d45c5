"""The voltage that a cell's state predicts for one reading, and how it depends on that state."""

import math
from typing import NamedTuple

from cellgauge.cell.circuit import Operating, Response, ocv_v, respond, terminal_v, untested_rate
from cellgauge.cell.history import History
from cellgauge.compiled import step
from cellgauge.estimate.joint.kalman import Jacobian, Vector
from cellgauge.estimate.joint.state import (
    At,
    Filter,
)
from cellgauge.measurement import Floats

UNSEEN_RATE = 1.0  # the sigma of a current that is not measured


class Reading(NamedTuple):
    """A cell's voltage, with the string's load at the instant when it was sampled."""

    voltage_v: float
    rate: float  # NaN without a current
    rate_sigma: float
    history: History
    hysteresis_range: float
    by_tau: float  # how the 10 s branch's current changes with the log of its time constant


class Prediction(NamedTuple):
    voltage_v: float
    jacobian: Jacobian
    noise_variance: float
    rest_variance: float  # how large the errors that persist are expected to be here
    load_sigma_v: float
    untested_v: float
    tau_v: float  # how the voltage changes with the log of the fast time constant
    plain_v: float  # the voltage without the errors, the rise in R0 or the time constant's shift
    response: Response
    lags: Vector


@step
def error_v(cell: Floats) -> float:
    fast_v = cell[At.rest_error_v] + cell[At.error_50s_v]
    total_v: float = fast_v + (cell[At.error_250s_v] + cell[At.error_1250s_v])
    return total_v


@step
def predict(
    f: Filter, cell: Floats, reading: Reading, at: Operating, soc_sigma: float, worst_v: float
) -> Prediction:
    """`worst_v` caps the error that the model admits to at rest."""
    tuning, history = f.tuning, reading.history
    blind = math.isnan(reading.rate)
    rate = 0.0 if blind else reading.rate
    response = respond(f.tables, at, rate, history)
    scale = 1.0 + cell[At.polarisation]

    # A chord across the SoC's doubt, not a tangent, so that one steep step in a flat curve cannot
    # convince the filter. What the chord misses of the curve counts as the model's error.
    inside = 0.8 * min(at.surface_soc, 1.0 - at.surface_soc)
    reach = max(min(tuning.slope_sigmas * soc_sigma, inside), tuning.slope_floor)
    above_v = ocv_v(f.tables, at.surface_soc + reach, at.core)
    below_v = ocv_v(f.tables, at.surface_soc - reach, at.core)
    slope = (above_v - below_v) / (2.0 * reach)
    bend_v = 0.5 * (above_v + below_v) - response.ocv_v

    steady_r = response.r0 + response.r_2s + response.r_10s + response.r_50s + response.r_250s
    untested_v = steady_r * untested_rate(f.tables, at.core, history)
    rest_variance = (
        f.voltage_sigma_v**2
        + tuning.error_floor_v**2
        + (tuning.error_scale * min(response.error_v, worst_v)) ** 2
        + (tuning.hysteresis_sigma * reading.hysteresis_range * response.hysteresis_v) ** 2
        + (tuning.ageing_error_v * (cell[At.fade] - 1.0)) ** 2
        + (tuning.seen_error * error_v(cell)) ** 2  # a model caught out is trusted less
        + (tuning.bend_error * bend_v) ** 2
        + (tuning.chord_error * slope * reach) ** 2
        + (tuning.untested_error * untested_v) ** 2
    )
    load_error = f.tables.load_error
    sustained_v = response.polarisation_v + response.r0 * history.rate_10s
    swing_v = abs(response.instant_v) + abs(response.polarisation_v)
    noise_variance = (
        f.voltage_sigma_v**2
        + (tuning.white_load_error * load_error * swing_v) ** 2
        + (response.r0 * (UNSEEN_RATE if blind else reading.rate_sigma)) ** 2
    )
    tau_v = response.r_10s * reading.by_tau
    added_v = error_v(cell) + tau_v * cell[At.tau_shift]
    return Prediction(
        terminal_v(response, rate, history, cell[At.r0_scale], scale, added_v),
        Jacobian(slope, 0.0 if blind else -response.r0, response.polarisation_v),
        noise_variance,
        rest_variance,
        load_error * abs(sustained_v),
        untested_v,
        tau_v,
        terminal_v(response, rate, history, 1.0, scale, 0.0),
        response,
        at.lags,
    )
