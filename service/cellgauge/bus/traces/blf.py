"""Vector's binary log: containers, usually deflated, around a stream of objects."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, FD_BYTES
from cellgauge.bus.traces.rows import (
    CUT_OFF,
    ERROR_FRAME,
    MAX_EXTENDED_ID,
    MAX_STAMP_US,
    REMOTE_FRAME,
    SECOND_US,
    Bytes,
    Rows,
    Tally,
)
from cellgauge.bus.traces.scan import char, flagged_id
from cellgauge.bus.traces.source import BLOCK_BYTES, Source
from cellgauge.compiled import kernel, step
from cellgauge.errors import InputError
from cellgauge.measurement import Ints

MAGIC = b"LOGG"

_FILE_HEADER = struct.Struct("<4xL32x8H")  # its size, and the start as Windows's SYSTEMTIME
_OBJECT = struct.Struct("<4s4xLL")  # signature, size, type
_CONTAINER = struct.Struct("<H14x")  # compression method
_SIGNATURE = int.from_bytes(b"LOBJ", "little")
_OBJECT_BYTES = _OBJECT.size
_MAX_OBJECT_BYTES = 2**25
_SMALLEST_FRAME_BYTES = 48
_MAX_PADDING = 8

_CAN, _CAN_2, _FD, _FD_64, _LOG_CONTAINER = 1, 86, 100, 101, 10
_ERROR_TYPES = (2, 73, 104)
_DATA, _ERROR, _REMOTE, _MALFORMED, _OTHER = range(5)


@step
def _field(data: Bytes, at: int, size: int) -> int:
    value = 0
    for byte in range(size):
        value |= char(data, at + byte) << 8 * byte
    return value


@step
def _read_object(data: Bytes, at: int, size: int, rows: Rows, row: int) -> int:
    """Read an object into a row if it is a data frame, and say what it was."""
    kind = _field(data, at + 12, 4)
    if kind in _ERROR_TYPES:
        return _ERROR
    if kind not in (_CAN, _CAN_2, _FD, _FD_64):
        return _OTHER
    body, end = at + _field(data, at + 4, 2), at + size
    first = body + (40 if kind == _FD_64 else 20 if kind == _FD else 8)
    if body < at + 32 or max(first, body + 16) > end:
        return _MALFORMED
    if kind == _FD_64:
        channel, length = char(data, body), char(data, body + 2)
        remote = char(data, body + 12) & 0x10
        extension = char(data, body + 35)
        room = (extension if 0 < extension < size else size) + at - first
    else:
        channel, remote = _field(data, body, 2), char(data, body + 2) & 0x80
        length = char(data, body + 14) if kind == _FD else min(char(data, body + 3), CLASSIC_BYTES)
        room = end - first
    if remote:
        return _REMOTE
    ticks = _field(data, at + 24, 8)
    in_tens_of_us = _field(data, at + 16, 4) == 1  # otherwise nanoseconds
    if ticks < 0 or (in_tens_of_us and ticks > MAX_STAMP_US // 10) or length > FD_BYTES:
        return _MALFORMED
    can_id = _field(data, body + 4, 4)
    rows.stamp_us[row] = ticks * 10 if in_tens_of_us else ticks // 1000 + (ticks % 1000 >= 500)
    rows.can_id[row] = flagged_id(can_id & MAX_EXTENDED_ID, can_id >= EXTENDED)
    rows.channel[row], rows.length[row] = channel, length
    for column in range(min(length, room)):  # CANoe leaves out zeros at the end
        rows.data[row, column] = char(data, first + column)
    return _DATA


@kernel
def _scan_objects(data: Bytes, rows: Rows, counts: Ints) -> int:
    """Read whole objects, count them by what they were, and return where the rest begins."""
    at = lost = 0
    while at + _OBJECT_BYTES <= len(data):
        size = _field(data, at + 8, 4)
        if _field(data, at, 4) != _SIGNATURE or not _OBJECT_BYTES <= size <= _MAX_OBJECT_BYTES:
            at, lost = at + 1, lost + 1
            counts[_MALFORMED] += lost == _MAX_PADDING
        elif at + size <= len(data):
            counts[_read_object(data, at, size, rows, counts[_DATA])] += 1
            at, lost = at + size, 0
        else:
            break
    return at


def read_blf(source: Source, tally: Tally) -> Iterator[Rows]:
    if len(source.head) < _FILE_HEADER.size:
        raise InputError(
            f"{source.name}: the BLF header is cut off. Copy it from the logger again."
        )
    header_bytes, year, month, _, day, *time, millisecond = _FILE_HEADER.unpack_from(source.head)
    source.read(min(header_bytes, BLOCK_BYTES))
    try:
        start = datetime(year, month, day, time[0], time[1], time[2], millisecond * 1000, UTC)
        start_us = round(start.timestamp() * SECOND_US)
    except ValueError:
        start_us = 0
    rest = b""
    for block, broken in _unpacked(source, tally):
        data = rest + block
        rows = Rows.blank(len(data) // _SMALLEST_FRAME_BYTES + 1, FD_BYTES)
        counts = np.zeros(_OTHER + 1, np.int64)
        end = _scan_objects(np.frombuffer(data, np.uint8), rows, counts)
        rest = b"" if broken else data[end:]
        tally.skipped += Counter(
            {ERROR_FRAME: int(counts[_ERROR]), REMOTE_FRAME: int(counts[_REMOTE])}
        )
        if counts[_MALFORMED]:
            tally.malformed(
                f"{source.name}, before byte {source.position}", int(counts[_MALFORMED])
            )
        rows = rows.take(slice(counts[_DATA])).narrowed()
        places = np.zeros(256, np.uint8)
        for number in np.flatnonzero(np.bincount(rows.channel)):
            places[number] = tally.channel(str(number))
        yield rows._replace(stamp_us=rows.stamp_us + start_us, channel=places[rows.channel])
    if rest.strip(b"\0"):
        tally.skipped[CUT_OFF] += 1


def _unpacked(source: Source, tally: Tally) -> Iterator[tuple[bytes, bool]]:
    """The stream of objects in blocks, and for each whether a part is missing after it."""
    block = bytearray()
    for contents in _containers(source):
        if contents is None:
            tally.malformed(f"{source.name}, before byte {source.position}")
        block += contents or b""
        if contents is None or len(block) >= BLOCK_BYTES:
            yield bytes(block), contents is None
            block.clear()
    yield bytes(block), False


def _containers(source: Source) -> Iterator[bytes | None]:
    """What each holds, or None in place of a stretch that is damaged."""
    stored = bytearray()
    passed = 0
    while True:
        stored += source.read(max(_OBJECT.size + _CONTAINER.size - len(stored), 0))
        if len(stored) < _OBJECT.size:
            return
        signature, size, kind = _OBJECT.unpack_from(stored)
        if signature != b"LOBJ" or not _OBJECT.size <= size <= _MAX_OBJECT_BYTES:
            if (start := stored.find(b"LOBJ", 1)) < 0:
                start = len(stored) - 3
                stored += source.read(BLOCK_BYTES)
            del stored[:start]
            passed += start
            continue
        if passed >= _MAX_PADDING:
            yield None
        stored += source.read(max(size - len(stored), 0))
        whole, passed = bytes(stored[:size]), 0
        del stored[:size]
        yield _inflated(whole, len(whole) < size) if kind == _LOG_CONTAINER else whole


def _inflated(container: bytes, cut_off: bool) -> bytes | None:
    inflater = zlib.decompressobj()
    packed = container[_OBJECT.size + _CONTAINER.size :]
    try:
        (method,) = _CONTAINER.unpack_from(container, _OBJECT.size)
        contents = inflater.decompress(packed, _MAX_OBJECT_BYTES) if method else packed
    except (zlib.error, struct.error):
        return None
    return contents if cut_off or inflater.eof or not method else None
