"""A learnt cell's instant voltage, at currents beyond those that it was learnt on.

The circuit's kinetics level off, which fits a drive but not ten times its current. From a rate
that drives do show, the voltage goes on with the same value and slope as a resistor and one
Butler-Volmer electrode would:

    v = ohmic * rate + 2RT/F * asinh(rate / exchange rate)

A second electrode can only bend it further, so this errs on the safe side.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C, Tables, blend, locate, saturated
from cellgauge.compiled import step
from cellgauge.pack.forecast import Cell

_TAFEL_V_PER_K = 2 * 8.617e-5  # 2R/F
_MOST_KINETIC = 0.5  # of the slope, for a slight bend in a small resistance could claim it all
_OVERPOTENTIALS = np.r_[0.0, np.geomspace(0.01, 20.0, 200)]  # over 2RT/F
_POINT = np.dtype([(name, "f8") for name in ("r0", "k0", "ohmic", "per_exchange")])


class Kinetics(NamedTuple):
    known_rate: float  # up to which the circuit holds
    points: NDArray[Any]  # [temperature, SoC] of _POINT


class Electrode(NamedTuple):
    """The kinetics of one cell as it is now, in volts and C-rates."""

    known_rate: float
    r0: float
    k0: float
    ohmic: float
    per_exchange: float
    tafel_v: float
    offset_v: float  # makes the two curves meet


class Instant(NamedTuple):
    modelled_v: float  # by the circuit
    beyond_v: float  # what Butler-Volmer kinetics add to that
    sensitivity_v: float  # to a relative error in the resistance and the exchange rate


# A model from a laboratory is taken as it was fitted.
AS_FITTED = Kinetics(math.inf, np.zeros((len(TEMPERATURE_GRID_C), len(SOC_GRID)), _POINT))


def kinetics_of(tables: Tables, known_rate: float, shown_share: float) -> Kinetics:
    """Of the circuit's bend, `shown_share` rests on evidence. The rest is taken to be straight."""
    p, points = tables.points, np.empty_like(AS_FITTED.points)
    tafel_v = _TAFEL_V_PER_K * (TEMPERATURE_GRID_C[:, None] + 273.15)
    chord = p["r0"] + p["k0"] / (1.0 + known_rate)
    # The bend is where the tangent meets zero current. One within the model's error is none.
    bend_v = shown_share * p["k0"] * (known_rate / (1.0 + known_rate)) ** 2
    bend_v = np.sqrt(np.maximum(bend_v**2 - p["error_v"] ** 2, 0.0))
    slope = chord - bend_v / known_rate
    bends = _OVERPOTENTIALS - np.tanh(_OVERPOTENTIALS)
    activation = np.tanh(np.interp(bend_v / tafel_v, bends, _OVERPOTENTIALS))
    activation = np.minimum(
        activation, (_MOST_KINETIC * slope * known_rate / tafel_v).clip(0, 0.999)
    )
    points["r0"], points["k0"] = p["r0"], p["k0"]
    points["ohmic"] = slope - tafel_v * activation / known_rate
    points["per_exchange"] = activation / np.sqrt(1.0 - activation**2) / known_rate
    return Kinetics(known_rate, points)


@step
def electrode_at(kinetics: Kinetics, cell: Cell, soc: float) -> Electrode:
    """What a worse cell has beyond the model's resistance is a plain resistor."""
    known, column = kinetics.known_rate, locate(soc, SOC_GRID).node
    if known == math.inf:
        return Electrode(known, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    row, weight = locate(cell.temperature_c, TEMPERATURE_GRID_C)
    cold, warm = kinetics.points[row, column], kinetics.points[row + 1, column]
    r0, k0 = blend(cold.r0, warm.r0, weight), blend(cold.k0, warm.k0, weight)
    scale = min(cell.r0_scale, 1.0)
    worse = (cell.r0_scale - scale) * (r0 + k0 * saturated(1.0))
    r0, k0 = scale * r0 + worse, scale * k0
    ohmic = scale * blend(cold.ohmic, warm.ohmic, weight) + worse
    per_exchange = blend(cold.per_exchange, warm.per_exchange, weight)
    tafel_v = scale * _TAFEL_V_PER_K * (cell.temperature_c + 273.15)
    offset_v = (r0 - ohmic) * known + k0 * saturated(known)
    offset_v -= tafel_v * math.asinh(per_exchange * known)
    return Electrode(known, r0, k0, ohmic, per_exchange, tafel_v, offset_v)


@step
def instant(e: Electrode, rate: float) -> Instant:
    """At a `rate` above zero, which stands for either direction."""
    levelled = saturated(rate)
    modelled_v = e.r0 * rate + e.k0 * levelled
    if rate <= e.known_rate:
        return Instant(modelled_v, 0.0, modelled_v - e.k0 * levelled * levelled)
    x = e.per_exchange * rate
    root = math.sqrt(1.0 + x * x)
    voltage_v = e.offset_v + e.ohmic * rate + e.tafel_v * math.log(x + root)
    return Instant(modelled_v, voltage_v - modelled_v, e.ohmic * rate + e.tafel_v * x / root)
