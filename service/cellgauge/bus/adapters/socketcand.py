"""A bus that a socketcand server shares over TCP."""

import select
import socket
from collections import deque
from typing import Any

import can
from can.interfaces.socketcand.socketcand import (
    convert_ascii_message_to_can_message,
    convert_can_message_to_ascii_message,
)

from cellgauge.bus.adapters import GarbledFrameError
from cellgauge.bus.frames import FD_BYTES
from cellgauge.errors import InputError

_PATIENCE_S = 5.0  # for a connection, an answer, or room to send
_LONGEST_ELEMENT_BYTES = 256
# A server that loses its power says nothing, just as a parked vehicle does. Probes tell which.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 11_000}


class SocketcandBus(can.BusABC):
    """python-can's client misses a closed connection, and spins for 10 s on a refused one."""

    def __init__(self, channel: str, host: str = "", port: int = 29536, **options: Any) -> None:
        if not host:
            raise InputError('can.options: socketcand needs its server, as in { host = "bms" }.')
        self._elements: deque[bytes] = deque()
        self._rest = b""
        self._socket = socket.create_connection((host, port), _PATIENCE_S)
        try:
            self._tune()
            self._expect("< hi >")
            for command in (f"< open {channel} >", "< rawmode >"):
                self._socket.sendall(command.encode())
                self._expect("< ok >")
        except OSError:
            self._socket.close()
            raise
        super().__init__(channel, **options)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        self._socket.sendall(convert_can_message_to_ascii_message(msg).encode())

    def shutdown(self) -> None:
        super().shutdown()
        self._socket.close()

    def _recv_internal(self, timeout: float | None) -> tuple[can.Message | None, bool]:
        if not self._elements and select.select([self._socket], [], [], timeout)[0]:
            self._receive()
        if not self._elements:
            return None, False
        element = self._element()
        try:
            message = convert_ascii_message_to_can_message(element)
        except (ValueError, LookupError):
            message = None
        if message is None or len(message.data) > FD_BYTES or message.arbitration_id >> 29:
            raise GarbledFrameError(element)
        return message, False

    def _tune(self) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in {"TCP_NODELAY": 1, **_KEEPALIVE}.items():
            if hasattr(socket, name):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def _receive(self) -> None:
        if not (received := self._socket.recv(2**16)):
            raise ConnectionError("the server closed the connection")
        *elements, rest = (self._rest + received).split(b">")
        self._elements += elements
        self._rest = rest[-_LONGEST_ELEMENT_BYTES:]

    def _element(self) -> str:
        text = self._elements.popleft().rpartition(b"<")[2]
        return f"<{text[:_LONGEST_ELEMENT_BYTES].decode('ascii', 'replace')}>"

    def _expect(self, wanted: str) -> None:
        while not self._elements and len(self._rest) < _LONGEST_ELEMENT_BYTES:
            self._receive()
        if (answer := self._element() if self._elements else self._rest[:40]) != wanted:
            raise ConnectionError(f"the server answered {answer!r}")
