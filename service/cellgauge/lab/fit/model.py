"""The whole fit, from records to a checked model and an account of how it was made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cellgauge.cell.model import FORMAT, CellModel, Ocv
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.error import allowing_for_long_loads, uncovered
from cellgauge.lab.fit.plain import with_plain
from cellgauge.lab.fit.run import Run, prepare
from cellgauge.lab.fit.solve import improve, locate
from cellgauge.lab.fit.survey import Survey, survey
from cellgauge.lab.fit.tested import tested
from cellgauge.lab.fit.unknowns import Unknowns, blank_surfaces
from cellgauge.measurement import Floats

_LINEAR_STEPS = 3
_FULL_STEPS = 7
STEPS = _LINEAR_STEPS + _FULL_STEPS
_AS_GOOD_AS_FULL = 0.015  # a test that is logged only once its load is on
_LOADED_RATE = 0.06
_CLOSEST_C = 10.0  # between the tables' temperatures


@dataclass(frozen=True)
class Given:
    """What the user states. The rest is worked out from the records."""

    name: str = "cell"
    source: str = ""
    capacity_ah: float | None = None
    voltage_min_v: float | None = None
    voltage_max_v: float | None = None
    start_soc: Mapping[str, float] = field(default_factory=dict)  # by the record's name


@dataclass(frozen=True)
class Fit:
    model: CellModel
    runs: list[Run]
    uncovered: list[str]


def fit(records: Sequence[Record], given: Given, on_step: Callable[[], None] = lambda: None) -> Fit:
    found = survey(records, given.capacity_ah)
    capacity_ah = given.capacity_ah or found.capacity_ah
    if found.capacity_ah > 1.25 * capacity_ah:
        raise InputError(
            f"--capacity-ah is {capacity_ah:g}, but the files discharge {found.capacity_ah:.4g} "
            "Ah. Correct it, leave it out, or give the current's unit with --column."
        )
    runs = []
    for record, full_rows in zip(records, found.full_rows, strict=True):
        known = dict.fromkeys(full_rows, 1.0)
        if record.name in given.start_soc:
            known = {0: given.start_soc[record.name]}
        runs.append(prepare(record, capacity_ah, known))

    temperatures_c = _temperatures_c(runs)
    frame = _frame(given, found, capacity_ah, temperatures_c)
    unknowns = Unknowns(frame, temperatures_c, found.step_ohm)
    values = unknowns.expected
    # Runs whose SoC is known make a first model, which then places the others.
    placed = [run for run in runs if run.known_soc]
    for step in range(STEPS):
        if step == _LINEAR_STEPS - 1:
            for run in runs:
                if not run.known_soc:
                    locate(run, sample(unknowns.model(values)))
            placed = runs
        if step == _LINEAR_STEPS + 2:
            for run in runs:
                loaded = abs(run.rate[0]) > _LOADED_RATE and not run.known_soc
                if loaded and abs(run.corrections[0] - 1.0) < _AS_GOOD_AS_FULL:
                    run.known_soc[0] = 1.0
        values = improve(unknowns, values, placed, linear=step < _LINEAR_STEPS)
        on_step()
    try:
        model = CellModel.model_validate(unknowns.model(values).model_dump())
    except ValueError:
        raise InputError(
            f"{records[0].name}: no sensible cell follows these files. Check the current's sign "
            "(--positive), the capacity (--capacity-ah) and where each starts (--start-soc)."
        ) from None
    model = allowing_for_long_loads(model, runs).model_copy(update={"tested": tested(model, runs)})
    return Fit(with_plain(model, runs, found.step_ohm), runs, uncovered(model, runs))


def _frame(given: Given, found: Survey, capacity_ah: float, temperatures_c: Floats) -> CellModel:
    """A model with the right limits and axes, for the fit to fill in."""
    low_v = given.voltage_min_v or found.voltage_min_v
    high_v = given.voltage_max_v or found.voltage_max_v
    if not 0.5 < low_v < high_v < 6.0:
        raise InputError(
            f"The voltage limits come out as {low_v:g} to {high_v:g} V, which are not a cell's. "
            "Give --voltage-min and --voltage-max."
        )
    return CellModel(
        format=FORMAT,
        name=given.name,
        source=given.source,
        capacity_ah=capacity_ah,
        voltage_min_v=low_v,
        voltage_max_v=high_v,
        ocv=Ocv(soc=[0.0, 1.0], voltage_v=[(low_v + high_v) / 2, high_v]),
        surfaces=blank_surfaces(temperatures_c),
    )


def _temperatures_c(runs: Sequence[Run]) -> Floats:
    """The tables' temperatures: those of the tests, and the hottest that the load led to."""
    seen_c = [run.temperature_c[run.picked] for run in runs]
    usual_c = [np.median(run_c) for run_c in seen_c]
    extremes_c = np.percentile(np.concatenate(seen_c), [0.5, 99.5]) + np.array([2.0, 5.0])
    chosen: list[float] = []
    for candidate_c in 5.0 * np.round(np.r_[np.sort(usual_c), extremes_c] / 5.0):
        if all(abs(candidate_c - other_c) >= _CLOSEST_C for other_c in chosen):
            chosen.append(candidate_c + 0.0)
    return np.sort(chosen)
