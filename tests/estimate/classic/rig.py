"""A cell that is exactly a plain circuit, and the ticks that it would give."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from cellgauge.cell.model import CellModel
from cellgauge.cell.plain.format import OCV_SOC
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.methods import build_estimator
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.ticks import Ticks

ERROR_V = 0.01
BRANCH_SIGMAS = (0.1, 0.2, 0.15, 0.25)


@dataclass(frozen=True)
class Cell:
    """By default Klintberg's table 6.1, with a cubic for its OCV."""

    capacity_ah: float = 26.0
    r0_ohm: float = 0.001
    branches: tuple = ((0.001, 10.0), (0.0015, 300.0))  # ohms, seconds
    ocv: tuple = (0.9, -1.3, 1.3, 3.3)
    efficiency: float = 1.0

    def model(self):
        def circuit(count):
            table = {"r0_ohm": [[self.r0_ohm]], "branch_sigmas": BRANCH_SIGMAS[: 2 * count]}
            for number, (ohm, tau_s) in enumerate((self.branches * 2)[:count], 1):
                table |= {f"r{number}_ohm": [[ohm]], f"tau{number}_s": [[tau_s]]}
            return table | {"error_v": [ERROR_V]}

        axes = {"soc": [0.5], "temperature_c": [25.0]}
        circuits = {"rint": circuit(0), "one_rc": circuit(1), "two_rc": circuit(2)}
        return CellModel(
            format=1,
            name="plain",
            capacity_ah=self.capacity_ah,
            coulombic_efficiency=self.efficiency,
            voltage_min_v=2.5,
            voltage_max_v=4.2,
            ocv={"polynomial": self.ocv},
            surfaces=axes | {"error_v": [[ERROR_V]], "r0_ohm": [[self.r0_ohm]]},
            plain=axes | circuits | {"ocv_v": [np.polyval(self.ocv, OCV_SOC).tolist()]},
        )

    def respond(self, current_a, soc, early=False):
        """The voltage at the end of each second, or at its start, and the SoC at its end."""
        stored_a = np.where(current_a > 0, self.efficiency, 1.0) * current_a
        soc = soc + np.cumsum(stored_a) / 3600 / self.capacity_ah
        voltage_v = np.polyval(self.ocv, soc)
        for ohm, tau_s in self.branches:
            decay = np.exp(-1 / tau_s)
            voltage_v += lfilter([ohm * (1 - decay)], [1, -decay], current_a)
        if early:
            voltage_v = np.r_[voltage_v[0], voltage_v[:-1]]
        return voltage_v + self.r0_ohm * current_a, soc


def drive_a(seconds, mean_a, seed=0):
    """A second of rest, then steps of a few seconds around a mean."""
    random = np.random.default_rng(seed)
    steps_a = np.repeat(random.uniform(-39, 39, seconds), random.integers(2, 15, seconds))
    steps_a = steps_a[: seconds - 1]
    return np.r_[0.0, steps_a - steps_a.mean() + mean_a]


def cycles_a(count, rest_s=2400):
    """Drives through 60 % of the default cell's charge, each charged back, with rests between."""
    rest = np.zeros(rest_s)
    legs = [[drive_a(2160, -26.0, seed), rest, np.full(2160, 26.0), rest] for seed in range(count)]
    return np.concatenate([leg for cycle in legs for leg in cycle])


def noisy(voltage_v, sigma_v=0.001, seed=1):
    return voltage_v + np.random.default_rng(seed).normal(0, sigma_v, np.shape(voltage_v))


def ticks_of(current_a, *cells_v, phase=1.0):
    ticks = Ticks.empty(len(current_a), len(cells_v))
    for array in ticks:
        array[:] = 0
    ticks.time_s[:], ticks.current_a[:] = 1 + np.arange(len(current_a)), current_a
    ticks.voltage_v[:] = ticks.latest_v[:] = np.column_stack(cells_v)
    ticks.paired_a[:], ticks.phase[:], ticks.temperature_c[:] = current_a[:, None], phase, 25.0
    return ticks


def part(ticks, start, stop=None):
    return Ticks(*(array[start:stop] for array in ticks))


def build(model, cells=1, /, **settings):
    return build_estimator(model, sample(model), cells, EstimatorSettings(**settings))


def run(estimator, ticks):
    out = empty_estimates(*ticks.voltage_v.shape)
    estimator.run(ticks, out)
    return out


def estimate(model, ticks, /, **settings):
    return run(build(model, ticks.voltage_v.shape[1], **settings), ticks)
