"""Columns of text as numbers, whatever their decimal and thousands marks."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.units import parse_unit

_SAMPLE_PIECES, _PIECE_CHARACTERS = 16, 300
_SPELLINGS = str.maketrans("−\u2013", "--", "'\u2019\"= \t\xa0\u202f\u2009")
_NOTHING = re.compile(
    r"(?i)[-\u2013\u2014?.]*|#?n/?a|nan|null|none|nil|unknown|unavailable|no data|\\N"
)
_TRUTHS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}


def _only_decimal(mark: str, other: str) -> re.Pattern[str]:
    """Matches a number that makes sense only if `mark` is the decimal mark, unlike 1,234."""
    return re.compile(
        rf"^[-+(]?(?:\d*[{mark}](?:\d{{1,2}}|\d{{4,15}}|\d{{1,15}}(?=e))|(?:0?|\d{{4,}})[{mark}]\d+"
        rf"|\d{{1,3}}(?:[{other}]\d{{2,3}})+(?:[{mark}]\d+|[{other}]\d{{3}}))(?![\d.,])",
        re.MULTILINE | re.IGNORECASE,
    )


_ONLY_POINT, _ONLY_COMMA = _only_decimal(".", ","), _only_decimal(",", ".")


def sample(column: str) -> list[str]:
    """Some of the values that are not blank, from all along a column."""
    if len(column) <= _SAMPLE_PIECES * _PIECE_CHARACTERS:
        values = column.split("\n")
    else:
        starts = range(0, len(column), len(column) // _SAMPLE_PIECES)
        values = [v for at in starts for v in column[at : at + _PIECE_CHARACTERS].split("\n")[1:-1]]
    return [value.strip() for value in values if value.strip()]


def decimal_mark(columns: Iterable[str]) -> str | None:
    """The mark that the numbers themselves prove, "." or ",", if any do."""
    text = "\n".join(value for column in columns for value in sample(column)).translate(_SPELLINGS)
    points, commas = len(_ONLY_POINT.findall(text)), len(_ONLY_COMMA.findall(text))
    return None if points == commas else "." if points > commas else ","


def unit_suffix(column: str) -> str:
    """The letters that most values end in, as in '3.71 V'."""
    values = sample(column)
    ends = [match[1] for v in values if (match := re.search(r"\d\s?([°µμa-zA-Z]{1,4})$", v))]
    return max(ends, key=ends.count) if len(ends) > len(values) / 2 else ""


def parse_numbers(column: str, mark: str) -> Floats:
    """A value per line, NaN where there is no finite number."""
    if not column.strip():
        return np.full(column.count("\n") + 1, np.nan)
    thousands = "," if mark == "." else "."
    if thousands in column:
        column = re.sub(rf"[{thousands}](?=(?:\d\d[{thousands}])*\d{{3}}(?!\d))", "", column)
    if mark == ",":
        column = column.replace(",", ".")
    try:
        values = np.array(column.split("\n"), dtype=float)
    except ValueError:
        lines = unicodedata.normalize("NFKC", column).translate(_SPELLINGS).split("\n")
        values = np.array([_number(line) if line else math.nan for line in lines])
    values[np.abs(values) > 1e30] = np.nan  # infinity, and instruments' 9.9e37 for overload
    return values


@lru_cache(maxsize=4096)
def parse_field(word: str, mark: str) -> float:
    """A field that is not a plain number: NaN if it says that there is none, inf if unreadable."""
    if _NOTHING.fullmatch(word):
        return math.nan
    if word.lower() in _TRUTHS:
        return _TRUTHS[word.lower()]
    if len(word) > 40 or ":" in word:
        return math.inf
    parts = re.fullmatch(r"(.*[\d)])\s?([^\d)]+)", word)
    if parts and parse_unit(parts[2], ("V", "A", "°C", "s", "1")):
        word = parts[1]
    plain = word.translate(_SPELLINGS)
    value = float(parse_numbers(plain, decimal_mark([plain]) or mark)[0])
    return math.inf if math.isnan(value) else value


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        # Accounting formats write a negative number as (1.5) or 1.5-.
        match = re.fullmatch(r"\((\d+\.?\d*)\)|(\d+\.?\d*)-", text)
        return -float(match[1] or match[2]) if match else math.nan
