"""What every format of table is read into."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.measurement import Floats, Ints
from cellgauge.table.numbers import decimal_mark

MAX_COLUMNS = 8192
BLOCK_FIELDS = 2**17  # few enough to stay in the CPU's cache


class Block(NamedTuple):
    """Some rows of some columns. A field is a plain number, a word or empty."""

    numbers: Floats  # NaN where there is none
    codes: NDArray[np.int32]  # a position in `words`, or -1
    words: list[str]
    rows: Ints  # as the user counts them, from 1

    def texts(self, column: int) -> list[str]:
        """Each field of a column as text."""
        fields = zip(self.codes[:, column].tolist(), self.numbers[:, column].tolist(), strict=True)
        return [self.words[c] if c >= 0 else f"{x:.17g}" if x == x else "" for c, x in fields]


class Sheet(ABC):
    """One file's table. It can be read any number of times."""

    names: list[str]
    marks: list[str]  # each column's decimal mark
    share_read = 0.0

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()  # in the latest reading
        self.first_skipped: int | None = None
        self.questions: dict[str, str] = {}  # what only the user can say, by the key of [table]

    @abstractmethod
    def blocks(self, columns: Sequence[int], as_words: Collection[int] = ()) -> Iterator[Block]:
        """These columns, with those of `as_words` kept as text. No row is blank throughout."""

    def head(self) -> Block | None:
        """The first rows of every column."""
        return next((b for b in self.blocks(range(len(self.names))) if len(b.rows)), None)

    def settle_marks(
        self, sample: Sequence[Sequence[str]], given: str | None, *, likely_comma: bool = False
    ) -> None:
        """Find each column's decimal mark from some of its fields."""
        if given:
            self.marks = ["." if given == "point" else ","] * len(sample)
            return
        columns = ["\n".join(x.strip() for x in fields if ":" not in x) for fields in sample]
        usual = decimal_mark(columns)
        if usual is None and (odd := re.search(r"(?m)^-?\d+,\d{3}$", "\n".join(columns))):
            usual = ","
            if not likely_comma:
                self.questions["decimal"] = (
                    f"the comma in {odd[0]!r} may mark decimals or thousands. "
                    'In [table], set decimal = "comma" or "point".'
                )
        self.marks = [decimal_mark([column]) or usual or "." for column in columns]

    def skip(self, reason: str, rows: Ints) -> None:
        if len(rows):
            self.skipped[reason] += len(rows)
            self.first_skipped = min(self.first_skipped or int(rows[0]), int(rows[0]))
