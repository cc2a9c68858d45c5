"""The habits of the apps whose exports people have."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class App:
    """Its patterns are regular expressions for a whole name, in any case."""

    name: str = ""
    columns: tuple[str, ...] = ()  # a header with all of these is this app's
    units: Mapping[str, str] = field(default_factory=dict)  # where the header gives none
    unsigned: str = ""  # the signals whose minus sign means something else
    zero_for_missing: bool = False  # it writes 0 V or 0 °C for an answer that did not come
    adds_columns: bool = False  # a newer version writes longer rows under the old header
    daily: bool = False  # its seconds count from midnight
    positive: str | None = None  # what the pack is doing when its current is positive

    def unit(self, signal: str) -> str | None:
        return next((unit for name, unit in self.units.items() if fits(name, signal)), None)


_APPS = (
    App(
        "LeafSpy",
        columns=("Gids", "AHr", "Pack Volts", "Pack Amps"),
        units={r"CP\d+": "mV", "SOC": "0.0001%"},
        unsigned=r"CP\d+",  # the cell pair's shunt is on
        zero_for_missing=True,
        adds_columns=True,
        positive="discharge",
    ),
    # Its sign of the current is the vehicle's own, and differs between makes.
    App("Car Scanner", ("SECONDS", "PID", "VALUE", "UNITS"), zero_for_missing=True, daily=True),
    App("Car Scanner", ("time", r"\[\w+\] .*\(V\)"), zero_for_missing=True, daily=True),
)


def recognise(names: Sequence[str]) -> App:
    """The app that writes this header, or one with no name and no habits."""
    found = (a for a in _APPS if all(any(fits(c, name) for name in names) for c in a.columns))
    return next(found, App())


def fits(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, name, re.IGNORECASE))
