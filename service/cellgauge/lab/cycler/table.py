"""The table within a file's rows: its header, and its columns as text."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from cellgauge.errors import InputError
from cellgauge.lab.cycler.headers import REQUIRED, UNITS, recognise
from cellgauge.lab.cycler.words import squash

Row = Sequence[str]

HEAD_ROWS = 1000
_HEADER_ROWS = 20  # how far above the first values the names may stand
_BLOCK_ROWS = 500  # few enough to be freed before the garbage collector looks at them
_VALUE = re.compile(
    r"""[\s'"=(+−-]*[.,]?\d[\d \xa0\u202f.,:/'\u2019+−eETZ)"-]*[a-zA-Z°%]{0,3}\s*"""
)
_UNIT_WORDS = {word for units in UNITS.values() for word in units}


@dataclass(frozen=True)
class Layout:
    headers: list[str]
    first_row: int
    """How many rows come before the data."""
    score: tuple[int, int]
    """Needed roles found, then values in a row: the higher, the likelier this is the table."""


@dataclass(frozen=True)
class Table:
    layout: Layout
    rows: Iterator[Row]
    """From the first row of data."""


def find_layout(head: Sequence[Row], chosen: Sequence[str]) -> Layout | None:
    """The header among a file's first rows: the likeliest row of words that has values under it."""
    filled = [(number, row) for number, row in enumerate(head) if any(map(str.strip, row))]
    values = [sum(bool(_VALUE.fullmatch(field[:60])) for field in row) for _, row in filled]
    best = None
    for at, (number, row) in enumerate(filled):
        if values[at] < 2:
            continue
        options = [
            _header(filled[up:at])
            for up in reversed(range(max(at - _HEADER_ROWS, 0), at))
            if values[up] < max(2, values[at] / 2)
        ]
        options.sort(
            key=lambda option: _UNIT_WORDS.issuperset(filter(None, map(squash, option[0])))
        )
        if best is None:
            options.append(([f"column {n + 1}" for n in range(len(row))], number))
        for headers, first_row in options:
            found = recognise(headers, chosen)
            found["voltage"] += found["cell"]
            roles = sum(bool(found[role]) for role in REQUIRED)
            if len(headers) > 1 and (best is None or roles > best.score[0]):
                best = Layout(headers, first_row, (roles, values[at]))
        if best and best.score[0] == len(REQUIRED):
            break
    return best


def _header(rows: Sequence[tuple[int, Row]]) -> tuple[list[str], int]:
    """The first row's names, with the units of a later one, and how many rows that takes."""
    names = [" ".join(name.split()).strip("'\"") for name in rows[0][1]]
    for number, row in rows[1:]:
        if sum(squash(field) in _UNIT_WORDS for field in row) >= 2:
            pairs = zip_longest(names, (field.strip(" []()") for field in row), fillvalue="")
            joined = [f"{name} [{unit}]" if squash(unit) else name for name, unit in pairs]
            return joined, number + 1
    return names, rows[0][0] + 1


def read_columns(table: Table, indices: Iterable[int], decisions: list[str]) -> dict[int, str]:
    """Each wanted column as one string with a line per row, which is far smaller than a list."""
    width = len(table.layout.headers)
    blocks: dict[int, list[str]] = {index: [] for index in indices}
    count, overlong = 0, []
    block = list(islice(table.rows, _BLOCK_ROWS))
    while block:
        following = list(islice(table.rows, _BLOCK_ROWS))
        if not following and len(block) > 2 and 0 < len(block[-1]) < min(map(len, block[-3:-1])):
            decisions.append("Dropped the last row, which is cut short or is not data.")
            block.pop()
        if set(map(len, block)) != {width}:
            for at, row in enumerate(block):
                if any(map(_VALUE.fullmatch, row[width:])):  # its fields may have slipped
                    overlong.append(table.layout.first_row + count + at + 1)
                    block[at] = ["?"] * width
                elif len(row) != width:
                    block[at] = [*row[:width], *[""] * (width - len(row))]
        columns = list(zip(*block, strict=True))
        for index, parts in blocks.items():
            text = "\n".join(columns[index])
            if text.count("\n") >= len(block):
                text = "\n".join(field.replace("\n", " ") for field in columns[index])
            parts.append(text)
        count += len(block)
        block = following
    if len(overlong) > count / 10:
        raise InputError(
            f"row {overlong[0]} has more values than the header has names, as when the comma is "
            "both separator and decimal mark. Save the file with semicolons or tabs, and a "
            "header over each column."
        )
    return {index: "\n".join(parts) for index, parts in blocks.items()}
