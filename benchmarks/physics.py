"""Electrochemical cells from PyBaMM, as a truth that owes nothing to cellgauge's own model.

A cell is one of PyBaMM's parameter sets, in the single-particle model with electrolyte, held at
25 °C. The usual one is the LG M50, and the others are scaled to its capacity. SoC is the lithium in
the anode between the set's equilibria for empty and full, and capacity is the charge between them.
"""

import hashlib
import importlib.metadata
import inspect
import os
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellgauge import cell as cell_package
from cellgauge.cell.library import as_toml
from cellgauge.lab import fit as fit_package
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.model import Given, fit
from cellgauge.measurement import Floats

LG_M50 = "Chen2020"
ONE_C_A, CAPACITY_AH = 5.0, 5.1532
EMPTY_V, FULL_V = 2.5, 4.2
TEMPERATURE_C = 25.0
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cellgauge-benchmarks"

_CONTACT_OHM = 0.005  # tabs and busbar
_RAMP_S = 0.02  # from each step's current to the next

Steps = list[tuple[float, float]]  # (duration_s, current_a), positive when charging


class Cell(NamedTuple):
    """How a cell differs from the nominal one, as factors."""

    capacity: float = 1.0  # scales the electrodes' area
    resistance: float = 1.0  # scales contact, charge-transfer and electrolyte resistance
    kind: str = LG_M50  # PyBaMM's name for the parameters
    temperature_c: float = TEMPERATURE_C


class Truth(NamedTuple):
    record: Record
    soc: Floats  # at each of the record's rows
    capacity_ah: float


def run(cell: Cell, steps: Steps, start_soc: float, period_s: float = 1.0) -> Truth:
    """Take a rested cell through the steps. The record ends early if the cell falls to 2.5 V."""
    time_s, voltage_v, soc, charge_ah = remembered(_solve, cell, steps, start_soc, period_s)
    current_a = np.interp(time_s, *_corners(steps))
    temperature_c = np.full_like(time_s, cell.temperature_c)
    record = Record("physics", time_s, current_a, voltage_v, temperature_c, charge_ah)
    return Truth(record, soc, cell.capacity * CAPACITY_AH)


def drive(seed: int, charge_ah: float, mean_a: float = 0.6 * ONE_C_A) -> Steps:
    """Random stop-and-go traffic with regeneration, until it has drawn `charge_ah`."""
    random, steps, left_as = np.random.default_rng(seed), [], 3600.0 * charge_ah
    while left_as > 0:
        for longest_s, low, high in (
            (12, -3.3, -1.8),
            (60, -1.8, -0.6),
            (10, 0.3, 1.2),
            (25, 0, 0),
        ):
            duration_s = float(random.integers(3, longest_s))
            current_a = mean_a * random.uniform(low, high)
            steps.append((duration_s, current_a))
            left_as += duration_s * current_a
            if left_as <= 0:
                break
    return steps


def cycler_tests(kind: str) -> list[Record]:
    """What a laboratory would measure on the nominal cell: HPPC, C/20 and a drive cycle."""
    pulses = [(10, -ONE_C_A), (120, 0), (10, 0.5 * ONE_C_A), (120, 0), (10, -2 * ONE_C_A), (120, 0)]
    hppc = [(60, 0), *[(360, -0.8 * ONE_C_A), (1800, 0), *pulses] * 12]
    slow = [(60, 0), (20.4 * 3600, -ONE_C_A / 20), (3600, 0), (19.8 * 3600, ONE_C_A / 20)]
    driven = [(60, 0), *drive(0, 4.2), (900, 0), (5400, 0.5 * ONE_C_A), (900, 0)]
    tests = (hppc, 1.0), (slow, 10.0), (driven, 1.0)
    return [run(Cell(kind=kind), steps, 1.0, period_s).record for steps, period_s in tests]


