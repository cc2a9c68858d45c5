"""A snapshot's figures as Prometheus metrics, in the base units that its naming rules ask for."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.snapshot import Limit, Snapshot, String

_HOUR_S = 3600.0
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Metric(NamedTuple):
    name: str
    help: str
    scale: float = 1.0  # from the snapshot's unit

    @property
    def header(self) -> str:
        kind = "counter" if self.name.endswith("_total") else "gauge"
        return f"# HELP {self.name} {self.help}\n# TYPE {self.name} {kind}\n"


class Family(NamedTuple):
    """A metric's series, each with its labels written out. An unknown value is NaN."""

    metric: Metric
    labels: Sequence[str]
    values: Sequence[float]


def _metrics(prefix: str, **by_field: tuple[str, str]) -> dict[str, Metric]:
    return {
        field: Metric(prefix + name, text, _HOUR_S if field.endswith(("_ah", "_wh")) else 1.0)
        for field, (name, text) in by_field.items()
    }


PACK = _metrics(
    "cellgauge_pack_",
    current_a=("current_amperes", "Mean current over the tick, positive when charging."),
    voltage_v=("voltage_volts", "The pack's own measurement, or else the sum of the cells."),
    soc=("soc_ratio", "Usable charge between the first cell to empty and the first to fill."),
    soc_sigma=("soc_sigma_ratio", "Standard deviation of the pack's state of charge."),
    soh=("soh_ratio", "The weakest cell's capacity over its capacity when new."),
    limiting_cell=("limiting_cell", "Number of the cell that empties first."),
    fullest_cell=("fullest_cell", "Number of the cell that fills first."),
    soc_spread=("soc_spread_ratio", "Highest state of charge of any cell, less the lowest."),
    displayed_soc=("displayed_soc_ratio", "State of charge for a driver, without jumps."),
    energy_left_wh=("energy_left_joules", "Energy that the pack can still deliver."),
    time_to_empty_s=("time_to_empty_seconds", "Time until empty at the recent load."),
    time_to_full_s=("time_to_full_seconds", "Time until full at the recent charging current."),
    balancing_gain_ah=("balancing_gain_coulombs", "Usable capacity that balancing would return."),
    current_offset_a=("current_offset_amperes", "What the current sensor reads at no current."),
    net_charge_ah=("net_charge_coulombs", "Charge in less charge out since the first frame."),
)
CELL = _metrics(
    "cellgauge_cell_",
    voltage_v=("voltage_volts", "The latest valid reading, unless it is stale."),
    temperature_c=("temperature_celsius", "Mean of the thermistors at the cell."),
    soc=("soc_ratio", "State of charge."),
    soc_sigma=("soc_sigma_ratio", "Standard deviation of the state of charge."),
    r0_ohm=("r0_ohms", "Series resistance at the present state of charge and temperature."),
    capacity_ah=("capacity_coulombs", "Capacity."),
    capacity_sigma_ah=("capacity_sigma_coulombs", "Standard deviation of the capacity."),
    soh=("soh_ratio", "Capacity over capacity when new."),
    soh_resistance=("soh_resistance_ratio", "Resistance when new over resistance."),
    bleed_ah=("bleed_coulombs", "Charge to take from the cell to balance the pack."),
    voltage_age_s=("voltage_age_seconds", "Time since the latest valid reading."),
    stale=("stale", "1 if the cell has missed several of its usual reports, or has made none."),
)
LIMIT = _metrics(
    "cellgauge_pack_limit_",
    a=("current_amperes", "The most current in this direction for this long, as a magnitude."),
    w=("power_watts", "The most power in this direction for this long, as a magnitude."),
    cell=("cell", "Number of the cell that sets the limit, if a cell does."),
)
CONNECTED = Metric("cellgauge_string_connected", "1 while this parallel string is switched in.")
CELL_INFO = Metric("cellgauge_cell_info", "The cell's module, and the signal for its voltage.")
LEARNT = Metric(
    "cellgauge_pack_learning_progress_ratio", 'With cell = "auto": how much of the cell is learnt.'
)
ALERTS = Metric("cellgauge_pack_alerts", "How many alerts are active.")
ALERT = Metric("cellgauge_alert_active", "1 while this alert is active.")


