"""A trace through the gauge, as fast as it goes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

import numpy as np

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.bus.decoder import Decoder
from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.bus.traces import TraceReader
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.gauge import Gauge
from cellgauge.measurement import Measurements, Quantity
from cellgauge.publish.files import Files, result_folder
from cellgauge.publish.openmetrics import openmetrics_file
from cellgauge.publish.summary import AlertHistory, Summary
from cellgauge.publish.web import Report
from cellgauge.snapshot import HORIZONS_S, Memory, Snapshot

_SHOWN_IDS = 12
_REMEMBERED_IDS = 4096


class Sink(Protocol):
    """Takes a replay's results. It is closed only if the replay succeeds."""

    def write(self, snapshot: Snapshot) -> None: ...

    def close(self, summary: Summary) -> None: ...


class Replay:
    """One pass over a trace: for its frames, its snapshots or a folder of results."""

    def __init__(self, config: Config, traces: Sequence[Path], every_s: float = 1.0) -> None:
        self.reader = TraceReader(traces)
        self._config, self._every_s = config, every_s
        self._decoder = build_decoder(config)
        self.layout = self._decoder.layout
        self.on_snapshot: list[Callable[[Gauge, Snapshot], None]] = []

    def frames(self) -> Iterator[Frames]:
        return (frames for frames, _ in self._decoded())

    def snapshots(self, memory: Memory | None = None) -> Iterator[Snapshot]:
        gauge = build_gauge(self._config, self.layout, every_s=self._every_s, memory=memory)
        for snapshot in self._gauged(gauge):
            for listener in self.on_snapshot:
                listener(gauge, snapshot)
            yield snapshot

    def to_folder(
        self, path: Path, *, memory: Memory | None = None, openmetrics: Path | None = None
    ) -> Summary:
        with result_folder(path) as folder, ExitStack() as stack:
            sinks: list[Sink] = [Report(folder, self.layout)]
            if openmetrics:
                sinks.append(stack.enter_context(openmetrics_file(openmetrics, self.layout)))
            sinks.append(Files(folder, self.layout.series, HORIZONS_S))
            return self._run(sinks, memory)

    def _gauged(self, gauge: Gauge) -> Iterator[Snapshot]:
        for _, measurements in self._decoded():
            yield from gauge.feed(measurements)
        yield from gauge.finish()

    def _decoded(self) -> Iterator[tuple[Frames, Measurements]]:
        match = _Match(self._decoder)
        for frames in self.reader:
            measurements = self._decoder.decode(frames)
            match.note(frames, measurements)
            yield frames, measurements
        match.require(self.reader.name)

    def _run(self, sinks: Sequence[Sink], memory: Memory | None) -> Summary:
        alerts = AlertHistory()
        last = None
        for last in self.snapshots(memory):
            for change in last.alert_changes:
                alerts.note(change)
            for sink in sinks:
                sink.write(last)
        reader = self.reader
        if last and np.isnan(last.cells.voltage_v).all():
            raise InputError(
                f"{reader.name}: no cell voltage is one that '{self._config.pack.cell}' can have. "
                "Correct `unit` or `scale` in signals.cell_voltage; `cellgauge check` shows them."
            )
        summary = Summary(
            pack=self.layout.name,
            traces=[path.name for path in reader.paths],
            frames=reader.frames,
            duration_s=reader.duration_s,
            start_unix_s=reader.start_unix_s,
            net_charge_ah=last.pack.net_charge_ah if last else 0.0,
            skipped=dict(reader.skipped + self._decoder.skipped),
            counts=dict(last.counts) if last else {},
            clock=dict(reader.clock_counts),
            clock_events=[event._asdict() for event in reader.clock_events],
            alerts=alerts.episodes,
            alerts_omitted=alerts.omitted,
        )
        for sink in sinks:
            sink.close(summary)
        return summary


class _Match:
    """Watches for a current and a cell voltage, and can say why one never came."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._missing = [Quantity.CURRENT, Quantity.CELL_VOLTAGE]
        self._invalid: set[Quantity] = set()
        self._ids: set[int] = set()
        self._channels: tuple[str, ...] = ()

    def note(self, frames: Frames, measurements: Measurements) -> None:
        for quantity in tuple(self._missing):
            values = measurements.value[measurements.quantity == quantity]
            if np.isfinite(values).any():
                self._missing.remove(quantity)
            elif values.size:
                self._invalid.add(quantity)
        if self._missing and len(self._ids) < _REMEMBERED_IDS:
            self._ids.update(np.unique(frames.can_id).tolist())
            self._channels = frames.channels

    def require(self, trace: str) -> None:
        if self._missing:
            raise InputError(f"{trace}: {self._explain(self._missing[0])}")

    def _explain(self, quantity: Quantity) -> str:
        key = f"signals.{quantity.name.lower()}"
        lacks = "no " + " and no ".join(q.name.lower().replace("_", " ") for q in self._missing)
        if quantity in self._invalid:
            return f"{lacks}: all are marked invalid. Check `valid` and `invalid_raw` in {key}."
        messages = (slot.message for slot in self._decoder.slots[quantity])
        wanted = {message.frame_id | EXTENDED * message.is_extended_frame for message in messages}
        if wanted & self._ids:
            skipped = ", ".join(f"{n} {reason}" for reason, n in self._decoder.skipped.items())
            return (
                f"{lacks}, though {_listed(wanted & self._ids)} is there "
                f"(channels: {', '.join(self._channels)}; skipped: {skipped or 'none'}). "
                f"Check the message's length and multiplexer in the DBC, and `channel` in {key}."
            )
        return (
            f"{lacks}: {key} needs {_listed(wanted)}, and the trace has {_listed(self._ids)}. "
            "Check that the trace is from this pack's bus, and that the DBC is its own."
        )


def _listed(can_ids: Iterable[int]) -> str:
    names = [f"0x{i ^ EXTENDED:08X}" if i & EXTENDED else f"0x{i:03X}" for i in sorted(can_ids)]
    more = f" and {len(names) - _SHOWN_IDS} more" if len(names) > _SHOWN_IDS else ""
    return ", ".join(names[:_SHOWN_IDS]) + more
