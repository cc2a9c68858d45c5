"""What a replay has to say about the run as a whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cellgauge.snapshot import Alert

MAX_ALERTS = 10_000


@dataclass(slots=True)
class Episode:
    """An alert from when it was raised until it cleared."""

    kind: str
    cell: int | None
    time_s: float
    message: str
    cleared_s: float | None = None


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


@dataclass(slots=True)
class AlertHistory:
    episodes: list[Episode] = field(default_factory=list)
    omitted: int = 0
    _active: dict[tuple[str, int | None], Episode] = field(default_factory=dict)

    def note(self, change: Alert) -> None:
        key = change.kind, change.cell
        if not change.active:
            if episode := self._active.pop(key, None):
                episode.cleared_s = change.time_s
        elif len(self.episodes) < MAX_ALERTS:
            self._active[key] = Episode(*key, change.time_s, change.message)
            self.episodes.append(self._active[key])
        else:
            self.omitted += 1
