"""The live bus: every channel's frames as one stream, on a steady clock from the first frame."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np
from can.typechecking import CanFilters

from cellgauge.bus.frames import Frames
from cellgauge.bus.interface import open_bus
from cellgauge.bus.receiver import Receiver
from cellgauge.bus.settings import CanSettings
from cellgauge.bus.socketcan import SocketReceiver

_MAX_FILTERS = 512  # the kernel's CAN_RAW_FILTER_MAX
_LOOK_S = 0.25  # for the first frame


class FrameSource(Protocol):
    """Where the daemon gets its frames."""

    speed: float  # seconds on the frames' clock in a real one
    ended: bool
    skipped: Counter[str]

    def take(self) -> tuple[Frames, float]:
        """The frames since the last call, and the time before which no more will come."""

    def wait_s(self, tick_s: float) -> float:
        """The real time until the frames' clock passes its next multiple of `tick_s`."""

    def problems(self) -> dict[str, str | None]:
        """For each kind of fault that this source can have, what is wrong now."""


class Channels:
    """The receivers for [can], each started when it is first asked for."""

    def __init__(self, settings: CanSettings) -> None:
        self._settings = settings
        self._receivers: dict[str, Receiver] = {}
        logging.getLogger("can").setLevel(logging.CRITICAL)  # it would repeat a fault at each try

    def open_early(self) -> None:
        """SocketCAN needs nothing from the DBC, so frames can gather while the rest starts."""
        if self._settings.interface == "socketcan":
            for channel in self._settings.channel:
                self.receiver(channel)

    def receiver(
        self, channel: str, *, filters: CanFilters | None = None, fd: bool = False
    ) -> Receiver:
        """Started, if it was not. `filters` and `fd` say what is needed; more may arrive."""
        raw = self._settings.interface == "socketcan"
        if channel not in self._receivers:
            opener = partial(open_bus, self._settings, channel, fd=fd or raw)
            self._receivers[channel] = (SocketReceiver if raw else Receiver)(channel, opener)
            self._receivers[channel].start()
        receiver = self._receivers[channel]
        # For other interfaces python-can would filter in Python, at more than decoding costs.
        if isinstance(receiver, SocketReceiver) and filters and len(filters) <= _MAX_FILTERS:
            receiver.filters = filters
        return receiver

    def close(self) -> None:
        for receiver in self._receivers.values():
            receiver.close()


class LiveBus:
    speed = 1.0
    ended = False

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        self.skipped: Counter[str] = Counter()
        self._receivers = receivers
        self._channels = tuple(receiver.channel for receiver in receivers)
        self._first_s: float | None = None
        self._until_s = 0.0
        self._taken = False

    def take(self) -> tuple[Frames, float]:
        now_s, parts = time.monotonic(), []
        for receiver in self._receivers:
            frames, skipped = receiver.take()
            parts.append(frames)
            if not self._taken:  # what outlasted a compilation says nothing about the bus
                del skipped["dropped_frame"]
            self.skipped += skipped
        self._taken = True
        frames = _merged(parts, self._channels)
        if self._first_s is None:
            if not frames.size:
                return frames, 0.0
            self._first_s = float(frames.time_s[0])
        # Whole microseconds that never go back, as a recording of them will read.
        time_s = np.append(frames.time_s, now_s) - self._first_s
        time_s = np.maximum.accumulate(np.maximum(np.rint(time_s * 1e6) / 1e6, self._until_s))
        self._until_s = float(time_s[-1])
        return frames._replace(time_s=time_s[:-1]), self._until_s

    def wait_s(self, tick_s: float) -> float:
        if self._first_s is None:
            return _LOOK_S
        return self._first_s + (self._until_s // tick_s + 1) * tick_s - time.monotonic()

    def problems(self) -> dict[str, str | None]:
        unread = " ".join(filter(None, (receiver.problem for receiver in self._receivers)))
        off = " ".join(filter(None, (receiver.bus_off for receiver in self._receivers)))
        return {
            "can_interface": f"{unread} Trying again every second." if unread else None,
            "bus_off": f"{off} Check the wiring, the termination and the bit rate."
            if off
            else None,
        }


def _merged(parts: Sequence[Frames], channels: tuple[str, ...]) -> Frames:
    channel = np.repeat(np.arange(len(parts), dtype=np.uint8), [part.size for part in parts])
    if len(parts) == 1:
        return parts[0]._replace(channel=channel, channels=channels)
    width = max(part.data.shape[1] for part in parts)
    time_s = np.concatenate([part.time_s for part in parts])
    order = np.argsort(time_s, kind="stable")
    data = [np.pad(part.data, ((0, 0), (0, width - part.data.shape[1]))) for part in parts]
    return Frames(
        time_s=time_s[order],
        channel=channel[order],
        can_id=np.concatenate([part.can_id for part in parts])[order],
        length=np.concatenate([part.length for part in parts])[order],
        data=np.concatenate(data)[order],
        channels=channels,
    )
