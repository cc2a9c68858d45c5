"""The daemon's page at /, and the two routes that it polls.

Those two, under /page/, are the page's own and may change.
"""

import secrets
from collections import deque

from cellgauge.measurement import Floats, Layout
from cellgauge.publish import payloads
from cellgauge.publish.web import history
from cellgauge.publish.web.alerts import in_hindsight
from cellgauge.publish.web.page import page
from cellgauge.publish.wording import tally
from cellgauge.snapshot import Snapshot, Status

_HISTORY_TICKS = 600
_RECENT_TICKS = 10  # with every poll; a page that missed more asks for all


class LivePage:
    def __init__(self, layout: Layout, *, compiling: bool = False) -> None:
        self.ended = False  # a replay is over, and its last figures stay on show
        self._layout, self._compiling = layout, compiling
        self._rows: deque[Floats] = deque(maxlen=_HISTORY_TICKS)
        self._run = secrets.token_hex(4)  # an open page reloads when the daemon has restarted
        self._page = page("live", layout, {"run": self._run, "history_ticks": _HISTORY_TICKS})

    def add(self, snapshot: Snapshot) -> None:
        gatherer = history.Gatherer()
        gatherer.add(snapshot)
        self._rows.extend(gatherer.stretch().rows)

    def respond(self, path: str, status: Status) -> tuple[str, bytes] | None:
        """The content type and body for one of the page's paths, else None."""
        match path.partition("?")[0]:
            case "/":
                return "text/html; charset=utf-8", self._page
            case "/page/now":
                return "application/json", payloads.encode(self._now(status))
            case "/page/history":
                return "application/json", payloads.encode(history.payload(list(self._rows)))
        return None

    def _now(self, status: Status) -> payloads.Payload:
        now: payloads.Payload = {
            "run": self._run,
            "compiling": self._compiling,
            "ended": self.ended,
            "skipped": tally(status.skipped),
            "status": payloads.status(status),
            "recent": history.payload(list(self._rows)[-_RECENT_TICKS:]),
        }
        if snapshot := status.snapshot:
            stale = status.stale and not self.ended
            now["pack"] = payloads.pack(snapshot, stale=stale)
            now["cells"] = payloads.cells(snapshot, stale=stale)
            now["alerts"] = [
                payloads.alert(alert) | {"message": in_hindsight(alert, self._layout)}
                for alert in snapshot.alerts
            ]
            now["learning"] = snapshot.learning and payloads.learning(snapshot.learning)
        return now
