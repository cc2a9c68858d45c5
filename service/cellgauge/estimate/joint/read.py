"""The measurement update, in the stages that each block of cells passes through."""

import math
from typing import NamedTuple

from cellgauge.cell.circuit import Operating, Place, blend, operating
from cellgauge.cell.history import SECONDS_PER_HOUR, History
from cellgauge.compiled import step
from cellgauge.estimate.joint import kalman, start
from cellgauge.estimate.joint.observe import Reading, predict
from cellgauge.estimate.joint.state import RUNNING, UNKNOWN_SIGMA, At, Filter, P
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S, Ticks

_LOST_AFTER = 30  # readings in a row beyond _LOST_SIGMAS
_LOST_SIGMAS = 5.0
_SOC_RANGE = (-0.1, 1.005)
_FADE_RANGE = (0.4, 4.0)


class Tick(NamedTuple):
    """Which tick of the block it is, and the string's load at its start and end."""

    t: int
    before: History
    after: History
    twice_before: float
    per_ah: float


@step
def _between(a: History, b: History, phase: float) -> History:
    return History(
        blend(a[0], b[0], phase),
        blend(a[1], b[1], phase),
        blend(a[2], b[2], phase),
        blend(a[3], b[3], phase),
        blend(a[4], b[4], phase),
        b.heat,
        b.hysteresis,
    )


@step
def _reading(f: Filter, ticks: Ticks, tick: Tick, c: int) -> Reading:
    string, t, phase = f.string[0], tick.t, ticks.phase[tick.t, c]
    history = _between(tick.before, tick.after, phase)
    return Reading(
        ticks.voltage_v[t, c],
        (ticks.paired_a[t, c] - ticks.bleed_a[t, c]) * tick.per_ah - string.offset,
        ticks.paired_sigma_a[t, c] * tick.per_ah,
        history,
        string.hysteresis_range,
        blend(tick.twice_before, string.twice_10s, phase) - history.rate_10s,
    )


@step
def admit(f: Filter, cell: Floats, ticks: Ticks, tick: Tick, c: int) -> None:
    """Decide whether the cell has a reading for the filter. One that is starting uses it up."""
    if not math.isnan(ticks.temperature_c[tick.t, c]):
        cell[At.temperature_c] = ticks.temperature_c[tick.t, c]
    due = not math.isnan(ticks.voltage_v[tick.t, c])
    lost = cell[At.outliers] >= _LOST_AFTER or cell[P(At.soc, At.soc)] > UNKNOWN_SIGMA**2
    if due and (lost or cell[At.stage] != RUNNING):
        due = not start.resume(f, cell, _reading(f, ticks, tick, c))
    cell[At.innovation_v], cell[At.noise_variance] = 0.0, 0.0 if due else math.inf


@step
def is_due(cell: Floats) -> bool:
    return bool(cell[At.noise_variance] != math.inf)


@step
def place(f: Filter, cell: Floats, phase: float, tick: Tick) -> None:
    """Find where in the model's tables the cell was when it was sampled."""
    soc = cell[At.soc] - (1.0 - phase) * (TICK_S / SECONDS_PER_HOUR) * f.string[0].rate
    at = operating(f.tables, soc, cell[At.temperature_c], _between(tick.before, tick.after, phase))
    cell[At.surface_soc] = at.surface_soc
    cell[At.core_node], cell[At.core_weight] = at.core


@step
def compare(f: Filter, cell: Floats, ticks: Ticks, tick: Tick, c: int) -> None:
    """Set the reading against the model."""
    reading, core = (
        _reading(f, ticks, tick, c),
        Place(max(int(cell[At.core_node]), 0), cell[At.core_weight]),
    )
    at = Operating(cell[At.surface_soc], core, (0.0, 0.0, 0.0, 0.0))  # only a start needs the lags
    prediction = predict(f, cell, reading, at, math.sqrt(cell[P(At.soc, At.soc)]), math.inf)
    white_variance = f.tuning.white_error**2 * prediction.rest_variance
    cell[At.innovation_v] = reading.voltage_v - prediction.voltage_v
    cell[At.noise_variance] = prediction.noise_variance + white_variance
    cell[At.by_soc], cell[At.by_offset], cell[At.by_polarisation] = prediction.jacobian
    cell[At.r0], cell[At.rest_variance] = prediction.response.r0, prediction.rest_variance
    cell[At.load_sigma_v], cell[At.tau_v] = prediction.load_sigma_v, prediction.tau_v
    cell[At.untested_v] = prediction.untested_v
    cell[At.rate], cell[At.rate_sigma] = reading.rate, reading.rate_sigma
    cell[At.fast_v] = reading.voltage_v - prediction.plain_v


@step
def update(f: Filter, cell: Floats) -> None:
    """Correct the state. Infinite noise leaves a cell as it was."""
    h = kalman.Jacobian(cell[At.by_soc], cell[At.by_offset], cell[At.by_polarisation])
    ph, variance = kalman.project(cell, h)
    variance += cell[At.noise_variance]
    innovation_v = cell[At.innovation_v]
    wild = innovation_v**2 > _LOST_SIGMAS**2 * variance
    cell[At.outliers] = (cell[At.outliers] + wild) * (wild | (variance == math.inf))
    # An outlier is treated as a noisier reading, so the wilder it is, the less it counts.
    variance = max(variance, (innovation_v / f.tuning.outlier_sigmas) ** 2)
    kalman.correct(cell, ph, variance, innovation_v)
    # Full is where the charger stops, so a count that runs past it says the capacity is larger.
    kalman.impose(cell, At.soc, min(cell[At.soc], _SOC_RANGE[1]))
    cell[At.soc] = max(cell[At.soc], _SOC_RANGE[0])
    cell[At.fade] = min(max(cell[At.fade], _FADE_RANGE[0]), _FADE_RANGE[1])
