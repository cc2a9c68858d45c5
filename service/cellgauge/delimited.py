"""The one way to find the separator and the header of a delimited file."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from cellgauge.errors import InputError
from cellgauge.units import parse_unit

Row = Sequence[str]
Test = Callable[[str], bool]  # whether a field is a value, and not a name
Merit = Callable[[list[str]], int]  # how many of the columns that a reader needs are among these

HEAD_ROWS = 1000
HEAD_CHARACTERS = 2**20
_BLOCK_CHARACTERS = 2**16
_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_ROWS = 20  # how far above the first values the names may stand
_VALUE = re.compile(
    r"""[\s'"=(+−-]*[.,]?\d[\d \xa0\u202f.,:/'\u2019+−eETZ)"-]*[a-zA-Z°%]{0,3}\s*"""
    r"|\s*0[xX][\da-fA-F]+\s*|.*\d:\d\d:\d\d.{0,16}"
)


class Dialect(NamedTuple):
    names: list[str]  # "column 1" and so on where the file has none
    first_row: int  # how many rows come before the data
    score: tuple[int, int]  # merit, then values in a row: the higher, the likelier this is right
    headed: bool = True
    separator: str = ""


def is_value(field: str) -> bool:
    return bool(_VALUE.fullmatch(field[:60]))


def sniff(
    text: str, merit: Merit = lambda _: 0, enough: int = 0, value: Test = is_value
) -> Dialect | None:
    """How a file that begins with `text` is laid out. A header with `enough` merit is taken."""
    head, best = text[:HEAD_CHARACTERS], None
    for separator in _SEPARATORS:
        # Spaces split any prose, so they are the last resort.
        if separator not in head or (separator == " " and best and best.score[0] >= min(enough, 2)):
            continue
        rows: list[Row] = []
        with suppress(InputError):  # a stray quotation mark is reported when the body is read
            rows.extend(islice(split(head, separator), HEAD_ROWS))
        found = find_header(rows, merit, enough, value)
        if found and (best is None or found.score > best.score):
            best = found._replace(separator=separator)
    return best


def find_header(
    head: Sequence[Row], merit: Merit, enough: int, value: Test = is_value
) -> Dialect | None:
    """The header among a file's first rows: the likeliest row of words that has values under it."""
    filled: list[tuple[int, Row]] = []
    values: list[int] = []
    best = None
    for number, row in enumerate(head):
        if not any(map(str.strip, row)):
            continue
        at = len(filled)
        filled.append((number, row))
        values.append(sum(map(value, row)))
        if values[at] < 2:
            continue
        options = [
            (*_header(filled[up:at]), True)
            for up in reversed(range(max(at - _HEADER_ROWS, 0), at))
            if values[up] < max(2, values[at] / 2)
        ]
        options.sort(key=lambda option: all(map(_is_unit, filter(_bare, option[0]))))
        if best is None:
            options.append(([f"column {n + 1}" for n in range(len(row))], number, False))
        for names, first_row, headed in options:
            if len(names) > 1 and (best is None or merit(names) > best.score[0]):
                best = Dialect(names, first_row, (merit(names), values[at]), headed)
        if best and best.score[0] >= enough:
            break
    return best


def _header(rows: Sequence[tuple[int, Row]]) -> tuple[list[str], int]:
    """The first row's names, with the units of a later one, and how many rows that takes."""
    names = [" ".join(name.split()).strip("'\"") for name in rows[0][1]]
    for number, row in rows[1:]:
        if sum(map(_is_unit, row)) >= 2:
            pairs = zip_longest(names, (field.strip(" []()") for field in row), fillvalue="")
            return [f"{name} [{unit}]" if _bare(unit) else name for name, unit in pairs], number + 1
    return names, rows[0][0] + 1


def _bare(field: str) -> str:
    return re.sub(r"[^\w%℃]", "", field)


def _is_unit(field: str) -> bool:
    if is_value(field) or field.strip().lower() == "voltage":
        return False
    clock = re.fullmatch(r"(?i)h{0,2}m{1,2}(?:in)?s{1,2}(?:ms|fff)?|hhmm", _bare(field))
    return bool(clock or parse_unit(_bare(field)[:40], ("V", "A", "°C", "s", "Ah", "1")))


def split(text: str, separator: str) -> Iterator[Row]:
    """The fields of each row."""
    lines: Iterator[str] = chain.from_iterable(map(io.StringIO, _blocks(text)))
    if separator == " ":  # aligned columns, in which a unit may stand apart from its name
        lines = (re.sub(r"\s+(?=[(\[])", "", line.strip().lstrip("# ")) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row: Row = ()
    try:
        for row in reader:
            yield row
    except csv.Error:
        raise InputError(
            f"a quotation mark before line {reader.line_num} is never closed. Remove it."
        ) from None
    if row and row[-1].count("\n") > 1:
        line = reader.line_num - row[-1].count("\n")
        raise InputError(f"a quotation mark on line {line} is never closed. Remove it.")


def _blocks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:end]
        start = end
