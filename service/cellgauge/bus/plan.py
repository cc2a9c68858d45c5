"""A signal map compiled to the flat tables that the decoding kernel walks.

An identifier leads to a message, the message's selector to a page, and the page lists the
readings that such a frame can hold. Each reading has its checks: multiplexers and flags.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from cantools.database.can import Message, Signal
from numpy.typing import NDArray

from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.errors import InputError
from cellgauge.measurement import Ints, Quantity
from cellgauge.signals.mapping import Condition, Slot, Slots

EXACT = 0xFFFF_FFFF
PRIORITY = 0x1C00_0000  # of a J1939 identifier
INTEGER, UNSIGNED_64, FLOAT = range(3)
PRESENT_IF, VALID_IF, VALID_UNLESS = range(3)
_MAX_PAGES = 8192


def _record(*parts: tuple[str, Any]) -> np.dtype[np.void]:
    return np.dtype(list(parts), align=True)


# A signal's bits: from bit `shift` of `byte` upwards, going on in the byte at `direction`.
_BITS = [(name, "i4") for name in ("byte", "shift", "direction", "width", "bytes_needed")]
_BITS += [("ones", "i8")]  # a mask of `width` bits
_SPAN = [("first", "i4"), ("end", "i4")]  # rows of the next table
_MESSAGE = _record(
    *_BITS, *_SPAN, ("can_id", "i8"), ("mask", "i8"), ("sender", "i8"), ("heard_s", "f8")
)
# In a frame of at least `plain_bytes`, all of a page's readings are plain numbers.
_PAGE = _record(*_SPAN, ("plain_bytes", "i4"))
_READING = _record(
    *_BITS,
    *_SPAN,
    ("sign_bit", "i8"),
    ("kind", "u1"),
    ("quantity", "u1"),
    ("channel", "u2"),
    ("scale", "f8"),
    ("offset", "f8"),
    # A plain reading is an integer without checks in the first eight bytes: one shift of a word.
    ("plain", "?"),
    ("word_shift", "u1"),
)
_CHECK = _record(*_BITS, *_SPAN, ("effect", "i4"))

Table = NDArray[np.void]


class Plan(NamedTuple):
    masks: Ints  # the strictest first
    keys: Ints  # each message's masked identifier, ascending
    messages: Table
    pages: Table  # a message's last page serves every value of its selector that has none
    readings: Table
    checks: Table
    values: Ints


class _Entry(NamedTuple):
    quantity: Quantity
    channel: int
    slot: Slot


def compile_plan(signal_map: Slots, all_messages: Sequence[Message]) -> Plan:
    masks = _masks(all_messages)
    by_key: dict[int, list[_Entry]] = defaultdict(list)
    for quantity in sorted(signal_map):  # so that current comes first within a frame
        for channel, slot in enumerate(signal_map[quantity]):
            can_id = dbc_id(slot.message)
            by_key[can_id & masks[can_id]].append(_Entry(quantity, channel, slot))
    tables = _Tables()
    for key in sorted(by_key):
        can_id = dbc_id(by_key[key][0].slot.message)
        tables.add_message(can_id, masks[can_id], by_key[key])
    messages = np.array(tables.messages, _MESSAGE)
    return Plan(
        masks=np.array(sorted(set(messages["mask"].tolist()), reverse=True), np.int64),
        keys=np.array(sorted(by_key), np.int64),
        messages=messages,
        pages=np.array(tables.pages, _PAGE),
        readings=np.array(tables.readings, _READING),
        checks=np.array(tables.checks, _CHECK),
        values=np.array(tables.values, np.uint64).view(np.int64),
    )


def _masks(messages: Sequence[Message]) -> dict[int, int]:
    """The bits of each identifier that count. J1939 drops all that the DBC does not rely on."""
    masks = {dbc_id(message): EXACT for message in messages}
    j1939 = {dbc_id(m) for m in messages if m.protocol == "j1939" and m.is_extended_frame}
    for any_address in (False, True):
        loose = {can_id: _j1939_mask(can_id, any_address) for can_id in masks}
        users = Counter(can_id & mask for can_id, mask in loose.items())
        masks |= {can_id: loose[can_id] for can_id in j1939 if users[can_id & loose[can_id]] == 1}
    return masks


def _j1939_mask(can_id: int, any_address: bool) -> int:
    has_destination = (can_id >> 16) & 0xFF < 240
    addresses = 0xFFFF if has_destination else 0xFF
    return EXACT & ~PRIORITY & ~(addresses * any_address)


class _Tables:
    def __init__(self) -> None:
        self.messages: list[tuple[float, ...]] = []
        self.pages: list[tuple[int, int, int]] = []
        self.readings: list[tuple[float, ...]] = []
        self.checks: list[tuple[int, ...]] = []
        self.values: list[int] = []

    def add_message(self, can_id: int, mask: int, entries: list[_Entry]) -> None:
        selector, page_count = _selector(entries)
        pages: list[list[tuple[float, ...]]] = [[] for _ in range(page_count + 1)]
        for entry in entries:
            reading = self._reading(entry, selector)
            chosen = [set(raw) for signal, raw in entry.slot.present if signal is selector]
            for page in set.intersection(*chosen) if chosen else range(len(pages)):
                pages[page].append(reading)
        first = len(self.pages)
        for readings in pages:
            span = len(self.readings), len(self.readings) + len(readings)
            self.pages.append((*span, _plain_bytes(np.array(readings, _READING))))
            self.readings += readings
        bits = _bits(selector) if selector else (0,) * len(_BITS)
        self.messages.append((*bits, first, len(self.pages), can_id, mask, -1, -np.inf))

    def _reading(self, entry: _Entry, selector: Signal | None) -> tuple[float, ...]:
        slot, first = entry.slot, len(self.checks)
        self._add_checks(PRESENT_IF, (c for c in slot.present if c.signal is not selector))
        self._add_checks(VALID_IF, slot.valid)
        if slot.invalid_raw:
            self._add_checks(VALID_UNLESS, [Condition(slot.signal, slot.invalid_raw)])
        bits = byte, shift, direction, _, bytes_needed, _ = _bits(slot.signal, slot.bit)
        sign_bit, kind = _coding(slot.signal, slot.signed) if slot.bit is None else (0, INTEGER)
        plain = kind == INTEGER and first == len(self.checks) and bytes_needed <= 8
        return (
            *(*bits, first, len(self.checks), sign_bit, kind),
            *(entry.quantity, entry.channel, slot.scale, slot.offset),
            *(plain, plain * (shift + 8 * (byte if direction > 0 else 7 - byte))),
        )

    def _add_checks(self, effect: int, conditions: Iterable[Condition]) -> None:
        for signal, raw in conditions:
            first = len(self.values)
            self.values += [pattern for value in raw for pattern in _bit_patterns(signal, value)]
            self.checks.append((*_bits(signal), first, len(self.values), effect))


def _plain_bytes(readings: Any) -> int:
    """A flag is no number, and a vast scale could make one infinite."""
    bounded = np.maximum(abs(readings["scale"]), abs(readings["offset"])) < 1e100
    plain = readings["plain"] & bounded & (readings["quantity"] != Quantity.BALANCING)
    return int(readings["bytes_needed"].max(initial=0)) if plain.all() else 2**30


def _selector(entries: list[_Entry]) -> tuple[Signal | None, int]:
    """The multiplexer or index that best tells a message's readings apart, and its pages."""
    seen: dict[Signal, set[int]] = defaultdict(set)
    for entry in entries:
        for signal, raw in entry.slot.present:
            seen[signal].update(raw)
    small = [signal for signal, raw in seen.items() if min(raw) >= 0 and max(raw) < _MAX_PAGES]
    selector = max(small, key=lambda signal: len(seen[signal]), default=None)
    return selector, max(seen[selector]) + 1 if selector else 0


