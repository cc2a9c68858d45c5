"""Looks up a plain circuit's parameters and open-circuit voltage, inside a kernel."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C, Place, blend, locate
from cellgauge.compiled import rare_step, step
from cellgauge.measurement import Floats

_LOWEST_SOC, _HIGHEST_SOC = -0.1, 1.1
_LEAST_END_SLOPE = 0.1  # so that a filter beyond the curve's ends is drawn back

# Resistances are in volts per C-rate. A branch that the circuit lacks has none.
NODE = np.dtype([(name, "f8") for name in ("r0", "r1", "decay1", "r2", "decay2", "error_v")])


class PlainTables(NamedTuple):
    nodes: NDArray[Any]  # [temperature, SoC] of NODE
    # [temperature, piece, power]. The pieces divide SoC evenly, and each is a polynomial over -1
    # to 1, highest power first: many lines for a table, cubics for a spline, or one for it all.
    ocv: Floats
    branches: int
    branch_sigmas: tuple[float, float, float, float]  # of R1, C1, R2 and C2, as shares


class Parameters(NamedTuple):
    r0: float
    r0_slope: float  # along SoC
    r1: float
    decay1: float  # what is left of the branch's voltage after one tick
    r2: float
    decay2: float
    error_v: float


@step
def isotherm(temperature_c: float) -> Place:
    return locate(temperature_c, TEMPERATURE_GRID_C)


@step
def look_up(tables: PlainTables, soc: float, at: Place) -> Parameters:
    column, right = locate(soc, SOC_GRID)
    cold, warm, up = tables.nodes[at.node], tables.nodes[at.node + 1], at.weight
    a, b, c, d = cold[column], cold[column + 1], warm[column], warm[column + 1]
    left_r0, right_r0 = blend(a.r0, c.r0, up), blend(b.r0, d.r0, up)
    return Parameters(
        blend(left_r0, right_r0, right),
        (right_r0 - left_r0) / (SOC_GRID[1] - SOC_GRID[0]),
        blend(blend(a.r1, c.r1, up), blend(b.r1, d.r1, up), right),
        blend(blend(a.decay1, c.decay1, up), blend(b.decay1, d.decay1, up), right),
        blend(blend(a.r2, c.r2, up), blend(b.r2, d.r2, up), right),
        blend(blend(a.decay2, c.decay2, up), blend(b.decay2, d.decay2, up), right),
        blend(a.error_v, c.error_v, up),
    )


@step
def ocv(tables: PlainTables, soc: float, at: Place) -> tuple[float, float]:
    """The voltage and its slope along SoC. Beyond empty and full it goes on in a straight line."""
    pieces, within = tables.ocv.shape[1], min(soc, 1.0) if soc > 0.0 else 0.0
    piece = min(int(within * pieces), pieces - 1)
    x = 2.0 * (within * pieces - piece) - 1.0
    cold, warm = tables.ocv[at.node, piece], tables.ocv[at.node + 1, piece]
    voltage_v = slope = 0.0
    for power in range(len(cold)):
        slope = slope * x + voltage_v
        voltage_v = voltage_v * x + blend(cold[power], warm[power], at.weight)
    slope *= 2.0 * pieces
    if soc != within:
        slope = max(slope, _LEAST_END_SLOPE)
    return voltage_v + slope * (soc - within), slope


@rare_step
def soc_at(tables: PlainTables, voltage_v: float, rate: float, at: Place) -> float:
    """The SoC at which a cell with empty branches shows this voltage, by bisection."""
    low, high = _LOWEST_SOC, _HIGHEST_SOC
    for _ in range(45):
        soc = 0.5 * (low + high)
        if ocv(tables, soc, at)[0] + look_up(tables, soc, at).r0 * rate < voltage_v:
            low = soc
        else:
            high = soc
    return low
