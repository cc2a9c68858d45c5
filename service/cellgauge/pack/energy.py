"""Energy left, and the time to empty or full. See docs/pack.md."""

import math

import numpy as np

from cellgauge.cell.circuit import Tables, blend
from cellgauge.cell.history import SECONDS_PER_HOUR, History, load, shares
from cellgauge.compiled import rare_step, step
from cellgauge.pack.electrolyte import DISCHARGE
from cellgauge.pack.envelope import Envelope
from cellgauge.pack.forecast import Cell, Moment, ahead_v, cell_at, mean_cell, voltage_v
from cellgauge.pack.trend import PARKED_AFTER_S, RESTING_RATE

_GENTLEST_RATE = 0.05  # also where a charger stops
_PEAK_LASTS_S = 3.0
# Until a load has been seen, the pack is taken to be sized for its work: these are the mean and
# the root mean square of the load, as shares of its peak, and that as a share of what cells bear.
_FIRST_MEAN, _FIRST_RMS, _FIRST_PEAK = 0.25, 0.4, 0.83
_LEARNT_AFTER_S = 180.0
_MOST_RESERVE = 0.5
_SLICES = 16
_HALVINGS = 12


@step
def _steady(rate: float, square_rate: float) -> History:
    return History(rate, rate, rate, rate, rate, square_rate, math.copysign(1.0, rate))


@step
def _as_modelled(cell: Cell) -> Cell:
    """Without the model's present error, which says little about another SoC."""
    return Cell(cell.soc, cell.health, cell.temperature_c, cell[3], cell[4], 0.0)


@step
def _less_reserve(now: Moment, c: int, cell: Cell, sigmas: float) -> Cell:
    """A capacity that is too high leaves the SoC too high as well, so their errors add."""
    estimates, t = now.estimates, now.t
    capacity_error = estimates.capacity_sigma_ah[t, c] / estimates.capacity_ah[t, c]
    reserve = sigmas * (estimates.soc_sigma[t, c] + cell.soc * capacity_error)
    soc = cell.soc - min(reserve, _MOST_RESERVE * cell.soc) if reserve > 0.0 else cell.soc
    return Cell(soc, cell.health, cell.temperature_c, cell[3], cell[4], cell.error_v)


@step
def _usual_load(tables: Tables, envelope: Envelope, trend: np.record) -> tuple[float, float, float]:
    """The mean, mean square and peak rates. A guess gives way to them in the first minutes."""
    bearable = envelope.electrolyte.assumed_rates[DISCHARGE][-1]
    peak = min(_FIRST_PEAK * bearable, envelope.largest_a[DISCHARGE] / tables.capacity_ah)
    seen = min(trend.driven_s / _LEARNT_AFTER_S, 1.0)
    return (
        blend(-_FIRST_MEAN * peak, trend.mean_rate, seen),
        blend((_FIRST_RMS * peak) ** 2, trend.mean_square_rate, seen),
        min(-(1.0 - seen) * peak, trend.peak_rate),
    )


@rare_step
def until_empty(now: Moment, envelope: Envelope, trend: np.record) -> tuple[float, float]:
    """Watt-hours and seconds under the usual load, until a peak takes a cell to its limit."""
    tables, cells = now.tables, now.estimates.soc.shape[1]
    mean_rate, square_rate, peak = _usual_load(tables, envelope, trend)
    rate = min(mean_rate, -_GENTLEST_RATE)
    usual, peak = _steady(rate, square_rate), min(peak, rate)
    burst = shares(_PEAK_LASTS_S)

    left = math.inf  # as a share of the capacity when new
    for c in range(cells):
        cell = _as_modelled(cell_at(now, c))
        if math.isnan(cell.soc):
            continue
        cell = _less_reserve(now, c, cell, envelope.reserve_sigmas)
        low, high = 0.0, max(cell.soc, 0.0) * cell.health
        left = min(left, high)
        end_v = ahead_v(tables, cell, cell.soc - left / cell.health, peak, usual, burst)
        if end_v < envelope.voltage_min_v:
            for _ in range(_HALVINGS):
                middle = 0.5 * (low + left)
                end_v = ahead_v(tables, cell, cell.soc - middle / cell.health, peak, usual, burst)
                low, left = (low, middle) if end_v < envelope.voltage_min_v else (middle, left)
            left = low

    # A load that swings loses more in the fast resistances than its mean would.
    swing = math.sqrt(max(square_rate - mean_rate**2, 0.0))
    typical, total_v = _as_modelled(mean_cell(now, envelope.mean)), 0.0
    for k in range(_SLICES):
        soc = typical.soc - (k + 0.5) / _SLICES * left / typical.health
        heavy_v = ahead_v(tables, typical, soc, rate - swing, usual, burst)
        light_v = ahead_v(tables, typical, soc, rate + swing, usual, burst)
        mean_v = 0.5 * (heavy_v + light_v)
        total_v += max(mean_v + 0.5 * (light_v - heavy_v) * swing / rate, 0.75 * mean_v)
    energy_wh = envelope.series * total_v / _SLICES * left * tables.capacity_ah

    driving = trend.idle_s < PARKED_AFTER_S and trend.mean_rate < -RESTING_RATE
    driving &= trend.driven_s >= _LEARNT_AFTER_S  # until then the load is a guess
    return energy_wh, left / -mean_rate * SECONDS_PER_HOUR if driving else math.nan


@rare_step
def until_full_s(now: Moment, envelope: Envelope, trend: np.record, fullest: int) -> float:
    """At the present current, then at the voltage limit until the current has died away."""
    parked = trend.idle_s >= PARKED_AFTER_S
    rate = load(now.estimates.history[now.t]).rate_2s if parked else trend.mean_rate
    if not rate > RESTING_RATE:
        return math.nan
    cell = _as_modelled(cell_at(now, fullest))
    room, hours, last = max(1.0 - cell.soc, 0.0), 0.0, min(rate, _GENTLEST_RATE)
    for k in range(_SLICES):
        # Slices narrow towards full, where the current changes fastest.
        before, after = (1.0 - k / _SLICES) ** 2, (1.0 - (k + 1) / _SLICES) ** 2
        soc = 1.0 - 0.5 * (before + after) * room
        rate = _accepted_rate(now.tables, cell, soc, rate, envelope.voltage_max_v)
        if rate < last:
            break
        hours += (before - after) * room * cell.health / rate
    return hours * SECONDS_PER_HOUR


@step
def _accepted_rate(tables: Tables, cell: Cell, soc: float, rate: float, limit_v: float) -> float:
    loaded_v = voltage_v(tables, cell, soc, rate, _steady(rate, rate * rate))
    if loaded_v <= limit_v:
        return rate
    resting_v = voltage_v(tables, cell, soc, 0.0, _steady(0.0, 0.0))
    return rate * max(limit_v - resting_v, 0.0) / max(loaded_v - resting_v, 1e-9)
