"""The true pack: single-particle cells behind a charger and a load that respect their voltage.

Each electrode has its own potential, Butler-Volmer kinetics and three modes of diffusion. Wear
takes lithium and active material, so it changes the shape of the open-circuit voltage too. None of
it is cellgauge's model. Currents are C-rates of the nameplate, so one cell serves for every size.
"""

import math
import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.particles import POTENTIALS_V
from benchmarks.physics import remembered
from cellgauge.cell.library import as_toml
from cellgauge.cell.model import CellModel
from cellgauge.compiled import kernel, step
from cellgauge.lab import fit as fit_package
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.model import Given, fit


class Chemistry(NamedTuple):
    """Pairs are anode, cathode. Resistances are in volts at 1C and 25 °C."""

    potentials_v: np.ndarray  # by stoichiometry, from 0 to 1
    sites: tuple[float, float]  # in the unit of `lithium`
    lithium: float
    rested_v: tuple[float, float]  # what counts as empty and full
    working_v: tuple[float, float]  # the load and the charger keep each cell within these
    limits_v: tuple[float, float]  # the data sheet's
    diffusion_s: tuple[float, float]
    exchange_rate: tuple[float, float]
    contact_v: float
    ionic_v: float
    gradient_v: float
    gradient_s: float
    hysteresis_v: float


_X = np.linspace(0.0, 1.0, POTENTIALS_V["nmc"].shape[1])
# Safari and Delacourt's graphite (2011), and Afshar's iron phosphate (2017) raised by 28 mV to
# the middle of its hysteresis.
_GRAPHITE_V = (
    0.6379
    + 0.5416 * np.exp(-305.5309 * _X)
    - 0.044 * np.tanh((_X - 0.1958) / 0.1088)
    - 0.1978 * np.tanh((_X - 1.0571) / 0.0854)
    - 0.6875 * np.tanh((_X + 0.0117) / 0.0529)
    - 0.0175 * np.tanh((_X - 0.5692) / 0.0875)
)
_PHOSPHATE_V = 3.4357 - 0.020269 * _X + 0.5 * np.exp(-150 * _X) - 0.9 * np.exp(-30 * (1 - _X))
CHEMISTRIES = {
    # The LG M50 of particles.py
    "nmc": Chemistry(
        POTENTIALS_V["nmc"], (5.83, 8.73), 7.61, (2.85, 4.18), (2.9, 4.19), (2.5, 4.2),
        (1040.0, 6810.0), (0.44, 3.9), 0.032, 0.023, 0.049, 22.0, 0.003,
    ),
    # The dynamics are round figures for an energy cell, and no particular one's.
    "lfp": Chemistry(
        np.array([_GRAPHITE_V, _PHOSPHATE_V]), (1.27, 1.15), 1.025, (2.5, 3.5), (2.7, 3.58),
        (2.0, 3.6), (2500.0, 400.0), (1.2, 3.0), 0.025, 0.015, 0.025, 40.0, 0.010,
    ),
}  # fmt: skip

# A sphere's first two modes of diffusion, and one that stands for the rest
_MODE_RATES, _MODE_SHARES = (20.19, 59.68, 297.0), (0.0991, 0.0335, 0.0674)
_ACTIVATION_K = 2140.0
_HYSTERESIS_SOC = 0.06  # from its middle to either side
_HEATING_C_PER_V, _COOLING_S = 30.0, 600.0  # a volt lost at 1C
_END_OF_CHARGE_RATE = 0.04

CELL = np.dtype(
    [(name, "f8") for name in ("soc", "soh", "resistance", "joint_v", "leak_rate", "ambient_c")]
    + [(name, "f8") for name in ("warming_c", "gradient", "hysteresis", "rate")]
    + [("lags", "f8", (2, 3))]
)


class Stretch(NamedTuple):
    """A row a second. Voltages and temperatures are [second, cell]."""

    rate: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray
    soc: np.ndarray  # the share of the charge between the first cell to empty and the first to fill


