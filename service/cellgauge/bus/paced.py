"""A source's recorded batches, handed out at the pace of a live bus."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cellgauge.bus.frames import Frames
from cellgauge.signals.decoder import Batch

_SHORTEST_WAIT_S = 0.02
_LONGEST_SILENCE_S = 10.0  # in real time: nobody wants to watch a parked vehicle
_MOST_TICKS = 100  # in one take, so that clients are still answered at any speed
_MOST_PREVIEWED = 2_000_000  # records, which take about a second to read


class PacedFrames:
    """A frame source for the daemon. The trace is read on a thread, since a pipe may block."""

    def __init__(
        self, batches: Iterable[Batch], speed: float, nothing: Batch | None = None
    ) -> None:
        """`nothing` is an empty batch, where those are not frames."""
        self.speed = speed
        self.ended = False
        self.skipped: Counter[str] = Counter()
        self._ahead: queue.Queue[Batch | Exception | None] = queue.Queue(maxsize=4)
        self._frames: Batch = Frames.from_messages([]) if nothing is None else nothing
        self._until_s = self._latest_s = 0.0
        self._zero_s: float | None = None  # when the trace began, on the real clock
        self._closed = False
        threading.Thread(target=self._read, args=[batches], name="read trace", daemon=True).start()

    def take(self) -> tuple[Any, float]:
        if not self._frames.size:
            self._next_batch()
        frames = self._frames
        if frames.size:
            due_s = self._due_s(float(frames.time_s[0]))
            count = int(np.searchsorted(frames.time_s, due_s, side="right"))
            self._until_s = min(due_s, float(frames.time_s[-1]))
            frames, self._frames = _part(frames, slice(count)), _part(frames, slice(count, None))
            self._latest_s = float(frames.time_s[-1]) if count else self._latest_s
        return frames, self._until_s

    def wait_s(self, tick_s: float) -> float:
        if self._zero_s is None or not self._frames.size:
            return _SHORTEST_WAIT_S * self._ahead.empty()
        due_s = self._zero_s + (self._until_s // tick_s + 1) * tick_s / self.speed
        return max(due_s - time.monotonic(), _SHORTEST_WAIT_S)

    def problems(self) -> dict[str, str | None]:
        return {}

    def close(self) -> None:
        self._closed = True
        while not self._ahead.empty():
            self._ahead.get()

    def _due_s(self, next_frame_s: float) -> float:
        now_s = time.monotonic()
        if self._zero_s is None:
            self._zero_s = now_s
        due_s = (now_s - self._zero_s) * self.speed
        if self._latest_s + _LONGEST_SILENCE_S * max(self.speed, 1.0) < due_s < next_frame_s:
            self._zero_s, due_s = now_s - next_frame_s / self.speed, next_frame_s
        return max(min(due_s, next_frame_s + _MOST_TICKS), self._until_s)

    def _next_batch(self) -> None:
        if self._ahead.empty():
            return
        batch = self._ahead.get()
        if isinstance(batch, Exception):
            raise batch
        if batch is None:
            self.ended = True
        else:
            self._frames = batch

    def _read(self, batches: Iterable[Batch]) -> None:
        try:
            for batch in batches:
                self._ahead.put(batch)
                if self._closed:
                    return
            self._ahead.put(None)
        except Exception as error:
            self._ahead.put(error)


def playing_s(batches: Iterable[Batch], speed: float, share_read: Callable[[], float]) -> float:
    """About how long `PacedFrames` would take. A long trace is judged by its beginning."""
    trace_s, latest_s, count = 0.0, 0.0, 0
    for batch in batches:
        steps_s = np.diff(batch.time_s, prepend=latest_s)
        trace_s += float(steps_s.clip(max=_LONGEST_SILENCE_S * max(speed, 1.0)).sum())
        latest_s += float(steps_s.sum())
        count += batch.size
        if count >= _MOST_PREVIEWED:
            return trace_s / share_read() / speed
    return trace_s / speed


def _part(batch: Any, rows: slice) -> Any:
    return batch._make(field[rows] if isinstance(field, np.ndarray) else field for field in batch)
