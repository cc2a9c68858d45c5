"""Reading signals' names: their words, and the families that differ only in numbering."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from string import ascii_uppercase
from typing import NamedTuple

from cantools.database.can import Message, Signal

from cellgauge.bus.units import parse_unit

Member = tuple[Message, Signal]

_LAST_LETTER = re.compile(r"(?<=[_a-z#])[A-Z]$")


class Family(NamedTuple):
    pattern: str  # as pack.toml takes it
    members: list[Member]


def words(name: str) -> str:
    """`BMS_maxCellU3` as `bms max cell u 3`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()


def says(name: str, vocabulary: str) -> bool:
    """Whether a name has a word that the regular expression `vocabulary` matches."""
    return bool(re.search(rf"\b(?:{vocabulary})\b", words(name)))


def families(members: list[Member]) -> Iterator[Family]:
    for group in _by_shape(members, of_message=False):
        pattern = _pattern(signal.name for _, signal in group)
        if len({signal.name for _, signal in group}) == len(group):
            yield Family(pattern, group)
            continue
        parts = _by_shape(group, of_message=True)
        names = [{signal.name for _, signal in part} for part in parts]
        if len(parts) > 1 and sum(map(len, names)) == len(set.union(*names)):
            yield Family(f"*.{pattern}", group)  # each board splits its cells over messages
        else:
            for part in parts:
                yield Family(f"{_pattern(message.name for message, _ in part)}.{pattern}", part)


def _by_shape(members: list[Member], *, of_message: bool) -> list[list[Member]]:
    shapes = [re.sub(r"\d+", "#", member[not of_message].name) for member in members]
    known = set(shapes)
    groups = defaultdict(list)
    for shape, member in zip(shapes, members, strict=True):
        lettered = _LAST_LETTER.search(shape) and {shape[:-1] + "A", shape[:-1] + "B"} <= known
        unit = parse_unit(member[1].unit)
        groups[(shape[:-1] + "?" if lettered else shape).lower(), unit and unit.base].append(member)
    return list(groups.values())


def _pattern(names: Iterable[str]) -> str:
    distinct = set(names)
    if len(distinct) == 1:
        return distinct.pop()
    shapes = {re.sub(r"\d+", "#", name) for name in distinct}
    choices = ["".join(sorted(set(letters))) for letters in zip(*shapes, strict=True)]
    return "".join(letters if len(letters) == 1 else _any_of(letters) for letters in choices)


def _any_of(letters: str) -> str:
    return f"[{letters[0]}-{letters[-1]}]" if letters in ascii_uppercase else f"[{letters}]"
