"""The user's limits, completed from the cell model, in the form that kernels read."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, Tables
from cellgauge.cell.experience import Experience
from cellgauge.cell.model import CellModel
from cellgauge.errors import InputError
from cellgauge.measurement import Floats, Layout
from cellgauge.pack.electrolyte import Electrolyte, electrolyte_of
from cellgauge.pack.kinetics import AS_FITTED, Kinetics, kinetics_of
from cellgauge.pack.settings import LimitSettings

_ANY_CELLS = (3.0, 1.0)  # C-rates out and in: a generic model cannot tell a power cell
_LEARNT_RESERVE_SIGMAS = 1.0
_STRAIGHT_SOC = (0.3, 0.8)  # where a curve is about straight
_UNSEEN_BELOW_V, _UNSEEN_ABOVE_V = 0.1, 0.05  # how far an untold extreme is taken to lie


class Trust(NamedTuple):
    """How far the model's voltage is believed in a pulse."""

    learnt: bool  # in use, and so from gentler loads than a laboratory's
    load_errors: Floats  # on the grid of SoC
    straight_slope_v: float  # of its curve, per unit of SoC


class Envelope(NamedTuple):
    voltage_min_v: float
    voltage_max_v: float
    discharge_max_a: float
    charge_max_a: float
    largest_a: tuple[float, ...]  # those two, or what an unknown cell is trusted with
    temperature_min_c: float
    temperature_max_c: float
    charge_temperature_min_c: float
    stale_discharge_a: float
    electrolyte: Electrolyte
    kinetics: Kinetics
    trust: Trust
    reserve_sigmas: float  # of the charge left, that the energy left holds back
    assumed_temperature_c: float  # for the model, where no thermistor reports
    series: int
    mean: int  # the gauged cell that is the mean of all, or -1


def envelope_of(
    limits: LimitSettings,
    model: CellModel,
    tables: Tables,
    assumed_temperature_c: float,
    layout: Layout,
    learnt: Experience | None = None,
) -> Envelope:
    low_v = limits.voltage_min_v or model.voltage_min_v
    high_v = limits.voltage_max_v or model.voltage_max_v
    if low_v >= high_v:
        raise InputError(
            f"[limits] leaves a cell no room: from {low_v:g} V up to {high_v:g} V. "
            "Set voltage_min_v below voltage_max_v, both for one cell."
        )
    trusted_rates, kinetics = (math.inf, math.inf), AS_FITTED
    load_errors = np.full(len(SOC_GRID), tables.load_error)
    if learnt:
        trusted_rates, load_errors = learnt.trusted_rates, learnt.load_errors
        kinetics = kinetics_of(tables, learnt.known_rate, learnt.shown_bend)
    slope_v = (np.diff(model.ocv.at(_STRAIGHT_SOC)) / np.diff(_STRAIGHT_SOC)).item()
    unstated_a = [
        tables.capacity_ah * (rate if model.generic else max(rate, trusted))
        for rate, trusted in zip(_ANY_CELLS, trusted_rates, strict=True)
    ]
    return Envelope(
        low_v,
        high_v,
        limits.discharge_max_a or math.inf,
        limits.charge_max_a or math.inf,
        (limits.discharge_max_a or unstated_a[0], limits.charge_max_a or unstated_a[1]),
        limits.temperature_min_c,
        limits.temperature_max_c,
        max(limits.charge_temperature_min_c, limits.temperature_min_c),
        limits.stale_discharge_a,
        electrolyte_of(model.tested, tables, kinetics, learnt),
        kinetics,
        Trust(bool(learnt), load_errors, slope_v),
        _LEARNT_RESERVE_SIGMAS if learnt else 0.0,
        assumed_temperature_c,
        layout.pack_series,
        layout.roles.index("mean") if "mean" in layout.roles else -1,
    )


def with_room_for_unseen(envelope: Envelope, layout: Layout) -> Envelope:
    """Narrowed at each end whose extreme cell the pack does not tell."""
    if layout.roles and "weakest" not in layout.roles and layout.pack_series > 1:
        envelope = envelope._replace(voltage_min_v=envelope.voltage_min_v + _UNSEEN_BELOW_V)
    if layout.roles and "fullest" not in layout.roles and layout.pack_series > 1:
        envelope = envelope._replace(voltage_max_v=envelope.voltage_max_v - _UNSEEN_ABOVE_V)
    return envelope
