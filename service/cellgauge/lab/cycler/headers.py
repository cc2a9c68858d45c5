"""What a column's header says: its role and its unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from cellgauge.errors import InputError, suggestion
from cellgauge.lab.cycler.words import squash
from cellgauge.units import BY_SYMBOL, spellings

REQUIRED = ("time", "current", "voltage")


def _units(*symbols: str, **in_headers: str) -> dict[str, tuple[str, float]]:
    """`in_headers` adds the spellings that only a header's role makes clear."""
    return {
        word: (symbol, BY_SYMBOL[symbol].factor)
        for symbol in symbols
        for word in (*spellings(symbol), *in_headers.get(symbol.lstrip("°"), "").split())
        if word.isascii()
    }


_VOLTS, _AMP_HOURS = _units("V", "mV", "uV"), _units("Ah", "mAh", "As")
# For each role, a unit's spellings with its symbol and its size in s, A, V, °C or Ah.
UNITS = {
    "time": _units(
        *("s", "ms", "us", "ns", "min", "h", "d"),
        s="hhmmss hmmss hms hminsms hhmmssms hhmmssfff mmss",
        min="hhmm",
    ),
    "current": _units("A", "mA", "uA"),
    "voltage": _VOLTS,
    "cell": _VOLTS,
    "temperature": _units("°C", "K", "°F", C="degc oc degreec degreesc deg dc", K="degk", F="degf"),
    "charge": _AMP_HOURS,
    "charge in": _AMP_HOURS,
    "charge out": _AMP_HOURS,
    "state": {},
    "step": {},
}

_OF = "(?:cell|battery|batt?|pack|terminal|measured|meas|actual)*"
_VOLTAGE = "(?:voltage|volts?|vol|potential|spann[ui]ng|tensione?|tensao|voltaje|[uv])"
_TEMPERATURE = "(?:temperature?|temprature|temperatura|temp)"
_ON_CELL = "cell|zell|batt|surf|skin|thermocouple"
_AROUND = "ambient|amb|chamber|env|umgebung|kammer|room"
_CHARGE = "(?:capacity|cap|q|ah)"
# Patterns for a header's letters and digits without its unit. An earlier one is preferred.
_NAMES = {
    "time": (
        "(?:test|total|prog|program|elapsed|run|cumulative)time|timeelapsed|elapsed|test",
        "programm(?:dauer|zeit)|(?:test|gesamt)zeit",
        "time|zeit|temps|ti?empo|tij?d|t|seconds|secs|minutes|hours|millis",
        "(?:unix|epoch|utc)?timestamp|(?:date|dateand|dpt|absolute|real|system|unix)time|epoch",
        "date|datum|relativetime|reltime",
        "steptime|tstep|duration|duree|(?:schritt)?dauer|xvalue",
    ),
    "current": (
        f"{_OF}(?:current|curr?|m?amps|stroo?m|courant|intensite|corri?ente|i){_OF}",
        "m?a",
    ),
    "voltage": (f"{_OF}{_VOLTAGE}{_OF}|ecell|(?:total|stack)voltage", "ewe|e|mv"),
    "cell": (rf"(?:aux)?(?:cell{_VOLTAGE}?|{_VOLTAGE}(?:cell)?)(?P<number>\d+){_VOLTAGE}?",),
    "temperature": (
        f"{_OF}(?:surface|surf|case)?(?:{_TEMPERATURE}|t){_OF}",
        rf"(?:aux|log)?{_OF}(?:surface)?\d*(?:{_TEMPERATURE}|t|tc|thermocouple)t?\d*",
        f"(?:{_ON_CELL})(?:{_TEMPERATURE}|t)|(?:{_TEMPERATURE}|t)(?:{_ON_CELL})",
        f"(?:{_AROUND}|ev)(?:{_TEMPERATURE}|t)|(?:{_TEMPERATURE}|t)(?:{_AROUND})",
    ),
    "charge": (
        f"qqo|net(?:charge|{_CHARGE})|charge|ah|aha[ck]{{2}}u",
        f"{_CHARGE}|amphr|mah|ahstep",
    ),
    "charge in": (f"(?:charge|charging|chg){_CHARGE}|{_CHARGE}(?:charge|chg|in)",),
    "charge out": (f"(?:discharge|discharging|dchg|dis){_CHARGE}|{_CHARGE}(?:discharge|dis|out)",),
    "state": ("md|state|status|mode|command|steptype|stepname|zustand",),
    "step": ("step(?:index|id|number|no)?|ns|schritt",),
}
_PATTERNS = {
    role: [
        re.compile(f"(?:{name})(?:(?:in)?(?P<unit>{'|'.join(UNITS[role])}))??") for name in names
    ]
    for role, names in _NAMES.items()
}
# Failing those, a header that holds this word or ends in the role's unit will do.
_WORDS = {"time": "time", "current": "current", "voltage": "volt", "temperature": "temp"}
_NOT_MEASURED = re.compile("set|limit|control|range|max|target|nominal|rated|dt|ocv|open|step")
_LIKE_TEMPERATURE = re.compile(rf"(?i)°C|℃|deg ?C|thermocouple|^T[_ ](?:{_ON_CELL}|{_AROUND})")
_LAST_RESORT = 9
_UNIT_IN_NAME = re.compile("seconds|secs|minutes|hours|millis|m?amps|volts|m?ah?|mv|amphr")


