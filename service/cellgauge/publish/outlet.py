"""A destination that may be slow. A tick only leaves work for it; a task of its own does it."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from typing import ClassVar

from cellgauge.snapshot import Snapshot, Status


class Outlet(ABC):
    fault: ClassVar[str]  # the kind of fault that `problem` is

    def __init__(self) -> None:
        self.problem: str | None = None
        self.counts: Counter[str] = Counter()
        self._closing = asyncio.Event()
        self._work = asyncio.Event()

    def add(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Called with every snapshot."""

    def update(self, status: Status) -> None:  # noqa: B027
        """Called after the snapshots of each tick, and as often while the bus is silent."""

    def close(self) -> None:
        """Ask `run` to finish its work and return."""
        self._closing.set()
        self._work.set()

    @abstractmethod
    async def run(self) -> None: ...

    async def _rest(self, seconds: float) -> None:
        """Sleep, unless asked to close."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._closing.wait()

    async def _more_work(self) -> bool:
        """Wait for work. False once the work at hand is the last."""
        await self._work.wait()
        if not self._closing.is_set():
            self._work.clear()
        return not self._closing.is_set()
