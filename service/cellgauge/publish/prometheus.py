"""The answer to a Prometheus scrape: the latest figures, and the service's own health."""

from collections.abc import Iterator, Mapping
from importlib.metadata import distributions
from math import isfinite

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from cellgauge.measurement import Layout
from cellgauge.publish.metrics import Family, Metric, cell_info, figures, labels, single
from cellgauge.snapshot import Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

BUILD = Metric("cellgauge_build_info", "The version of cellgauge.")
STALE = Metric("cellgauge_stale", "1 while there are no fresh figures, as when the bus is silent.")
COMPILING = Metric("cellgauge_compiling", "1 while the first start compiles the kernels.")
AGE = Metric("cellgauge_snapshot_age_seconds", "Time since the latest tick.")
TICK = Metric("cellgauge_tick_duration_seconds", "The work that the latest tick took.")
FAULT = Metric("cellgauge_fault_active", "1 while this fault of the service lasts.")
EVENTS = Metric("cellgauge_events_total", "Events since the start.")
SKIPPED = Metric("cellgauge_skipped_total", "Frames and readings that were not used.")

_VERSION = next((found.version for found in distributions(name="cellgauge")), None)
_PROCESS = CollectorRegistry()
ProcessCollector(registry=_PROCESS)


def exposition(layout: Layout, status: Status, compiling: bool = False) -> bytes:
    """The body of /metrics. What is unknown or stale is left out."""
    families = [*_health(layout.name, status), cell_info(layout)]
    families.append(single(COMPILING, labels(pack=layout.name), compiling))
    if status.snapshot is not None and not status.stale:
        families += figures(layout, status.snapshot)
    # prometheus-client would sort and escape every series' labels again at each scrape.
    text = "".join(map(_text, families))
    return text.encode(errors="replace") + generate_latest(_PROCESS)


def _health(pack: str, status: Status) -> Iterator[Family]:
    def each(metric: Metric, label: str, values: Mapping[str, float]) -> Family:
        sets = [labels(pack=pack, **{label: key}) for key in values]
        return Family(metric, sets, list(values.values()))

    own = labels(pack=pack)
    yield single(BUILD, labels(pack=pack, version=_VERSION), 1)
    yield single(STALE, own, status.stale or status.snapshot is None)
    yield single(AGE, own, status.age_s)
    yield single(TICK, own, status.tick_duration_s)
    yield each(FAULT, "kind", status.faults)
    yield each(SKIPPED, "reason", status.skipped)
    gauge_counts = status.snapshot.counts if status.snapshot else {}
    events = {kind: n for kind, n in gauge_counts.items() if kind not in status.skipped}
    yield each(EVENTS, "kind", {**events, **status.counts})


def _text(family: Family) -> str:
    name = family.metric.name
    series = zip(family.labels, family.values, strict=True)
    lines = [f"{name}{where} {value:.14g}\n" for where, value in series if isfinite(value)]
    return family.metric.header + "".join(lines) if lines else ""
