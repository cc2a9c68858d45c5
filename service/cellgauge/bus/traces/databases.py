"""MF4 and python-can's SQLite, which python-can reads, and only from a file."""

import gc
import importlib
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import can
from can.io import mf4

from cellgauge.bus.traces.rows import ERROR_FRAME, REMOTE_FRAME, SECOND_US, Row, Rows, Tally
from cellgauge.bus.traces.source import Source
from cellgauge.errors import InputError, require_extra

_BATCH_FRAMES = 16_384


def read_database(source: Source, tally: Tally, kind: str) -> Iterator[Rows]:
    if kind == "MF4":
        require_extra("mf4", "asammdf")
        if vars(mf4)["asammdf"] is None:  # it was hidden while python-can was imported
            importlib.reload(mf4)
    frames = _data_frames(source, tally, kind)
    while (rows := tally.columns(islice(frames, _BATCH_FRAMES))).size:
        yield rows


def _data_frames(source: Source, tally: Tally, kind: str) -> Iterator[Row]:
    for number, message in enumerate(_messages(source, kind), 1):
        if message.is_error_frame or message.is_remote_frame:
            tally.skipped[ERROR_FRAME if message.is_error_frame else REMOTE_FRAME] += 1
            continue
        channel = "" if message.channel is None else str(message.channel)
        try:
            stamp_us, data = round(message.timestamp * SECOND_US), bytes(message.data)
            yield tally.admit(
                Row(stamp_us, channel, message.arbitration_id, message.is_extended_id, data)
            )
        except (ValueError, TypeError, OverflowError):
            tally.malformed(f"{source.name}, frame {number}")


def _messages(source: Source, kind: str) -> Iterator[can.Message]:
    with ExitStack() as stack:
        path = source.plain_path
        if path is None:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"trace.{kind}")
            with path.open("wb") as copy:
                copy.writelines(source.blocks())
        try:
            yield from stack.enter_context(
                mf4.MF4Reader(path) if kind == "MF4" else can.SqliteReader(path)
            )
        except Exception as error:  # on a damaged file these readers raise almost anything
            cause = str(error)
            # asammdf's half-built reader would print a traceback when it is collected.
            stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
            sys.unraisablehook = lambda _: None
        else:
            return
        if kind == "MF4":
            gc.collect()
    raise InputError(
        f"{source.name}: cannot read it as {kind} with CAN frames: {cause}. "
        "Copy it from the logger again, or export it as ASC or BLF."
    )
