"""Where simulated frames and their truth go: files, or a bus in real time."""

import gzip
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import can
import numpy as np

from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, Frames
from cellgauge.bus.interface import open_bus
from cellgauge.bus.settings import CanSettings
from cellgauge.bus.traces import candump_text
from cellgauge.errors import CellgaugeError, InputError
from cellgauge.lab.simulate.string import Truth

_START_UNIX_S = 1_704_067_200  # a fixed date, so that a seed always gives the same file
_BY_PYTHON_CAN = (".asc", ".blf", ".trc", ".csv")
_TRUTH_HEADER = "time_s,cell,current_a,voltage_v,temperature_c,soc,r0_ohm,capacity_ah,soh\n"
_TRUTH_ROW = "%d,%d,%.4f,%.5f,%.3f,%.6f,%.6g,%.6g,%.5f\n"

FrameSink = Callable[[Frames], object]


def messages(frames: Frames, start_s: float = 0.0) -> Iterator[can.Message]:
    """The frames as python-can's messages."""
    for time_s, channel, can_id, length, data in zip(
        *(column.tolist() for column in frames[:5]),
        strict=True,
    ):
        yield can.Message(
            timestamp=start_s + time_s,
            arbitration_id=can_id & ~EXTENDED,
            is_extended_id=can_id >= EXTENDED,
            is_fd=length > CLASSIC_BYTES,
            channel=frames.channels[channel],
            data=data[:length],
        )


@contextmanager
def to_trace(path: Path) -> Iterator[FrameSink]:
    """A trace in the format that its name says. `-` is candump's, on standard output."""
    suffix = path.suffix.lower()
    if str(path) == "-":
        yield lambda frames: sys.stdout.buffer.write(candump_text(frames, _START_UNIX_S))
    elif suffix in _BY_PYTHON_CAN:
        with can.Logger(path) as logger:

            def write(frames: Frames) -> None:
                for message in messages(frames, _START_UNIX_S):
                    logger(message)

            yield write
    elif suffix in ("", ".log") or path.name.lower().endswith(".log.gz"):
        with gzip.GzipFile(path, "wb", 1, mtime=0) if suffix == ".gz" else path.open("wb") as file:
            yield lambda frames: file.write(candump_text(frames, _START_UNIX_S))
    else:
        endings = ", ".join((".log", ".log.gz", *_BY_PYTHON_CAN))
        raise InputError(f"{path}: cannot write this format. End the name in one of {endings}.")


@contextmanager
def to_bus(settings: CanSettings, *, fd: bool) -> Iterator[FrameSink]:
    """Transmits each frame when its time comes, counted from the first."""
    buses: dict[str, can.BusABC] = {}
    start_s: float | None = None

    def send(frames: Frames) -> None:
        nonlocal start_s
        for channel in set(frames.channels) - buses.keys():
            buses[channel] = stack.enter_context(open_bus(settings, channel, fd=fd))
        start_s = start_s or time.monotonic()
        for message in messages(frames, start_s):
            if (early_s := message.timestamp - time.monotonic()) > 0.001:
                time.sleep(early_s)
            channel, message.channel = str(message.channel), None
            try:
                buses[channel].send(message, timeout=1.0)
            except can.CanError as error:
                raise CellgaugeError(
                    f"cannot send on {channel}: {error}. Check that the interface is up, "
                    "and that another node acknowledges frames at the same bit rate."
                ) from error

    with ExitStack() as stack:
        yield send


@contextmanager
def to_truth(path: Path) -> Iterator[Callable[[Truth], None]]:
    """A row per whole second and cell, to join with a replay's cells.csv."""

    def write(truth: Truth) -> None:
        time_s, current_a, *by_cell = truth.rows(truth.time_s % 1 == 0)
        cell = np.arange(1, truth.soc.shape[1] + 1)
        table = np.stack(
            np.broadcast_arrays(time_s[:, None], cell, current_a[:, None], *by_cell), 2
        )
        file.write(_TRUTH_ROW * table[..., 0].size % tuple(table.ravel().tolist()))

    with path.open("w", encoding="ascii") as file:
        file.write(_TRUTH_HEADER)
        yield write
