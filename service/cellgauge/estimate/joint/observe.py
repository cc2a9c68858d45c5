"""The measurement update: the voltage that a filter predicts, and what the reading corrects."""

import math

import numpy as np

from cellgauge.cell.circuit import (
    Operating,
    Place,
    Tables,
    blend,
    ocv_v,
    operating,
    respond,
    terminal_v,
    untested_rate,
)
from cellgauge.cell.history import SECONDS_PER_HOUR, History
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.fast import R0_COVARIANCE
from cellgauge.estimate.joint.lanes import Lane
from cellgauge.estimate.joint.predict import UNSEEN_RATE
from cellgauge.estimate.joint.state import FADE, SOC
from cellgauge.ticks import TICK_S

OUTLIER_SIGMAS = 5.0
_INDEPENDENT_S = 10.0  # the model's quick errors are forgotten between readings this far apart
_FAR_ABOVE_V, _FAR_SIGMAS, _KNEE_SLOPE_V = 0.1, 6.5, 3.0
_HELD_S = 10.0  # for how long a slow current is wrong in the same way
_LEARNT_FADE_SIGMA = 0.015
_LEVEL_ERROR_V = 0.04  # the largest error where the curve is flat
SOC_RANGE = (-0.1, 1.005)
_FADE_RANGE = (0.4, 4.0)
NEARLY_FULL, LEAST_NEW_FADE = 0.95, 0.88  # new cells exceed their nameplate by no more


@step
def history_at(string: np.record, cell: Lane) -> History:
    """The load's history at the instant of the reading."""
    a, b, phase = string.earlier, string.history, cell.phase
    return History(
        blend(a[0], b[0], phase),
        blend(a[1], b[1], phase),
        blend(a[2], b[2], phase),
        blend(a[3], b[3], phase),
        blend(a[4], b[4], phase),
        b[5],
        cell.hysteresis,
    )


@step
def error_v(cell: Lane) -> float:
    return (cell.rest_error_v + cell.error_50s_v) + (cell.error_250s_v + cell.error_1250s_v)


@step
def place(string: np.record, tables: Tables, cell: Lane) -> Operating:
    """(4) Where in the model's tables the cell was when it was read."""
    soc = cell.soc - (1.0 - cell.phase) * (TICK_S / SECONDS_PER_HOUR) * string.rate
    at = operating(tables, soc, cell.temperature_c, history_at(string, cell))
    # Fewer cells in parallel each carry more current, so their surface runs further ahead.
    further = (at.surface_soc - soc) * (cell.fade - 1.0) if cell.held_ageing > 0.0 else 0.0
    cell.surface_soc = at.surface_soc + further
    cell.core_node, cell.core_weight = at.core.node, at.core.weight
    return at


