"""The cell model's voltage for each summary, from the unknown constants (L2).

The constants are standard normal before any evidence: first the weights of the curve's shapes,
then those of the effects below.
"""

from typing import NamedTuple

import numpy as np

from cellgauge.learn.prior import KNOTS, SHAPES, Family
from cellgauge.measurement import Flags, Floats

# What multiplies each load of a summary, in volts per C-rate; then the surface's lags
RESISTORS = ("r0", "k0", "r_2s", "r_10s", "r_50s", "r_250s", "r_1250s")
LAGS = ("lag_50s", "lag_250s", "lag_1250s")
NAMES = (*RESISTORS, *LAGS, "hysteresis")
OHMIC, LAGGING, SLOW, HYSTERESIS = slice(0, 7), slice(7, 10), slice(4, 7), 10

_TYPICAL = np.array([0.045, 0.006, 0.008, 0.011, 0.014, 0.009, 0.007, 0.01, 0.012, 0.012, 1.0])
_LOW_SOC = 0.12  # resistance and hysteresis rise within about this much of empty
_BUMPS_SOC, _BUMP_WIDTH = np.array([0.25, 0.5, 0.75, 1.0]), 0.15
_ALWAYS, _COLD, _COLD_SQUARED, _LOW, _CHARGING, _BUMP = range(6)
_CHORD_SOC = (0.004, 0.025)  # half of it, at the ends and between them
_CHORD = np.array([[-1.0], [0.0], [1.0]])
_LEAST_SLOPE_V = 0.02


def _on(size: float, *names: str) -> Floats:
    return np.where(np.isin(NAMES, names), size, 0.0)


_BRANCHES = RESISTORS[1:]
# The logarithm of each coefficient is a sum of effects: a condition times a size. In the cold the
# size is an activation temperature, in thousands of kelvin.
_USUAL_COLD = _on(2.0, "r0") + _on(6.0, "k0") + _on(3.2, *RESISTORS[2:], *LAGS)
_USUAL_LOW = _on(0.3, "r0") + _on(0.8, *_BRANCHES) + _on(1.2, "hysteresis")
_EFFECTS = (
    (_ALWAYS, _on(0.7, *RESISTORS) + _on(0.4, *LAGS)),  # a power cell or an energy cell
    (_ALWAYS, _on(0.3, *_BRANCHES)),
    (_ALWAYS, _on(0.5, *LAGS)),
    *((_ALWAYS, _on(1.0 if name == "k0" else 0.5, name)) for name in NAMES),
    (_COLD, _on(0.8, *RESISTORS)),
    (_COLD, _on(1.0, *_BRANCHES)),
    (_COLD, _on(1.0, *LAGS)),
    (_COLD_SQUARED, _on(1.0, *RESISTORS)),
    (_LOW, _on(0.4, *RESISTORS)),
    (_LOW, _on(0.7, *RESISTORS[1:4])),
    (_LOW, _on(0.7, *RESISTORS[SLOW])),
    (_LOW, _on(1.0, "hysteresis")),
    (_CHARGING, _on(0.3, *RESISTORS[SLOW], *LAGS)),
    *((_BUMP + k, _on(0.1, "r0") + _on(0.2, *_BRANCHES)) for k in range(len(_BUMPS_SOC))),
)
_CONDITION = np.array([condition for condition, _ in _EFFECTS])
_SIZES = np.array([sizes for _, sizes in _EFFECTS])
_APPLIES = (np.arange(_BUMP + len(_BUMPS_SOC))[:, None] == _CONDITION).astype(float)
CONSTANTS = SHAPES + len(_EFFECTS)


class Response(NamedTuple):
    """A row per summary."""

    voltage_v: Floats
    by_constants: Floats
    slope_v: Floats  # per unit of SoC
    conditions: Floats
    low: Floats  # from 1 at empty to 0 far from it
    lags: Floats  # of the surface, per C-rate in the slow branches
    lead: Floats  # of the surface over the bulk
    parts_v: Floats  # what each coefficient adds
    per_rate_v: Floats  # of each load, with what it does to the surface


