"""Sends the frames of [can_output] at their own rate."""

import asyncio
import time
from collections.abc import Callable

from cellgauge.bus.receiver import Receiver
from cellgauge.publish.can import CanOutput
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Status

_STEADY_S = 3.0


class Transmitter(Outlet):
    fault = "can_output"

    def __init__(
        self, output: CanOutput, via: Receiver, status: Callable[[], Status], every_s: float
    ) -> None:
        super().__init__()
        self.counts["frame_sent"] = 0
        self._output, self._via, self._status, self._every_s = output, via, status, every_s
        self._failed_s = 0.0

    async def run(self) -> None:
        due_s = time.monotonic()
        while not self._closing.is_set():
            await self._send(self._status())
            due_s = max(due_s + self._every_s, time.monotonic())
            await self._rest(due_s - time.monotonic())
        await self._send(Status())  # the last word is that nothing is known

    async def _send(self, status: Status) -> None:
        frames = self._output.frames(status)
        try:
            self.counts["frame_sent"] += await asyncio.to_thread(self._via.send, frames)
        except OSError as error:
            self.problem = f"cannot send on {self._via.channel}: {error}."
            self._failed_s = time.monotonic()
        else:
            # A queue that is nearly full fails on and off.
            if time.monotonic() - self._failed_s > _STEADY_S:
                self.problem = None
