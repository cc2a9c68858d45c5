"""[signals] resolved against a source's catalog: which signal is each cell's reading."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from cantools.database.can import Message, Signal

from cellgauge.errors import InputError, suggestion
from cellgauge.measurement import MAX_CELLS, Layout, Quantity
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.layout import build_layout
from cellgauge.signals.patterns import matches, natural, numbers
from cellgauge.signals.settings import (
    BalancingEntry,
    CurrentEntry,
    Entry,
    GroupEntry,
    Index,
    SignalsSettings,
)
from cellgauge.units import BY_SYMBOL, Unit, parse_unit

_MOST = 4 * MAX_CELLS  # values of an index
_UNITS = {
    Quantity.CURRENT: ("A", "mA"),
    Quantity.CELL_VOLTAGE: ("V", "mV"),
    Quantity.TEMPERATURE: ("°C", "K"),
    Quantity.PACK_VOLTAGE: ("V", "mV"),
    Quantity.CELL_VOLTAGE_MIN: ("V", "mV"),
    Quantity.CELL_VOLTAGE_MAX: ("V", "mV"),
    Quantity.BMS_SOC: ("%", "fraction"),
}


class Condition(NamedTuple):
    """Holds when a signal has one of these raw values."""

    signal: Signal
    raw: tuple[int, ...]


@dataclass(frozen=True)
class Slot:
    """Where one cell's, thermistor's or the pack's reading is found."""

    name: str
    message: Message
    signal: Signal
    present: tuple[Condition, ...] = ()  # multiplexers and the index
    valid: tuple[Condition, ...] = ()
    invalid_raw: tuple[int, ...] = ()
    bit: int | None = None  # within a mask of balancing flags
    signed: bool = False
    scale: float = 1.0  # from raw to V, A or °C
    offset: float = 0.0
    bus: str | None = None  # the only channel to take it from


Slots = dict[Quantity, list[Slot]]


@dataclass(frozen=True)
class SignalMap:
    """The slots of each quantity, in channel order."""

    slots: Slots
    name: str = "pack"
    series: int = 0  # in a pack that does not report every cell
    placed: Mapping[str, Sequence[int]] = field(default_factory=dict)  # cells, by thermistor

    @cached_property
    def layout(self) -> Layout:
        cells, thermistors = (
            [slot.name for slot in self.slots.get(quantity, [])]
            for quantity in (Quantity.CELL_VOLTAGE, Quantity.TEMPERATURE)
        )
        if not cells:
            names = {quantity: slots[0].name for quantity, slots in self.slots.items()}
            return Layout.extremes(self.name, self.series, names, thermistors)
        return build_layout(self.name, cells, thermistors, self.placed)


def entries(signals: SignalsSettings) -> dict[Quantity, Entry]:
    """The entries of [signals] that are given. Each is named after its quantity."""
    given = {quantity: getattr(signals, quantity.name.lower(), None) for quantity in Quantity}
    return {quantity: entry for quantity, entry in given.items() if entry is not None}


def map_signals(catalog: Catalog, signals: SignalsSettings, *, series: int, name: str) -> SignalMap:
    """The map that [signals] describes, or InputError naming the key to change."""
    slots = {
        quantity: map_entry(catalog, quantity, entry, series)
        for quantity, entry in entries(signals).items()
    }
    signal_map = SignalMap(
        slots, name, series, signals.temperature.cells if signals.temperature else {}
    )
    _ = signal_map.layout  # so that a misplaced thermistor is refused now
    return signal_map


def map_entry(catalog: Catalog, quantity: Quantity, entry: Entry, series: int | None) -> list[Slot]:
    """The slots of one quantity. Without `series`, a group may have any size."""
    try:
        slots = _find(catalog, entry.name)
        if isinstance(entry, GroupEntry):
            slots = _group(slots, entry, None if quantity == Quantity.TEMPERATURE else series)
        elif len(slots) > 1:
            names = _listed([f"{s.message.name}.{s.signal.name}".lstrip(".") for s in slots])
            raise InputError(f"{len(slots)} signals match ({names}). Name one of them.")
        for slot in slots:
            if why := catalog.unusable.get((slot.message.name, slot.signal.name)):
                raise InputError(why)
        return [_with_flags(_in_si(slot, quantity, entry), entry) for slot in slots]
    except InputError as error:
        raise InputError(f"signals.{quantity.name.lower()}: {error}") from None


