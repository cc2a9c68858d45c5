"""Units as DBCs spell them."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A value in `base` is `factor` times one in this unit, plus `shift`."""

    base: str
    factor: float = 1.0
    shift: float = 0.0


_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6}
_PREFIXES |= {"c": 1e-2, "centi": 1e-2, "d": 0.1, "deci": 0.1, "k": 1e3, "kilo": 1e3, "м": 1e-3}
_ELECTRIC = re.compile(
    rf"(?P<multiple>\d+(?:\.\d+)?)?(?P<prefix>{'|'.join(_PREFIXES)})"
    r"(?:(?P<volt>v|volts?|voltage|伏特?|в)|a|\u0430|amps?|amp[eè]re?s?|安培?)(?:dc)?"
)
# A degree sign that went through the wrong code page leaves other letters in front of the C.
_DEGREES = r"(?:deg(?:ree?s?)?|grad|o|\?+|[^\x00-\x7f]{1,6})?"
_TEMPERATURES = {
    rf"{_DEGREES}(?:c|\u0441|cel[sc]i(?:us)?|centigrade)|cdeg|¡æ|摄氏度": Unit("°C"),
    rf"{_DEGREES}(?:k|kelvin)": Unit("°C", 1.0, -273.15),
    rf"{_DEGREES}(?:f|fahrenheit)": Unit("°C", 5 / 9, -160 / 9),
}


def parse_unit(spelling: str | None) -> Unit | None:
    """A unit of voltage, current or temperature; None for anything else."""
    text = unicodedata.normalize("NFKC", spelling or "").casefold().replace(",", ".")
    text = re.sub(r"^unit_|/(?:bit|lsb)$|[\s_\[\]()]|(?<!\d)\.", "", text)
    if match := _ELECTRIC.fullmatch(text):
        factor = float(match["multiple"] or 1) * _PREFIXES[match["prefix"]]
        return Unit("V" if match["volt"] else "A", factor) if factor else None
    return next((unit for form, unit in _TEMPERATURES.items() if re.fullmatch(form, text)), None)
