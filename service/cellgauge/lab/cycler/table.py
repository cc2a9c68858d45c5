"""The table within a file's rows: its header, and its columns as text."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from cellgauge.delimited import Dialect, Row, is_value
from cellgauge.errors import InputError

_BLOCK_ROWS = 500  # few enough to be freed before the garbage collector looks at them


@dataclass(frozen=True)
class Table:
    layout: Dialect
    rows: Iterator[Row]
    """From the first row of data."""


def read_columns(table: Table, indices: Iterable[int], decisions: list[str]) -> dict[int, str]:
    """Each wanted column as one string with a line per row, which is far smaller than a list."""
    width = len(table.layout.names)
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
                if any(map(is_value, row[width:])):  # its fields may have slipped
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
