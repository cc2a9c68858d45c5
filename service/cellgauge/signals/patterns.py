"""Signal names with wildcards, and the natural order of what they match."""

import re
from functools import lru_cache

_WILDCARDS = {"#": r"(\d+)", "*": ".*", "?": "."}


def matches(pattern: str, message: str, signal: str, *, any_case: bool = False) -> bool:
    """Whether `[Message.]Signal` fits a signal."""
    of_message, of_signal = _compile(pattern, any_case)
    return bool(of_signal.fullmatch(signal) and of_message.fullmatch(message))


def natural(name: str) -> list[tuple[str, int]]:
    """A sort key that puts Cell2 before Cell10."""
    parts = re.findall(r"(\D*)(\d*)", name.casefold())
    return [(text, int(number or -1)) for text, number in parts]


def numbers(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", name)))


@lru_cache(maxsize=4096)
def _compile(pattern: str, any_case: bool) -> tuple[re.Pattern[str], re.Pattern[str]]:
    message, _, signal = pattern.strip().rpartition(".")
    flags = re.IGNORECASE if any_case else re.NOFLAG
    return re.compile(_regex(message or "*"), flags), re.compile(_regex(signal), flags)


def _regex(pattern: str) -> str:
    # The DBC loader puts _ before a name that starts with a digit.
    regex = "_?" if pattern[:1].isdigit() else ""
    for token in re.findall(r"\[!?(?:\w-\w|\w)+\]|.", re.sub(r"\*+", "*", pattern)):
        if len(token) == 1:
            regex += _WILDCARDS.get(token) or re.escape(token)
        else:
            in_order = re.sub(r"(\w)-(\w)", lambda span: "-".join(sorted(span.groups())), token)
            regex += in_order.replace("!", "^")
    return regex
