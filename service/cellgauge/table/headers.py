"""What the names of a table's columns say: their units, and which hold times, names and values."""

import re
from collections.abc import Collection, Sequence

from cellgauge.errors import InputError, suggestion
from cellgauge.signals.patterns import plain, without_unit
from cellgauge.table.settings import TableSettings
from cellgauge.units import BY_SYMBOL, parse_unit

ENOUGH = 2  # the merit of a header that has both times and readings

# For a name's letters and digits, without its unit. An earlier pattern is preferred.
_TIMES = (
    r"(?:unix|epoch)(?:time)?(?:stamp)?|time(?:stamp)?(?:unix|epoch|utc)",
    r"(?:date|device|system|log|local|utc|elapsed|test|run|rel)?time(?:stamps?)?|t|ts|elapsed|"
    r"seconds|secs|millis|micros|ms|uptime|zeit(?:stempel)?|temps|ti?empo|tijd?|时间|время",
    r"dat(?:e|um).*|.*(?:time|zeit|stamp).*|last(?:changed|updated)|(?:created|recorded)at",
)
_ROLES = {
    "name": r"pid|(?:signal|param(?:eter)?|sensor|channel|metric|var(?:iable)?|field|tag)(?:name)?|"
    r"name|key|entityid|topic",
    "value": r"val(?:ue)?|reading|state|wert|valeur|valor|physicalvalue",
    "unit": r"units?|einheit",
}
_READING = re.compile(r"cur|amp|volt|cell|zell|strom|spann|pack|batt|^[iuv]\d*$")
_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,16})[)\]]")
# The units that may end a name without brackets. The `cv` of `Cell_CV` is no centivolt.
_BARE = [BY_SYMBOL[symbol] for symbol in ("V", "mV", "uV", "A", "mA", "°C", "K", "°F", "%")]
_BASES = ("V", "A", "°C", "1")
_SHOWN = 12


def merit(names: list[str], settings: TableSettings) -> int:
    """How much a row looks like the header."""
    chosen = [_matching(wanted, names) for wanted in settings.time]
    timed = all(chosen) if chosen else bool(time_columns(names))
    named = (settings.name and _matching(settings.name, names)) or role_column("name", names)
    return timed + bool(named or any(_READING.search(_key(name)) for name in names))


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns that are named like times, the likeliest first."""
    keys = [_key(_without_time_unit(name)[0]) for name in names]
    found = (k for pattern in _TIMES for k, key in enumerate(keys) if re.fullmatch(pattern, key))
    return list(dict.fromkeys(found))


def time_unit(name: str) -> str | None:
    return _without_time_unit(name)[1] or (name if len(name) > 1 and _of_time(name) else None)


def role_column(role: str, names: Sequence[str]) -> list[int]:
    return [k for k, name in enumerate(names) if re.fullmatch(_ROLES[role], _key(name))]


def column(key: str, wanted: str, names: Sequence[str]) -> int:
    """The column that a key of [table] names."""
    found = _matching(wanted, names)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"table.{key}: {len(found)} columns are called '{wanted}'. Rename one.")
    cure = suggestion(wanted, names) or f" The columns are {listed(names)}."
    raise InputError(f"table.{key}: no column is called '{wanted}'.{cure}")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(repr(name[:40]) for name in names[:_SHOWN]) + more


def unit_in(name: str, others: Collection[str]) -> str | None:
    """The unit that a name gives, as `Current (A)`, `cell_1_mv` and `Pack Amps` do."""
    bracketed: list[str] = _IN_BRACKETS.findall(name)
    for text in reversed(bracketed):
        if parse_unit(text, _BASES):
            return text
    *before, last = re.split(r"[\s_/,.]+|(?<=\d)(?=m?V$)", name)
    lettered = len(last) == 1 and {name[:-1] + "B", name[:-1] + "b"} & set(others)  # Temp_C
    if before and parse_unit(last, _BASES) in _BARE and last.lower() != "voltage" and not lettered:
        return last
    ends_so = bracketed and name.endswith((")", "]")) and not bracketed[-1].isdigit()
    return bracketed[-1] if ends_so else None


def _matching(wanted: str, names: Sequence[str]) -> list[int]:
    wanted = " ".join(wanted.split())
    exact = [k for k, name in enumerate(names) if name == wanted]
    alike = [k for k, name in enumerate(names) if _key(name) == _key(wanted)]
    bare = [k for k, name in enumerate(names) if _key(without_unit(name)) == _key(wanted)]
    return exact or alike or bare


def _without_time_unit(name: str) -> tuple[str, str | None]:
    parts = re.fullmatch(
        r"(.+?)(?:[\s_/]*[(\[]([^()\[\]]*)[)\]]|[\s_/]+(\w+)|(Ms|Us))", plain(name)[:80]
    )
    unit = parts and (parts[2] or parts[3] or parts[4])
    if parts and unit and _of_time(unit):
        return parts[1], unit
    return parts[1] if parts and parts[2] else name, None


def _of_time(spelling: str) -> bool:
    return parse_unit(spelling, ("s",)) is not None


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name[:200].casefold())
