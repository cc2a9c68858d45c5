"""The signals of a DBC that could be each quantity, ranked by their names, units and ranges."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cantools.database.can import Signal

from cellgauge.bus.dbc import Dbc
from cellgauge.bus.patterns import numbers
from cellgauge.bus.settings import GroupSource
from cellgauge.bus.signal_map import Slot, companions, map_source
from cellgauge.bus.units import parse_unit
from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.setup.names import Family, families, says

# Words in names, as regular expressions.
_CELL = r"\w*cell\w*|brick\w*|zell\w*|block|cv|vc"
_BATTERY = r"pack\w*|\w?bat\w*|bms|bmu|bmc|ams|lb|hv|hv[bp]\w*|accu\w*|akku\w*|ts|ess|becm"
_BOARD = (
    r"\w*cell\w*|brick\w*|zell\w*|pack\w*|\w?bat\w*|bm[scu]|ams|accu\w*|akku\w*|becm|"
    r"mod|module\w*|slave\w*|cm[cu]|csc|seg|segment\w*|stack\w*"
)
_SENSOR = r"shunt|ivt|lem|cab|hall"
_VOLTAGE = r"\w*volt\w*|vol|\w*spannung|[mc]?v|vc|vcell|u"
_CURRENT = r"\w*curr\w*|cur|amps?|amperes?|\w*strom|i|ibat\w*|ipack"
_TEMPERATURE = r"\w*temp\w*|therm\w*|ntc|tmp|t"
_FLAG = r"status|state|flags?|err\w*|fault\w*|warn\w*|mode|valid|number"
_EXTREME = r"\w*max\w*|\w?min\w*|\w+min|high\w*|low\w*"
_NOT_A_READING = (
    rf"{_EXTREME}|peak|lim\w*|[cd]cl|thresh\w*|target\w*|req\w*|set\w*|cmd|command\w*|demand\w*|"
    r"rec|allow\w*|avail\w*|nominal|rated|delta|dev|diff\w*|over\w*|under\w*|offset|gain|"
    r"calib\w*|config\w*|count\w*|index|idx|soc|soh|resist\w*|power"
)
_DERIVED = r"avg|average|mean|smooth\w*|filt\w*|adj\w*|open|ocv|old|est\w*|model\w*|debug\w*|bus"
_ELSEWHERE = (
    r"motor\w*|inv|inverter|mcu|phase|charger|obc|chademo|evse|dcdc|pcs|ac|lv|glv|12 v|v 12|"
    r"aux\w*|supp\w*|mppt\w*|solar|array|pump|fan|coil|heater|ptc|cool\w*|water|inlet|outlet|"
    r"ambient|cabin|hvac|brake\w*|tire|tpms|pcb|die|chip|link|bus ?bar|plug|port|gpio|ref|response"
)
_CONTENDERS = 8
_INDEX = r"id|index|idx|number|num|no|nr|mux|multiplex\w*|group|page"


@dataclass
class Candidate:
    """An entry for [signals], with what a reader should know about it."""

    quantity: Quantity
    table: dict[str, Any]
    score: float
    notes: list[str] = field(default_factory=list)

    def slots(self, dbc: Dbc) -> list[Slot]:
        table = {key: value for key, value in self.table.items() if key != "positive"}
        return map_source(dbc, self.quantity, GroupSource.model_validate(table), None)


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
    return {
        quantity: list(itertools.islice(_usable(dbc, filter(None, map(judge, pool))), _CONTENDERS))
        for quantity, (judge, pool) in judges.items()
    }


def _usable(dbc: Dbc, candidates: Iterable[Candidate]) -> Iterator[Candidate]:
    for candidate in sorted(candidates, key=lambda candidate: -candidate.score):
        if candidate.score > 0:
            try:
                candidate.slots(dbc)
            except InputError:
                continue
            yield candidate


def _cell_voltage(family: Family) -> Candidate | None:
    (message, signal), count = family.members[0], len(family.members)
    of_cells = says(signal.name, _CELL)
    named = says(signal.name, _VOLTAGE) or (of_cells and says(message.name, _VOLTAGE))
    bare = of_cells and count >= 4 and not says(signal.name, _TEMPERATURE + r"|bal\w*")
    if not _measures(signal, "V", named or bare) or signal.length < 8:
        return None
    found = Candidate(Quantity.CELL_VOLTAGE, {"name": family.pattern}, 0.0)
    unit = parse_unit(signal.unit)
    factor = unit.factor if unit else 1e-3 if signal.scale >= 0.05 and not signal.is_float else 1.0
    low_v, high_v = (factor * end for end in _span(signal))
    fits = low_v < 3.2 and high_v > 3.6 and (signal.is_float or abs(factor * signal.scale) <= 0.025)
    if unit and not fits and of_cells and signal.scale == 1 and signal.length >= 12:
        unit, factor, fits = None, 1e-3, True  # whole volts are of no use: the DBC's unit is wrong
    if not unit:
        found.table["unit"] = "V" if factor == 1 else "mV"
        found.notes.append("The DBC gives no usable unit; this one is a guess.")
    indexed = _add_index(found, family)
    numbered = count > 1 or indexed or (of_cells and numbers(signal.name) in ((0,), (1,)))
    context = says(f"{message.name} {signal.name} {_sender(family)}", _BOARD)
    if not (fits and numbered and (of_cells or (context and indexed) or count >= 8 - 4 * context)):
        return None
    found.score = 1 + 2 * of_cells + context + math.log2(16 if indexed else count) - _doubt(family)
    return found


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
    of_one_cell = says(signal.name, _CELL) and not says(signal.name, "sum|total")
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
    """Look for a signal that says which cell the frame's values belong to."""
    message, signal = family.members[0]
    nearby = companions(Slot("", message, signal))
    if any(other is not signal and other not in nearby for _, other in family.members):
        return False
    lone = len(family.members) == 1
    for other in nearby:
        selects = any(s.multiplexer_signal == other.name for s in message.signals)
        # Beside one value, an identifier is an index only if either is said to be of cells.
        about = says(f"{signal.name * lone} {other.name}", f"{_CELL}|therm\\w*|sensor|module") or (
            not lone and says(other.name, "index|idx|mux|group|page")
        )
        other_use = selects or says(other.name, rf"{_EXTREME}|total|of|count\w*|result|msg")
        if says(other.name, _INDEX) and about and other.length >= 3 and not other_use:
            first = int(other.minimum == 1 or says(other.name, "number|num|no|nr"))
            found.table["index"] = {"name": other.name, "first": first}
            return True
    return False


def _span(signal: Signal) -> tuple[float, float]:
    """The least and the most that a signal's bits can say."""
    if signal.is_float:
        return -math.inf, math.inf
    levels = 2 ** min(signal.length, 64)
    lowest = -levels // 2 if signal.is_signed else 0
    ends = [raw * signal.scale + signal.offset for raw in (lowest, lowest + levels - 1)]
    return min(ends), max(ends)
