"""A series string taken through a profile, some steps at a time."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import PARTS
from cellgauge.lab.simulate.physics import CELL, STATE, Bench, run_leg
from cellgauge.lab.simulate.profiles import Leg
from cellgauge.measurement import Floats

COOLING_S = 400.0


class Truth(NamedTuple):
    """What the cells really did: a row per instant and, from `voltage_v` on, a column per cell."""

    time_s: Floats
    current_a: Floats  # over the step that ends then
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    r0_ohm: Floats
    capacity_ah: Floats
    soh: Floats

    def rows(self, selection: slice | NDArray[Any]) -> "Truth":
        return Truth(*(column[selection] for column in self))


def nominal_cells(count: int, soc: float, temperature_c: float) -> NDArray[Any]:
    """Cells that are exactly the model."""
    cells = np.zeros(count, CELL)
    cells["soc"], cells["temperature_c"], cells["cooling_s"] = soc, temperature_c, COOLING_S
    cells["capacity"] = cells["resistance"] = 1.0
    return cells


class String:
    """`cells` may be changed between runs. No current goes beyond `range_a`."""

    def __init__(
        self,
        tables: Tables,
        bench: Bench,
        cells: NDArray[Any],
        legs: Iterable[Leg],
        range_a: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.cells = cells
        self.steps = 0
        self._tables, self._bench = tables, bench
        self._range = np.divide(range_a, tables.capacity_ah)
        self._history = np.zeros(PARTS)
        self._legs = iter(legs)
        self._leg, self._leg_steps = next(self._legs, None), 0

    def run(self, count: int) -> Truth:
        """The next `count` steps, or fewer if the profile ends."""
        step_s, capacity_ah = self._bench.step_s, self._tables.capacity_ah
        rates, states = np.empty(count), np.empty((count, len(self.cells)), STATE)
        done = 0
        while done < count and (leg := self._leg):
            left = max(np.rint(leg.duration_s / step_s), 1) - self._leg_steps
            end = done + int(min(left, count - done))
            edges_s = (self._leg_steps + np.arange(end - done + 1, dtype=np.float64)) * step_s
            rates[done:end] = np.clip(leg.rates(edges_s), *self._range)
            made, ended = run_leg(
                self._tables,
                self._bench,
                self.cells,
                self._history,
                rates[done:end],
                leg.direction,
                float(leg.until_soc),
                float(leg.cutoff_rate),
                states[done:end],
            )
            done, self._leg_steps = done + made, self._leg_steps + made
            if ended or made == left:
                self._leg, self._leg_steps = next(self._legs, None), 0
        time_s = np.round((self.steps + 1 + np.arange(done)) * step_s, 6)
        self.steps += done
        states = states[:done]
        soh = np.broadcast_to(self.cells["capacity"].copy(), states.shape)
        return Truth(
            time_s=time_s,
            current_a=rates[:done] * capacity_ah,
            voltage_v=states["voltage_v"],
            temperature_c=states["temperature_c"],
            soc=states["soc"],
            r0_ohm=states["r0_ohm"],
            capacity_ah=soh * capacity_ah,
            soh=soh,
        )
