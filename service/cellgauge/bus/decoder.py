"""Frames in, measurements in SI units out."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from can.typechecking import CanFilter

from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.bus.diagnostics.isotp import Reassembly, is_answer
from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, Frames
from cellgauge.bus.plan import compile_plan
from cellgauge.bus.settings import CanSettings
from cellgauge.bus.unpack import SKIP_REASONS, route, unpack
from cellgauge.measurement import Flags, Layout, Measurements, Quantity
from cellgauge.signals import decoder
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.mapping import SignalMap, Slot, map_signals
from cellgauge.signals.settings import SignalsSettings

_SHOWN_IDS = 12
_REMEMBERED_IDS = 4096


class FrameDecoder(decoder.Decoder[Frames]):
    nothing = Frames.from_messages([])

    def __init__(self, dbc: Catalog, signal_map: SignalMap) -> None:
        super().__init__(signal_map)
        self._plan = compile_plan(self.slots, dbc.messages)
        self._answers = Reassembly(slot.message for own in self.slots.values() for slot in own)
        self._channels: tuple[str, ...] = ()
        self._wanted = self._wanted_on(())
        self._skipped = np.zeros(len(SKIP_REASONS), np.int64)
        self._watched_ids: set[int] = set()

    @property
    def layout(self) -> Layout:
        cells = self.slots.get(Quantity.CELL_VOLTAGE)
        polled = cells and is_answer(cells[0].message)
        return replace(super().layout, polled=True) if polled else super().layout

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
        return any(m.is_fd or (m.length > CLASSIC_BYTES and not is_answer(m)) for m in messages)

    @property
    def skipped(self) -> Counter[str]:
        """Frames so far that gave no reading or were cut short, by reason."""
        counts = dict(zip(SKIP_REASONS, self._skipped.tolist(), strict=True))
        return +Counter(counts | {"broken_answer": self._answers.broken})

    def decode(self, frames: Frames, /, until_s: float | None = None) -> Measurements:
        if frames.channels != self._channels:
            self._channels, self._wanted = frames.channels, self._wanted_on(frames.channels)
        whole = self._answers.apply(frames)
        # One type and memory layout, so that the kernels are compiled once.
        given: list[Any] = [c if c.flags.carray else c.copy() for c in whole[:5]]
        time_s, bus, can_id, length, data = given
        length, page_of = length.astype(np.uint16), np.empty(whole.size, np.int64)
        plan, skipped = self._plan, self._skipped
        room = route(
            time_s,
            can_id,
            length,
            data,
            plan.masks,
            plan.keys,
            plan.messages,
            plan.pages,
            skipped,
            page_of,
        )
        columns: list[Any] = [np.empty(room, kind) for kind in ("f8", "u1", "u2", "f8")]
        out = Measurements._make([*columns, 0.0])
        tables = plan.pages, plan.readings, plan.checks, plan.values
        count = unpack(time_s, bus, length, data, page_of, self._wanted, *tables, skipped, out)
        return Measurements._make(
            [*(c[:count] for c in columns), self._complete_until(frames, until_s)]
        )

    def origin(self, slot: Slot) -> str:
        return f"{_listed([dbc_id(slot.message)])} {slot.message.name}"

    def watch(self, frames: Frames, /) -> None:
        self.channels.update(frames.channels)
        if len(self._watched_ids) < _REMEMBERED_IDS:
            self._watched_ids.update(np.unique(frames.can_id).tolist())

    def why_absent(self, quantity: Quantity, lacks: str) -> str:
        key = f"signals.{quantity.name.lower()}"
        wanted = {dbc_id(slot.message) for slot in self.slots[quantity]}
        if there := wanted & self._watched_ids:
            skipped = ", ".join(f"{n} {reason}" for reason, n in self.skipped.items())
            return (
                f"{lacks}, though {_listed(there, '0x')} is there "
                f"(channels: {', '.join(sorted(self.channels))}; "
                f"skipped: {skipped or 'none'}). Check the message's length and multiplexer in "
                f"the DBC, and `channel` in {key}."
            )
        if any(is_answer(slot.message) for slot in self.slots[quantity]):
            return (
                f"{lacks}: {key} needs the BMS's answers on {_listed(wanted, '0x')}, and the trace "
                "has none. Record while the daemon, with a [poll] table, or an app is asking."
            )
        return (
            f"{lacks}: {key} needs {_listed(wanted, '0x')}, and the trace has "
            f"{_listed(self._watched_ids, '0x')}. Check that the trace is from this pack's bus, "
            "and that the DBC is its own."
        )

    def contents(self) -> str:
        return f"Their identifiers are {_listed(self._watched_ids)}."

    def _wanted_on(self, channels: tuple[str, ...]) -> Flags:
        wanted = np.ones((256, len(Quantity)), np.bool_)
        for row, channel in enumerate(channels):
            for quantity, slots in self.slots.items():
                # A trace that names no channels holds just one.
                wanted[row, quantity] = not channel or slots[0].bus in (None, "", channel)
        return wanted


class Decoder(FrameDecoder):
    """Decodes the signals that [signals] names. InputError says where they miss the DBC."""

    def __init__(
        self, can: CanSettings, signals: SignalsSettings, *, series: int, name: str
    ) -> None:
        dbc = load_dbc(can.dbc)
        super().__init__(dbc, map_signals(dbc, signals, series=series, name=name))


def _listed(can_ids: Iterable[int], prefix: str = "") -> str:
    names = [f"{prefix}{i & ~EXTENDED:0{8 if i & EXTENDED else 3}X}" for i in sorted(can_ids)]
    more = f" and {len(names) - _SHOWN_IDS} more" if len(names) > _SHOWN_IDS else ""
    return ", ".join(names[:_SHOWN_IDS]) + more