class String:
    """`wear` is the share of lithium lost. Three quarters as much active material is lost."""

    def __init__(self, chemistry: str, series: int, soc: float, wear: float = 0.0) -> None:
        self.chemistry = CHEMISTRIES[chemistry]
        self._windows, capacity = _windows(self.chemistry, wear)
        self.cells = np.zeros(series, CELL)
        self.cells["soc"], self.cells["resistance"] = soc, 1.0 + 2.5 * wear
        self.cells["soh"] = capacity / _windows(self.chemistry, 0.0)[1]
        self.connected = 1.0  # the share of the parallel strings that carries the current

    @property
    def soc(self) -> float:
        return _carry(
            self.cells.copy(), self.chemistry, self._windows, np.zeros(1), 1.0, -1.0, 2.0
        )[3][0]

    def carry(self, wanted: np.ndarray, lowest_soc=-1.0, highest_soc=2.0) -> Stretch:
        """As much of the wanted rates as the voltages allow, until the SoC leaves its range."""
        arguments = wanted, self.connected, float(lowest_soc), float(highest_soc)
        return Stretch(*_carry(self.cells, self.chemistry, self._windows, *arguments))

    def rest(self, seconds: float) -> None:
        cells, chemistry = self.cells, self.chemistry
        cells["lags"] *= np.exp(
            -seconds * np.outer(np.reciprocal(chemistry.diffusion_s), _MODE_RATES)
        )
        cells["gradient"] *= math.exp(-seconds / chemistry.gradient_s)
        cells["warming_c"] *= math.exp(-seconds / _COOLING_S)
        cells["soc"] -= cells["leak_rate"] * seconds / 3600
        cells["rate"] = 0.0


def _windows(chemistry: Chemistry, wear: float) -> tuple[np.ndarray, float]:
    """Each electrode's stoichiometry when empty and when full, and the charge between."""
    anode, cathode = np.multiply(chemistry.sites, 1.0 - 0.75 * wear)
    y = (chemistry.lithium * (1.0 - wear) - _X * anode) / cathode
    open_v = np.interp(y, _X, chemistry.potentials_v[1]) - chemistry.potentials_v[0]
    ends = np.array([np.interp(chemistry.rested_v, open_v, side) for side in (_X, y)])
    return ends, anode * (ends[0, 1] - ends[0, 0])


@step
def _advance(cell, chemistry, windows, rate):
    """Go a second on, to `rate`. Return the voltage, and the most that 1C more could add to it."""
    mean = 0.5 * (cell.rate + rate)
    gained = (mean - cell.leak_rate) / (3600.0 * cell.soh)
    cell.soc, cell.rate = cell.soc + gained, rate
    cell.gradient += (mean - cell.gradient) / (chemistry.gradient_s + 0.5)
    cell.hysteresis = min(max(cell.hysteresis + gained / _HYSTERESIS_SOC, -1.0), 1.0)
    kelvin = 273.15 + cell.ambient_c + cell.warming_c
    cold = math.exp(_ACTIVATION_K * (1.0 / kelvin - 1.0 / 298.15))
    steepest_v = cell.joint_v + cell.resistance * (chemistry.contact_v + chemistry.ionic_v * cold)
    lost_v = steepest_v * rate + chemistry.gradient_v * cold * cell.gradient
    open_v = chemistry.hysteresis_v * cell.hysteresis
    for side in range(2):
        surface, diffusion_s = cell.soc, chemistry.diffusion_s[side]
        for k in range(3):
            steady = gained * diffusion_s * _MODE_SHARES[k] / 3.0
            cell.lags[side, k] += (steady - cell.lags[side, k]) / (
                diffusion_s / _MODE_RATES[k] + 0.5
            )
            surface += cell.lags[side, k]
        x = min(
            max(windows[side, 0] + surface * (windows[side, 1] - windows[side, 0]), 1e-4), 0.999
        )
        table_v = chemistry.potentials_v
        place = x * (table_v.shape[1] - 1)
        node = int(place)
        potential_v = table_v[side, node]
        potential_v += (place - node) * (table_v[side, node + 1] - potential_v)
        open_v += potential_v if side else -potential_v
        exchange = chemistry.exchange_rate[side] * math.sqrt(x * (1.0 - x)) / cell.resistance
        exchange /= cold if side else cold * cold
        drive, thermal_v = 0.5 * rate / exchange, 8.617e-5 * kelvin
        lost_v += 2.0 * thermal_v * math.log(drive + math.sqrt(drive * drive + 1.0))
        steepest_v += thermal_v / exchange
    cell.warming_c += (_HEATING_C_PER_V * lost_v * rate - cell.warming_c) / _COOLING_S
    return open_v + lost_v, steepest_v


