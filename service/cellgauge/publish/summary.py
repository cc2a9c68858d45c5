"""What a replay has to say about the run as a whole."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

from cellgauge.snapshot import Alert, Snapshot

MAX_ALERTS = 10_000


@dataclass(slots=True)
class Episode:
    """An alert from when it was first raised until it last cleared."""

    kind: str
    cell: int | None
    time_s: float
    message: str
    cleared_s: float | None = None
    count: int = 1  # how often the fault came


@dataclass(frozen=True, slots=True)
class Summary:
    """The contents of summary.json."""

    pack: str
    traces: Sequence[str]
    frames: int  # all that the trace holds
    duration_s: float
    start_unix_s: float | None
    net_charge_ah: float
    skipped: Mapping[str, int]  # records and frames, by reason
    counts: Mapping[str, int]  # the gauge's: readings set aside, filter restarts
    clock: Mapping[str, int]  # what the trace's clock did, by kind
    clock_events: Sequence[Mapping[str, str | float]]
    alerts: Sequence[Episode]
    alerts_omitted: int = 0
    alerts_resumed: Sequence[Episode] = ()  # from saved state, and so not raised in this run
    strings: Sequence[Mapping[str, object]] = ()  # left out of the file for one string
    learning: Mapping[str, object] | None = None  # with `cell = "auto"`


def totals(last: Snapshot) -> list[dict[str, object]]:
    """For each parallel string, its number in the tables and how it ended."""
    return [
        {
            "string": number,
            "name": string.name,
            "first_cell": None if last.roles else string.rows.start + 1,
            "connected": string.connected,
            "net_charge_ah": string.pack.net_charge_ah,
        }
        for number, string in enumerate(last.strings, 1)
    ]


@dataclass(slots=True)
class AlertHistory:
    episodes: list[Episode] = field(default_factory=list)
    omitted: int = 0
    resumed: list[Episode] = field(default_factory=list)
    _latest: dict[Hashable, Episode] = field(default_factory=dict)
    _standing: Sequence[Alert] | None = None

    def follow(self, snapshot: Snapshot) -> None:
        for change in snapshot.alert_changes:
            self.note(change)
        if snapshot.alerts is self._standing:
            return
        for alert in snapshot.alerts:
            if episode := self._latest.get(_fault(alert)):
                episode.count = alert.count
            elif self._standing is None:
                self._begin(alert, self.resumed)
        self._standing = snapshot.alerts

    def note(self, change: Alert) -> None:
        episode = self._latest.get(_fault(change))
        if episode and (change.count > 1 or not change.active):
            episode.cleared_s = None if change.active else change.time_s
            episode.count = change.count
        elif change.active and len(self.episodes) < MAX_ALERTS:
            self._begin(change, self.episodes)
        else:
            self.omitted += change.active

    def _begin(self, alert: Alert, episodes: list[Episode]) -> None:
        episodes.append(
            Episode(alert.kind, alert.cell, alert.time_s, alert.message, None, alert.count)
        )
        self._latest[_fault(alert)] = episodes[-1]


def _fault(alert: Alert) -> Hashable:
    """A limit has one alert, whichever cell is furthest beyond it."""
    return alert.kind, alert.cause, None if alert.kind == "limit_exceeded" else alert.cell
