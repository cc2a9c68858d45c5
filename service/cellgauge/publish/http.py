"""A small HTTP server for GET requests, which works only between ticks.

Python's own servers answer on threads, where a scrape would take the interpreter from a tick.
"""

import asyncio
import errno
import gzip
import logging
import re
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from http import HTTPStatus
from typing import NamedTuple

from pydantic import field_validator

from cellgauge.errors import CellgaugeError
from cellgauge.settings import Settings

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
TEXT = "text/plain; charset=utf-8"
_HEAD_BYTES = 16_384
_CLIENT_S = 10.0  # to ask and to take the answer
_ADDRESS = re.compile(r"(?:\[([\da-fA-F:.]+)\]|([\w.-]{1,63})):([0-9]{1,5})", re.ASCII)
_ENCODINGS = re.compile(rb"\r\naccept-encoding:([^\r]*)", re.IGNORECASE)
_GZIP = re.compile(rb"\s*gzip\s*(;\s*q=(1|0\.0*[1-9])[\d.]*\s*)?", re.IGNORECASE)
_WORTH_GZIP_BYTES = 1000
_REQUEST = re.compile(rb"([A-Z]+) (/[!-~]*) HTTP/1\.[01]\r\n")


class MetricsSettings(Settings):
    """The HTTP server."""

    listen: str = "127.0.0.1:9586"
    """The address of the HTTP server. Port 0 takes any free one."""

    @field_validator("listen")
    @classmethod
    def _address(cls, listen: str) -> str:
        found = _ADDRESS.fullmatch(listen)
        if not found or int(found[3]) > 65535:
            raise ValueError('give an address and a port, as in "127.0.0.1:9586" or "[::1]:9586"')
        return listen


class Response(NamedTuple):
    content_type: str
    body: bytes
    status: HTTPStatus = HTTPStatus.OK

    @classmethod
    def saying(cls, text: str, status: HTTPStatus = HTTPStatus.OK) -> "Response":
        return cls(TEXT, f"{text}\n".encode(), status)


class CannotListenError(CellgaugeError):
    """The address is taken, or is not this machine's."""


def bind(settings: MetricsSettings) -> socket.socket:
    host, _, port = settings.listen.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        cure = "Stop any other cellgauge that is there, or change `listen` in [metrics]."
        if error.errno != errno.EADDRINUSE:
            cure = 'Change `listen` in [metrics]: "0.0.0.0:9586" works with or without a network.'
        raise CannotListenError(f"cannot listen on {settings.listen}: {cause}. {cure}") from None


def url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _accepts_gzip(head: bytes) -> bool:
    return any(map(_GZIP.fullmatch, b",".join(_ENCODINGS.findall(head)).split(b",")))


class HttpServer:
    """`respond` gets a path with its query. It is called only once `spare_time` has returned."""

    def __init__(
        self,
        listener: socket.socket,
        respond: Callable[[str], Response | None],
        spare_time: Callable[[], Awaitable[object]],
    ) -> None:
        self._listener, self._respond, self._spare_time = listener, respond, spare_time
        self._clients: dict[asyncio.StreamWriter, None] = {}  # the oldest first
        self._turn = asyncio.Lock()
        self._failed = False

    async def run(self) -> None:
        """Serve until cancelled."""
        server = await asyncio.start_server(
            self._serve, sock=self._listener, limit=_HEAD_BYTES, backlog=MAX_CLIENTS // 2
        )
        try:
            await asyncio.Future()
        finally:
            server.close()
            for client in self._clients:
                client.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MAX_CLIENTS:  # idlers must not lock Prometheus out
            oldest = next(iter(self._clients))
            del self._clients[oldest]
            oldest.transport.abort()
        self._clients[writer] = None
        try:
            # A handler that ends cancelled is logged by Python 3.11 as an error.
            with suppress(OSError, EOFError, asyncio.LimitOverrunError, asyncio.CancelledError):
                async with asyncio.timeout(_CLIENT_S):
                    await self._answer(await reader.readuntil(b"\r\n\r\n"), writer)
                    writer.close()
                    await writer.wait_closed()
        finally:
            self._clients.pop(writer, None)
            writer.transport.abort()

    async def _answer(self, head: bytes, writer: asyncio.StreamWriter) -> None:
        async with self._turn:
            await self._spare_time()
            if writer.is_closing():
                return
            began_s = time.monotonic()
            content_type, body, status = self._response(head)
            encoding = []
            if len(body) > _WORTH_GZIP_BYTES and _accepts_gzip(head):
                # The quickest level: the others take several times as long to save little more.
                body, encoding = gzip.compress(body, 1, mtime=0), ["Content-Encoding: gzip"]
            lines = (
                f"HTTP/1.1 {status.value} {status.phrase}",
                f"Content-Type: {content_type}",
                f"Content-Length: {len(body)}",
                *encoding,
                "Vary: Accept-Encoding",
                "Allow: GET, HEAD",
                "Cache-Control: no-store",
                "X-Content-Type-Options: nosniff",
                "Connection: close\r\n\r\n",
            )
            writer.write("\r\n".join(lines).encode() + (b"" if head[:5] == b"HEAD " else body))
            # However many ask, answering them takes half of a core at most.
            await asyncio.sleep(time.monotonic() - began_s)

    def _response(self, head: bytes) -> Response:
        request = _REQUEST.match(head)
        if not request:
            return Response.saying("not HTTP/1", HTTPStatus.BAD_REQUEST)
        if request[1] not in (b"GET", b"HEAD"):
            return Response.saying("only GET and HEAD", HTTPStatus.METHOD_NOT_ALLOWED)
        try:
            response = self._respond(request[2].decode())
        except Exception:  # no request may stop the gauge, or flood its log
            if not self._failed:
                log.exception("Could not answer a request for %r.", request[2][:100].decode())
            self._failed = True
            return Response.saying("see the log", HTTPStatus.INTERNAL_SERVER_ERROR)
        return response or Response.saying("no such page", HTTPStatus.NOT_FOUND)
