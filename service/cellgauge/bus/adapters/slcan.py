"""Serial adapters that speak slcan, a protocol of text lines without a checksum."""

import re
import time
from collections import deque
from typing import Any

from can.interfaces.slcan import slcanBus
from can.util import dlc2len

from cellgauge.bus.adapters import GarbledFrameError
from cellgauge.errors import InputError

# The kind and identifier, the length's code, and the data with perhaps a stamp of four digits.
_FRAME = re.compile(
    rb"(?:[trdb][0-7][\dA-Fa-f]{2}|[TxRDB][01][\dA-Fa-f]{7})([\dA-Fa-f])([\dA-Fa-f]*)"
)
_REPLY = re.compile(rb"[zZ]?|[VvNF]\w+")  # to a command
_LINE_END = re.compile(rb"[\r\n\a]")
_LONGEST_LINE_BYTES = 160
_READ_S = 0.05  # python-can's 1 ms would wake a thousand times a second on a silent bus


class SlcanBus(slcanBus):
    """python-can's driver ignores `data_bitrate`, and takes a short line for a short frame."""

    def __init__(self, channel: str, data_bitrate: int | None = None, **options: Any) -> None:
        if data_bitrate and not options.get("bitrate"):
            raise InputError("can.options: slcan sets `data_bitrate` only with a can.bitrate.")
        for key, rate, known in (
            ("bitrate", options.get("bitrate"), self._BITRATES),
            ("options.data_bitrate", data_bitrate, self._DATA_BITRATES),
        ):
            if rate and rate not in known:
                rates = ", ".join(str(rate) for rate in sorted(known) if rate)
                raise InputError(f"can.{key}: slcan has no rate {rate!r}. Give one of {rates}.")
        self._data_bitrate = data_bitrate
        self._lines: deque[bytes] = deque()
        self._rest = b""
        super().__init__(channel, **{"timeout": _READ_S, **options})

    def set_bitrate(self, bitrate: int, data_bitrate: int | None = None) -> None:
        super().set_bitrate(bitrate, data_bitrate or self._data_bitrate)

    def _read(self, timeout: float | None) -> str | None:
        """The next frame's line, for python-can to parse."""
        port, began_s = self.serialPortOrig, time.monotonic()
        while not self._lines:
            waiting = port.in_waiting
            if waiting or timeout != 0:
                *lines, rest = _LINE_END.split(self._rest + port.read(waiting or 1))
                self._lines += (line for line in lines if not _REPLY.fullmatch(line))
                self._rest = rest[:_LONGEST_LINE_BYTES]
            if not self._lines and timeout is not None and time.monotonic() - began_s >= timeout:
                return None
        line = self._lines.popleft()
        if not _is_whole(line):
            raise GarbledFrameError(repr(line))
        return line.decode()


def _is_whole(line: bytes) -> bool:
    if not (frame := _FRAME.fullmatch(line)):
        return False
    code, kind = int(frame[1], 16), line[:1].lower()
    data_digits = 0 if kind == b"r" else 2 * dlc2len(code)
    return (code <= 8 or kind in b"db") and len(frame[2]) - data_digits in (0, 4)
