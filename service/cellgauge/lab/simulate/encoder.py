"""Readings in, frames out: the decoder's inverse, over whole arrays for speed."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from cantools.database.can import Signal
from cantools.database.utils import start_bit
from numpy.typing import NDArray

from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.bus.frames import CLASSIC_BYTES, FD_BYTES, Frames
from cellgauge.errors import InputError
from cellgauge.lab.simulate.pages import Page, Reading, rotas
from cellgauge.measurement import Floats, Ints, Quantity
from cellgauge.signals.mapping import Slot, Slots

_CLOCK_ERROR = 1e-3  # of a board, as a standard deviation
_FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)

_PLACE = [(name, "i8") for name in ("byte", "shift", "direction", "width")]
_FIELD = np.dtype(
    [
        *_PLACE,
        *[(name, "f8") for name in ("scale", "offset", "lowest", "highest")],
        *[("is_float", "?"), ("column", "i8"), ("quantity", "u1")],
    ]
)
_PAGE = np.dtype(
    [
        *[("phase_s", "f8"), ("period_s", "f8"), ("first", "i8"), ("fields", "i8")],
        *[("can_id", "u4"), ("length", "u1"), ("channel", "u1")],
    ]
)


class Encoder:
    """Sends each mapped message at its cycle time, by its sender's own clock."""

    def __init__(
        self, slots: Slots, channels: Mapping[Quantity, str], random: np.random.Generator
    ) -> None:
        self._slots = slots
        self._channels = tuple(dict.fromkeys(channels.values()))
        starts = np.cumsum([0, *map(len, slots.values())])
        first_column = dict(zip(slots, starts, strict=False))
        pace: dict[str, float] = defaultdict(lambda: random.normal(1.0, _CLOCK_ERROR))
        pages: list[tuple[float, ...]] = []
        fields: list[tuple[float, ...]] = []
        templates = []
        for message, cycle_s, turns in rotas(slots):
            cycle_s *= pace[message.senders[0] if message.senders else message.name]
            phase_s = random.uniform(0, cycle_s) if pages else 0.0  # time starts at a frame
            for turn, page in enumerate(turns):
                sent = [reading for reading in page.readings if reading.slot.bit is None]
                length = _length(page)
                channel = self._channels.index(channels[page.readings[0].quantity])
                timing = phase_s + turn * cycle_s, len(turns) * cycle_s
                pages.append((*timing, len(fields), len(sent), dbc_id(message), length, channel))
                fields += [_field(r, first_column[r.quantity] + r.channel) for r in sent]
                templates.append(_template(page))
        self._pages, self._fields = np.array(pages, _PAGE), np.array(fields, _FIELD)
        width = FD_BYTES if self._pages["length"].max() > CLASSIC_BYTES else CLASSIC_BYTES
        self._templates = np.array(templates)[:, :width]
        self._invalid_raw = {q: slots[q][0].invalid_raw for q in slots if slots[q][0].invalid_raw}

    @property
    def frames_per_s(self) -> float:
        return float(np.sum(1 / self._pages["period_s"]))

    def encode(
        self,
        edges_s: Floats,
        values: Mapping[Quantity, Floats],
        noise: Floats,
        random: np.random.Generator,
    ) -> Frames:
        """The frames within `edges_s`. `values` are [step, channel], `noise` is by quantity."""
        time_s, page = self._due(edges_s[0], edges_s[-1])
        pages = self._pages.take(page)
        frame, within = _spread(pages["fields"])
        fields = self._fields.take(pages["first"][frame] + within)
        step = np.searchsorted(edges_s[1:-1], time_s, side="right")
        value = np.hstack([values[q] for q in self._slots])[step[frame], fields["column"]]
        value += noise[fields["quantity"]] * random.standard_normal(len(value))
        data = self._templates[page]
        _insert(data, frame, fields, self._bits(fields, value))
        channel, can_id, length = (pages[name].copy() for name in ("channel", "can_id", "length"))
        return Frames(time_s, channel, can_id, length, data, self._channels)

    def _due(self, start_s: float, end_s: float) -> tuple[Floats, Ints]:
        phase_s, period_s = self._pages["phase_s"], self._pages["period_s"]
        first, end = (np.ceil((s - phase_s) / period_s).astype(np.int64) for s in (start_s, end_s))
        page, turn = _spread(end - first)
        time_s = phase_s[page] + (first[page] + turn) * period_s[page]
        order = np.argsort(time_s, kind="stable")
        return time_s[order], page[order]

    def _bits(self, fields: NDArray[np.void], value: Floats) -> NDArray[np.uint64]:
        exact = (value - fields["offset"]) / fields["scale"]
        raw = np.clip(np.rint(exact), fields["lowest"], fields["highest"]).astype(np.int64)
        ones = ~np.uint64(0) >> (64 - fields["width"]).astype(np.uint64)
        for quantity, invalid in self._invalid_raw.items():
            # A good reading steps aside from the values that mean "no reading".
            inwards = np.where(2 * raw > fields["lowest"] + fields["highest"], -1, 1)
            patterns = np.array([each % 2**64 for each in invalid], np.uint64)
            own = np.flatnonzero(fields["quantity"] == quantity)
            for _ in invalid:
                differs = (raw[own, None].view(np.uint64) ^ patterns) & ones[own, None]
                own = own[(differs == 0).any(axis=1)]
                raw[own] += inwards[own]
        bits = raw.view(np.uint64) & ones
        if fields["is_float"].any():
            single = exact.astype(np.float32).view(np.uint32)
            floats = np.where(fields["width"] == 32, single, exact.view(np.uint64))
            bits = np.where(fields["is_float"], floats, bits)
        return np.asarray(bits)


