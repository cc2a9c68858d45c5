"""The user's limits, completed from the cell model, in the form that kernels read."""

import math
from typing import NamedTuple

from cellgauge.cell.model import CellModel
from cellgauge.errors import InputError
from cellgauge.pack.settings import LimitSettings


class Envelope(NamedTuple):
    voltage_min_v: float
    voltage_max_v: float
    discharge_max_a: float
    charge_max_a: float
    temperature_min_c: float
    temperature_max_c: float
    charge_temperature_min_c: float
    stale_discharge_a: float
    assumed_temperature_c: float  # for the model, where no thermistor reports


def envelope_of(limits: LimitSettings, model: CellModel, assumed_temperature_c: float) -> Envelope:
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
        assumed_temperature_c,
    )
