"""One tick: frames to snapshots, snapshots to whoever wants them, and how things stand."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from cellgauge.assemble import PackGauge
from cellgauge.bus.frames import Frames
from cellgauge.bus.live import FrameSource
from cellgauge.daemon.faults import Faults, SensorWatch, when
from cellgauge.publish.outlet import Outlet
from cellgauge.signals.decoder import Decoder
from cellgauge.snapshot import Snapshot, Status
from cellgauge.ticks import TICK_S

log = logging.getLogger(__name__)

# Ticks in a short gap close only when the bus speaks again, up to three seconds late.
_STALE_TICKS = 3.5
_CLOCK_STEP_S = 1.0
_HINT_AFTER_S = 10.0


class Ticker:
    """Nothing here waits: outlets and listeners only take note, and work later."""

    def __init__(self, source: FrameSource, decoder: Decoder[Any], gauge: PackGauge) -> None:
        self.source = source
        self.outlets: list[Outlet] = []
        self.on_frames: list[Callable[[Frames], None]] = []
        self._decoder, self._gauge = decoder, gauge
        self._faults = Faults()
        self.on_snapshot: list[Callable[[Snapshot], None]] = [
            SensorWatch(decoder.layout, self._faults).add
        ]
        self._counts = Counter(frame=0, tick=0, clock_step=0)
        self._snapshot: Snapshot | None = None
        self._snapshot_s = self._started_s = time.monotonic()
        self._duration_s: float | None = None
        self._wall_offset_s = _wall_offset_s()
        self._phase = "starting"

    def tick(self) -> None:
        began_s = time.monotonic()
        frames, until_s = self.source.take()
        if frames.size:
            self._counts["frame"] += frames.size
            for listener in self.on_frames:
                listener(frames)
        for snapshot in self._gauge.feed(self._decoder.decode(frames, until_s)):
            # After a long start or a stall, a tick may be old when it is closed.
            self._hand_out(snapshot, began_s - (until_s - snapshot.time_s) / self.source.speed)
        if self.source.ended:
            for snapshot in self._gauge.finish():
                self._hand_out(snapshot, began_s)
        self._find_faults(began_s)
        status = self.status()
        self._narrate(status)
        for outlet in self.outlets:
            outlet.update(status)
        self._duration_s = time.monotonic() - began_s

    def work_ahead(self) -> None:
        self._gauge.work_ahead()

    def status(self) -> Status:
        age_s = time.monotonic() - self._snapshot_s if self._snapshot else None
        counts = dict(self._counts)
        for outlet in self.outlets:
            counts |= outlet.counts
        return Status(
            snapshot=self._snapshot,
            age_s=age_s,
            stale=age_s is None or age_s > _STALE_TICKS * TICK_S / min(self.source.speed, 1.0),
            faults=self._faults.active(),
            counts=counts,
            skipped={"dropped_frame": 0, **self.source.skipped, **self._decoder.skipped},
            tick_duration_s=self._duration_s,
        )

    def _hand_out(self, snapshot: Snapshot, ended_s: float) -> None:
        self._snapshot, self._snapshot_s = snapshot, ended_s
        self._counts["tick"] += 1
        for change in snapshot.alert_changes:
            extra = when(snapshot.time_s)
            if change.active:
                log.warning("Alert %s: %s", change.kind, change.message, extra=extra)
            else:
                cell = f" in cell {change.cell}" if change.cell else ""
                log.info("Alert %s has cleared%s.", change.kind, cell, extra=extra)
        for listener in self.on_snapshot:
            listener(snapshot)
        for outlet in self.outlets:
            outlet.add(snapshot)

    def _find_faults(self, now_s: float) -> None:
        problems = {outlet.fault: outlet.problem for outlet in self.outlets}
        for kind, problem in (self.source.problems() | problems).items():
            self._faults.report(kind, problem)
        problem = "frames came faster than they were read, and some were dropped."
        self._faults.count("bus_overrun", self.source.skipped["dropped_frame"], now_s, problem)
        offset_s = _wall_offset_s()
        step_s, self._wall_offset_s = offset_s - self._wall_offset_s, offset_s
        self._counts["clock_step"] += abs(step_s) > _CLOCK_STEP_S
        problem = f"the wall clock stepped by {step_s:+.0f} s. Estimates do not depend on it."
        self._faults.count("clock_step", self._counts["clock_step"], now_s, problem)

    def _narrate(self, status: Status) -> None:
        if status.snapshot:
            phase = "silent" if status.stale else "active"
        else:
            phase = "waiting" if time.monotonic() - self._started_s > _HINT_AFTER_S else "starting"
        if phase != self._phase:
            self._phase = phase
            log.info(_PHASES[phase])


def _wall_offset_s() -> float:
    while True:  # a stall between the two clocks' readings would pass for a step
        before_s, unix_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < _CLOCK_STEP_S / 2:
            return unix_s - after_s


_PHASES = {
    "waiting": "No readings yet. If the pack is on, `cellgauge check` shows what arrives.",
    "active": "The bus is active.",
    "silent": "The bus is silent. The last figures are marked stale.",
}
