"""The kernels that apply a decode plan to a batch of frames."""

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
from cellgauge.measurement import Flags, Floats, Ints, Measurements, Quantity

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
def _words(data: Bytes, frame: int) -> tuple[int, int]:
    """The first eight bytes, as a little-endian and a big-endian number."""
    intel = motorola = 0
    for byte in range(8):
        value: Any = np.int64(data[np.uint64(frame), byte])
        intel, motorola = intel | value << 8 * byte, motorola | value << 56 - 8 * byte
    return intel, motorola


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


@step
def _plain_raw(reading: Any, intel: int, motorola: int) -> int:
    word = intel if reading.direction > 0 else motorola
    return int((word >> reading.word_shift) & reading.ones)


@step
def _unpack_plain(
    page: Any,
    readings: Table,
    intel: int,
    motorola: int,
    time_s: float,
    out: Measurements,
    count: int,
) -> int:
    """Most frames have nothing to check, and take half the time in a loop of their own."""
    for k in range(page.end - page.first):
        reading: Any = readings[np.uint64(page.first + k)]
        whole = (_plain_raw(reading, intel, motorola) ^ reading.sign_bit) - reading.sign_bit
        at = np.uint64(count + k)
        out.value[at], out.time_s[at] = float(whole) * reading.scale + reading.offset, time_s
        out.quantity[at], out.channel[at] = reading.quantity, reading.channel
    return int(count + page.end - page.first)


@kernel
def route(
    time_s: Floats,
    can_id: NDArray[np.uint32],
    length: NDArray[np.uint16],
    data: Bytes,
    masks: Ints,
    keys: Ints,
    messages: Table,
    pages: Table,
    skipped: Ints,
    page_of: Ints,
) -> int:
    """Find each frame's page, or -1, and say how many readings they can hold in all."""
    room = 0
    for frame in range(len(time_s)):
        page_of[frame] = -1
        own_id, size = np.int64(can_id[frame]), np.int64(length[frame])
        row = _find_message(own_id, masks, keys, messages)  # type: ignore[arg-type]
        if row < 0:
            skipped[_UNMAPPED] += 1
            continue
        message: Any = messages[row]
        if message.mask != EXACT and not _follows_sender(message, own_id, time_s[frame]):  # type: ignore[arg-type]
            skipped[_OTHER_SENDER] += 1
            continue
        found = _find_page(message, data, frame, size)  # type: ignore[arg-type]
        page: Any = pages[found]
        if page.end == page.first:
            skipped[_SHORT if message.bytes_needed > size else _UNMAPPED] += 1
        else:
            page_of[frame] = found
            room += page.end - page.first
    return room


@kernel
def unpack(
    time_s: Floats,
    bus: Bytes,
    length: NDArray[np.uint16],
    data: Bytes,
    page_of: Ints,
    wanted: Flags,  # by bus and quantity
    pages: Table,
    readings: Table,
    checks: Table,
    values: Ints,
    skipped: Ints,
    out: Measurements,
) -> int:
    """Fill the rows of `out`, and say how many."""
    count, all_wanted = 0, True
    for each in wanted.flat:
        all_wanted &= bool(each)
    for frame in range(len(time_s)):
        if page_of[frame] < 0:
            continue
        page: Any = pages[np.uint64(page_of[frame])]
        before, reason = count, _UNMAPPED
        stamp_s, on_bus, size = time_s[frame], bus[frame], length[frame]
        intel, motorola = _words(data, frame)
        if all_wanted and size >= page.plain_bytes:
            count = _unpack_plain(page, readings, intel, motorola, stamp_s, out, count)
            continue
        for row in range(page.first, page.end):
            reading: Any = readings[np.uint64(row)]
            quantity = reading.quantity
            if not wanted[on_bus, quantity]:
                reason = _OTHER_CHANNEL
                continue
            if reading.plain and reading.bytes_needed <= size:
                verdict, raw = _GOOD, _plain_raw(reading, intel, motorola)
            else:
                verdict = _judge(reading, checks, values, data, frame, size)
                if verdict == _CUT_OFF:
                    reason = _SHORT
                if verdict >= _ABSENT:
                    continue
                raw = _raw(reading, data, frame)
            number = _number(reading, raw) * reading.scale + reading.offset
            if quantity == _BALANCING:
                number = 1.0 if number != 0 else 0.0
            at = np.uint64(count)
            out.quantity[at], out.channel[at], out.time_s[at] = quantity, reading.channel, stamp_s
            out.value[at] = number if verdict == _GOOD and abs(number) < np.inf else np.nan
            count += 1
        if count == before or reason == _SHORT:
            skipped[reason] += 1
    return count