def _find(catalog: Catalog, patterns: Sequence[str]) -> list[Slot]:
    """Each pattern's matches in natural order, one pattern after the other."""
    everything = [(message, signal) for message in catalog.messages for signal in message.signals]
    loaded = {message.name for message in catalog.messages}
    found: list[tuple[Message, Signal]] = []
    for pattern in patterns:
        for name, why in catalog.unusable.items():
            # Leaving out a lost signal would shift the cells after it.
            if name[0] not in loaded and matches(pattern, *name, any_case=True):
                raise InputError(why)
        loose = [(m, s) for m, s in everything if matches(pattern, m.name, s.name, any_case=True)]
        hits = [(m, s) for m, s in everything if s.name == pattern]
        hits = hits or [(m, s) for m, s in loose if matches(pattern, m.name, s.name)] or loose
        if not hits:
            raise InputError(_no_match(catalog, pattern))
        repeated = len({signal.name for _, signal in hits}) < len(hits)
        found += sorted(
            hits, key=lambda hit: (natural(hit[0].name * repeated), natural(hit[1].name))
        )
    found = list(dict.fromkeys(found))
    qualify = len({signal.name for _, signal in found}) < len(found)
    return [
        Slot(f"{m.name}.{s.name}" if qualify else s.name, m, s, tuple(_multiplexers(m, s)))
        for m, s in found
    ]


def _no_match(catalog: Catalog, pattern: str) -> str:
    names = {
        f"{message.name}.{signal.name}" if "." in pattern and message.name else signal.name
        for message in catalog.messages
        for signal in message.signals
    }
    if re.search(r"[#*?\[]", pattern):
        names = {re.sub(r"\d+", "#", name) for name in names}
    cure = suggestion(pattern, names) or " `cellgauge init` lists likely ones."
    return f"no signal in {catalog} matches '{pattern}'.{cure}"


def _multiplexers(message: Message, signal: Signal) -> Iterator[Condition]:
    for _ in message.signals:  # bounded, in case multiplexers select each other
        parents = [other for other in message.signals if other.name == signal.multiplexer_signal]
        if not parents or not signal.multiplexer_ids:
            return
        ids, signal = sorted(signal.multiplexer_ids), parents[0]
        # cantools compares a multiplexer's scaled value. Where that could never give these
        # numbers, the DBC's author meant raw ones.
        raw = [value for number in ids for value in _raw_for(signal, number)]
        yield Condition(signal, tuple(raw if len(raw) == len(ids) else ids))


def _raw_for(signal: Signal, value: int) -> tuple[int, ...]:
    """The raw value that scales to `value`, if the signal can hold one."""
    raw = (value - signal.offset) / (signal.scale or 1)
    lowest = -(2 ** (signal.length - 1)) if signal.is_signed else 0
    return (int(raw),) if raw == int(raw) and lowest <= raw < lowest + 2**signal.length else ()


def _group(slots: list[Slot], entry: GroupEntry, series: int | None) -> list[Slot]:
    candidates = _indexed(slots, entry.index) if entry.index else iter(slots)
    if isinstance(entry, BalancingEntry) and entry.bits:
        candidates = _bits(candidates, entry.bits)
    kept = (
        slot
        for slot in candidates
        if not any(
            matches(pattern, slot.message.name, name, any_case=True)
            for pattern in entry.exclude
            for name in (slot.signal.name, slot.name.rpartition(".")[2])
        )
    )
    limit = entry.take or ((series or MAX_CELLS) if entry.index else None)
    chosen = list(itertools.islice(kept, limit))
    names = _listed([slot.name for slot in chosen])
    if not chosen:
        raise InputError("no signal is left. Check `exclude`, and `first` of any `index`.")
    if len(chosen) != series or entry.take:
        _refuse_twins(slots, entry)
    if entry.take and len(chosen) < entry.take:
        raise InputError(f"take = {entry.take}, but only {len(chosen)} signals match ({names}).")
    if series and len(chosen) != series:
        cure = "Widen `name`" if len(chosen) < series else "Add `exclude` or `take`"
        raise InputError(
            f"{len(chosen)} signals match ({names}), but pack.series is {series}. "
            f"{'Change `take`' if entry.take else cure}, or correct `series`."
        )
    return chosen


def _refuse_twins(slots: list[Slot], entry: GroupEntry) -> None:
    """The same name in two messages may be two cells or one cell twice: the user must say."""
    name, count = Counter(slot.signal.name for slot in slots).most_common(1)[0]
    if count > 1 and not any("." in pattern for pattern in entry.name + entry.exclude):
        messages = [slot.message.name for slot in slots if slot.signal.name == name]
        raise InputError(
            f"'{name}' is in {count} messages ({_listed(messages)}). Choose one, as in "
            f"'{messages[0]}.{entry.name[0]}', or take them all with '*.{entry.name[0]}'."
        )


