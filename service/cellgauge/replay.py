"""A trace or table through the gauge, as fast as it goes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cellgauge.assemble import PackGauge, build_gauge, decoder_for
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.measurement import ROLES, Layout, Measurements, Quantity
from cellgauge.publish import payloads
from cellgauge.publish.files import Files, Format, result_folder
from cellgauge.publish.openmetrics import openmetrics_file
from cellgauge.publish.summary import AlertHistory, Summary, totals
from cellgauge.publish.web import Report
from cellgauge.signals.decoder import Batch, Decoder
from cellgauge.snapshot import HORIZONS_S, Memory, Snapshot
from cellgauge.sources import open_source


class Sink(Protocol):
    """Takes a replay's results. It is closed only if the replay succeeds."""

    def write(self, snapshot: Snapshot) -> None: ...

    def close(self, summary: Summary) -> None: ...


class Replay:
    """One pass over a source: for its batches, its snapshots or a folder of results."""

    def __init__(self, config: Config, traces: Sequence[Path], every_s: float = 1.0) -> None:
        self.source = open_source(config, traces)
        self.reader = self.source.reader
        self._config, self._every_s = config, every_s
        self._decoder = decoder_for(config, self.source)
        self.layout = self._decoder.layout
        self._records_before, self._batch_time_s = 0, np.empty(0)
        self.on_snapshot: list[Callable[[PackGauge, Snapshot], None]] = []
        self._on_measurements: list[Callable[[Measurements], None]] = []

    def batches(self) -> Iterator[Batch]:
        return (batch for batch, _ in self._decoded())

    def snapshots(self, memory: Memory | None = None) -> Iterator[Snapshot]:
        gauge = build_gauge(self._config, self.layout, every_s=self._every_s, memory=memory)
        for snapshot in self._gauged(gauge):
            for listener in self.on_snapshot:
                listener(gauge, snapshot)
            yield snapshot

    def to_folder(
        self,
        path: Path,
        *,
        memory: Memory | None = None,
        openmetrics: Path | None = None,
        table_format: Format = "csv",
    ) -> Summary:
        with result_folder(path) as folder, ExitStack() as stack:
            report = Report(folder, self.layout, self.source.records)
            if not self.layout.strings:  # one string's BMS does not speak for the pack
                self._on_measurements.append(report.bms_soc.add)
            sinks: list[Sink] = [report]
            if openmetrics:
                sinks.append(stack.enter_context(openmetrics_file(openmetrics, self.layout)))
            layout, done = self.layout, self._share_done
            parts = layout.roles, len(layout.strings)
            sinks.append(Files(folder, layout.series, HORIZONS_S, table_format, done, *parts))
            return self._run(sinks, memory)

    def _share_done(self, time_s: float) -> float | None:
        """Of the records, and not of the time, much of which may pass with the vehicle off."""
        share = self.reader.progress
        done = self._records_before + int(np.searchsorted(self._batch_time_s, time_s))
        return share and share * done / self.reader.frames

    def _gauged(self, gauge: PackGauge) -> Iterator[Snapshot]:
        for _, measurements in self._decoded():
            yield from gauge.feed(measurements)
        yield from gauge.finish()

    def _decoded(self) -> Iterator[tuple[Batch, Measurements]]:
        match = _Match(self._decoder)
        for batch in self.reader:
            self._records_before += len(self._batch_time_s)
            self._batch_time_s = batch.time_s
            measurements = self._decoder.decode(batch)
            match.note(batch, measurements)
            for listener in self._on_measurements:
                listener(measurements)
            yield batch, measurements
        match.require(self.reader.name)

    def _run(self, sinks: Sequence[Sink], memory: Memory | None) -> Summary:
        alerts = AlertHistory()
        last = None
        for last in self.snapshots(memory):
            alerts.follow(last)
            for sink in sinks:
                sink.write(last)
        reader = self.reader
        if last and np.isnan(last.cells.voltage_v).all():
            raise InputError(
                f"{reader.name}: no cell voltage is one that '{self._config.pack.cell}' can have. "
                f"Correct `unit` or `scale` in signals.{_voltages(self.layout)[0].name.lower()}; "
                "`cellgauge check` shows them."
            )
        summary = Summary(
            pack=self.layout.name,
            traces=[path.name for path in reader.paths],
            frames=reader.frames,
            duration_s=reader.duration_s,
            start_unix_s=reader.start_unix_s,
            net_charge_ah=last.pack.net_charge_ah if last else 0.0,
            skipped=dict(reader.skipped + self._decoder.skipped),
            counts={**(last.counts if last else {}), **self.source.blanks(self._decoder.slots)},
            clock=dict(reader.clock_counts),
            clock_events=[event._asdict() for event in reader.clock_events],
            alerts=alerts.episodes,
            alerts_omitted=alerts.omitted,
            alerts_resumed=alerts.resumed,
            strings=totals(last) if last else (),
            learning=payloads.learning(last.learning) if last and last.learning else None,
        )
        for sink in sinks:
            sink.close(summary)
        return summary


def _voltages(layout: Layout) -> list[Quantity]:
    layout = layout.strings[0] if layout.strings else layout
    return [ROLES[role] for role in layout.roles] or [Quantity.CELL_VOLTAGE]


class _Match:
    """Watches for a current and a voltage, and can say why one never came."""

    def __init__(self, decoder: Decoder[Any]) -> None:
        self._decoder = decoder
        self._missing = [Quantity.CURRENT, *_voltages(decoder.layout)]
        self._invalid: set[Quantity] = set()

    def note(self, batch: Batch, measurements: Measurements) -> None:
        for quantity in tuple(self._missing):
            values = measurements.value[measurements.quantity == quantity]
            if np.isfinite(values).any():
                self._missing.remove(quantity)
            elif values.size:
                self._invalid.add(quantity)
        if self._missing:
            self._decoder.watch(batch)

    def require(self, trace: str) -> None:
        if not self._missing:
            return
        first = self._missing[0]
        lacks = "no " + " and no ".join(q.name.lower().replace("_", " ") for q in self._missing)
        if first in self._invalid:
            raise InputError(
                f"{trace}: {lacks}: all are marked invalid. "
                f"Check `valid` and `invalid_raw` in signals.{first.name.lower()}."
            )
        raise InputError(f"{trace}: {self._decoder.why_absent(first, lacks)}")
