"""Signals whose names differ only in a place in the pack: a number, a letter or a side."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from string import ascii_uppercase
from typing import NamedTuple

from cantools.database.can import Message, Signal

from cellgauge.setup.names import BOARD, words
from cellgauge.signals.patterns import matches
from cellgauge.units import parse_unit

Member = tuple[Message, Signal]
_Words = tuple[str, ...]

_LAST_LETTER = re.compile(r"(?<=[_a-z#])[A-Z]$")
_BOARD_LAST = re.compile(rf"\b(?:cell|[tuv]|temp\w*|volt\w*) #.* (?:{BOARD}) #[^#]*$")
_PLACES = ("first", "second", "third", "fourth", "front", "mid", "middle", "rear", "left", "right")


class Family(NamedTuple):
    pattern: str | list[str]  # as pack.toml takes it
    members: list[Member]


def families(members: list[Member]) -> Iterator[Family]:
    known = {_shape(item.name) for member in members for item in member}
    kinds = defaultdict(list)
    for family in _numbered(members):
        signal = family.members[0][1]
        by_message = _is_qualified(family) and "*" not in family.pattern
        shape, places = _read(family.members, by_message, known)
        coding = signal.length, signal.scale, signal.offset, parse_unit(signal.unit)
        kinds[shape, coding].append((family, places))
    for (shape, _), parts in kinds.items():
        turn = -1 if _BOARD_LAST.search(shape) else 0  # as in Cell12_Module3
        placed = {
            place[turn:] + place[:turn]: member
            for family, places in parts
            for place, member in zip(places, family.members, strict=True)
        }
        if (len(parts) > 1 or turn) and len(placed) == sum(len(places) for _, places in parts):
            qualify = any(_is_qualified(family) for family, _ in parts)
            yield _listed({place: placed[place] for place in sorted(placed)}, qualify)
        else:
            yield from (family for family, _ in parts)


def _is_qualified(family: Family) -> bool:
    return bool(family.members[0][0].name) and "." in family.pattern


def _shape(name: str) -> _Words:
    return tuple(re.sub(r"\d+", "#", words(name)).split())


def _read(
    members: list[Member], by_message: bool, known: set[_Words]
) -> tuple[str, list[tuple[int, ...]]]:
    """The words of a family's names with # for each place, and each member's places."""
    shape: list[str] = []
    places: list[tuple[int, ...]] = [() for _ in members]
    for part in (0, 1) if by_message else (1,):
        names = [member[part].name for member in members]
        without_ids = [
            re.subn(
                rf"(?i)(?:0x)?0*{message.frame_id:03x}(?![a-z\d])", f"_{message.frame_id}", name
            )
            for name, (message, _) in zip(names, members, strict=True)
        ]
        if all(count for _, count in without_ids):
            names = [name for name, _ in without_ids]
        for k, name in enumerate(names):
            found = [*_places(name, known)]
            places[k] += tuple(place for place in found if isinstance(place, int))
        shape += ["#" if isinstance(word, int) else word for word in found]
    return " ".join(shape), places


def _places(name: str, known: set[_Words]) -> Iterator[str | int]:
    """A name's words, with a number for each that says a place."""
    shape = _shape(name)
    for k, word in enumerate(words(name).split()):
        if word.isdigit():
            yield int(word)
        elif word in _PLACES:
            yield _PLACES.index(word)
        elif len(word) == 1 and all((*shape[:k], x, *shape[k + 1 :]) in known for x in "ab"):
            yield ord(word)
        else:
            yield word


def _listed(placed: dict[tuple[int, ...], Member], qualify: bool) -> Family:
    """In this order: a pattern for each board where one will do, else its signals' names."""
    members, patterns = list(placed.values()), []
    for _, board in itertools.groupby(placed, lambda place: place[:-1]):
        own = [placed[place] for place in board]
        names = [f"{m.name}.{s.name}" if qualify else s.name for m, s in own]
        pieces = itertools.zip_longest(*(re.split(r"(\d+)", name) for name in names))
        pattern = "".join(piece[0] or "" if len(set(piece)) == 1 else "#" for piece in pieces)
        matched = sum(matches(pattern, m.name, s.name) for m, s in members)
        patterns += [pattern] if matched == len(names) else names
    return Family(patterns, members)


def _numbered(members: list[Member]) -> Iterator[Family]:
    """The families that one pattern names."""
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
    pattern = "".join(letters if len(letters) == 1 else _any_of(letters) for letters in choices)
    return pattern.replace("##", "#")  # which also stands for `#7`


def _any_of(letters: str) -> str:
    return f"[{letters[0]}-{letters[-1]}]" if letters in ascii_uppercase else f"[{letters}]"
