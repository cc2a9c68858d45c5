"""The kernel that applies a decode plan to a batch of frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.bus.plan import (
    EXACT,
    INTEGER,
    PRESENT_IF,
    PRIORITY,
    UNSIGNED_64,
    VALID_IF,
    Table,
)
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Flags, Floats, Ints, Quantity

SKIP_REASONS = ("unmapped_frame", "short_frame", "other_channel", "other_sender")
_UNMAPPED, _SHORT, _OTHER_CHANNEL, _OTHER_SENDER = range(len(SKIP_REASONS))
_GOOD, _INVALID, _ABSENT, _CUT_OFF = range(4)
_BALANCING = int(Quantity.BALANCING)
_SENDER_HOLD_S = 60.0  # longer than the slowest cell takes to report

Bytes = NDArray[np.uint8]


@step
def _raw(bits: Any, data: Bytes, frame: int) -> int:
    # Unsigned indices spare numba's test for negative ones.
    row, byte = np.uint64(frame), bits.byte
    raw, filled = np.int64(data[row, np.uint64(byte)]) >> bits.shift, 8 - bits.shift
    while filled < bits.width:
        byte += bits.direction
        raw |= np.int64(data[row, np.uint64(byte)]) << filled
        filled += 8
    return int(raw & bits.ones)


@step
def _number(reading: Any, raw: int) -> float:
    if reading.kind == INTEGER:
        return float((raw ^ reading.sign_bit) - reading.sign_bit)
    if reading.kind == UNSIGNED_64:
        return float(np.uint64(raw))
    if reading.width == 32:
        return float(np.uint32(raw).view(np.float32))
    return float(np.int64(raw).view(np.float64))


@step
def _find_message(can_id: int, masks: Ints, keys: Ints, messages: Table) -> int:
    for k in range(len(masks)):
        key = can_id & masks[k]
        row, left = 0, len(keys)
        while left > 1:  # a bisection without branches to mispredict
            half = left >> 1
            row += half * (keys[np.uint64(row + half)] <= key)
            left -= half
        if keys[row] == key and messages[row]["mask"] == masks[k]:
            return row
    return -1


@step
def _follows_sender(message: Any, can_id: int, time_s: float) -> bool:
    """Keep to one J1939 address, the DBC's if it is heard, so that two packs never mix."""
    sender = can_id & ~PRIORITY
    if sender == message.can_id & ~PRIORITY or time_s - message.heard_s > _SENDER_HOLD_S:
        message.sender = sender
    if sender != message.sender:
        return False
    message.heard_s = time_s
    return True


@step
def _find_page(message: Any, data: Bytes, frame: int, length: int) -> int:
    last = message.end - 1
    if message.width == 0 or message.bytes_needed > length:
        return int(last)
    selected = _raw(message, data, frame)
    return int(message.first + selected if 0 <= selected < last - message.first else last)


@step
def _judge(reading: Any, checks: Table, values: Ints, data: Bytes, frame: int, length: int) -> int:
    verdict = _GOOD
    for row in range(reading.first, reading.end):
        check: Any = checks[row]
        if check.bytes_needed > length:
            if check.effect == PRESENT_IF:
                return _CUT_OFF
            verdict = _INVALID  # its flag did not arrive
            continue
        raw, listed = _raw(check, data, frame), False
        for k in range(check.first, check.end):
            listed |= values[k] == raw
        if check.effect == PRESENT_IF:
            if not listed:
                return _ABSENT
        elif listed != (check.effect == VALID_IF):
            verdict = _INVALID
    return _CUT_OFF if reading.bytes_needed > length else verdict


@kernel
def unpack(
    time_s: Floats,
    bus: Bytes,
    can_id: NDArray[np.uint32],
    length: NDArray[np.uint16],
    data: Bytes,
    wanted: Flags,  # by bus and quantity
    skipped: Ints,
    masks: Ints,
    keys: Ints,
    messages: Table,
    pages: Table,
    readings: Table,
    checks: Table,
    values: Ints,
) -> tuple[Floats, Bytes, NDArray[np.uint16], Floats, int]:
    """The columns of `Measurements`, and how many of their rows are filled."""
    page_of = np.empty(len(time_s), np.int32)
    room = 0
    for frame in range(len(time_s)):
        page_of[frame] = -1
        row = _find_message(np.int64(can_id[frame]), masks, keys, messages)  # type: ignore[arg-type]
        if row < 0:
            skipped[_UNMAPPED] += 1
            continue
        message: Any = messages[row]
        if message.mask != EXACT and not _follows_sender(message, can_id[frame], time_s[frame]):
            skipped[_OTHER_SENDER] += 1
            continue
        page_of[frame] = _find_page(message, data, frame, length[frame])
        page: Any = pages[page_of[frame]]
        room += page.end - page.first
        if page.end == page.first:
            skipped[_SHORT if message.bytes_needed > length[frame] else _UNMAPPED] += 1
            page_of[frame] = -1

    out_time_s, out_value = np.empty(room, np.float64), np.empty(room, np.float64)
    out_quantity, out_channel = np.empty(room, np.uint8), np.empty(room, np.uint16)
    count = 0
    for frame in range(len(time_s)):
        if page_of[frame] < 0:
            continue
        page = pages[page_of[frame]]
        before, reason = count, _UNMAPPED
        stamp_s, on_bus, size = time_s[frame], bus[frame], length[frame]
        for row in range(page.first, page.end):
            reading: Any = readings[np.uint64(row)]
            if not wanted[on_bus, reading.quantity]:
                reason = _OTHER_CHANNEL
                continue
            verdict = _judge(reading, checks, values, data, frame, size)
            if verdict == _CUT_OFF:
                reason = _SHORT
            if verdict >= _ABSENT:
                continue
            value = _number(reading, _raw(reading, data, frame)) * reading.scale + reading.offset
            if reading.quantity == _BALANCING:
                value = 1.0 if value != 0 else 0.0
            out = np.uint64(count)
            out_quantity[out], out_channel[out] = reading.quantity, reading.channel
            out_time_s[out] = stamp_s
            out_value[out] = value if verdict == _GOOD and abs(value) < np.inf else np.nan
            count += 1
        if count == before or reason == _SHORT:
            skipped[reason] += 1
    return out_time_s, out_quantity, out_channel, out_value, count
