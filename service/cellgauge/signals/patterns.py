"""Signal names with wildcards, and the natural order of what they match."""

import re
import unicodedata
from functools import lru_cache

from cellgauge.units import parse_unit

# A column may be called `[BMS] Cell #1`, so `#` and `[...]` also stand for themselves.
_WILDCARDS = {"#": r"(?:#?\d+|#)", "*": ".*", "?": "."}


def matches(pattern: str, message: str, signal: str, *, any_case: bool = False) -> bool:
    """Whether `[Message.]Signal` fits a signal. A column has no message, and may end in a unit."""
    of_message, of_signal, of_column = _compile(pattern, any_case)
    if of_signal.fullmatch(signal) and of_message.fullmatch(message):
        return True
    return not message and any(map(of_column.fullmatch, (signal, without_unit(signal))))


@lru_cache(maxsize=8192)
def without_unit(name: str) -> str:
    """`Current` for `Current (A)`."""
    parts = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]{0,16})[)\]]", name)
    is_unit = parts and (not parts[2] or parse_unit(parts[2], ("V", "A", "°C", "s", "1")))
    return parts[1] if parts and is_unit else name


def plain(name: str) -> str:
    """A column's name with single spaces, and without full-width or composed forms."""
    return " ".join(unicodedata.normalize("NFKC", name).split())


def natural(name: str) -> list[tuple[str, int]]:
    """A sort key that puts Cell2 before Cell10."""
    parts = re.findall(r"(\D*)(\d*)", name.casefold())
    return [(text, int(number or -1)) for text, number in parts]


def numbers(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", name)))


@lru_cache(maxsize=4096)
def _compile(pattern: str, any_case: bool) -> tuple[re.Pattern[str], ...]:
    message, _, signal = pattern.strip().rpartition(".")
    parts = message or "*", signal, plain(pattern)
    return tuple(re.compile(_regex(part), re.IGNORECASE * any_case) for part in parts)


def _regex(pattern: str) -> str:
    # The DBC loader puts _ before a name that starts with a digit.
    regex = "_?" if pattern[:1].isdigit() else ""
    for token in re.findall(r"\[!?(?:\w-\w|\w)+\]|#\d|.", re.sub(r"\*+", "*", pattern)):
        if len(token) == 1:
            regex += _WILDCARDS.get(token) or re.escape(token)
        elif token[0] == "#":
            regex += rf"(?:#|\d+){token[1]}"
        else:
            in_order = re.sub(r"(\w)-(\w)", lambda span: "-".join(sorted(span.groups())), token)
            regex += f"(?:{in_order.replace('!', '^')}|{re.escape(token)})"
    return regex