def _indexed(slots: list[Slot], indexes: Sequence[Index]) -> Iterator[Slot]:
    """The value signals once for each value of the indexes, named like `Voltage@7`."""
    if len(indexes) > 1:
        for module in _by_value(slots, indexes[0]):
            yield from _indexed(module, indexes[1:])
    elif indexes[0].count:  # it starts again in each message
        for _, own in itertools.groupby(slots, lambda slot: slot.message):
            yield from itertools.chain(*_by_value(list(own), indexes[0]))
    else:
        yield from itertools.chain.from_iterable(_by_value(slots, indexes[0]))


def _by_value(slots: list[Slot], index: Index) -> Iterator[list[Slot]]:
    selectors = [_beside(slot, index.name, "index") for slot in slots]
    for value in range(index.first, index.first + (index.count or _MOST) * index.step, index.step):
        yield [
            replace(slot, name=f"{slot.name}@{value}", present=(*slot.present, Condition(by, raw)))
            for slot, by in zip(slots, selectors, strict=True)
            if (raw := _raw_for(by, value))
        ]


def _bits(slots: Iterator[Slot], count: int) -> Iterator[Slot]:
    for slot in slots:
        if slot.signal.length < count:
            raise InputError(f"'{slot.name}' has only {slot.signal.length} bits. Lower `bits`.")
        yield from (replace(slot, name=f"{slot.name}:{bit}", bit=bit) for bit in range(count))


def companions(slot: Slot) -> list[Signal]:
    """The other signals that every frame with this reading holds."""
    chain = (slot.signal, *(signal for signal, _ in slot.present))
    pages = {s.multiplexer_signal: set(s.multiplexer_ids) for s in chain if s.multiplexer_ids}
    return [
        signal
        for signal in slot.message.signals
        if signal is not slot.signal
        and (
            not signal.multiplexer_ids
            or pages.get(signal.multiplexer_signal, {-1}).issubset(signal.multiplexer_ids)
        )
    ]


def _beside(slot: Slot, pattern: str, key: str) -> Signal:
    """The one signal that fits `pattern` among those that arrive with a reading."""
    pattern = re.sub(r"(?i)\{signal\}", lambda _: slot.signal.name, pattern)
    message, nearby = slot.message, companions(slot)
    loose = [s for s in nearby if matches(pattern, message.name, s.name, any_case=True)]
    found = [s for s in loose if matches(pattern, message.name, s.name)] or loose
    if len(found) > 1 and "#" in pattern:
        own = numbers(slot.signal.name)[-pattern.count("#") :]
        found = [s for s in found if numbers(s.name)[-len(own) :] == own]
    if len(found) != 1:
        others = (signal.name for signal in nearby if signal not in loose)
        raise InputError(
            f"`{key}` needs one signal '{pattern}' in the same frame as {slot.name}, and "
            f"{message.name or 'the table'} has {len(found) or 'none'}."
            f"{suggestion(pattern, others) or ' Correct its name.'}"
        )
    return found[0]


def _with_flags(slot: Slot, entry: Entry) -> Slot:
    valid = [Condition(_beside(slot, flag.name, "valid"), flag.equals) for flag in entry.valid]
    for signal, values in [*valid, (slot.signal, entry.invalid_raw)]:
        for raw in values:
            if not -(2 ** (signal.length - 1)) <= raw < 2**signal.length:
                raise InputError(
                    f"'{signal.name}' has {signal.length} bits, so its raw value is never {raw}. "
                    "Give the value before scale and offset."
                )
    return replace(slot, valid=tuple(valid), invalid_raw=entry.invalid_raw, bus=entry.channel)


def _in_si(slot: Slot, quantity: Quantity, entry: Entry) -> Slot:
    unit = Unit("")
    if quantity in _UNITS:
        base, other = _UNITS[quantity]
        spelling = entry.unit or slot.signal.unit
        unit = parse_unit(spelling, (BY_SYMBOL[base].base,)) or unit
        if not unit.base:
            where = "the DBC" if slot.message.name else "its header"
            has = f"is in {spelling!r}, which is not a unit like {base}" if spelling else None
            raise InputError(
                f"'{slot.name}' {has or f'has no unit in {where}'}. If it is the right signal, "
                f'set unit = "{base}" or unit = "{other}".'
            )
    sign = -1 if isinstance(entry, CurrentEntry) and entry.positive == "discharge" else 1
    scale = slot.signal.scale if entry.scale is None else entry.scale
    offset = slot.signal.offset if entry.offset is None else entry.offset
    return replace(
        slot,
        signed=slot.signal.is_signed if entry.signed is None else entry.signed,
        scale=sign * unit.factor * scale,
        offset=sign * (unit.factor * offset + unit.shift),
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
