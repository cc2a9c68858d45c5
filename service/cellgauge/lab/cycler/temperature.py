"""The cell's temperature: from the flag, else a column, else the file's name."""

import re

import numpy as np

from cellgauge.errors import InputError
from cellgauge.lab.cycler.cleaning import Rows, fill_gaps
from cellgauge.lab.cycler.columns import Columns
from cellgauge.lab.cycler.record import Floats
from cellgauge.units import BY_SYMBOL

_ROOM_C = 25.0
_LOWEST_C, _HIGHEST_C = -70, 150
_IN_NAME = re.compile(
    r"(?:(?P<minus>(?<![a-z\d])(?:[-−nm]|neg|minus)[_ ]?)|(?P<dash>(?<=[a-z\d])-))?"
    r"(?<!\d)(?<!\d[.,p])(?P<value>\d{1,2}(?:[.,p]\d)?)"
    r"(?:[_ ]?(?P<degrees>deg(?:rees?)?[_ ]?c?|[°º]c?|℃)|c)(?![a-z\d])",
    re.IGNORECASE,
)


def temperatures_c(
    columns: Columns,
    keep: Rows,
    time_s: Floats,
    name: str,
    given_c: float | None,
    decisions: list[str],
) -> Floats:
    if given_c is not None:
        if not _LOWEST_C <= given_c <= _HIGHEST_C:
            raise InputError(f"--temperature-c must lie between {_LOWEST_C} and {_HIGHEST_C}.")
        decisions.append(f"Temperature is {given_c:g} °C, as --temperature-c says.")
        return np.full(len(keep), float(given_c))
    for heading in columns.found["temperature"]:
        values, unit = columns.numbers(heading, "temperature")
        values = values[keep]
        if np.isnan(values).all():
            continue
        unit = unit or ("K" if 200 < np.nanmedian(values) < 400 else "°C")
        values = values + BY_SYMBOL[unit].shift  # `numbers` has applied the factor
        valid = (values >= _LOWEST_C) & (values <= _HIGHEST_C)
        all_zero = heading.rank >= 0 and not np.nansum(np.abs(values))
        unplugged = all_zero and temperature_in_name(name) != 0
        if unplugged or valid.sum() < np.sum(~np.isnan(values)) / 2:
            decisions.append(f"Ignored {heading.header!r}, which reads like an unplugged sensor.")
            continue
        decisions.append(f"Temperature is {heading.header!r}, in {unit}.")
        if not valid.all():
            decisions.append(f"Interpolated {np.sum(~valid):,} missing or impossible temperatures.")
        return fill_gaps(np.where(valid, values, np.nan), time_s)
    if (named_c := temperature_in_name(name)) is not None:
        decisions.append(f"Temperature is {named_c:g} °C, from the file's name.")
        return np.full(len(keep), named_c)
    decisions.append(f"Nothing gives the temperature: assumed {_ROOM_C:g} °C (--temperature-c).")
    return np.full(len(keep), _ROOM_C)


def temperature_in_name(name: str) -> float | None:
    """The 25 of 'us06_25C' or the -10 of 'n10degC', but not the C-rate of 'Cap_1C' or 'dis5c'."""
    found: dict[float, int] = {}  # each candidate, and how surely it is a temperature
    for match in _IN_NAME.finditer(name):
        value = float(re.sub("[,pP]", ".", match["value"]))
        glued = name[: match.start()][-1:].isalpha() and not match["dash"]
        signed = match["minus"] or value == 0
        if not (match["degrees"] or signed or value >= (15 if glued else 5)):
            continue
        if match["dash"] and 0 < value < _ROOM_C and ("_" in name or name.count("-") == 1):
            raise InputError(
                f"{match[0]!r} in the name may mean {value:g} or -{value:g} °C. "
                "Say which with --temperature-c."
            )
        confidence = 2 if match["degrees"] else 1 if signed or value > 10 else 0
        found[-value if match["minus"] and value else value] = confidence
    best = [value for value, confidence in found.items() if confidence == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"the name may mean {best[0]:g} or {best[1]:g} °C. Say which with --temperature-c."
        )
    if best:
        return best[0]
    return _ROOM_C if re.search("(?i)(?<![a-z])(room(c|temp)?|rt)(?![a-z])", name) else None
