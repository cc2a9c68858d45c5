"""The published current limits against what a PyBaMM cell can really take.

python -m benchmarks.limits
"""

import os
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import physics
from benchmarks.forecast import snapshots
from benchmarks.physics import FULL_V, ONE_C_A, Cell
from cellgauge.cell.library import load_cell
from cellgauge.lab.cycler import Record
from cellgauge.lab.report import text_table
from cellgauge.pack.settings import LimitSettings

ENVELOPES = {
    "3.0 to 4.2 V, up to 3C": LimitSettings(
        voltage_min_v=3.0, discharge_max_a=3 * ONE_C_A, charge_max_a=3 * ONE_C_A
    ),
    "2.5 to 4.2 V, no stated current": LimitSettings(voltage_min_v=2.5),
}


class Case(NamedTuple):
    cell: Cell
    seed: int  # of the drive
    mean_rate: float = 0.6  # its peaks are 3.3 times this


TUNED_ON = (
    Case(Cell(), 7),
    Case(Cell(capacity=0.9, resistance=1.3), 7),
    Case(Cell(), 8, 1.2),
    Case(Cell(capacity=0.9, resistance=1.3), 9, 0.9),
    Case(Cell(), 21, 0.4),
    Case(Cell(capacity=1.05, resistance=0.8), 22),
    Case(Cell(capacity=0.95, resistance=1.15), 23, 1.0),
    Case(Cell(capacity=0.8, resistance=1.6), 24),
    Case(Cell(), 31, 0.8),
    Case(Cell(capacity=1.03, resistance=0.9), 32, 0.5),
    Case(Cell(capacity=0.93), 33, 0.7),
    Case(Cell(capacity=0.85, resistance=1.4), 34, 0.5),
)
HELD_OUT = (
    Case(Cell(), 41, 0.5),
    Case(Cell(capacity=1.02, resistance=0.85), 42, 0.9),
    Case(Cell(capacity=0.95, resistance=1.05), 43, 0.4),
    Case(Cell(capacity=0.87, resistance=1.35), 44, 0.7),
)
_SOCS = np.linspace(0.9, 0.2, 8)
_CAPACITY_AH = 5.153
_HIGHEST_A = 40 * ONE_C_A


class Probe(NamedTuple):
    time_s: float
    soc: float
    state: object


class Bench:
    """A cell whose state can be kept, so that many pulses can be tried from one moment."""

    def __init__(self, cell):
        os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
        import pybamm

        values = physics.parameters(pybamm, cell)
        values["Current function [A]"] = "[input]"
        values["Lower voltage cut-off [V]"] = 2.4
        model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
        self._simulation = pybamm.Simulation(model, parameter_values=values)
        self._failure, self._capacity_ah = pybamm.SolverError, _CAPACITY_AH * cell.capacity

    def step(self, state, duration_s, current_a, at_s=None):
        inputs = {"Current function [A]": -current_a}
        return self._simulation.step(
            duration_s, starting_solution=state, inputs=inputs, save=False, t_interp=at_s
        )

    def drive(self, seed, mean_rate):
        """A record of traffic, and the cell's state as it passes each SoC."""
        state, rows, probes, time_s, soc = None, [], [], 0.0, 0.99
        steps = physics.drive(seed, 0.8 * self._capacity_ah, mean_rate * ONE_C_A)
        for duration_s, current_a in [(30.0, 0.0), *steps, (5.0, 0.0)]:
            at_s = np.arange(0.25, duration_s, 0.5)
            state = self.step(state, duration_s, current_a, np.r_[0.0, at_s, duration_s])
            voltage_v = np.interp(at_s, state.t - state.t[0], state["Voltage [V]"].entries)
            rows.append([time_s + at_s, np.full_like(at_s, current_a), voltage_v])
            time_s, soc = (
                time_s + duration_s,
                soc + current_a * duration_s / 3600 / self._capacity_ah,
            )
            if len(probes) < len(_SOCS) and soc < _SOCS[len(probes)]:
                probes.append(Probe(time_s, soc, state.last_state))
        time_s, current_a, voltage_v = np.hstack(rows)
        warm_c = np.full_like(time_s, physics.TEMPERATURE_C)
        return Record("drive", time_s, current_a, voltage_v, warm_c, 0 * time_s), probes

    def holds(self, state, duration_s, current_a, low_v):
        try:
            pulse = self.step(state, duration_s, current_a)
        except self._failure:  # beyond a cut-off at once
            return False
        voltage_v = pulse["Voltage [V]"].entries
        inside = voltage_v.min() >= low_v if current_a < 0 else voltage_v.max() <= FULL_V
        return inside and pulse.termination == "final time"

    def true_limit_a(self, state, duration_s, sign, low_v, highest_a):
        if self.holds(state, duration_s, sign * highest_a, low_v):
            return highest_a
        low_a, high_a = 0.01 * ONE_C_A, highest_a
        while high_a > 1.005 * low_a:
            middle_a = np.sqrt(low_a * high_a)
            if self.holds(state, duration_s, sign * middle_a, low_v):
                low_a = middle_a
            else:
                high_a = middle_a
        return low_a


def truths(case):
    """The drive, its probes, and for each envelope the true limits as [probe, horizon, way]."""
    bench = Bench(case.cell)
    record, probes = bench.drive(case.seed, case.mean_rate)
    limits_a = {
        name: [
            [
                [
                    bench.true_limit_a(probe.state, horizon_s, sign, e.voltage_min_v, highest_a)
                    for sign in (-1, 1)
                ]
                for horizon_s in (2, 10, 30)
            ]
            for probe in probes
        ]
        for name, e in ENVELOPES.items()
        for highest_a in [e.discharge_max_a or _HIGHEST_A]
    }
    return record, [probe.time_s for probe in probes], limits_a


def shares(record, times_s, true_a, model, limits):
    """Published over true."""
    by_time = {s.time_s: s for s in snapshots(record, model, limits, _CAPACITY_AH)}
    published_a = [[(x.discharge_a, x.charge_a) for x in by_time[t].limits] for t in times_s]
    return np.array(published_a) / true_a


def main():
    models = {
        "with power tests": load_cell(physics.model_file(physics.power_tests())),
        "up to 2C": load_cell(physics.model_file()),
        "generic-nmc": load_cell("generic-nmc"),
    }
    rows = [("Cases", "Model", "Envelope", "Least", "Median", "Most", "Over 1", "Under 0.85", "Of")]
    for group, cases in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        found = [truths(case) for case in cases]
        for (fitted, model), (envelope, limits) in product(models.items(), ENVELOPES.items()):
            share = np.array([shares(r, at_s, a[envelope], model, limits) for r, at_s, a in found])
            spread = (f"{value:.2f}" for value in np.percentile(share, (0, 50, 100)))
            counts = (share > 1.0001).sum(), (share < 0.85).sum(), share.size
            rows.append((group, fitted, envelope, *spread, *map(str, counts)))
    print("Published limit over true limit, from 20 to 90 % SoC. Above 1 crosses a voltage limit.")
    print(text_table(rows, labels=3))


if __name__ == "__main__":
    main()
