"""Frames in, measurements in SI units out."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from can.typechecking import CanFilter

from cellgauge.bus.dbc import Dbc, load_dbc
from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, Frames
from cellgauge.bus.layout import build_layout
from cellgauge.bus.plan import compile_plan
from cellgauge.bus.settings import CanSettings, SignalsSettings
from cellgauge.bus.signal_map import SignalMap, map_signals, sources
from cellgauge.bus.unpack import SKIP_REASONS, unpack
from cellgauge.measurement import Flags, Measurements, Quantity


class SlotDecoder:
    """Decodes a signal map, taking each quantity in `only_on` from that channel alone."""

    def __init__(
        self, dbc: Dbc, slots: SignalMap, only_on: Mapping[Quantity, str | None] | None = None
    ) -> None:
        self.slots = slots
        self._plan = compile_plan(slots, dbc.messages)
        self._only_on = only_on or {}
        self._channels: tuple[str, ...] = ()
        self._wanted = self._wanted_on(())
        self._skipped = np.zeros(len(SKIP_REASONS), np.int64)
        self._until_s = 0.0

    @property
    def can_ids(self) -> list[CanFilter]:
        """python-can filters that pass every mapped message."""
        return [
            {
                "can_id": can_id & mask & ~EXTENDED,
                "can_mask": mask & (0x1FFF_FFFF if can_id & EXTENDED else 0x7FF),
                "extended": bool(can_id & EXTENDED),
            }
            for can_id, mask in self._plan.messages[["can_id", "mask"]].tolist()
        ]

    @property
    def fd(self) -> bool:
        """Whether any mapped message is CAN FD."""
        messages = (slot.message for slots in self.slots.values() for slot in slots)
        return any(message.is_fd or message.length > CLASSIC_BYTES for message in messages)

    @property
    def skipped(self) -> Counter[str]:
        """Frames so far that gave no reading or were cut short, by reason."""
        return +Counter(dict(zip(SKIP_REASONS, self._skipped.tolist(), strict=True)))

    def decode(self, frames: Frames, until_s: float | None = None) -> Measurements:
        """The readings in `frames`, complete up to `until_s`: by default the last frame's time."""
        if frames.channels != self._channels:
            self._channels, self._wanted = frames.channels, self._wanted_on(frames.channels)
        # One memory layout, so that the kernel is compiled once.
        arguments: list[Any] = [c if c.flags.carray else c.copy() for c in frames[:5]]
        arguments += [self._wanted, self._skipped, *self._plan]
        time_s, quantity, channel, value, count = unpack(*arguments)
        if until_s is None:
            until_s = float(frames.time_s[-1]) if frames.size else self._until_s
        self._until_s = until_s
        return Measurements(
            time_s[:count], quantity[:count], channel[:count], value[:count], until_s
        )

    def _wanted_on(self, channels: tuple[str, ...]) -> Flags:
        wanted = np.ones((256, len(Quantity)), np.bool_)
        for row, channel in enumerate(channels):
            for quantity, only in self._only_on.items():
                # A trace that names no channels holds just one.
                wanted[row, quantity] = not (only and channel) or only == channel
        return wanted


class Decoder(SlotDecoder):
    """Decodes the signals that [signals] names. InputError says where they miss the DBC."""

    def __init__(
        self, can: CanSettings, signals: SignalsSettings, *, series: int, name: str
    ) -> None:
        dbc = load_dbc(can.dbc)
        only_on = {quantity: source.channel for quantity, source in sources(signals).items()}
        super().__init__(dbc, map_signals(dbc, signals, series), only_on)
        self.layout = build_layout(
            name,
            [slot.name for slot in self.slots[Quantity.CELL_VOLTAGE]],
            [slot.name for slot in self.slots.get(Quantity.TEMPERATURE, [])],
            signals.temperature.cells if signals.temperature else {},
        )
