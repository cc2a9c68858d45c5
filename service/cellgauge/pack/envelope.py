"""The user's limits, completed from the cell model, in the form that kernels read."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C, Tables
from cellgauge.cell.model import CellModel
from cellgauge.errors import InputError
from cellgauge.pack.settings import LimitSettings

_DEPLETING_DROP_V = 0.37


class Envelope(NamedTuple):
    voltage_min_v: float
    voltage_max_v: float
    discharge_max_a: float
    charge_max_a: float
    temperature_min_c: float
    temperature_max_c: float
    charge_temperature_min_c: float
    stale_discharge_a: float
    depleting_rate: float  # the most that any cell like this is trusted with for 30 s
    tested_rate: float  # the discharge that this one has held for as long, or 0
    assumed_temperature_c: float  # for the model, where no thermistor reports


def envelope_of(
    limits: LimitSettings,
    model: CellModel,
    tables: Tables,
    assumed_temperature_c: float,
) -> Envelope:
    low_v = limits.voltage_min_v or model.voltage_min_v
    high_v = limits.voltage_max_v or model.voltage_max_v
    if low_v >= high_v:
        raise InputError(
            f"[limits] leaves a cell no room: from {low_v:g} V up to {high_v:g} V. "
            "Set voltage_min_v below voltage_max_v, both for one cell."
        )
    return Envelope(
        low_v,
        high_v,
        limits.discharge_max_a or math.inf,
        limits.charge_max_a or math.inf,
        limits.temperature_min_c,
        limits.temperature_max_c,
        max(limits.charge_temperature_min_c, limits.temperature_min_c),
        limits.stale_discharge_a,
        _depleting_rate(tables),
        model.tested_rate_30s or 0.0,
        assumed_temperature_c,
    )


def _depleting_rate(tables: Tables) -> float:
    """The C-rate that costs a warm, half-full cell 0.37 V in 10 s: a rule of thumb.

    Held much longer, it leaves the electrolyte without lithium, which no circuit foresees.
    """
    p = tables.points[np.searchsorted(TEMPERATURE_GRID_C, 25.0), np.searchsorted(SOC_GRID, 0.5)]
    linear = p["r0"] + p["r_2s"] + 0.63 * p["r_10s"] + 0.18 * p["r_50s"] + 0.04 * p["r_250s"]
    levelling = p["k0"] + p["k_2s"] + 0.63 * p["k_10s"]
    rates = np.geomspace(0.01, 50.0, 200)
    drops_v = linear * rates + levelling * rates / (1.0 + rates)
    return float(np.interp(_DEPLETING_DROP_V, drops_v, rates))