def coldness(temperature_c: Floats) -> Floats:
    return np.asarray(1000.0 / (temperature_c + 273.15) - 1000.0 / 298.15)


def conditions(soc: Floats, cold: Floats, charging: Floats | Flags) -> Floats:
    table = np.empty((len(soc), _BUMP + len(_BUMPS_SOC)))
    table[:, _ALWAYS], table[:, _COLD], table[:, _COLD_SQUARED] = 1.0, cold, cold * cold
    table[:, _LOW], table[:, _CHARGING] = np.exp(np.maximum(soc, 0.0) / -_LOW_SOC), charging
    table[:, _BUMP:] = np.exp(-0.5 * ((soc[:, None] - _BUMPS_SOC) / _BUMP_WIDTH) ** 2)
    return table


def coefficients(family: Family, constants: Floats, at: Floats) -> Floats:
    """[point, name], under the conditions `at`."""
    values = _TYPICAL * np.exp(at @ _sizes(constants))
    values[:, HYSTERESIS] *= family.hysteresis_v
    return np.asarray(values)


def by_effects(parts_v: Floats, at: Floats) -> Floats:
    """How a sum of the coefficients' parts changes with each effect."""
    return np.asarray(parts_v @ _SIZES.T * at.take(_CONDITION, axis=-1))


def _sizes(constants: Floats) -> Floats:
    sizes = _APPLIES * constants[SHAPES:] @ _SIZES
    sizes[_COLD] += _USUAL_COLD
    sizes[_LOW] += _USUAL_LOW
    return np.asarray(sizes)


def curve_v(family: Family, constants: Floats) -> Floats:
    return family.mean_v + family.shapes_v @ constants[:SHAPES]


def respond(
    family: Family, constants: Floats, soc: Floats, cold: Floats, loads: Floats
) -> Response:
    """`loads` has what each coefficient multiplies."""
    sizes, charging = _sizes(constants), loads[:, RESISTORS.index("r_250s")] > 0.0
    always, by_cold, by_charging = sizes[[_ALWAYS, _COLD, _CHARGING], LAGGING]
    lags = np.exp(always + cold[:, None] * by_cold + charging[:, None] * by_charging)
    lags *= _TYPICAL[LAGGING]
    lead = np.vecdot(lags, loads[:, LAGGING])
    surface = (soc + lead).clip(KNOTS[0] + 0.01, KNOTS[-1] - 0.01)
    at = conditions(surface, cold, charging)
    values = _TYPICAL * np.exp(at @ sizes)
    values[:, HYSTERESIS] *= family.hysteresis_v
    values[:, LAGGING] = 0.0
    parts_v = values * loads

    reach = (0.15 * np.minimum(surface, 1.0 - surface)).clip(*_CHORD_SOC)
    knots_v = curve_v(family, constants)
    below_v, ocv_v, above_v = np.interp(surface + _CHORD * reach, KNOTS, knots_v)
    voltage_v, slope_v = ocv_v + parts_v.sum(axis=1), (above_v - below_v) / (2 * reach)
    slope_v -= parts_v @ sizes[_LOW] * at[:, _LOW] * (surface > 0.0) / _LOW_SOC
    slope_v = np.maximum(slope_v, _LEAST_SLOPE_V)
    values[:, LAGGING] = lags * slope_v[:, None]
    parts_v = values * loads

    place = np.interp(surface, KNOTS, np.arange(len(KNOTS)))
    knot = np.fmax(place, 0.0).astype(int)
    lower = family.shapes_v[knot]
    by_shapes = lower + (place - knot)[:, None] * (family.shapes_v[knot + 1] - lower)
    by_constants = np.hstack([by_shapes, by_effects(parts_v, at)])
    return Response(voltage_v, by_constants, slope_v, at, at[:, _LOW], lags, lead, parts_v, values)
