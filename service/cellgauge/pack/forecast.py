"""A cell's voltage under a load that has yet to come."""

import math
from typing import NamedTuple

from cellgauge.cell.circuit import Tables, operating, respond, terminal_v
from cellgauge.cell.history import History, advance
from cellgauge.compiled import rare_step, step
from cellgauge.ticks import Estimates, Ticks


class Cell(NamedTuple):
    """One cell's estimate at one tick."""

    soc: float  # NaN before its first reading
    health: float  # capacity over capacity when new
    temperature_c: float
    r0_scale: float
    polarisation_scale: float
    error_v: float


class Moment(NamedTuple):
    """One tick of a block."""

    tables: Tables
    ticks: Ticks
    estimates: Estimates
    t: int
    assumed_temperature_c: float


@step
def cell_at(now: Moment, c: int) -> Cell:
    estimates, t = now.estimates, now.t
    temperature_c = now.ticks.temperature_c[t, c]
    return Cell(
        estimates.soc[t, c],
        estimates.capacity_ah[t, c] / now.tables.capacity_ah,
        now.assumed_temperature_c if math.isnan(temperature_c) else temperature_c,
        estimates.r0_scale[t, c],
        estimates.polarisation_scale[t, c],
        estimates.error_v[t, c],
    )


@rare_step
def mean_cell(now: Moment, mean: int) -> Cell:
    """Of those that have reported, unless cell `mean` is known and is their mean already."""
    if mean >= 0 and not math.isnan(now.estimates.soc[now.t, mean]):
        return cell_at(now, mean)
    soc = health = temperature_c = r0_scale = scale = error_v = n = 0.0
    for c in range(now.estimates.soc.shape[1]):
        cell = cell_at(now, c)
        if not math.isnan(cell.soc):
            soc, health, n = soc + cell.soc, health + cell.health, n + 1.0
            temperature_c, error_v = temperature_c + cell.temperature_c, error_v + cell.error_v
            r0_scale, scale = r0_scale + cell.r0_scale, scale + cell.polarisation_scale
    return Cell(soc / n, health / n, temperature_c / n, r0_scale / n, scale / n, error_v / n)


@rare_step
def modelled_v(
    tables: Tables, cell: Cell, soc: float, rate: float, history: History
) -> tuple[float, float]:
    """The cell's voltage, were it at `soc` with this history, and the model's error there."""
    response = respond(tables, operating(tables, soc, cell.temperature_c, history), rate, history)
    r0_scale = cell.r0_scale
    if r0_scale < 1.0 < abs(rate):  # a better cell may owe it to kinetics, which level off
        r0_scale = 1.0 - (1.0 - r0_scale) * response.instant_v / (response.r0 * rate)
    scale = cell.polarisation_scale
    return terminal_v(response, rate, history, r0_scale, scale, cell.error_v), response.error_v


@step
def voltage_v(tables: Tables, cell: Cell, soc: float, rate: float, history: History) -> float:
    return modelled_v(tables, cell, soc, rate, history)[0]


@step
def modelled_ahead_v(
    tables: Tables, cell: Cell, soc: float, rate: float, history: History, share: History
) -> tuple[float, float]:
    """The same two after a steady `rate`, for the time that `share` was made for."""
    hours = share.hysteresis
    after = advance(history, rate, share, tables.hysteresis_span)
    return modelled_v(tables, cell, soc + rate * hours / cell.health, rate, after)


@step
def ahead_v(
    tables: Tables, cell: Cell, soc: float, rate: float, history: History, share: History
) -> float:
    return modelled_ahead_v(tables, cell, soc, rate, history, share)[0]
