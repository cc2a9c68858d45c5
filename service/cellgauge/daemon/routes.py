"""What the daemon answers on each path."""

from http import HTTPStatus

from cellgauge.measurement import Layout
from cellgauge.publish.http import Response
from cellgauge.publish.prometheus import CONTENT_TYPE, exposition
from cellgauge.publish.web import LivePage
from cellgauge.snapshot import Status


class Routes:
    def __init__(self, layout: Layout, *, compiling: bool = False) -> None:
        self.page = LivePage(layout, compiling=compiling)
        self._layout, self._compiling = layout, compiling

    def respond(self, target: str, status: Status) -> Response | None:
        path = target.partition("?")[0]
        if path == "/metrics":
            return Response(CONTENT_TYPE, exposition(self._layout, status, self._compiling))
        if path == "/healthz":  # once it turns, only the tick loop lets a request through
            return Response.saying("ok")
        if path == "/readyz":
            if status.stale or not status.snapshot or status.snapshot.pack.soc is None:
                why = "compiling kernels" if self._compiling else "no fresh estimate"
                return Response.saying(why, HTTPStatus.SERVICE_UNAVAILABLE)
            return Response.saying("ok")
        page = self.page.respond(target, status)
        return Response(*page) if page else None