def value_range(slot: Slot) -> tuple[float, float]:
    """The least and the most that a slot can hold."""
    low, high = sorted(raw * slot.scale + slot.offset for raw in _raw_range(slot.signal))
    return low, high


def _raw_range(signal: Signal) -> tuple[int, int]:
    width = min(signal.length, 53)  # what a float holds exactly
    lowest = -(2 ** (width - 1)) if signal.is_signed or signal.is_float else 0
    return lowest, lowest + 2**width - 1


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Each position as often as its count says, and which of those times each is."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _place(signal: Signal) -> tuple[int, int, int, int]:
    """The byte and bit of a signal's lowest bit, the way to its higher bytes, and its width."""
    if signal.byte_order == "little_endian":
        return *divmod(signal.start, 8), 1, signal.length
    byte, bit = divmod(start_bit(signal) + signal.length - 1, 8)
    return byte, 7 - bit, -1, signal.length


def _field(reading: Reading, column: int) -> tuple[float, ...]:
    slot, signal = reading.slot, reading.slot.signal
    coding = slot.scale or 1.0, slot.offset, *_raw_range(signal), signal.is_float
    return *_place(signal), *coding, column, reading.quantity


def _length(page: Page) -> int:
    """The DBC's length, or more where its signals overrun that."""
    message = page.readings[0].slot.message
    signals = [*page.fixed, *(reading.slot.signal for reading in page.readings)]
    needed = max(message.length, *((start_bit(s) + s.length + 7) // 8 for s in signals))
    if needed > FD_BYTES:
        raise InputError(
            f"signals: {message.name} has {needed} bytes, and a frame holds {FD_BYTES} at most. "
            "Map signals from messages that fit one frame."
        )
    return next(length for length in _FD_LENGTHS if length >= needed)


def _template(page: Page) -> NDArray[np.uint8]:
    data = np.zeros((1, FD_BYTES), np.uint8)
    places = np.array([_place(signal) for signal in page.fixed], _PLACE)
    bits = np.array([raw % 2**signal.length for signal, raw in page.fixed.items()], np.uint64)
    _insert(data, np.zeros(len(bits), np.int64), places, bits)
    return np.asarray(data[0])


def _insert(
    data: NDArray[np.uint8], frame: Ints, places: NDArray[np.void], bits: NDArray[np.uint64]
) -> None:
    """Set each value's bits in its frame, a byte at a time from the lowest."""
    at, shift = frame * data.shape[1] + places["byte"], places["shift"].astype(np.uint64)
    byte, bits, direction = bits << shift, bits >> (8 - shift), places["direction"]
    while len(at):
        np.bitwise_or.at(data.reshape(-1), at, byte.astype(np.uint8))
        more = bits != 0
        at, direction, byte = (at + direction)[more], direction[more], bits[more]
        bits = byte >> 8