def labels(**values: object) -> str:
    """A label set as the text formats write it. A label that is None is left out."""
    pairs = (f'{k}="{str(v).translate(_ESCAPES)}"' for k, v in values.items() if v is not None)
    return "{" + ",".join(pairs) + "}"


def single(metric: Metric, label_set: str, value: float | None) -> Family:
    return Family(metric, (label_set,), (_scaled(metric, value),))


@lru_cache(maxsize=4)
def cell_info(layout: Layout) -> Family:
    modules = (None,) * layout.series if layout.roles else layout.modules
    names = tuple(own.name for own in layout.strings for _ in own.cell_names)
    strings = names or (None,) * layout.series
    cells = zip(layout.labels, modules, layout.cell_names, strings, strict=True)
    sets = [labels(pack=layout.name, cell=n, module=m, signal=x, string=s) for n, m, x, s in cells]
    return Family(CELL_INFO, sets, [1.0] * layout.series)


def figures(layout: Layout, snapshot: Snapshot) -> Iterator[Family]:
    """Every figure in a snapshot, each metric once."""
    pack = labels(pack=layout.name)
    for field, metric in PACK.items():
        yield single(metric, pack, getattr(snapshot.pack, field))

    cells = _cell_labels(layout.name, layout.roles or range(1, layout.series + 1))
    for field, metric in CELL.items():
        values = getattr(snapshot.cells, field) * metric.scale
        if field == "voltage_v":
            values = np.where(snapshot.cells.stale, math.nan, values)
        yield Family(metric, cells, values.tolist())

    yield from _limits(LIMIT, layout.name, [(None, limit) for limit in snapshot.limits])
    if snapshot.learning:
        yield single(LEARNT, pack, snapshot.learning.progress)
    yield from _strings(layout.name, snapshot.strings)
    yield single(ALERTS, pack, len(snapshot.alerts))
    active = {labels(pack=layout.name, kind=a.kind, cell=a.cell) for a in snapshot.alerts}
    yield Family(ALERT, sorted(active), [1.0] * len(active))


def _strings(pack: str, strings: Sequence[String]) -> Iterator[Family]:
    if not strings:
        return
    sets = [labels(pack=pack, string=string.name) for string in strings]
    yield Family(CONNECTED, sets, [float(string.connected) for string in strings])
    for field, metric in _of_a_string(PACK).items():
        values = (None if string.stale else getattr(string.pack, field) for string in strings)
        yield Family(metric, sets, [_scaled(metric, value) for value in values])
    limits = [(string.name, limit) for string in strings for limit in string.limits]
    yield from _limits(_of_a_string(LIMIT), pack, limits)


def _of_a_string(metrics: dict[str, Metric]) -> dict[str, Metric]:
    return {
        field: Metric(name.replace("_pack_", "_string_"), text.replace("pack", "string"), scale)
        for field, (name, text, scale) in metrics.items()
    }


def _limits(
    metrics: dict[str, Metric], pack: str, by_string: Sequence[tuple[str | None, Limit]]
) -> Iterator[Family]:
    limits = [(name, limit, way) for name, limit in by_string for way in ("discharge", "charge")]
    sets = [
        labels(pack=pack, string=name, direction=way, horizon=f"{limit.horizon_s}s")
        for name, limit, way in limits
    ]
    for unit, metric in metrics.items():
        found = (getattr(limit, f"{way}_{unit}") for _, limit, way in limits)
        yield Family(metric, sets, [_scaled(metric, value) for value in found])


def _scaled(metric: Metric, value: float | None) -> float:
    return math.nan if value is None else value * metric.scale


@lru_cache(maxsize=4)
def _cell_labels(pack: str, cells: tuple[str, ...] | range) -> list[str]:
    return [labels(pack=pack, cell=cell) for cell in cells]