@dataclass(frozen=True)
class Heading:
    """A column that can fill a role."""

    index: int
    header: str
    unit: tuple[str, float] | None
    rank: int
    """Lower is the better match, and -1 is the user's choice. For a cell, its number."""


def recognise(headers: Sequence[str], chosen: Sequence[str] = ()) -> dict[str, list[Heading]]:
    """The columns that could fill each role, best first. `chosen` holds the --column flags."""
    found: dict[str, list[Heading]] = {role: [] for role in UNITS}
    picks = dict(_pick(flag, headers) for flag in chosen)
    taken = {heading.index for heading in picks.values() if heading}
    for index, header in enumerate(headers):
        if index not in taken and (meaning := _meaning(header)):
            role, rank, unit = meaning
            found[role].append(Heading(index, header, UNITS[role].get(unit), rank))
    for role, heading in picks.items():
        found[role] = [heading] if heading else []
    if "charge" in picks:
        found["charge in"] = found["charge out"] = []
    return {role: sorted(columns, key=lambda c: c.rank) for role, columns in found.items()}


def roles_found(headers: list[str], chosen: Sequence[str]) -> int:
    found = recognise(headers, chosen)
    found["voltage"] += found["cell"]
    return sum(bool(found[role]) for role in REQUIRED)


def check_complete(
    found: dict[str, list[Heading]], headers: Sequence[str], chosen: Sequence[str]
) -> None:
    """Refuse a table in which a needed column is missing, or is one of two."""
    listed = ", ".join(repr(header[:40]) for header in headers[:40] if header)
    for flag in chosen:
        if _pick(flag, headers)[1] is None:
            wanted = flag.partition("=")[2]
            raise InputError(
                f"--column {flag}: no such column among {listed}.{suggestion(wanted, headers)}"
            )
    for role in REQUIRED:
        best = [c for c in found[role] if c.rank == found[role][0].rank]
        if not best and not (role == "voltage" and len(found["cell"]) > 1):
            raise InputError(
                f"no {role} column among {listed}. Name it with --column {role}=HEADER[:UNIT]."
            )
        if len(best) > 1 and role != "time":
            raise InputError(
                f"{best[0].header!r} (column {best[0].index + 1}) and {best[1].header!r} (column "
                f"{best[1].index + 1}) could both be the {role}. "
                f"Choose with --column {role}=HEADER, or the column's number."
            )


@lru_cache(maxsize=4096)
def _meaning(header: str) -> tuple[str, int, str] | None:
    if len(header) > 80:
        return None
    name = squash(header)
    if header.strip() == "T":
        return "temperature", 1, ""
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if match := pattern.fullmatch(name):
                unit = match["unit"] or (name if _UNIT_IN_NAME.fullmatch(name) else "")
                unit = "ma" if unit == "mamps" else unit
                return role, int(match["number"]) if role == "cell" else rank, unit
    if _NOT_MEASURED.search(name):
        return None
    bracketed = re.search(r"[(\[]([^(\[]*)[)\]]\s*$", header)
    unit = squash(bracketed[1] if bracketed else re.split(r"[\s_/]", header.strip())[-1])
    for role, word in _WORDS.items():
        named = word in name or (role == "temperature" and _LIKE_TEMPERATURE.search(header))
        if unit in UNITS[role] and (named or role in ("current", "voltage")):
            return None if name.startswith(("dq", "dv")) else (role, _rank(role, name), unit)
        if named and not bracketed and "/" not in header:
            return role, _rank(role, name) + 1, ""
    return None


def _rank(role: str, name: str) -> int:
    """For a header that no pattern fits. A sensor on the cell is better than the chamber's."""
    if role == "temperature" and re.search(f"{_AROUND}|{_ON_CELL}", name):
        return 3 if re.search(_AROUND, name) else 1
    return _LAST_RESORT


def _pick(flag: str, headers: Sequence[str]) -> tuple[str, Heading | None]:
    role, _, wanted = flag.partition("=")
    role = role.strip().lower()
    roles = (*REQUIRED, "temperature", "charge", "state")
    if role not in roles or not wanted:
        raise InputError(
            f"--column {flag}: write ROLE=HEADER[:UNIT], where ROLE is one of "
            f"{', '.join(roles)}.{suggestion(role, roles) if wanted else ''}"
        )
    unit = ""
    if (index := _index(wanted, headers)) is None and ":" in wanted:
        wanted, _, unit = wanted.rpartition(":")
        index = _index(wanted, headers)
    if index is None:
        return role, None
    if unit and squash(unit) not in UNITS[role]:
        symbols = ", ".join(dict.fromkeys(symbol for symbol, _ in UNITS[role].values()))
        raise InputError(f"--column {flag}: the unit must be one of {symbols or 'none'}.")
    if not unit:
        meaning = _meaning(headers[index])
        unit = meaning[2] if meaning else re.split(r"[\s_/(\[]", headers[index].strip())[-1]
    return role, Heading(index, headers[index], UNITS[role].get(squash(unit)), -1)


def _index(wanted: str, headers: Sequence[str]) -> int | None:
    """The column with this header, with or without its bracketed unit, or with this number."""
    wanted = wanted.strip()
    if wanted in headers:
        return headers.index(wanted)
    if wanted.isdecimal():
        return int(wanted) - 1 if 0 < int(wanted) <= len(headers) else None
    for index, header in enumerate(headers):
        names = (header, re.split(r"[(\[/]", header)[0])
        if wanted.casefold() in (name.strip().casefold() for name in names):
            return index
    return None
