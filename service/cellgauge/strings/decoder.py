"""A decoder for each string, behind the interface of one."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from cellgauge.errors import InputError
from cellgauge.measurement import ROLES, Layout, Measurements, Quantity
from cellgauge.signals.decoder import BatchT, Decoder
from cellgauge.signals.mapping import SignalMap, Slot, Slots

_CHANNEL_BITS = 12  # a reading's channel holds its string's place above these
# The pack's voltage, a thermistor or a contactor may serve several strings.
_NEVER_SHARED = (Quantity.CURRENT, Quantity.CELL_VOLTAGE, ROLES["weakest"], ROLES["fullest"])


class StringsDecoder(Decoder[BatchT]):
    """Its readings come string by string, and only `by_string` can tell them apart."""

    def __init__(
        self,
        name: str,
        maps: Mapping[str, SignalMap],
        decoder_of: Callable[[SignalMap], Decoder[BatchT]],
    ) -> None:
        _refuse_shared(maps)
        every: Slots = {}
        for signal_map in maps.values():
            for quantity, slots in signal_map.slots.items():
                every.setdefault(quantity, []).extend(replace(slot, bus=None) for slot in slots)
        super().__init__(SignalMap(every, name))
        self.strings = {string: decoder_of(signal_map) for string, signal_map in maps.items()}
        # One string's decoder takes the others' frames for strays, so this one does the counting.
        self.whole = decoder_of(SignalMap(every, name))
        self.nothing, self.channels = self.whole.nothing, self.whole.channels
        self._layout = Layout.parallel(name, [decoder.layout for decoder in self.strings.values()])

    @property
    def layout(self) -> Layout:
        return self._layout

    @property
    def skipped(self) -> Counter[str]:
        return self.whole.skipped

    def decode(self, batch: BatchT, /, until_s: float | None = None) -> Measurements:
        parts = [decoder.decode(batch, until_s) for decoder in self.strings.values()]
        return Measurements(
            np.concatenate([part.time_s for part in parts]),
            np.concatenate([part.quantity for part in parts]),
            np.concatenate([part.channel | k << _CHANNEL_BITS for k, part in enumerate(parts)]),
            np.concatenate([part.value for part in parts]),
            self.whole.decode(batch, until_s).until_s,
        )

    def origin(self, slot: Slot) -> str:
        return self.whole.origin(slot)

    def watch(self, batch: BatchT, /) -> None:
        self.whole.watch(batch)

    def why_absent(self, quantity: Quantity, lacks: str) -> str:
        return self.whole.why_absent(quantity, lacks).replace(" signals.", " each string's ")


def by_string(measurements: Measurements, strings: int) -> Iterator[Measurements]:
    """Each string's readings, as its own decoder gave them."""
    time_s, quantity, channel, value, until_s = measurements
    ends = np.searchsorted(channel >> _CHANNEL_BITS, np.arange(strings + 1)).tolist()
    channel = channel % np.uint16(1 << _CHANNEL_BITS)
    for rows in map(slice, ends, ends[1:]):
        yield Measurements(time_s[rows], quantity[rows], channel[rows], value[rows], until_s)


def _refuse_shared(maps: Mapping[str, SignalMap]) -> None:
    """A table that was copied and not edited would count one string twice."""
    for (first, one), (second, other) in combinations(maps.items(), 2):
        for quantity in _NEVER_SHARED:
            buses = {_place(slot): slot.bus for slot in one.slots.get(quantity, ())}
            for slot in other.slots.get(quantity, ()):
                if _place(slot) not in buses:
                    continue
                if not (slot.bus and buses[_place(slot)]) or slot.bus == buses[_place(slot)]:
                    key = quantity.name.lower()
                    raise InputError(
                        f"strings.{first}.{key} and strings.{second}.{key} both take "
                        f"'{slot.name}'. Give each its own signal, or its own `channel`."
                    )


def _place(slot: Slot) -> tuple[object, ...]:
    pages = tuple((signal.name, raw) for signal, raw in slot.present)
    flags = tuple((signal.name, raw) for signal, raw in slot.valid)
    return slot.message.name, slot.signal.name, pages, flags
