"""The alerts that stand, as the latches raise and clear them and a restart brings them back."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.measurement import Layout
from cellgauge.pack.alerts.messages import describe
from cellgauge.pack.alerts.state import Cause
from cellgauge.pack.envelope import Envelope
from cellgauge.snapshot import Alert

_OF_READINGS = [Cause.SENSE_WIRE, Cause.CURRENT_LOST, Cause.REVERSED, Cause.UNSUPPORTED]


class Report(NamedTuple):
    active: tuple[Alert, ...] = ()
    changes: tuple[Alert, ...] = ()
    sound: bool = True  # no fault in the readings is present


class Register:
    def __init__(self, latches: NDArray[Any], layout: Layout, envelope: Envelope) -> None:
        self._latches, self._layout, self.envelope = latches, layout, envelope
        self._standing: dict[tuple[int, int], Alert] = {}  # by latch
        self._waiting: deque[tuple[float, Report]] = deque()  # the latches run ahead of reports
        self._told = Report()

    @property
    def standing(self) -> tuple[Alert, ...]:
        return tuple(self._standing.values())

    def announce(self, time_s: float) -> None:
        """Take note of the latches that have moved. A fault that returns only adds to a count."""
        latches, changes = self._latches, []
        for key, alert in tuple(self._standing.items()):
            if not latches[key]["active"]:
                changes.append(replace(self._standing.pop(key), time_s=time_s, active=False))
            elif latches[key]["times"] != alert.count:
                self._standing[key] = replace(alert, count=int(latches[key]["times"]))
        for cause, c in np.argwhere(latches["active"]).tolist():
            if (cause, c) not in self._standing:
                alert = describe(
                    Cause(cause), latches[cause, c], time_s, self._layout, self.envelope
                )
                self._standing[cause, c] = alert
                changes.append(alert)
        sound = not latches["present"][_OF_READINGS].any()
        self._waiting.append((time_s, Report(self.standing, tuple(changes), sound)))

    def report(self, time_s: float) -> Report:
        changes: tuple[Alert, ...] = ()
        while self._waiting and self._waiting[0][0] <= time_s:
            self._told = self._waiting.popleft()[1]
            changes += self._told.changes
        return Report(self._told.active, changes, self._told.sound)

    def resume(self, alerts: Iterable[Alert]) -> None:
        """These stand from the start until evidence clears them, but hold no limit down."""
        for alert in alerts:
            if key := self._latch_of(alert):
                latch = self._latches[key]
                latch["active"] = latch["resumed"] = True
                latch["cell"] = latch["last"] = alert.cell - 1 if alert.cell else key[1]
                latch["times"] = count = max(alert.count, 1)
                self._standing[key] = replace(alert, time_s=0.0, count=count)
        self._told = Report(self.standing)

    def _latch_of(self, alert: Alert) -> tuple[int, int] | None:
        """None for an alert that this release, or this pack, could never clear."""
        name, _, role = alert.cause.partition(".")
        cause, labels = Cause.__members__.get(name.upper()), self._layout.labels
        if cause is None or (cause == (Cause.IMBALANCE if self._layout.roles else Cause.SPREAD)):
            return None
        if cause > Cause.SENSE_WIRE:
            return cause.value, 0
        label = role or str(alert.cell and self._layout.first_cell - 1 + alert.cell)
        return (cause.value, labels.index(label)) if label in labels else None
