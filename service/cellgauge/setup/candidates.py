"""The signals of a DBC that could be each quantity, ranked by their names, units and ranges."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cantools.database.can import Signal

from cellgauge.bus.dbc import Dbc
from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.setup.families import Family, families
from cellgauge.setup.indexes import find_indexes
from cellgauge.setup.names import CELL, EXTREME, says
from cellgauge.signals.mapping import Slot, map_entry
from cellgauge.signals.patterns import numbers
from cellgauge.signals.settings import GroupEntry
from cellgauge.units import parse_unit

# Words in names, as regular expressions.
_BATTERY = r"pack\w*|\w?bat\w*|bms|bmu|bmc|ams|lb|hv|hv[bp]\w*|accu\w*|akku\w*|ts|ess|becm"
_BOARD = (
    r"\w*cell\w*|brick\w*|zell\w*|pack\w*|\w?bat\w*|bm[scu]|ams|accu\w*|akku\w*|becm|"
    r"mod|module\w*|slave\w*|cm[cu]|csc|seg|segment\w*|stack\w*"
)
_SENSOR = r"shunt|ivt|lem|cab|hall"
_VOLTAGE = r"\w*volt\w*|vol|\w*spannung|tensione?|[mc]?v|vc|vcell|u"
_CURRENT = r"\w*curr\w*|cur|amps?|amperes?|\w*strom|courant|corri?ente|i|ibat\w*|ipack"
_TEMPERATURE = r"\w*temp\w*|therm\w*|ntc|tmp|t"
_FLAG = r"status|state|flags?|err\w*|fault\w*|warn\w*|mode|valid|number"
_NOT_A_READING = (
    rf"{EXTREME}|peak|lim\w*|[cd]cl|thresh\w*|target\w*|req\w*|set\w*|cmd|command\w*|demand\w*|"
    r"rec|allow\w*|avail\w*|nominal|rated|delta|dev|diff\w*|over\w*|under\w*|offset|gain|"
    r"calib\w*|config\w*|count\w*|index|idx|soc|soh|resist\w*|power"
)
_DERIVED = r"avg|average|mean|smooth\w*|filt\w*|adj\w*|open|ocv|old|est\w*|model\w*|debug\w*|bus"
_ELSEWHERE = (
    r"motor\w*|inv|inverter|mcu|phase|charger|obc|chademo|evse|dcdc|pcs|ac|lv|glv|12 v|v 12|"
    r"aux\w*|supp\w*|mppt\w*|solar|array|pump|fan|coil|heater|ptc|cool\w*|water|inlet|outlet|"
    r"ambient|cabin|hvac|brake\w*|tire|tpms|pcb|die|chip|link|bus ?bar|plug|port|gpio|ref|response"
)
_SURELY_NO_CELL = (
    r"max\w*|min|minimum|highest|lowest|lim\w*|thresh\w*|target\w*|delta|diff\w*|offset|"
    r"adc|ain|an|analog\w*|in|input|out|output|ch|channel|gpio|aux|sensor|supply|ref"
)
_CONTENDERS = 8


@dataclass
class Candidate:
    """An entry for [signals], with what a reader should know about it."""

    quantity: Quantity
    table: dict[str, Any]
    score: float
    notes: list[str] = field(default_factory=list)

    def slots(self, dbc: Dbc) -> list[Slot]:
        table = {key: value for key, value in self.table.items() if key != "positive"}
        return map_entry(dbc, self.quantity, GroupEntry.model_validate(table), None)


def find_candidates(dbc: Dbc) -> dict[Quantity, list[Candidate]]:
    """For each quantity, the likeliest first."""
    members = [(message, signal) for message in dbc.messages for signal in message.signals]
    members.sort(key=lambda member: member[0].frame_id)
    groups = list(families(members))
    uses = Counter(signal.name for _, signal in members)
    singles = [
        Family(f"{m.name}.{s.name}" if uses[s.name] > 1 else s.name, [(m, s)]) for m, s in members
    ]
    judges: dict[Quantity, tuple[Callable[[Family], Candidate | None], list[Family]]] = {
        Quantity.CELL_VOLTAGE: (_cell_voltage, groups),
        Quantity.TEMPERATURE: (_temperature, groups),
        Quantity.BALANCING: (_balancing, groups),
        Quantity.CURRENT: (_current, singles),
        Quantity.PACK_VOLTAGE: (_pack_voltage, singles),
    }
    ranked = {
        quantity: list(itertools.islice(_usable(dbc, map(judge, pool)), _CONTENDERS))
        for quantity, (judge, pool) in judges.items()
    }
    if not ranked[Quantity.CELL_VOLTAGE]:
        ranked[Quantity.CELL_VOLTAGE] = [*_usable(dbc, map(_like_cells, groups))][:_CONTENDERS]
    return ranked


def _usable(dbc: Dbc, candidates: Iterable[Candidate | None]) -> Iterator[Candidate]:
    for candidate in sorted(filter(None, candidates), key=lambda candidate: -candidate.score):
        if candidate.score > 0:
            try:
                candidate.slots(dbc)
            except InputError:
                continue
            yield candidate


def _cell_voltage(family: Family) -> Candidate | None:
    (message, signal), count = family.members[0], len(family.members)
    of_cells = says(signal.name, CELL)
    named = says(signal.name, _VOLTAGE) or (of_cells and says(message.name, _VOLTAGE))
    bare = of_cells and count >= 4 and not says(signal.name, _TEMPERATURE + r"|bal\w*")
    if not _measures(signal, "V", named or bare) or signal.length < 8:
        return None
    found = Candidate(Quantity.CELL_VOLTAGE, {"name": family.pattern}, 0.0)
    spelling = signal.unit if parse_unit(signal.unit) else _unit_in_name(signal)
    unit = parse_unit(spelling)
    factor = unit.factor if unit else 1e-3 if signal.scale >= 0.05 and not signal.is_float else 1.0
    low_v, high_v = (factor * end for end in _span(signal))
    fits = low_v < 3.2 and high_v > 3.6 and (signal.is_float or abs(factor * signal.scale) <= 0.025)
    if unit and not fits and of_cells and signal.scale == 1 and signal.length >= 12:
        unit, factor, fits = None, 1e-3, True  # whole volts are of no use: the DBC's unit is wrong
    if not unit:
        found.table["unit"] = "V" if factor == 1 else "mV"
        found.notes.append("The DBC gives no usable unit; this one is a guess.")
    elif spelling != signal.unit:
        found.table["unit"] = spelling
    indexed = _add_index(found, family)
    numbered = count > 1 or indexed or (of_cells and numbers(signal.name) in ((0,), (1,)))
    context = says(f"{message.name} {signal.name} {_sender(family)}", _BOARD)
    if not (fits and numbered and (of_cells or (context and indexed) or count >= 8 - 4 * context)):
        return None
    found.score = 1 + 2 * of_cells + context + math.log2(16 if indexed else count) - _doubt(family)
    found.notes += _numbering_doubts(family)
    return found


def _like_cells(family: Family) -> Candidate | None:
    """A last resort that goes by unit and range, for names that say nothing or mislead."""
    signal, count = family.members[0][1], len(family.members)
    unit = parse_unit(signal.unit)
    if not unit or unit.base != "V" or count < 4 or says(signal.name, _SURELY_NO_CELL):
        return None
    low_v, high_v = (unit.factor * end for end in _span(signal))
    if not (low_v < 2.0 < 3.0 < high_v < 70.0 and abs(unit.factor * signal.scale) <= 0.025):
        return None
    note = "Only their unit and range suggest that these are the cells. Make sure that they are."
    return Candidate(Quantity.CELL_VOLTAGE, {"name": family.pattern}, count, [note])


def _numbering_doubts(family: Family) -> Iterator[str]:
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


def _temperature(family: Family) -> Candidate | None:
    (message, signal), count = family.members[0], len(family.members)
    if not _measures(signal, "°C", says(signal.name, _TEMPERATURE)) or signal.length < 6:
        return None
    found = Candidate(Quantity.TEMPERATURE, {"name": family.pattern}, 0.0)
    if not parse_unit(signal.unit):
        found.table["unit"] = "degC"
        found.notes.append("The DBC gives no unit; this one is a guess.")
    if _add_index(found, family):
        count = 16
    name = f"{message.name} {signal.name}"
    context = says(f"{name} {_sender(family)}", _BOARD) or says(name, r"thermistors?")
    if says(name, _SENSOR) or not (context or count >= 8):
        return None
    found.score = 1 + says(name, _BOARD) + math.log2(count) - _doubt(family)
    return found


def _balancing(family: Family) -> Candidate | None:
    signal, count = family.members[0][1], len(family.members)
    if signal.length > 1 or not says(signal.name, r"\w*ball?anc\w*|bal|bleed\w*|dcc"):
        return None
    score = math.log2(count) - 9 * says(signal.name, r"req\w*|cmd|command|err\w*|fault")
    return Candidate(Quantity.BALANCING, {"name": family.pattern}, score)


def _current(family: Family) -> Candidate | None:
    message, signal = family.members[0]
    if not _measures(signal, "A", says(signal.name, _CURRENT)) or signal.length < 8:
        return None
    found = Candidate(Quantity.CURRENT, {"name": family.pattern}, 0.0)
    low, high = _span(signal)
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
        found.notes.append("The DBC gives no unit; this one is a guess.")
    found.score = 1 + 2 * (low < 0) + bool(unit) + _battery_score(family)
    found.score += 2 * says(f"{message.name} {signal.name}", _SENSOR)
    return found


def _pack_voltage(family: Family) -> Candidate | None:
    signal = family.members[0][1]
    whole = says(signal.name, f"{_BATTERY}|total|sum")
    of_one_cell = says(signal.name, CELL) and not says(signal.name, "sum|total")
    if of_one_cell or not (whole and _measures(signal, "V", named_so=False)):
        return None
    return Candidate(Quantity.PACK_VOLTAGE, {"name": family.pattern}, _battery_score(family))


def _measures(signal: Signal, base: str, named_so: bool) -> bool:
    """Whether its unit is right, or it has none and its name is right."""
    unit = parse_unit(signal.unit)
    unitless = (signal.unit or "").strip().lower() in ("", "-", "none", "n/a")
    fits = unit.base == base if unit else unitless and named_so and not says(signal.name, _FLAG)
    return fits and not signal.is_multiplexer and not says(signal.name, _NOT_A_READING)


def _battery_score(family: Family) -> float:
    message, signal = family.members[0]
    return (
        2 * says(signal.name, _BATTERY)
        + 1.5 * says(message.name, _BATTERY)
        + says(_sender(family), _BATTERY)
        + 0.5 * says(f"{message.name} {signal.name}", "pack")
        - bool(signal.multiplexer_ids)
        - _doubt(family)
    )


def _doubt(family: Family) -> float:
    message, signal = family.members[0]
    name = f"{message.name} {signal.name}"
    return 6 * says(name, _ELSEWHERE) + says(name, _DERIVED) + len(signal.name) / 1000


def _sender(family: Family) -> str:
    return " ".join(family.members[0][0].senders)


def _add_index(found: Candidate, family: Family) -> bool:
    if indexes := find_indexes(family):
        found.table["index"] = indexes
    return bool(indexes)


def _span(signal: Signal) -> tuple[float, float]:
    """The least and the most that a signal's bits can say."""
    if signal.is_float:
        return -math.inf, math.inf
    levels = 2 ** min(signal.length, 64)
    lowest = -levels // 2 if signal.is_signed else 0
    ends = [raw * signal.scale + signal.offset for raw in (lowest, lowest + levels - 1)]
    return min(ends), max(ends)
