"""What goes on while kernels compile: requests are answered, and frames are kept for later."""

import asyncio
import logging
import socket
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from cellgauge.bus.frames import Frames
from cellgauge.bus.live import LiveBus
from cellgauge.bus.receiver import Receiver
from cellgauge.daemon.routes import Routes
from cellgauge.measurement import Layout
from cellgauge.publish.http import HttpServer, url
from cellgauge.snapshot import Status

log = logging.getLogger(__name__)

HELD_BYTES = 32e6  # an hour of the reference pack, or three minutes of a saturated bus
_HOLD_EVERY_S = 1.0


class HeldBus(LiveBus):
    """A live bus that can put frames by. The next `take` then begins with them."""

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        super().__init__(receivers)
        self._held: deque[Frames] = deque()

    def hold(self) -> None:
        self._held.append(super().take()[0])
        while sum(map(_size_bytes, self._held)) > HELD_BYTES:
            self.skipped["dropped_frame"] += self._held.popleft().size

    def take(self) -> tuple[Frames, float]:
        frames, until_s = super().take()
        if not self._held:
            return frames, until_s
        # All at once, so that no old tick is published as the present.
        parts = [*self._held, frames]
        self._held.clear()
        width = max(part.data.shape[1] for part in parts)
        parts = [
            p._replace(data=np.pad(p.data, ((0, 0), (0, width - p.data.shape[1])))) for p in parts
        ]
        columns = (np.concatenate(column) for column in zip(*(p[:-1] for p in parts), strict=True))
        return Frames._make([*columns, frames.channels]), until_s


def _size_bytes(frames: Frames) -> int:
    return sum(column.nbytes for column in frames[:-1])


class _StandIn(event.Listener):  # type: ignore[misc]
    """Starts a thread at the first compilation, so a start with a warm cache pays nothing."""

    def __init__(self, listener: socket.socket, layout: Layout, bus: HeldBus | None) -> None:
        self._listener, self._layout, self._bus = listener, layout, bus
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    def on_start(self, happening: Any) -> None:
        if self._thread is None and not self._done.is_set():
            kept = ", and frames are kept" if self._bus else ""
            log.info("Meanwhile %s answers%s.", url(self._listener), kept)
            self._thread = threading.Thread(target=asyncio.run, args=[self._serve()], daemon=True)
            self._thread.start()

    def on_end(self, happening: Any) -> None:
        pass

    def stop(self) -> None:
        self._done.set()
        if self._thread:
            self._thread.join()

    async def _serve(self) -> None:
        routes = Routes(self._layout, compiling=True)
        with self._listener.dup() as listener:  # the daemon's own outlives this server
            server = HttpServer(
                listener, lambda target: routes.respond(target, Status()), lambda: asyncio.sleep(0)
            )
            serving = asyncio.create_task(server.run(), name="http")
            while not await asyncio.to_thread(self._done.wait, _HOLD_EVERY_S):
                if self._bus:
                    self._bus.hold()
            serving.cancel()
            await asyncio.wait([serving])


@contextmanager
def standing_in(listener: socket.socket, layout: Layout, bus: HeldBus | None) -> Iterator[None]:
    """If the block compiles anything, answer on `listener` and hold the frames until it ends."""
    stand_in = _StandIn(listener, layout, bus)
    try:
        with event.install_listener("numba:compile", stand_in):
            yield
    finally:
        stand_in.stop()