@step
def compare(string: np.record, tables: Tables, cell: Lane, worst_v: float) -> None:
    """The innovation, H and R, with the model's own error at rest capped at `worst_v`."""
    tuning, history, soc = string.tuning, history_at(string, cell), cell.surface_soc
    core = Place(max(int(cell.core_node), 0), cell.core_weight)
    blind = math.isnan(cell.sensed_rate)
    cell.rate = cell.sensed_rate - cell.offset
    rate = 0.0 if blind else cell.rate

    # (12) Output prediction
    model = respond(tables, Operating(soc, core, (0.0, 0.0, 0.0, 0.0)), rate, history)
    twice_10s = blend(string.earlier_twice_10s, string.twice_10s, cell.phase)
    cell.r0, cell.tau_v = model.r0, model.r_10s * (twice_10s - history.rate_10s)
    plain_v = terminal_v(model, rate, history, 1.0, 1.0 + cell.polarisation, 0.0)
    cell.fast_v = cell.voltage_v - plain_v
    estimated_v = (cell.r0_scale - 1.0) * model.r0 * rate + cell.tau_shift * cell.tau_v
    # Until steps have shown R0, it is taken to differ from the model as the RC branches do.
    unshown_v = min(cell.r0_covariance * (1.0 / R0_COVARIANCE), 1.0) * model.instant_v
    estimated_v += cell.polarisation * unshown_v

    # (13) H takes a chord across the SoC's uncertainty, not a tangent, so that one steep step in
    # a flat curve cannot convince the filter.
    inside = 0.8 * min(soc, 1.0 - soc)
    reach = max(min(tuning.slope_sigmas * math.sqrt(cell[SOC, SOC]), inside), tuning.slope_floor)
    above_v, below_v = ocv_v(tables, soc + reach, core), ocv_v(tables, soc - reach, core)
    rise_v, bend_v = 0.5 * (above_v - below_v), 0.5 * (above_v + below_v) - model.ocv_v
    level_v = cell.fast_v - (cell.r0_scale - 1.0) * model.r0 * rate
    far_above = level_v > max(_FAR_ABOVE_V, _FAR_SIGMAS * string.voltage_sigma_v)
    if far_above and bend_v < 0.0:  # the knee below explains no high voltage
        rise_v, bend_v = rise_v + bend_v, 0.0
    cell.by_soc = rise_v / reach
    steady_r = model.r0 + model.r_2s + model.r_10s + model.r_50s + model.r_250s
    cell.by_offset = 0.0 if blind else -steady_r - (cell.r0_scale - 1.0) * model.r0
    cell.by_polarisation = model.polarisation_v + unshown_v
    # The branches that all filters share carry the current less the string's offset.
    estimated_v += (string.offset - cell.offset) * (steady_r - model.r0)
    cell.innovation_v = cell.fast_v - estimated_v - error_v(cell)

    # (14) The sizes expected of the model's errors
    model_error_v = min(model.error_v, worst_v)
    if far_above:  # nor do the large errors near empty, which are of where the knee is
        higher = Operating(soc + cell.fast_v / _KNEE_SLOPE_V, core, (0.0, 0.0, 0.0, 0.0))
        model_error_v = min(model_error_v, _error_at(tables, higher, history))
    # Nor do they exceed what a small shift along the curve would make.
    shifted_v = _LEVEL_ERROR_V + tuning.error_horizontal * abs(cell.by_soc)
    cell.untested_v = steady_r * untested_rate(tables, core, history)
    r0_scale = max(cell.r0_scale, 1.0)
    branches_v = max(1.0 + cell.polarisation, 1.0) * model.polarisation_v
    loaded_v = branches_v + r0_scale * model.r0 * history.rate_10s + cell.by_soc * (soc - cell.soc)
    cell.load_sigma_v = tables.load_error * abs(loaded_v)
    # Ageing shifts the middle of the curve sideways. Resistance shows it before capacity does.
    unlike = min((cell.r0_scale - 1.0) ** 2 + cell.polarisation**2, 1.0)
    aged = (tuning.ageing_error * (cell.fade - 1.0)) ** 2 + tuning.resistance_error**2 * unlike
    cell.held_ageing *= cell[FADE, FADE] > _LEARNT_FADE_SIGMA**2
    cell.ageing = cell.held_ageing if cell.held_ageing > 0.0 else aged
    cell.rest_variance = (
        (string.voltage_sigma_v**2 + tuning.error_floor_v**2)
        + min(tuning.error_scale * model_error_v, shifted_v) ** 2
        + (tuning.hysteresis_sigma * cell.hysteresis_range * model.hysteresis_v) ** 2
        + cell.ageing * (4.0 * soc * (1.0 - soc) * cell.by_soc) ** 2
        + (tuning.bend_error * bend_v) ** 2
        + (tuning.chord_error * rise_v) ** 2
        + (tuning.untested_error * cell.untested_v) ** 2
    )
    # A large error is a smooth one, unless the curve is steep.
    error_slope_v = tuning.error_slope_v + tuning.error_slope_share * abs(cell.by_soc)
    cell.error_span = math.sqrt(cell.rest_variance) / error_slope_v

    # (15) Measurement noise. Readings close together share the model's quick errors.
    swing_v = r0_scale * abs(model.instant_v) + abs(branches_v)
    quick = (tuning.white_load_error * tables.load_error * swing_v) ** 2
    quick += tuning.white_error**2 * cell.rest_variance
    quick += string.noisy * _HELD_S * (steady_r * cell.rate_sigma) ** 2
    cell.noise_variance = (
        string.voltage_sigma_v**2
        + (model.r0 * (UNSEEN_RATE if blind else cell.rate_sigma)) ** 2
        + quick * TICK_S / min(string.time_s - cell.seen_s, _INDEPENDENT_S)
    )


@rare_step
def _error_at(tables: Tables, at: Operating, history: History) -> float:
    return respond(tables, at, 0.0, history).error_v


@step
def update(cell: Lane) -> None:
    """Correct the state. Infinite noise leaves a filter as it was."""
    # (16) An outlier counts as a noisier reading, so the wilder it is, the less it moves.
    ph, variance = kalman.project(cell)
    cell.innovation_variance = variance = variance + cell.noise_variance
    least = (cell.innovation_v / OUTLIER_SIGMAS) ** 2
    wild = least > variance
    cell.outliers = (cell.outliers + wild) * (wild | (variance == math.inf))
    fade = cell.fade
    kalman.correct(cell, ph, max(variance, least * least / variance), cell.innovation_v)

    # (20) Full is where the charger stops, so a count that runs past it means more capacity.
    kalman.impose(cell, SOC, min(cell.soc, SOC_RANGE[1]))
    cell.soc = max(cell.soc, SOC_RANGE[0])
    # But a SoC that was too high all along runs past it too.
    lowest = min(fade, LEAST_NEW_FADE) if cell.soc > NEARLY_FULL else 0.0
    cell.fade = min(max(cell.fade, max(lowest, _FADE_RANGE[0])), _FADE_RANGE[1])


@step
def is_read(cell: Lane) -> bool:
    """Whether a reading is on its way through this tick's update."""
    return cell.noise_variance != math.inf
