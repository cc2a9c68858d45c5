"""Joins the poller of [poll] to a channel and to the clock."""

import asyncio
import logging
import time

from cellgauge.bus.diagnostics.poller import Poller
from cellgauge.bus.diagnostics.settings import PollSettings
from cellgauge.bus.receiver import Receiver
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Snapshot

log = logging.getLogger(__name__)


class Polling(Outlet):
    fault = "poll"

    def __init__(self, settings: PollSettings, via: Receiver) -> None:
        super().__init__()
        self._poller = Poller(settings, time.monotonic())
        self.counts = self._poller.counts
        self._via = via
        self._resting = True
        self._unsent: str | None = None

    def add(self, snapshot: Snapshot) -> None:
        if snapshot.pack.current_a is not None:
            self._poller.hear_current(time.monotonic(), snapshot.pack.current_a)

    async def run(self) -> None:
        poller = self._poller
        while not self._closing.is_set():
            now_s = time.monotonic()  # first, so that a stall cannot pass for the BMS's silence
            for frame in self._via.overhear(poller.can_ids):
                poller.hear(*frame)
            if message := poller.due(now_s):
                try:
                    await asyncio.to_thread(self._via.send, [message])
                    self._unsent = None
                except OSError as error:
                    self._unsent = f"cannot send on {self._via.channel}: {error}."
            self._narrate(poller.resting(now_s))
            problem = poller.problem(now_s)
            self.problem = problem and (self._unsent or problem)
            await self._rest(poller.wait_s(now_s))

    def _narrate(self, resting: bool) -> None:
        if resting != self._resting:
            self._resting = resting
            log.info("Polling has stopped, to let the vehicle sleep." if resting else "Polling.")
