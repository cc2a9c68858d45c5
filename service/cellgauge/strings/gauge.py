"""A gauge for each string, behind the interface of one."""

import math
from collections import Counter, deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout, Measurements
from cellgauge.snapshot import Alert, Memory, Pack, Snapshot, String
from cellgauge.strings import figures
from cellgauge.strings.contactor import Contactor, Load
from cellgauge.strings.decoder import by_string
from cellgauge.ticks import TICK_S

_LATE_S = 3.0  # a gauge closes the ticks of a hole only once its string speaks again
_SILENT_ALERT_S = 45.0  # as long as the slowest BMS takes to wake


class Member:
    """One string: its gauge, and what that has said, in the pack's cell numbers."""

    def __init__(
        self, gauge: Gauge, closed_at: Collection[int] | None, *, silent_when_out: bool
    ) -> None:
        self.gauge, self.contactor = gauge, Contactor(closed_at)
        self.waiting: deque[Snapshot] = deque()
        self.heard_s = -math.inf
        self.latest = Snapshot(-math.inf, Pack(), figures.unheard(gauge.layout.series))
        self.stale = True
        self.silence: Alert | None = None
        self._silent_when_out, self._silent_s = silent_when_out, 0.0

    @property
    def load(self) -> Load:
        pack = self.latest.pack
        if self.stale or pack.current_a is None:
            return Load(math.nan, math.nan)
        capacity_ah = float(np.fmin.reduce(self.latest.cells.capacity_ah))
        return Load(abs(pack.current_a) / capacity_ah, pack.voltage_v or math.nan)

    @property
    def connected(self) -> bool:
        return self.contactor.connected and not (self.stale and self._silent_when_out)

    def watch_silence(self, time_s: float, passed_s: float) -> list[Alert]:
        """The alert's changes. A string that was out when last heard may be silent."""
        self._silent_s = self._silent_s + passed_s if self.stale else 0.0
        never_heard = math.isinf(self.latest.time_s)
        expected = self._silent_when_out or not (self.connected or never_heard)
        if self.silence and not self.stale:
            cleared, self.silence = replace(self.silence, time_s=time_s, active=False), None
            return [cleared]
        if self.silence or expected or self._silent_s < _SILENT_ALERT_S:
            return []
        name = self.gauge.layout.name
        message = (
            f"String {name} is silent while the others report: check its BMS. "
            f"If that is switched off with it, set strings.{name}.silent_when_out"
        )
        self.silence = Alert("sensor_fault", None, time_s, message, cause=f"{name}/silent")
        return [self.silence]

    def part(self, time_s: float) -> figures.Part:
        layout, latest = self.gauge.layout, self.latest
        pack, cells, limits = latest.pack, latest.cells, latest.limits
        if self.stale:
            pack = replace(pack, current_a=None, voltage_v=None)
            pack, limits = replace(pack, time_to_empty_s=None, time_to_full_s=None), ()
            cells = replace(
                cells,
                stale=np.ones_like(cells.stale),
                temperature_c=np.full_like(cells.temperature_c, math.nan),
                voltage_age_s=cells.voltage_age_s + (time_s - latest.time_s),
            )
        if layout.first_cell > 1:
            number = self._number
            pack = replace(
                pack,
                limiting_cell=number(pack.limiting_cell),
                fullest_cell=number(pack.fullest_cell),
            )
            limits = tuple(
                replace(
                    x, discharge_cell=number(x.discharge_cell), charge_cell=number(x.charge_cell)
                )
                for x in limits
            )
        rows = range(layout.first_cell - 1, layout.first_cell - 1 + layout.series)
        return figures.Part(
            String(layout.name, self.connected, self.stale, rows, pack, limits), cells
        )

    def of_the_pack(self, alert: Alert) -> Alert:
        name = self.gauge.layout.name
        message, cause = f"String {name}: {alert.message}", f"{name}/{alert.cause}"
        return replace(alert, cell=self._number(alert.cell), message=message, cause=cause)

    def _number(self, cell: int | None) -> int | None:
        return cell and cell + self.gauge.layout.first_cell - 1


