"""Plain circuits from the full model, by merging its ladder of RC branches."""

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C
from cellgauge.cell.history import TIME_CONSTANTS_S
from cellgauge.cell.model import CellModel
from cellgauge.cell.plain.format import OCV_SOC, Circuit, Plain, Rows
from cellgauge.cell.tables import LAGS, sample
from cellgauge.measurement import Floats

BAND_SOC = np.linspace(0.0, 1.0, 11)

_LOAD_LASTS_S = (30.0, 1000.0)  # how much of each branch Rint takes in, and the RC circuits
_SLOPE_ACROSS_SOC = 0.05
_ERROR_V = (0.04, 0.025, 0.02)  # with no residuals to go by, about what fitted circuits miss
_BRANCH_SIGMA = 0.2
_LEAST_OHM = 1e-9


def reduce(model: CellModel) -> Plain:
    """The circuits that behave most like the model at 1C."""
    tables, temperatures_c = sample(model), model.surfaces.temperature_c
    rows = np.abs(TEMPERATURE_GRID_C - np.array(temperatures_c)[:, None]).argmin(axis=1)
    rows = np.unique(rows)

    def at(field: str, soc: Floats = BAND_SOC) -> Floats:
        return np.array([np.interp(soc, SOC_GRID, row) for row in tables.points[field][rows]])

    ladder = np.array([at(f"r_{tau_s:g}s") for tau_s in TIME_CONSTANTS_S])
    ladder[:2] += 0.5 * np.array([at("k_2s"), at("k_10s")])
    # A surface that runs ahead of the bulk acts as a resistor in proportion to the OCV's slope.
    middle = BAND_SOC.clip(2 * _SLOPE_ACROSS_SOC, 1 - 2 * _SLOPE_ACROSS_SOC)
    rise_v = at("ocv_v", middle + _SLOPE_ACROSS_SOC) - at("ocv_v", middle - _SLOPE_ACROSS_SOC)
    slope = np.maximum(rise_v, 0.0) / (2 * _SLOPE_ACROSS_SOC)
    ladder[1:] += [tables.isotherms[lag][rows, None] * slope for lag in LAGS]
    tau_s = np.array(TIME_CONSTANTS_S)[:, None, None]
    brief_ohm, ladder_ohm = (
        -np.expm1(-lasts_s / tau_s) * ladder / model.capacity_ah + _LEAST_OHM
        for lasts_s in _LOAD_LASTS_S
    )
    r0_ohm = (at("r0") + 0.5 * at("k0")) / model.capacity_ah

    def circuit(ohmic: Floats, *groups: slice) -> Circuit:
        merged: dict[str, Rows] = {}
        for number, group in enumerate(groups, 1):
            ohm = ladder_ohm[group].sum(axis=0)
            log_tau = (ladder_ohm * np.log(tau_s))[group].sum(axis=0) / ohm
            merged |= {f"r{number}_ohm": ohm.tolist(), f"tau{number}_s": np.exp(log_tau).tolist()}
        return Circuit(
            error_v=[_ERROR_V[len(groups)]] * len(rows),
            branch_sigmas=[_BRANCH_SIGMA] * 2 * len(groups),
            r0_ohm=ohmic.tolist(),
            **merged,
        )

    return Plain(
        soc=BAND_SOC.tolist(),
        temperature_c=TEMPERATURE_GRID_C[rows].tolist(),
        ocv_v=at("ocv_v", OCV_SOC).tolist(),
        rint=circuit(r0_ohm + brief_ohm.sum(axis=0)),
        one_rc=circuit(r0_ohm, slice(None)),
        two_rc=circuit(r0_ohm, slice(2), slice(2, None)),
    )
