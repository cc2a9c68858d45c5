"""What a fit decided and how well it went, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.tables import sample
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.model import Fit, Given
from cellgauge.lab.fit.run import Run
from cellgauge.lab.notes import gathered
from cellgauge.measurement import Floats

_USUALLY_FULL_V = ((3.4, 3.7), (4.1, 4.5))  # LFP, and the layered oxides
_USUALLY_EMPTY_V = 3.0  # or less
_NEARLY_FULL = 0.9
_POOR_MV = 40.0
_BRIDGED_C = 5.0
_BRISK_RATE = 0.2
_HEADER = ("File", "Start known from", "Start SoC", "°C", "Median error mV", "RMS mV")


def decisions(records: Sequence[Record]) -> Iterator[str]:
    return gathered([(record.name, record.decisions) for record in records])


def by_file(given: Given, fit: Fit) -> list[tuple[str, ...]]:
    """A table with two columns of words, and then numbers."""
    tables = sample(fit.model)
    rows: list[tuple[str, ...]] = [_HEADER]
    for run in fit.runs:
        miss_mv, start_soc = _misses_mv(run, tables), run.soc(tables.efficiency)[0]
        if run.name in given.start_soc:
            basis = "--start-soc"
        elif 0 in run.known_soc:
            basis = "being full"
        else:
            basis = "a later full charge" if run.known_soc else "the voltage"
        usual_c = np.median(run.temperature_c[run.picked])
        misses = f"{np.median(miss_mv):.1f}", f"{np.sqrt(np.mean(miss_mv**2)):.1f}"
        rows.append((run.name, basis, f"{start_soc:z.3f}", f"{usual_c:z.0f}", *misses))
    return rows


def summary(given: Given, fit: Fit) -> Iterator[str]:
    model = fit.model
    basis = "as given" if given.capacity_ah else "the deepest discharge from full"
    yield f"Capacity: {model.capacity_ah:.4g} Ah, {basis}."
    yield f"Voltage limits: {model.voltage_min_v:g} to {model.voltage_max_v:g} V."
    spans = [f"{low}" if low == high else f"{low} to {high}" for low, high in measured_c(fit)]
    levels = [f"{level_c:g}" for level_c in model.surfaces.temperature_c]
    yield f"Temperatures: {', '.join(spans)} °C in the data, {', '.join(levels)} °C in the tables."
    yield "Not covered: any other temperature, where the model is an inference."
    if fit.uncovered:
        yield f"Not covered, and given a wide error: {'; '.join(fit.uncovered)}."
    rates = model.tested.steady_charge_rate
    if never := [c for c, rate in zip(levels, rates, strict=True) if rate < _BRISK_RATE]:
        yield (
            f"Not covered: a long charge at {_BRISK_RATE:g}C or more, at {', '.join(never)} °C. "
            "The gauge will mostly count charge through one."
        )
    yield from (f"Caution: {caution}" for caution in _cautions(given, fit))


def measured_c(fit: Fit) -> list[tuple[int, int]]:
    """The spans that the files' temperatures fill. The tables reach further: load warms a core."""
    seen_c = np.unique(np.rint(np.concatenate([run.temperature_c[run.picked] for run in fit.runs])))
    spans = np.split(seen_c, np.flatnonzero(np.diff(seen_c) > _BRIDGED_C) + 1)
    return [(int(span[0]), int(span[-1])) for span in spans]


def _cautions(given: Given, fit: Fit) -> Iterator[str]:
    model, tables = fit.model, sample(fit.model)
    if max(run.soc(tables.efficiency).max() for run in fit.runs) < _NEARLY_FULL:
        if given.voltage_max_v is None:
            yield "no file comes near full, so the upper limit is too low. Give --voltage-max."
    elif not any(low <= model.voltage_max_v <= high for low, high in _USUALLY_FULL_V):
        yield (
            f"{model.voltage_max_v:g} V is unusual for a full cell. "
            "If no file is full, give --start-soc."
        )
    if model.voltage_min_v > _USUALLY_EMPTY_V and given.voltage_min_v is None:
        flags = "--voltage-min" if given.capacity_ah else "--voltage-min and --capacity-ah"
        yield (
            f"{model.voltage_min_v:g} V is high for an empty cell. "
            f"If no file reaches empty, give {flags}."
        )
    if poor := [run.name for run in fit.runs if np.median(_misses_mv(run, tables)) > _POOR_MV]:
        yield (
            f"the model is usually over {_POOR_MV:g} mV off in {', '.join(poor)}. Check that all "
            "files are of one kind of cell, and check --positive, --start-soc and the temperatures."
        )


def _misses_mv(run: Run, tables: Tables) -> Floats:
    return 1e3 * np.abs(run.voltage_v - run.samples(tables).voltage_v(tables))[run.picked]
