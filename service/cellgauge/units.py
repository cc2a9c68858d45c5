"""The one table of units, as DBCs, loggers and cyclers spell them."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

MEASURED = ("V", "A", "°C")


class Unit(NamedTuple):
    """A value in `base` is `factor` times one in this unit, plus `shift`."""

    base: str
    factor: float = 1.0
    shift: float = 0.0


_PREFIXES = {
    "": (1.0, ""),
    "m": (1e-3, "milli м"),
    "u": (1e-6, "micro μ"),
    "c": (1e-2, "centi"),
    "d": (0.1, "deci"),
    "k": (1e3, "kilo"),
}


def _prefixed(base: str, others: str) -> Iterator[tuple[str, tuple[Unit, str]]]:
    for prefix, (factor, long) in _PREFIXES.items():
        words = (a + b for a in (prefix, *long.split()) for b in (base.lower(), *others.split()))
        yield prefix + base, (Unit(base, factor), " ".join(words))


# By symbol: the unit, and its spellings in lower case.
_TABLE: dict[str, tuple[Unit, str]] = {
    **dict(_prefixed("V", "volt volts vdc 伏 伏特 в")),
    **dict(_prefixed("A", "amp amps amper ampers ampere amperes ampère ampères 安 安培 \u0430")),
    "°C": (Unit("°C"), "c \u0441 celsius celcius celsi celci centigrade cdeg ¡æ 摄氏度"),
    "K": (Unit("°C", 1.0, -273.15), "k kelvin"),
    "°F": (Unit("°C", 5 / 9, -160 / 9), "f fahrenheit"),
    "s": (Unit("s"), "s sec secs second seconds"),
    "ms": (Unit("s", 1e-3), "ms msec millis millisecond milliseconds"),
    "us": (Unit("s", 1e-6), "us μs usec micros microsecond microseconds"),
    "ns": (Unit("s", 1e-9), "ns nanoseconds"),
    "min": (Unit("s", 60), "min mins minute minutes"),
    "h": (Unit("s", 3600), "h hr hrs hour hours"),
    "d": (Unit("s", 86400), "d day days"),
    "Ah": (Unit("Ah"), "ah ahr amphr amphours"),
    "mAh": (Unit("Ah", 1e-3), "mah mahr"),
    "As": (Unit("Ah", 1 / 3600), "as coulombs"),
    "1": (Unit("1"), "fraction ratio"),
    "%": (Unit("1", 0.01), "% pct percent perc percen"),
}
BY_SYMBOL = {symbol: unit for symbol, (unit, _) in _TABLE.items()}
_BY_WORD = {word: unit for unit, words in _TABLE.values() for word in words.split()}
# A degree sign that went through the wrong code page leaves other letters in front of the C.
_DEGREES = re.compile(r"^(?:deg(?:ree?s?)?|grad|o|\?+|[^\x00-\x7f]{1,6}?(?=[cfk\u0441]))")
_MULTIPLE = re.compile(r"(\d+(?:\.\d+)?)?(.*?)(?:dc|(?<=volt)age)?", re.DOTALL)


def spellings(symbol: str) -> list[str]:
    return _TABLE[symbol][1].split()


@lru_cache(maxsize=1024)
def parse_unit(spelling: str | None, bases: Collection[str] = MEASURED) -> Unit | None:
    """The unit, such as `mV`, `0.1 A` or `deg F`, if it converts to one of `bases`."""
    text = unicodedata.normalize("NFKC", spelling or "").casefold().replace(",", ".")
    text = re.sub(r"^unit_|/(?:bit|lsb)$|[\s_\[\]()]|(?<!\d)\.", "", text)
    parts = _MULTIPLE.fullmatch(text)
    assert parts
    multiple, unit = float(parts[1] or 1), _BY_WORD.get(parts[2])
    if unit is None:
        unit = _BY_WORD.get(_DEGREES.sub("", parts[2]))
        unit = unit if unit and unit.base == "°C" else None
    if unit is None or unit.base not in bases or not multiple:
        return None
    return unit._replace(factor=multiple * unit.factor)
