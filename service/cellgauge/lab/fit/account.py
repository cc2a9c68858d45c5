"""What a fit decided and how well it went, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.cell.tables import sample
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.model import Fit, Given
from cellgauge.lab.notes import gathered

_USUALLY_FULL_V = ((3.4, 3.7), (4.1, 4.5))  # LFP, and the layered oxides
_HEADER = ("File", "Start known from", "Start SoC", "°C", "Median error mV", "RMS mV")


def decisions(records: Sequence[Record]) -> Iterator[str]:
    return gathered([(record.name, record.decisions) for record in records])


def by_file(given: Given, fit: Fit) -> list[tuple[str, ...]]:
    """A table with two columns of words, and then numbers."""
    tables = sample(fit.model)
    rows: list[tuple[str, ...]] = [_HEADER]
    for run in fit.runs:
        samples = run.samples(tables)
        miss_mv = 1e3 * np.abs(run.voltage_v - samples.voltage_v(tables))[run.picked]
        if run.name in given.start_soc:
            basis = "--start-soc"
        elif 0 in run.known_soc:
            basis = "being full"
        else:
            basis = "a later full charge" if run.known_soc else "the voltage"
        usual_c = np.median(run.temperature_c[run.picked])
        misses = f"{np.median(miss_mv):.1f}", f"{np.sqrt(np.mean(miss_mv**2)):.1f}"
        rows.append((run.name, basis, f"{samples.soc[0]:z.3f}", f"{usual_c:z.0f}", *misses))
    return rows


def summary(given: Given, fit: Fit) -> Iterator[str]:
    model = fit.model
    basis = "as given" if given.capacity_ah else "the deepest discharge from full"
    yield f"Capacity: {model.capacity_ah:.4g} Ah, {basis}."
    yield f"Voltage limits: {model.voltage_min_v:g} to {model.voltage_max_v:g} V."
    if not any(low <= model.voltage_max_v <= high for low, high in _USUALLY_FULL_V):
        yield "That is an unusual voltage for a full cell. If no file is full, give --start-soc."
    temperatures_c = model.surfaces.temperature_c
    yield f"Temperatures: {', '.join(f'{value:g}' for value in temperatures_c)} °C."
    gaps = "; ".join([*fit.uncovered, "other temperatures"])
    yield f"Not covered, and given a wide error: {gaps}."
