"""SocketCAN, read in batches: one system call and no Python object for hundreds of frames."""

import ctypes
import errno
import os
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from typing import Any, cast

import can
import numpy as np
from can.typechecking import CanFilters
from numpy.typing import NDArray

from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, FD_BYTES, Frames
from cellgauge.bus.receiver import BACKLOG_FRAMES, Receiver

# From Linux's can.h, can/error.h, if.h, socket.h and sock_diag.h, for a 64-bit system.
_REMOTE, _ERROR = 0x4000_0000, 0x2000_0000
_BUS_OFF, _RESTARTED = 0x40, 0x100
_SO_TIMESTAMPNS, _SO_MEMINFO = 35, 55
_MEMINFO_DROPS = struct.Struct("32xI")
_SIOCGIFFLAGS, _IFF_UP, _IFF_RUNNING = 0x8913, 1, 0x40
_INTERFACE_FLAGS = struct.Struct("16sH22x")  # ifreq
_FRAME_BYTES, _CONTROL_BYTES = 72, 32
_SLOT = np.dtype(
    [
        *(("can_id", "u4"), ("length", "u1"), ("", "V3"), ("data", "u1", FD_BYTES)),  # canfd_frame
        *(("control", "V16"), ("unix_s", "i8"), ("unix_ns", "i8")),  # cmsghdr and timespec
        ("time_s", "f8"),
    ]
)
_VECTOR = np.dtype([("base", "u8"), ("bytes", "u8")])
_HEADER = np.dtype(
    [("name", "V16")]
    + [(name, "u8") for name in ("vector", "vectors", "control", "control_bytes", "flags", "bytes")]
)

_SLOTS = 1024
_BUFFER_BYTES = 2**22  # asked for; the kernel grants twice net.core.rmem_max at most
_FILLS_BYTES_PER_S = 20e6  # a saturated bus, twice over, at the 1 kB that a frame is charged
_LONGEST_PAUSE_S = 0.1
# With a restart-ms, a controller that goes off the bus is back before a tick can see it.
_REPEATS, _REPEATS_WITHIN_S = 3, 60.0


class _Batches:
    """recvmmsg, which Python's socket module lacks."""

    def __init__(self) -> None:
        self._slots = np.zeros(_SLOTS, _SLOT)
        self._vectors = np.zeros(_SLOTS, _VECTOR)
        self._headers = np.zeros(_SLOTS, _HEADER)
        self._vectors["base"], self._vectors["bytes"] = _addresses(self._slots), _FRAME_BYTES
        self._headers["vector"], self._headers["vectors"] = _addresses(self._vectors), 1
        self._headers["control"] = _addresses(self._slots) + _FRAME_BYTES
        self._headers["control_bytes"] = _CONTROL_BYTES
        self._address = ctypes.c_void_p(self._headers.ctypes.data)
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg

    def receive(self, sock: socket.socket) -> NDArray[Any]:
        """What is waiting, in slots that the next call overwrites."""
        count = self._recvmmsg(sock.fileno(), self._address, _SLOTS, int(socket.MSG_DONTWAIT), None)
        if count < 0 and (code := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR):
            raise OSError(code, os.strerror(code))
        return self._slots[: max(count, 0)]


def _addresses(array: NDArray[Any]) -> NDArray[np.int64]:
    return array.ctypes.data + array.itemsize * np.arange(len(array))


def _interface_flags(sock: socket.socket) -> int:
    import fcntl  # not on Windows

    if sock.family != socket.AF_CAN or not (name := sock.getsockname()[0]):
        return _IFF_UP | _IFF_RUNNING
    answer = fcntl.ioctl(sock, _SIOCGIFFLAGS, _INTERFACE_FLAGS.pack(os.fsencode(name), 0))
    return int(_INTERFACE_FLAGS.unpack(answer)[1])