class ParallelGauge:
    """The pack has a snapshot in each stretch of `every_s` in which any string has one."""

    def __init__(
        self, layout: Layout, members: Sequence[Member], every_s: float, stale_discharge_a: float
    ) -> None:
        self.layout, self._members = layout, members
        self.strings = {member.gauge.layout.name: member.gauge for member in members}
        self._every_s, self._stale_discharge_a = max(every_s, TICK_S), stale_discharge_a
        self._time_s = -math.inf  # of the latest snapshot
        self._resumed_s = -math.inf  # when a string last spoke again after a hole
        self._changes: list[Alert] = []

    def feed(self, measurements: Measurements) -> Iterator[Snapshot]:
        """The snapshots of the ticks that these readings complete. Take them all."""
        parts = by_string(measurements, len(self._members))
        running = []
        for member, part in zip(self._members, parts, strict=True):
            readings = member.contactor.take(part)
            times_s = np.r_[member.heard_s, readings.time_s]
            after_holes_s = readings.time_s[np.diff(times_s) > _LATE_S]
            self._resumed_s = after_holes_s.max(initial=self._resumed_s)
            member.heard_s = times_s[-1]
            running.append(member.gauge.feed(readings))
        return self._merged(running, measurements.until_s)

    def work_ahead(self) -> None:
        for gauge in self.strings.values():
            gauge.work_ahead()

    def finish(self) -> Iterator[Snapshot]:
        return self._merged([member.gauge.finish() for member in self._members], math.inf)

    def memory(self) -> Memory:
        return Memory({}, {}, strings={name: own.memory() for name, own in self.strings.items()})

    def _merged(self, running: list[Iterator[Snapshot]], until_s: float) -> Iterator[Snapshot]:
        """The gauges go on in step, so that a long batch never has all its snapshots in memory."""
        members = self._members
        while True:
            for member, snapshots in zip(members, running, strict=True):
                while not member.waiting and (snapshot := next(snapshots, None)):
                    self._queue(member, snapshot)
            times_s = [member.waiting[0].time_s for member in members if member.waiting]
            if not times_s:
                return
            end_s = (min(times_s) // self._every_s + 1) * self._every_s
            lacking = [member for member in members if not member.waiting]
            if any(until_s < self._given_up_s(member, min(times_s), end_s) for member in lacking):
                break
            yield self._snapshot(max(time_s for time_s in times_s if time_s < end_s), end_s)
        for member, snapshots in zip(members, running, strict=True):
            for snapshot in snapshots:
                self._queue(member, snapshot)

    def _queue(self, member: Member, snapshot: Snapshot) -> None:
        if snapshot.time_s > self._time_s:
            member.waiting.append(snapshot)
        else:  # too late for its tick
            self._take(member, snapshot)

    def _take(self, member: Member, snapshot: Snapshot) -> None:
        member.latest = snapshot
        self._changes += map(member.of_the_pack, snapshot.alert_changes)

    def _given_up_s(self, member: Member, time_s: float, end_s: float) -> float:
        """Until when to wait for a string's tick from `time_s` to before `end_s`."""
        # After a hole in the whole bus, the strings speak again one after the other.
        resumed_s = self._resumed_s if time_s <= self._resumed_s else -math.inf
        return max(math.ceil(end_s) - TICK_S, max(member.heard_s, resumed_s) + _LATE_S)

    def _snapshot(self, time_s: float, end_s: float) -> Snapshot:
        members = self._members
        passed_s, self._time_s = min(time_s - self._time_s, self._every_s), time_s
        for member in members:
            if member.waiting and member.waiting[0].time_s < end_s:
                self._take(member, member.waiting.popleft())
            spoke_s = member.latest.time_s
            member.stale = spoke_s < min(end_s - self._every_s, time_s - _LATE_S)
        loads = [member.load for member in members]
        for k, member in enumerate(members):
            member.contactor.update(time_s, loads[k], loads[:k] + loads[k + 1 :])
            self._changes += member.watch_silence(time_s, passed_s)
        parts = [member.part(time_s) for member in members]
        alerts = [member.of_the_pack(alert) for member in members for alert in member.latest.alerts]
        counts: Counter[str] = Counter()
        for member in members:
            counts.update(member.latest.counts)
        learning = filter(None, (member.latest.learning for member in members))
        changes, self._changes = self._changes, []
        return Snapshot(
            time_s=time_s,
            pack=figures.pack(parts),
            cells=figures.end_to_end(parts),
            limits=figures.limits(parts, self._stale_discharge_a),
            alerts=(*alerts, *(member.silence for member in members if member.silence)),
            alert_changes=tuple(sorted(changes, key=lambda alert: alert.time_s)),
            counts=dict(counts),
            roles=self.layout.roles,
            learning=min(learning, key=lambda own: own.progress, default=None),
            strings=tuple(part.string for part in parts),
        )
