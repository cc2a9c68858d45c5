"""Runs the tick loop and the tasks around it. If one of them fails, all end."""

import asyncio
import gc
import logging
import math
import signal
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from cellgauge.daemon.routes import Routes
from cellgauge.daemon.systemd import notify
from cellgauge.daemon.ticker import Ticker
from cellgauge.measurement import Layout
from cellgauge.publish.http import HttpServer, Response, url
from cellgauge.ticks import TICK_S

log = logging.getLogger(__name__)

_CLEAR_S = 0.05  # before a tick, in which no request is taken up
_SENT_S = 0.05  # after a tick, by when its outputs have gone
_CLOSING_S = 5.0


class Supervisor:
    def __init__(self, ticker: Ticker, layout: Layout, listener: socket.socket) -> None:
        self.ticker = ticker
        self.url = url(listener)
        self._routes = Routes(layout)
        ticker.on_snapshot.append(self._routes.page.add)
        self._http = HttpServer(listener, self._respond, self._spare_time)
        self._stopping = asyncio.Event()
        self._ticked = asyncio.Event()
        self._next_tick_s = time.monotonic()

    def stop(self) -> None:
        self._stopping.set()

    async def run(self, *, stay: bool = False) -> None:
        """Until `stop`, SIGTERM, SIGINT or, unless the page is to `stay`, the end of the frames."""
        loop = asyncio.get_running_loop()
        loop.set_default_executor(_DetachedThreads())
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGTERM, signal.SIGINT):
                    before = signal.signal(number, lambda *_: loop.call_soon_threadsafe(self.stop))
                    stack.callback(signal.signal, number, before)
            # Collecting through numba's many objects would hold up a tick for a tenth of a second.
            gc.freeze()
            stack.callback(gc.unfreeze)
            await self._supervise(stay)

    async def _supervise(self, stay: bool) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                http = group.create_task(self._http.run(), name="http")
                outlets = [group.create_task(o.run(), name=o.fault) for o in self.ticker.outlets]
                await self._tick()
                notify("STOPPING=1")
                if stay:
                    await self._stay(outlets)
                    http.cancel()
                else:
                    http.cancel()
                    await self._close(outlets)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _tick(self) -> None:
        self.ticker.tick()
        notify("READY=1")
        while not (self._stopping.is_set() or self.ticker.source.ended):
            # The loop turns on a silent bus too: that is a parked vehicle, not a hang.
            notify("WATCHDOG=1")
            wait_s = min(self.ticker.source.wait_s(TICK_S), TICK_S)
            self._next_tick_s = time.monotonic() + wait_s
            self._ticked.set()
            self._ticked.clear()
            if wait_s > 2 * _SENT_S:
                await self._pause(_SENT_S)
                self.ticker.work_ahead()
            await self._pause(self._next_tick_s - time.monotonic())
            self.ticker.tick()

    async def _pause(self, duration_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                await self._stopping.wait()

    async def _stay(self, outlets: list[asyncio.Task[None]]) -> None:
        """Close the other outputs, and go on serving the page."""
        self._routes.page.ended, self._next_tick_s = True, math.inf
        self._ticked.set()
        await self._close(outlets)
        if not self._stopping.is_set():
            log.info("The trace has ended. Its page stays at %s until Ctrl-C.", self.url)
            await self._stopping.wait()

    async def _close(self, tasks: list[asyncio.Task[None]]) -> None:
        for outlet in self.ticker.outlets:
            outlet.close()
        if tasks:
            await asyncio.wait(tasks, timeout=_CLOSING_S)
        for task in tasks:
            task.cancel()

    async def _spare_time(self) -> None:
        if self._next_tick_s - time.monotonic() < _CLEAR_S:
            await self._ticked.wait()

    def _respond(self, target: str) -> Response | None:
        return self._routes.respond(target, self.ticker.status())


class _DetachedThreads(ThreadPoolExecutor):
    """A pool's threads are joined at exit, so a dead disk or a mute broker would prevent it."""

    def submit(self, call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call(*arguments, **options))
                except Exception as error:
                    future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future