class SocketReceiver(Receiver):
    """Frames bear the kernel's stamps, so they can wait in its buffer to be fetched together."""

    def __init__(self, channel: str, open_bus: Callable[[], can.BusABC]) -> None:
        super().__init__(channel, open_bus)
        self.filters: CanFilters | None = None
        self._batches = _Batches()
        self._backlog: deque[bytes] = deque()
        self._backlog_frames = 0
        self._socket: socket.socket | None = None
        self._error: OSError | None = None
        self._fetched_s = 0.0
        self._kernel_drops = 0
        self._running = True  # by the interface's flags, which also show what came before us
        self._went_off = False  # by the latest frames
        self._went_off_s: deque[float] = deque(maxlen=_REPEATS)

    @property
    def bus_off(self) -> str | None:
        if self._went_off or not self._running:
            return f"{self.channel} is off the bus, and stays so unless it has a restart-ms."
        times_s = self._went_off_s
        if len(times_s) == _REPEATS and time.monotonic() - times_s[0] < _REPEATS_WITHIN_S:
            return f"{self.channel} keeps going off the bus and being restarted."
        return None

    def _listen(self, bus: can.BusABC) -> None:
        sock: socket.socket = cast(Any, bus).socket
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        buffer_bytes = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        pause_s = min(buffer_bytes / _FILLS_BYTES_PER_S, _LONGEST_PAUSE_S)
        with self._lock:
            self._socket, self._error = sock, None
            self._fetched_s, self._kernel_drops = time.monotonic(), 0
        applied = None
        try:
            while not self._stopping.is_set():
                if self.filters is not applied:
                    bus.set_filters(applied := self.filters)
                with self._lock:
                    self._fetch()
                    if self._error:
                        raise self._error
                # The kernel says only once that it is down, and a send may be the call it tells.
                if not (flags := _interface_flags(sock)) & _IFF_UP:
                    raise OSError(errno.ENETDOWN, os.strerror(errno.ENETDOWN))
                self._running = bool(flags & _IFF_RUNNING)
                self.problem = None  # only now: an interface that is down still opens
                time.sleep(pause_s)
        finally:
            with self._lock:
                self._socket, self._running, self._went_off = None, True, False

    def _fetch(self) -> None:
        """Move what the kernel holds to the backlog."""
        if self._socket is None:
            return
        earliest_s, self._fetched_s = self._fetched_s, time.monotonic()
        for _ in range(BACKLOG_FRAMES // _SLOTS):
            try:
                slots = self._batches.receive(self._socket)
            except OSError as error:  # reported once, to whichever thread asks
                self._error = error
                return
            if len(slots):
                self._keep(slots, earliest_s)
            if len(slots) < _SLOTS:
                return

    def _keep(self, slots: NDArray[Any], earliest_s: float) -> None:
        # The stamps follow the wall clock. If that has stepped since a frame came, all that is
        # known is that it came between the last fetch and now.
        now_s, unix_s = time.monotonic(), time.time()
        time_s = slots["unix_s"] - unix_s + 1e-9 * slots["unix_ns"] + now_s
        slots["time_s"] = np.minimum(np.maximum(time_s, earliest_s), now_s)
        if self._tapped_ids:
            self._tap_slots(slots)
        self._backlog.append(slots.tobytes())
        self._backlog_frames += len(slots)
        while self._backlog_frames > BACKLOG_FRAMES:
            dropped = len(self._backlog.popleft()) // _SLOT.itemsize
            self._backlog_frames -= dropped
            self._skipped["dropped_frame"] += dropped

    def _tap_slots(self, slots: NDArray[Any]) -> None:
        tapped = np.isin(slots["can_id"], list(self._tapped_ids))
        tapped[np.flatnonzero(~tapped & (slots["can_id"] & _ERROR == 0))[-1:]] = True
        for slot in slots[tapped]:
            data = slot["data"][: slot["length"]].tobytes()
            self._tap(float(slot["time_s"]), int(slot["can_id"]), data)

    def _take(self) -> Frames:
        self._fetch()
        self._count_kernel_drops()
        slots = np.frombuffer(b"".join(self._backlog), _SLOT)
        self._backlog.clear()
        self._backlog_frames = 0
        slots = self._data_frames(slots)
        length = slots["length"].copy()
        width = FD_BYTES if length.max(initial=0) > CLASSIC_BYTES else CLASSIC_BYTES
        data = slots["data"][:, :width].copy()
        short = np.flatnonzero(length < width)
        data[short] *= np.arange(width) < length[short, None]
        channel = np.zeros(len(slots), np.uint8)
        return Frames(slots["time_s"].copy(), channel, slots["can_id"].copy(), length, data)

    def _count_kernel_drops(self) -> None:
        if self._socket:
            meminfo = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            (drops,) = _MEMINFO_DROPS.unpack(meminfo)
            self._skipped["dropped_frame"] += (drops - self._kernel_drops) % 2**32
            self._kernel_drops = drops

    def _data_frames(self, slots: NDArray[Any]) -> NDArray[Any]:
        """Count the others, and learn from them whether the controller is off the bus."""
        can_id = slots["can_id"] & (EXTENDED - 1)
        if can_id.max(initial=0) < _ERROR:
            self._went_off &= not len(slots)
            return slots
        errors, data = can_id & _ERROR != 0, can_id < _ERROR
        self._skipped["error_frame"] += int(errors.sum())
        self._skipped["remote_frame"] += int((can_id & _REMOTE != 0).sum())
        off = errors & (can_id & _BUS_OFF != 0)
        self._went_off_s.extend(slots["time_s"][off].tolist())
        telling = np.flatnonzero(off | data | (errors & (can_id & _RESTARTED != 0)))
        if len(telling):
            self._went_off = bool(off[telling[-1]])
        return slots.compress(data)
