"""One CAN channel, read on a thread of its own and reopened whenever it fails."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import can

from cellgauge.bus.adapters import GarbledFrameError
from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.bus.interface import BusUnavailableError, shut_down

BACKLOG_FRAMES = 2**16  # eight seconds of a saturated bus; beyond that the oldest are dropped
_REOPEN_S = 1.0
_RECEIVE_S = 0.2
_SEND_S = 0.05
_TAPPED_FRAMES = 4096

Heard = tuple[float, int, bytes]  # a frame's time, identifier and data


class Receiver:
    """Any python-can interface. Frames are stamped on arrival, as adapters' clocks vary."""

    def __init__(self, channel: str, open_bus: Callable[[], can.BusABC]) -> None:
        self.channel = channel
        self.problem: str | None = None  # why the channel cannot be read
        self._open_bus = open_bus
        self._bus: can.BusABC | None = None
        self._lock = threading.Lock()
        self._messages: deque[can.Message] = deque(maxlen=BACKLOG_FRAMES)
        self._skipped: Counter[str] = Counter()
        self._tapped_ids: frozenset[int] = frozenset()
        self._tapped: deque[Heard] = deque(maxlen=_TAPPED_FRAMES)
        self._latest_other: Heard | None = None
        self._sending = threading.Lock()
        self._crash: Exception | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"receive {channel}", daemon=True)

    @property
    def bus_off(self) -> str | None:
        """How the controller is off the bus, if it is and can tell."""
        return None

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=1.0)  # a driver may be stuck in a call of its own

    def take(self) -> tuple[Frames, Counter[str]]:
        """The frames since the last call, on `time.monotonic`, and those left out, by reason."""
        if self._crash:
            raise self._crash
        with self._lock:
            frames = self._take()
            skipped, self._skipped = self._skipped, Counter()
        return frames, skipped

    def overhear(self, can_ids: frozenset[int]) -> list[Heard]:
        """Since the last call: the frames of these identifiers, and the latest of any other.

        It is for a reader that cannot wait for a tick. `take` still gives every frame.
        """
        with self._lock:
            self._tapped_ids = can_ids
            self._fetch()
            heard = [*self._tapped, *filter(None, [self._latest_other])]
            self._tapped.clear()
            self._latest_other = None
        return heard

    def send(self, messages: Sequence[can.Message]) -> int:
        """Many adapters open only once, so sending shares the bus. Says how many went out."""
        if self._crash:
            raise self._crash
        if (bus := self._bus) is None:
            if self.problem:
                raise OSError("it is not open")
            return 0
        with self._sending, _as_os_error():
            for message in messages:
                bus.send(message, _SEND_S)
        return len(messages)

    def _fetch(self) -> None:
        """Bring in the frames that wait outside this process, if any do."""

    def _tap(self, time_s: float, can_id: int, data: bytes) -> None:
        if can_id in self._tapped_ids:
            self._tapped.append((time_s, can_id, data))
        else:
            self._latest_other = time_s, can_id, data

    def _take(self) -> Frames:
        frames = Frames.from_messages(list(self._messages))
        self._messages.clear()
        return frames

    def _listen(self, bus: can.BusABC) -> None:
        while not self._stopping.is_set():
            with _as_os_error():
                try:
                    message = bus.recv(_RECEIVE_S)
                except GarbledFrameError:
                    with self._lock:
                        self._skipped["garbled_frame"] += 1
                    continue
            self.problem = None
            if message is None:
                continue
            with self._lock:
                if message.is_error_frame or message.is_remote_frame:
                    self._skipped["error_frame" if message.is_error_frame else "remote_frame"] += 1
                    continue
                if len(self._messages) == BACKLOG_FRAMES:
                    self._skipped["dropped_frame"] += 1
                message.timestamp = time.monotonic()
                self._messages.append(message)
                if self._tapped_ids:
                    can_id = message.arbitration_id | EXTENDED * message.is_extended_id
                    self._tap(message.timestamp, can_id, bytes(message.data))

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                bus = self._bus = self._open_bus()
                try:
                    self._listen(bus)
                finally:
                    self._bus = None
                    shut_down(bus)
            except BusUnavailableError as error:
                self.problem = str(error)
            except OSError as error:
                self.problem = f"cannot read {self.channel}: {error.strerror or error}."
            except Exception as error:
                self._crash = error
                return
            self._stopping.wait(_REOPEN_S)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each vendor's driver fails in its own way
        raise OSError(str(error).rstrip(".") or type(error).__name__) from error