def _coding(signal: Signal, signed: bool) -> tuple[int, int]:
    """The sign bit to extend, if any, and the kind of number."""
    if signal.is_float:
        return 0, FLOAT
    if signal.length == 64:
        return 0, INTEGER if signed else UNSIGNED_64
    return signed << (signal.length - 1), INTEGER


def _bit_patterns(signal: Signal, raw: int) -> set[int]:
    """How a raw value looks on the wire. For a float it may be the number or its bits."""
    patterns = {raw % 2**signal.length}
    if signal.is_float:
        patterns.add(int.from_bytes(struct.pack(">f" if signal.length == 32 else ">d", raw)))
    return patterns


def _bits(signal: Signal, only_bit: int | None = None) -> tuple[int, ...]:
    if signal.length > 64 or signal.start < 0 or (signal.is_float and signal.length % 32):
        raise InputError(
            f"signals: '{signal.name}' has {signal.length} bits from bit {signal.start}. An "
            "integer has up to 64 bits and a float 32 or 64. Correct the DBC."
        )
    start, width = min(signal.start, 2**16), signal.length if only_bit is None else 1
    ones = 2**width - 1 if width < 64 else -1
    if signal.byte_order == "little_endian":
        lowest = start + (only_bit or 0)
        return lowest // 8, lowest % 8, 1, width, (start + signal.length + 7) // 8, ones
    # Big-endian signals start at their highest bit: count bits in the order they are sent.
    last = (start ^ 7) + signal.length - 1
    lowest = last - (only_bit or 0)
    return lowest // 8, 7 - lowest % 8, -1, width, last // 8 + 1, ones
