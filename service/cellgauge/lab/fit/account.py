"""What a fit decided and how well it went, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.cell.tables import sample
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.model import Fit, Given

_USUALLY_FULL_V = ((3.4, 3.7), (4.1, 4.5))  # LFP, and the layered oxides


def account(records: Sequence[Record], given: Given, fit: Fit) -> Iterator[str]:
    model, tables = fit.model, sample(fit.model)
    for record, run in zip(records, fit.runs, strict=True):
        samples = run.samples(tables)
        miss_v = (run.voltage_v - samples.voltage_v(tables))[run.picked]
        if record.name in given.start_soc:
            basis = "as given"
        elif 0 in run.known_soc:
            basis = "as it starts full"
        else:
            basis = "counted back from a full charge" if run.known_soc else "from its voltage"
        yield record.name
        yield from (f"  {decision}" for decision in record.decisions)
        yield f"  Starts at SoC {samples.soc[0]:.3f}, {basis}."
        yield f"  The model follows it within {1e3 * np.sqrt(np.mean(miss_v**2)):.1f} mV RMS."
    basis = "as given" if given.capacity_ah else "the deepest discharge from full"
    yield f"Capacity: {model.capacity_ah:.4g} Ah, {basis}."
    yield f"Voltage limits: {model.voltage_min_v:g} to {model.voltage_max_v:g} V."
    if not any(low <= model.voltage_max_v <= high for low, high in _USUALLY_FULL_V):
        yield "That is an unusual voltage for a full cell. If no file is full, give --start-soc."
    temperatures_c = model.surfaces.temperature_c
    yield f"Temperatures: {', '.join(f'{value:g}' for value in temperatures_c)} °C."
    gaps = "; ".join([*fit.uncovered, "other temperatures"])
    yield f"Not covered, and given a wide error: {gaps}."
