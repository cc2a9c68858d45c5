"""The most that a PyBaMM cell can really take, found by trying pulses from a kept state."""

import os
from itertools import product

import numpy as np

from benchmarks import physics
from benchmarks.physics import CAPACITY_AH, EMPTY_V, FULL_V, ONE_C_A, Cell
from cellgauge.lab.cycler import Record

HORIZONS_S = (2, 10, 30)
HIGHEST_A = 60 * ONE_C_A
_OWN_FULL_V = {"Prada2013": 3.65}  # LFP
_PROBED_SOCS = np.linspace(0.9, 0.2, 8)
_TESTED_SHARE = 0.95  # a laboratory's last pulse that did not reach a cut-off


class Bench:
    """A cell on a cycler, from whose present state any number of pulses can be tried."""

    def __init__(self, cell, soc):
        os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
        import pybamm

        values, *_ = physics.parameters(pybamm, cell, soc)
        values["Current function [A]"] = "[input]"
        values["Lower voltage cut-off [V]"] = 2.4
        model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
        self._simulation = pybamm.Simulation(model, parameter_values=values)
        self._failure, self._capacity_ah = pybamm.SolverError, CAPACITY_AH * cell.capacity
        self._state, self._rows, self._temperature_c = None, [], cell.temperature_c
        self._full_v = _OWN_FULL_V.get(cell.kind, FULL_V)
        self.time_s, self.soc = 0.0, soc

    def _step(self, duration_s, current_a, at_s=None):
        inputs = {"Current function [A]": -current_a}
        return self._simulation.step(
            duration_s, starting_solution=self._state, inputs=inputs, save=False, t_interp=at_s
        )

    def carry(self, duration_s, current_a, period_s=0.5):
        at_s = np.arange(period_s / 2, duration_s, period_s)
        done = self._step(duration_s, current_a, np.r_[0.0, at_s, duration_s])
        voltage_v = np.interp(at_s, done.t - done.t[0], done["Voltage [V]"].entries)
        self._rows.append([self.time_s + at_s, np.full_like(at_s, current_a), voltage_v])
        self._state = done.last_state
        self.time_s += duration_s
        self.soc += current_a * duration_s / 3600 / self._capacity_ah

    def record(self):
        time_s, current_a, voltage_v = np.hstack(self._rows)
        warm_c = np.full_like(time_s, self._temperature_c)
        charge_ah = np.cumsum(current_a * np.gradient(time_s)) / 3600
        return Record("bench", time_s, current_a, voltage_v, warm_c, charge_ah)

    def _holds(self, duration_s, current_a, low_v):
        try:
            pulse = self._step(duration_s, current_a)
        except self._failure:  # beyond a cut-off at once
            return False
        voltage_v = pulse["Voltage [V]"].entries
        inside = voltage_v.min() >= low_v if current_a < 0 else voltage_v.max() <= self._full_v
        return inside and pulse.termination == "final time"

    def limit_a(self, duration_s, sign, low_v=EMPTY_V, highest_a=HIGHEST_A):
        if self._holds(duration_s, sign * highest_a, low_v):
            return highest_a
        low_a, high_a = 0.01 * ONE_C_A, highest_a
        while high_a > 1.005 * low_a:
            middle_a = np.sqrt(low_a * high_a)
            if self._holds(duration_s, sign * middle_a, low_v):
                low_a = middle_a
            else:
                high_a = middle_a
        return low_a


def probed_drive(cell, seed, mean_rate, envelopes):
    """A record of traffic, when it passed each SoC, and the true limits there.

    Each envelope is a lowest voltage and a highest current. The limits are in amperes, as
    [envelope, SoC, horizon, discharge or charge].
    """
    bench, times_s, limits_a = Bench(cell, 0.99), [], []
    steps = physics.drive(seed, 0.8 * CAPACITY_AH * cell.capacity, mean_rate * ONE_C_A)
    for step in [(30.0, 0.0), *steps, (5.0, 0.0)]:
        bench.carry(*step)
        if len(times_s) < len(_PROBED_SOCS) and bench.soc < _PROBED_SOCS[len(times_s)]:
            times_s.append(bench.time_s)
            for envelope, horizon_s, sign in product(envelopes, HORIZONS_S, (-1, 1)):
                limits_a.append(bench.limit_a(horizon_s, sign, *envelope))
    shape = len(times_s), len(envelopes), len(HORIZONS_S), 2
    return bench.record(), times_s, np.reshape(limits_a, shape).swapaxes(0, 1)


def power_test(kind, soc):
    """How a laboratory rates a cell's power: for each horizon and way, a pulse near the limit."""
    bench = Bench(Cell(kind=kind), soc)
    bench.carry(60.0, 0.0, 0.25)
    for horizon_s, sign in product(HORIZONS_S, (1, -1)):
        bench.carry(horizon_s, sign * _TESTED_SHARE * bench.limit_a(horizon_s, sign), 0.25)
        bench.carry(300.0, 0.0, 0.25)
    return bench.record()
