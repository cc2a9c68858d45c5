"""Hands frames to the recorder off the tick's path."""

import asyncio
from collections import deque
from contextlib import suppress

from cellgauge.bus.frames import Frames
from cellgauge.bus.recorder import Recorder, RecordSettings
from cellgauge.publish.outlet import Outlet

MAX_WAITING = 30  # batches, of a tick each


class Recording(Outlet):
    fault = "recording"

    def __init__(self, settings: RecordSettings) -> None:
        super().__init__()
        self.counts["unrecorded_frame"] = 0
        self._folder = settings.path
        self._recorder = Recorder(settings)
        self._waiting: deque[Frames] = deque()

    def add_frames(self, frames: Frames) -> None:
        if len(self._waiting) == MAX_WAITING:
            self._lose(self._waiting.popleft(), "the disk is too slow")
        self._waiting.append(frames)
        self._work.set()

    async def run(self) -> None:
        going = True
        while going:
            going = await self._more_work()
            while self._waiting:
                frames = self._waiting.popleft()
                try:
                    await asyncio.to_thread(self._recorder.write, frames)
                except OSError as error:
                    self._lose(frames, str(error.strerror))
                else:
                    self.problem = self.problem if self._waiting else None
        with suppress(OSError):
            await asyncio.to_thread(self._recorder.close)

    def _lose(self, frames: Frames, cause: str) -> None:
        self.counts["unrecorded_frame"] += frames.size
        self.problem = f"cannot record in {self._folder}: {cause}. Frames go unrecorded meanwhile."