@kernel
def _carry(cells, chemistry, windows, wanted, connected, lowest_soc, highest_soc):
    rates, socs = np.empty(len(wanted)), np.empty(len(wanted))
    voltage_v, temperature_c = np.empty((2, len(wanted), len(cells)))
    least = most = 0.0  # a stretch begins with a second at rest
    for t in range(len(wanted)):
        rate = min(max(wanted[t] / connected, min(least, 0.0)), max(most, 0.0))
        least, most, left, room = -np.inf, np.inf, np.inf, np.inf
        for c in range(len(cells)):
            cell = cells[c]
            volts, steepest_v = _advance(cell, chemistry, windows, rate)
            voltage_v[t, c], temperature_c[t, c] = volts, cell.ambient_c + cell.warming_c
            least = max(least, rate + 0.7 * (chemistry.working_v[0] - volts) / steepest_v)
            most = min(most, rate + 0.7 * (chemistry.working_v[1] - volts) / steepest_v)
            left, room = min(left, cell.soc * cell.soh), min(room, (1.0 - cell.soc) * cell.soh)
        rates[t], socs[t] = rate * connected, max(left, 0.0) / (max(left, 0.0) + max(room, 0.0))
        charged = highest_soc <= 1.0 and t > 60 and rate < _END_OF_CHARGE_RATE
        if charged or not lowest_soc <= socs[t] <= highest_soc:
            break
    return rates[: t + 1], voltage_v[: t + 1], temperature_c[: t + 1], socs[: t + 1]


def traffic(random: np.random.Generator, seconds: int, mean_rate: float) -> np.ndarray:
    """Pulling away, cruising, braking and standing, as rates."""
    rounds = seconds // 20 + 1
    lasting_s = random.integers(3, (12, 60, 10, 25), (rounds, 4))
    levels = random.uniform((-4.0, -2.0, 0.3, 0.0), (-2.0, -0.7, 1.3, 0.0), (rounds, 4))
    rates = mean_rate * np.repeat(levels.ravel(), lasting_s.ravel())[:seconds]
    return np.convolve(rates * random.normal(1.0, 0.05, len(rates)), (0.5, 0.35, 0.15), "same")


@cache
def fitted_model(chemistry: str) -> CellModel:
    """What `fit` makes of a nominal cell's tests. It is fitted again when `fit` changes."""
    sources = [file.read_text() for file in sorted(Path(fit_package.__path__[0]).glob("*.py"))]
    return CellModel.model_validate(tomllib.loads(remembered(_fit, chemistry, sources)))


def _fit(chemistry: str, _sources: list[str]) -> str:
    def steps(*pairs):
        return np.concatenate([np.full(seconds, float(rate)) for seconds, rate in pairs])

    pulses = (10, -1), (60, 0), (10, 0.5), (60, 0), (10, -2), (60, 0)
    pulsed = steps((60, 0), *((330, -0.8), (1200, 0), *pulses) * 13, (1800, 0), (10_000, 0.5))
    slow = steps((60, 0), (37_000, -0.1), (3600, 0), (38_000, 0.1))
    driven = np.r_[np.zeros(60), traffic(np.random.default_rng(0), 6000, 0.6), np.zeros(900)]
    tests = (pulsed, 5), (pulsed, 25), (pulsed, 40), (slow, 25), (driven, 25)
    records = []
    for number, (wanted, ambient_c) in enumerate(tests):
        cell = String(chemistry, 1, 1.0)
        cell.cells["ambient_c"], cell.cells["hysteresis"] = ambient_c, 1.0
        rate, voltage_v, temperature_c, _ = cell.carry(wanted)
        time_s, charge_ah = np.arange(float(len(rate))), (np.cumsum(rate) - rate / 2) / 3600
        columns = time_s, rate, voltage_v[:, 0], temperature_c[:, 0], charge_ah
        records.append(Record(f"test {number}", *columns))
    from_full = {record.name: 1.0 for record in records}
    given = Given(chemistry, "simulated tests", 1.0, *CHEMISTRIES[chemistry].limits_v, from_full)
    return as_toml(fit(records, given).model)