def model_file(kind: str = LG_M50, more_tests: Sequence[Record] = ()) -> Path:
    """The model that `fit` makes from the cycler tests. It is fitted again when `fit` changes."""
    tests = [*cycler_tests(kind), *more_tests]
    folders = [Path(package.__path__[0]) for package in (cell_package, fit_package)]
    sources = [file for folder in folders for file in sorted(folder.glob("*.py"))]
    sources = [file for file in sources if file.stem not in ("account", "report")]
    voltages = (test.voltage_v.tobytes() for test in tests)
    path = _cached(".toml", *voltages, *(file.read_bytes() for file in sources))
    if not path.exists():
        model = fit(tests, Given(kind, "PyBaMM", CAPACITY_AH, EMPTY_V, FULL_V)).model
        _save(path, lambda file: file.write(as_toml(model).encode()))
    return path


def remembered(function: Callable[..., Any], *arguments: object) -> Any:
    """Its result, kept on disk until its arguments, its file or this one changes."""
    sources = (Path(name).read_bytes() for name in (inspect.getfile(function), __file__))
    path = _cached(".pickle", repr((function.__name__, arguments)).encode(), *sources)
    if not path.exists():
        result = function(*arguments)
        _save(path, lambda file: pickle.dump(result, file))
    return pickle.loads(path.read_bytes())


def _cached(suffix: str, *inputs: bytes) -> Path:
    digest = hashlib.sha256(b"".join([importlib.metadata.version("pybamm").encode(), *inputs]))
    return CACHE / f"{digest.hexdigest()[:24]}{suffix}"


def _save(path: Path, write: Callable[[Any], object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    with partial.open("wb") as file:
        write(file)
    partial.replace(path)


def _corners(steps: Steps) -> tuple[Floats, Floats]:
    """The current as straight lines between instants."""
    duration_s, current_a = np.array(steps, float).T
    end_s = np.cumsum(duration_s)
    time_s = np.c_[end_s - duration_s + _RAMP_S, end_s].ravel()
    return np.r_[0.0, time_s], np.r_[0.0, np.repeat(current_a, 2)]


def parameters(pybamm: Any, cell: Cell, soc: float) -> tuple[Any, float, float]:
    """Of a rested cell at `soc`, and its anode's stoichiometry when empty and full."""
    values = pybamm.ParameterValues(cell.kind)
    empty, full, cathode_full, cathode_empty = pybamm.lithium_ion.get_min_max_stoichiometries(
        values
    )
    own_ah = values.evaluate(pybamm.LithiumIonParameters().n.Q_init) * (full - empty)
    values["Electrode width [m]"] *= cell.capacity * CAPACITY_AH / own_ah
    for side, low, high in (("negative", empty, full), ("positive", cathode_empty, cathode_full)):
        most = values[f"Maximum concentration in {side} electrode [mol.m-3]"]
        share = low + soc * (high - low)
        values[f"Initial concentration in {side} electrode [mol.m-3]"] = share * most
    values["Contact resistance [Ohm]"] = _CONTACT_OHM * cell.resistance
    kelvin = 273.15 + cell.temperature_c
    values["Ambient temperature [K]"] = values["Initial temperature [K]"] = kelvin
    values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"] = EMPTY_V, 4.6

    def slowed(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *state: function(*state) / (cell.resistance * cell.capacity)

    for name in (
        "Negative electrode exchange-current density [A.m-2]",
        "Positive electrode exchange-current density [A.m-2]",
        "Electrolyte conductivity [S.m-1]",
    ):
        values[name] = slowed(values[name])
    return values, empty, full


def _solve(cell: Cell, steps: Steps, start_soc: float, period_s: float) -> Floats:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values, empty, full = parameters(pybamm, cell, start_soc)
    corners_s, current_a = _corners(steps)
    values["Current function [A]"] = pybamm.Interpolant(corners_s, -current_a, pybamm.t)

    outputs = ["Voltage [V]", "Average negative particle stoichiometry", "Discharge capacity [A.h]"]
    simulation = pybamm.Simulation(
        pybamm.lithium_ion.SPMe({"contact resistance": "true"}),
        parameter_values=values,
        solver=pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-7, output_variables=outputs),
    )
    time_s = np.arange(0.0, corners_s[-1], period_s)
    solution = simulation.solve(corners_s, t_interp=time_s)
    time_s = time_s[time_s <= solution.t[-1]]
    voltage_v, anode, drawn_ah = (
        np.interp(time_s, solution.t, solution[o].entries) for o in outputs
    )
    soc = (anode - empty) / (full - empty)
    return np.array([time_s, voltage_v, soc, -drawn_ah])
