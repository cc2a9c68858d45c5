"""The frames that a pack's boards send: one page for each value of a multiplexer or index."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from cantools.database.can import Message, Signal

from cellgauge.measurement import Quantity
from cellgauge.signals.mapping import Slot, Slots

# Where the DBC gives no cycle time: how often each reading is sent, if the bus has room.
_USUAL_PERIOD_S = {Quantity.CURRENT: 0.02, Quantity.CELL_VOLTAGE: 0.1, Quantity.PACK_VOLTAGE: 0.1}
_SLOW_PERIOD_S = 1.0
_SHORTEST_CYCLE_S = 0.005


class Reading(NamedTuple):
    quantity: Quantity
    channel: int
    slot: Slot


class Page(NamedTuple):
    fixed: dict[Signal, int]  # raw values of multiplexers, the index and validity flags
    readings: list[Reading]


class Rota(NamedTuple):
    """A message, which sends the next of its pages every `cycle_s`."""

    message: Message
    cycle_s: float
    pages: list[Page]


def rotas(slots: Slots) -> Iterator[Rota]:
    """Every mapped message, with the current's first."""
    by_message: dict[Message, list[Reading]] = defaultdict(list)
    for quantity in sorted(slots):
        for channel, slot in enumerate(slots[quantity]):
            by_message[slot.message].append(Reading(quantity, channel, slot))
    for message, readings in by_message.items():
        pages = _pages(message, readings)
        period_s = _USUAL_PERIOD_S.get(readings[0].quantity, _SLOW_PERIOD_S)
        usual_s = max(period_s / len(pages), _SHORTEST_CYCLE_S)
        yield Rota(message, max(message.cycle_time or 0, 0) / 1000 or usual_s, pages)


def _pages(message: Message, readings: list[Reading]) -> list[Page]:
    def on(fixed: dict[Signal, int], reading: Reading) -> bool:
        return all(fixed.get(signal) in raw for signal, raw in reading.slot.present)

    selections: list[dict[Signal, int]] = []
    # The choosiest first, since a reading with fewer conditions may ride on their pages.
    for reading in sorted(readings, key=lambda reading: -len(reading.slot.present)):
        if not any(on(fixed, reading) for fixed in selections):
            chosen = {signal: raw[0] for signal, raw in reading.slot.present}
            selections.append(_multiplexers(message) | chosen)
    pages = []
    for fixed in selections:
        carried = [reading for reading in readings if on(fixed, reading)]
        flags = {signal: raw[0] for reading in carried for signal, raw in reading.slot.valid}
        pages.append(Page(flags | fixed, carried))
    return pages


def _multiplexers(message: Message) -> dict[Signal, int]:
    """A value that the DBC knows for each top multiplexer, in case no reading depends on it."""
    return {
        message.get_signal_by_name(name): min(branches)
        for node in message.signal_tree or ()
        if not isinstance(node, str)
        for name, branches in node.items()
        if branches
    }
