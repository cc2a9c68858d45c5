"""The signals of a source that could be each quantity, ranked by their names, units and ranges."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cantools.database.can import Signal

from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.setup.clues import (
    BATTERY,
    CURRENT,
    FLAG,
    OF_THE_PACK,
    SENSOR,
    SURELY_NO_CELL,
    TEMPERATURE,
    VOLTAGE,
    battery_score,
    is_column,
    measures,
    penalty,
    sender,
    span,
)
from cellgauge.setup.families import Family, Member, families
from cellgauge.setup.indexes import find_indexes
from cellgauge.setup.names import CELL, EXTREME, HIGHEST, LOWEST, says
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.mapping import Slot, map_entry
from cellgauge.signals.patterns import numbers
from cellgauge.signals.settings import GroupEntry
from cellgauge.units import BY_SYMBOL, parse_unit

_GUESSED = "It has no usable unit, so this one is a guess."
_CONTENDERS = 8


@dataclass
class Candidate:
    """An entry for [signals], with what a reader should know about it."""

    quantity: Quantity
    table: dict[str, Any]
    score: float
    notes: list[str] = field(default_factory=list)

    def slots(self, catalog: Catalog) -> list[Slot]:
        table = {key: value for key, value in self.table.items() if key != "positive"}
        return map_entry(catalog, self.quantity, GroupEntry.model_validate(table), None)


def find_candidates(catalog: Catalog) -> dict[Quantity, list[Candidate]]:
    """For each quantity, the likeliest first."""
    members = [(message, signal) for message in catalog.messages for signal in message.signals]
    members.sort(key=lambda member: member[0].frame_id)
    groups = list(families(members))
    singles = _singles(members)
    judges: dict[Quantity, tuple[Callable[[Family], Candidate | None], list[Family]]] = {
        Quantity.CELL_VOLTAGE: (_cell_voltage, groups),
        Quantity.TEMPERATURE: (_temperature, groups),
        Quantity.BALANCING: (_balancing, groups),
        Quantity.CURRENT: (_current, singles),
        Quantity.PACK_VOLTAGE: (_pack_voltage, singles),
        Quantity.CELL_VOLTAGE_MIN: (partial(_extreme, Quantity.CELL_VOLTAGE_MIN, LOWEST), singles),
        Quantity.CELL_VOLTAGE_MAX: (partial(_extreme, Quantity.CELL_VOLTAGE_MAX, HIGHEST), singles),
        Quantity.BMS_SOC: (_bms_soc, singles),
    }
    ranked = {
        quantity: list(itertools.islice(_usable(catalog, map(judge, pool)), _CONTENDERS))
        for quantity, (judge, pool) in judges.items()
    }
    if not ranked[Quantity.CELL_VOLTAGE]:
        ranked[Quantity.CELL_VOLTAGE] = [*_usable(catalog, map(_like_cells, groups))][:_CONTENDERS]
    return ranked


def hottest_and_coldest(catalog: Catalog) -> list[Candidate]:
    """The two temperatures, if any, that stand for all in a pack that does not report each."""
    singles = _singles([(m, signal) for m in catalog.messages for signal in m.signals])
    ends = [
        next(_usable(catalog, (_temperature(one, extreme) for one in singles)), None)
        for extreme in (LOWEST, HIGHEST)
    ]
    found = [end for end in ends if end]
    if len(found) == 2 and found[0].table.get("unit") == found[1].table.get("unit"):
        table = found[0].table | {"name": [end.table["name"] for end in found]}
        return [Candidate(Quantity.TEMPERATURE, table, found[0].score + 0.9, found[0].notes)]
    return found[-1:]


def _singles(members: list[Member]) -> list[Family]:
    uses = Counter(signal.name for _, signal in members)
    return [
        Family(f"{m.name}.{s.name}" if uses[s.name] > 1 else s.name, [(m, s)]) for m, s in members
    ]


def _usable(catalog: Catalog, candidates: Iterable[Candidate | None]) -> Iterator[Candidate]:
    for candidate in sorted(filter(None, candidates), key=lambda candidate: -candidate.score):
        if candidate.score > 0:
            try:
                candidate.slots(catalog)
            except InputError:
                continue
            yield candidate


def _cell_voltage(family: Family) -> Candidate | None:
    (message, signal), count = family.members[0], len(family.members)
    of_cells = says(signal.name, CELL)
    named = says(signal.name, VOLTAGE) or (of_cells and says(message.name, VOLTAGE))
    bare = (
        of_cells
        and (count >= 4 or is_column(family))
        and not says(signal.name, TEMPERATURE + r"|bal\w*")
    )
    if not measures(signal, "V", named or bare) or signal.length < 8:
        return None
    found = Candidate(Quantity.CELL_VOLTAGE, {"name": family.pattern}, 0.0)
    spelling = signal.unit if parse_unit(signal.unit) else _unit_in_name(signal)
    unit = parse_unit(spelling)
    factor = unit.factor if unit else 1e-3 if signal.scale >= 0.05 and not signal.is_float else 1.0
    low_v, high_v = (factor * end for end in span(signal))
    fits = low_v < 3.2 and high_v > 3.6 and (signal.is_float or abs(factor * signal.scale) <= 0.025)
    if unit and not fits and of_cells and signal.scale == 1 and signal.length >= 12:
        unit, factor, fits = None, 1e-3, True  # whole volts are of no use: the DBC's unit is wrong
    if not unit:
        found.table["unit"] = "V" if factor == 1 else "mV"
        found.notes.append(_GUESSED)
    elif spelling != signal.unit:
        found.table["unit"] = spelling
    indexed = _add_index(found, family)
    numbered = count > 1 or indexed or (of_cells and numbers(signal.name) in ((0,), (1,)))
    context = is_column(family) or says(
        f"{message.name} {signal.name} {sender(family)}", OF_THE_PACK
    )
    if not (fits and numbered and (of_cells or (context and indexed) or count >= 8 - 4 * context)):
        return None
    found.score = 1 + 2 * of_cells + context + math.log2(16 if indexed else count) - penalty(family)
    found.notes += _numbering_notes(family)
    return found


def _like_cells(family: Family) -> Candidate | None:
    """A last resort that goes by unit and range, for names that say nothing or mislead."""
    signal, count = family.members[0][1], len(family.members)
    unit = parse_unit(signal.unit or ("V" if is_column(family) else None))
    other = says(
        signal.name, f"{SURELY_NO_CELL}|{TEMPERATURE}" if not signal.unit else SURELY_NO_CELL
    )
    if not unit or unit.base != "V" or count < 4 or other:
        return None
    low_v, high_v = (unit.factor * end for end in span(signal))
    coded_so = low_v < 2.0 < 3.0 < high_v < 70.0 and abs(unit.factor * signal.scale) <= 0.025
    if not (coded_so or is_column(family)):  # a column's values will tell
        return None
    note = "Only their unit and range suggest that these are the cells. Make sure that they are."
    table = {"name": family.pattern} | ({} if signal.unit else {"unit": "V"})
    return Candidate(Quantity.CELL_VOLTAGE, table, count, [note])


def _numbering_notes(family: Family) -> Iterator[str]:
    if isinstance(family.pattern, list):
        yield "These are taken to be in series, in this order."
    numbered = {numbers(signal.name) for _, signal in family.members}
    if {len(own) for own in numbered} == {1}:
        (first,), (last,) = min(numbered), max(numbered)
        if 0 < last - first + 1 - len(numbered) <= len(numbered) / 4:
            missing = ", ".join(str(n) for n in range(first, last) if (n,) not in numbered)
            yield f"None is numbered {missing}. If the DBC spells one differently, list the names."


def _unit_in_name(signal: Signal) -> str | None:
    """The `100uV` of `Cell1_100uV`, if the signal is a bare count."""
    ending = signal.name.rpartition("_")[2]
    unit = parse_unit(ending)
    return ending if unit and unit.base == "V" and unit.factor < 1 == signal.scale else None


def _temperature(family: Family, extreme: str = "") -> Candidate | None:
    (message, signal), count = family.members[0], len(family.members)
    if not measures(signal, "°C", says(signal.name, TEMPERATURE), extreme) or signal.length < 6:
        return None
    found = Candidate(Quantity.TEMPERATURE, {"name": family.pattern}, 0.0)
    if not parse_unit(signal.unit):
        found.table["unit"] = "degC"
        found.notes.append(_GUESSED)
    if _add_index(found, family):
        count = 16
    name = f"{message.name} {signal.name}"
    context = says(f"{name} {sender(family)}", OF_THE_PACK) or says(name, r"thermistors?")
    if says(name, SENSOR) or not (context or count >= 8 or is_column(family)):
        return None
    found.score = 1 + says(name, OF_THE_PACK) + math.log2(count) - penalty(family)
    found.score -= 0.1 * (parse_unit(signal.unit) == BY_SYMBOL["°F"])  # for a twin in °C
    return found


def _balancing(family: Family) -> Candidate | None:
    signal, count = family.members[0][1], len(family.members)
    if (signal.length > 1 and not is_column(family)) or not says(
        signal.name, r"\w*ball?anc\w*|bal|bleed\w*|dcc"
    ):
        return None
    score = math.log2(count) - 9 * says(signal.name, r"req\w*|cmd|command|err\w*|fault")
    return Candidate(Quantity.BALANCING, {"name": family.pattern}, score)


def _current(family: Family) -> Candidate | None:
    message, signal = family.members[0]
    if not measures(signal, "A", says(signal.name, CURRENT)) or signal.length < 8:
        return None
    found = Candidate(Quantity.CURRENT, {"name": family.pattern}, 0.0)
    low, high = span(signal)
    if low > 0 and low - 2 * signal.offset < 0 < high - 2 * signal.offset:
        found.table["offset"] = -signal.offset
        found.notes.append("With the DBC's offset it could never read 0, so the sign is turned.")
        low -= 2 * signal.offset
    elif low == 0 and (signal.minimum or 0) < 0:
        found.table["signed"], low = True, signal.minimum or 0
        found.notes.append("The DBC calls it unsigned, yet gives it a range below 0.")
    elif low == 0:
        found.notes.append("By the DBC it never goes below 0. It must show charge and discharge.")
    unit = parse_unit(signal.unit)
    if not unit:
        found.table["unit"] = "mA" if says(signal.name, "m a|ma") else "A"
        found.notes.append(_GUESSED)
    found.score = 1 + 2 * (low < 0) + bool(unit) + battery_score(family)
    found.score += 2 * says(f"{message.name} {signal.name}", SENSOR)
    found.score += 2 * (is_column(family) and says(signal.name, CURRENT))
    return found


def _pack_voltage(family: Family) -> Candidate | None:
    signal, column = family.members[0][1], is_column(family)
    whole = says(signal.name, f"{BATTERY}|total|sum")
    of_one_cell = says(signal.name, CELL) and not says(signal.name, "sum|total")
    plain = column and not numbers(signal.name)  # as in a table with one `Voltage`
    named = column and says(signal.name, f"{VOLTAGE}|[uv](?:bat|pack)\\w*")
    if (of_one_cell and not plain) or not ((whole or plain) and measures(signal, "V", named)):
        return None
    score = battery_score(family) + 0.5 * column
    score = min(score, 0.4) if of_one_cell else score  # for a log of a single cell
    return _in_unit(Candidate(Quantity.PACK_VOLTAGE, {"name": family.pattern}, score), signal, "V")


def _extreme(quantity: Quantity, extreme: str, family: Family) -> Candidate | None:
    signal, column = family.members[0][1], is_column(family)
    of_cells = says(signal.name, CELL)
    named = says(signal.name, VOLTAGE) or (column and of_cells)
    other = says(signal.name, f"{TEMPERATURE}|no|nr|num|id|pos\\w*|ever|life\\w*|(?:dis)?charg\\w*")
    if other or not (of_cells or column) or not measures(signal, "V", named, extreme):
        return None
    score = 2 + 2 * of_cells + battery_score(family) / 4 - penalty(family)
    found = Candidate(quantity, {"name": family.pattern}, score)
    guess = "V" if signal.is_float or signal.scale < 0.05 else "mV"
    return _in_unit(found, signal, guess) if signal.length >= 8 else None


def _bms_soc(family: Family) -> Candidate | None:
    signal = family.members[0][1]
    named = says(signal.name, "soc|so c|state of charge|ladezustand")
    other = says(
        signal.name, f"{EXTREME}|{FLAG.replace('state|', '')}|lim\\w*|target\\w*|req\\w*|set"
    )
    in_percent = parse_unit(signal.unit, ("1",))
    if other or not (named or says(signal.name, "remaining charge")) or signal.length < 7:
        return None
    if signal.unit and not in_percent and not says(signal.unit, "soc|bms|disp\\w*"):
        return None
    score = 2 + 4 * named + battery_score(family) - says(signal.name, r"disp\w*|dash\w*|user|ui")
    table = {"name": family.pattern} | ({} if in_percent else {"unit": "fraction"})
    return Candidate(Quantity.BMS_SOC, table, score) if penalty(family) < 6 else None


def _in_unit(found: Candidate, signal: Signal, guess: str) -> Candidate:
    if not parse_unit(signal.unit):
        found.table["unit"] = guess
        found.notes.append(_GUESSED)
    return found


def _add_index(found: Candidate, family: Family) -> bool:
    if indexes := find_indexes(family):
        found.table["index"] = indexes
    return bool(indexes)
