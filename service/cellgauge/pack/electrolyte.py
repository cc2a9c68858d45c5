"""How much current a cell bears before one side of its electrolyte runs dry.

No circuit foresees that, so it is an allowance: from the cell's tests, or else a rule of thumb.
The load of the last minute uses part of it up. benchmarks/limits.py and unknown_limits.py check
the constants.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C, Tables, blend, locate
from cellgauge.cell.experience import Experience
from cellgauge.cell.history import TIME_CONSTANTS_S, History
from cellgauge.cell.model import Tested
from cellgauge.cell.tables import arrhenius
from cellgauge.compiled import step
from cellgauge.measurement import Floats
from cellgauge.pack.forecast import Cell
from cellgauge.pack.kinetics import Kinetics
from cellgauge.snapshot import HORIZONS_S

DISCHARGE, CHARGE = range(2)

_DEPLETING_DROP_V, _HIGHEST_RATE = 0.37, 50.0
_DEPLETING_SHARES = (0.96, 0.87)  # by direction
_TRANSPORT_SHARES = (0.79, 0.6)  # the same, where the drop leaves out the kinetics
_DIFFUSION_ACTIVATION_K = 2050.0  # the salt's: 17 kJ/mol, in PyBaMM's "Ecker2015"
_WARM, _HALF_FULL = np.searchsorted(TEMPERATURE_GRID_C, 25.0), np.searchsorted(SOC_GRID, 0.5)
_SHORT_PULSE_GRACE = (1.18, 1.06, 1.0)  # by horizon
_TESTED_SHARES = (0.89, 0.92)  # a test may have ended on the brink
_TESTED_FROM_C, _TESTED_FULLY_C = 10.0, 20.0
_USUAL_WEIGHTS, _SLOWEST_WEIGHTS = (0.03, 0.22, 0.75), (0.0, 0.0, 1.0)
_LEFT_SHARE = 0.75  # of the gradient that the recent load leaves

ByPulse = tuple[tuple[float, ...], ...]  # [direction][horizon]


class Electrolyte(NamedTuple):
    assumed_rates: ByPulse  # what any cell like this is trusted with, when warm and rested
    tested_rates: ByPulse  # what this one has been shown to bear
    weights: tuple[float, ...]  # how the salt's gradient follows the three fastest branches
    cold_shares: Floats  # of the assumed rates, on the grid of temperatures
    health: float  # the wear that the model's resistances hold already


def electrolyte_of(
    tested: Tested, tables: Tables, kinetics: Kinetics, learnt: Experience | None
) -> Electrolyte:
    held = np.array([tested.discharge_rate or [0.0] * 3, tested.charge_rate or [0.0] * 3])
    weights = _gradient_weights(*held[DISCHARGE, 1:])
    built = _built(weights)
    depleting = _depleting_rates(tables, kinetics if learnt else None)
    # The cold slows the salt too, but less than it does the reactions.
    diffusing = 1.0 / arrhenius(TEMPERATURE_GRID_C, _DIFFUSION_ACTIVATION_K)
    assumed = depleting[_WARM] * built[2] / built * _SHORT_PULSE_GRACE
    # A 2 s test ends on voltage, so the 10 s one says more about the electrolyte.
    held[:, 0] = np.maximum(held[:, 0], held[:, 1] * built[1] / built[0])
    return Electrolyte(
        _by_pulse(assumed, _TRANSPORT_SHARES if learnt else _DEPLETING_SHARES),
        _by_pulse(held, _TESTED_SHARES),
        tuple(weights.tolist()),
        np.maximum(depleting / depleting[_WARM], diffusing).clip(max=1.0),
        min(learnt.health, 1.0) if learnt else 1.0,
    )


@step
def fitness(electrolyte: Electrolyte, cell: Cell) -> float:
    """Wear shows in resistance within seconds, and in capacity only over a cycle."""
    return min(cell.health / electrolyte.health, math.pow(cell.r0_scale, -1.2), 1.0)


@step
def rested_rate(electrolyte: Electrolyte, temperature_c: float, direction: int, h: int) -> float:
    """The allowance of a new cell. Tests count only as warm as they were made."""
    rate, tested = electrolyte.assumed_rates[direction][h], electrolyte.tested_rates[direction][h]
    node, weight = locate(temperature_c, TEMPERATURE_GRID_C)
    rate *= blend(electrolyte.cold_shares[node], electrolyte.cold_shares[node + 1], weight)
    warmth = (temperature_c - _TESTED_FROM_C) / (_TESTED_FULLY_C - _TESTED_FROM_C)
    return rate + min(max(warmth, 0.0), 1.0) * max(tested - rate, 0.0)


@step
def spent_rate(electrolyte: Electrolyte, history: History, share: History, sign: float) -> float:
    """The part of the allowance that the recent load has taken."""
    left = added = 0.0
    for k, weight in enumerate(electrolyte.weights):
        left += sign * weight * history[k] * (1.0 - share[k])
        added += weight * share[k]
    if sign < 0.0:  # a recent charge earns no discharge beyond what was tested
        left = max(left, 0.0)
    return _LEFT_SHARE * left / added


def _depleting_rates(tables: Tables, kinetics: Kinetics | None) -> Floats:
    """By temperature, the C-rate that costs a half-full cell 0.37 V in 10 s.

    Few bear more for 30 s. Kinetics use no salt, so where they can be told apart they are left out.
    """
    p = tables.points[:, _HALF_FULL]
    linear = p["r_2s"] + 0.63 * p["r_10s"] + 0.18 * p["r_50s"] + 0.04 * p["r_250s"]
    linear += kinetics.points["ohmic"][:, _HALF_FULL] if kinetics else p["r0"]
    levelling = 0.0 if kinetics else p["k0"] + p["k_2s"] + 0.63 * p["k_10s"]
    # The root of: linear * rate + levelling * rate / (1 + rate) = drop
    b = linear + levelling - _DEPLETING_DROP_V
    per_rate = (b + np.sqrt(b * b + 4.0 * linear * _DEPLETING_DROP_V)) / (2.0 * _DEPLETING_DROP_V)
    return np.asarray(1.0 / np.maximum(per_rate, 1.0 / _HIGHEST_RATE))


def _by_pulse(rates: Floats, shares: tuple[float, float]) -> ByPulse:
    return tuple(map(tuple, (rates * np.c_[list(shares)]).tolist()))


def _built(weights: Floats) -> Floats:
    """How much of its final gradient a steady current has built by each horizon."""
    reached = -np.expm1(-np.divide.outer(HORIZONS_S, TIME_CONSTANTS_S[:3]))
    return np.asarray(weights @ reached.T)


def _gradient_weights(rate_10s: float, rate_30s: float) -> Floats:
    """A cell that held far more for 10 s than for 30 s has a slow electrolyte."""
    choices = np.linspace(_USUAL_WEIGHTS, _SLOWEST_WEIGHTS, 51)
    built = _built(choices)
    return np.asarray(choices[np.abs(rate_30s * built[:, 2] / built[:, 1] - rate_10s).argmin()])
