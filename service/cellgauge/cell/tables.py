"""Samples a cell model on the even grids that kernels read."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from cellgauge.cell.circuit import ISOTHERM, POINT, SOC_GRID, TEMPERATURE_GRID_C, Tables
from cellgauge.cell.model import CellModel, Surfaces, Table
from cellgauge.measurement import Floats

RESISTORS = ("r0", "r_2s", "r_10s", "r_50s", "r_250s", "r_1250s", "k0", "k_2s", "k_10s")
LAGS = ("lag_10s", "lag_50s", "lag_250s", "lag_1250s")

# Between and beyond a table's temperatures, resistance follows Arrhenius's law with this E/R.
RESISTANCE_ACTIVATION_K = 2500.0
_ERROR_DOUBLES_C = 15.0  # this far beyond the table's temperatures


def arrhenius(temperature_c: ArrayLike, activation_k: float) -> Floats:
    """How many times slower a process is than at 25 °C."""
    kelvin = np.asarray(temperature_c, float) + 273.15
    return np.asarray(np.exp(activation_k * (1 / kelvin - 1 / 298.15)))


def sample(model: CellModel, capacity_ah: float | None = None) -> Tables:
    """The tables of a series position of `capacity_ah`, made of the model's cells."""
    surfaces, dynamics = model.surfaces, model.dynamics
    points = np.zeros((len(TEMPERATURE_GRID_C), len(SOC_GRID)), POINT)
    points["ocv_v"] = model.ocv.at(SOC_GRID) + on_grid(surfaces, surfaces.ocv_shift_v)
    points["hysteresis_v"] = on_grid(surfaces, surfaces.hysteresis_v)
    covered_c = np.clip(TEMPERATURE_GRID_C, surfaces.temperature_c[0], surfaces.temperature_c[-1])
    widening = 1 + np.abs(TEMPERATURE_GRID_C - covered_c) / _ERROR_DOUBLES_C
    points["error_v"] = on_grid(surfaces, surfaces.error_v) * widening[:, None]
    for name in RESISTORS:
        table = getattr(surfaces, f"{name}_ohm")
        points[name] = model.capacity_ah * on_grid(surfaces, table, RESISTANCE_ACTIVATION_K)

    isotherms = np.zeros(len(TEMPERATURE_GRID_C), ISOTHERM)
    heating = arrhenius(TEMPERATURE_GRID_C, dynamics.heating_activation_k)
    isotherms["heating_c"] = dynamics.heating_c * heating
    for name in LAGS:
        slowing = arrhenius(TEMPERATURE_GRID_C, dynamics.lag_activation_k)
        isotherms[name] = getattr(dynamics, name) * slowing
    if rates := model.tested.steady_charge_rate:
        isotherms["charged_rate"] = np.interp(TEMPERATURE_GRID_C, surfaces.temperature_c, rates)
    return Tables(
        points=points,
        isotherms=isotherms,
        capacity_ah=float(capacity_ah or model.capacity_ah),
        efficiency=model.coulombic_efficiency,
        hysteresis_span=dynamics.hysteresis_span,
        load_error=model.load_error,
    )


def on_grid(surfaces: Surfaces, table: Table, activation_k: float = 0.0) -> Floats:
    if not table:
        return np.zeros(1)
    levelled = np.array(table) / arrhenius(surfaces.temperature_c, activation_k)[:, None]
    across, along = _onto_grids(tuple(surfaces.temperature_c), tuple(surfaces.soc))
    slowing = arrhenius(TEMPERATURE_GRID_C, activation_k)[:, None]
    return np.asarray(across @ levelled @ along.T * slowing)


@lru_cache(maxsize=2)  # a learnt model is sampled again and again, on the same axes
def _onto_grids(temperature_c: tuple[float, ...], soc: tuple[float, ...]) -> tuple[Floats, Floats]:
    return interpolation(TEMPERATURE_GRID_C, list(temperature_c)), interpolation(
        SOC_GRID, list(soc)
    )


def interpolation(grid: Floats, knots: list[float]) -> Floats:
    """The matrix that takes values at `knots` to values on `grid`, held level beyond the ends."""
    return np.column_stack([np.interp(grid, knots, unit) for unit in np.eye(len(knots))])
