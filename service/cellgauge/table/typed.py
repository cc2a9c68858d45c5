"""Tables whose values have types: workbooks and Parquet."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.delimited import HEAD_ROWS, Merit, find_header
from cellgauge.errors import InputError, require_extra
from cellgauge.table.headers import ENOUGH
from cellgauge.table.sheet import BLOCK_FIELDS, Block, Sheet
from cellgauge.table.workbook import cell_text, load_sheets, text_rows
from cellgauge.textfile import read_bytes

_WORKBOOK_MB = 1000


class _Builder:
    """A block, filled a column at a time."""

    def __init__(self, first_row: int, rows: int, columns: int) -> None:
        self._numbers = np.full((rows, columns), np.nan)
        self._codes = np.full((rows, columns), -1, np.int32)
        self._words: dict[str, int] = {}
        self._rows = np.arange(first_row, first_row + rows)

    def numbers(self, column: int, values: Any) -> None:
        self._numbers[:, column] = values

    def anything(self, column: int, values: Sequence[Any], as_words: bool) -> None:
        numeric = () if as_words else (float, int, bool)
        self._numbers[:, column] = [x if type(x) in numeric else np.nan for x in values]
        words = ("" if type(x) in numeric else _word(x) for x in values)
        known = self._words
        self._codes[:, column] = [known.setdefault(w, len(known)) if w else -1 for w in words]

    def block(self) -> Block:
        filled = (~np.isnan(self._numbers) | (self._codes >= 0)).any(axis=1)
        return Block(self._numbers[filled], self._codes[filled], [*self._words], self._rows[filled])


def _word(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, date) and not isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, time | datetime) and getattr(value, "year", 2000) > 1900:
        return value.isoformat()
    return "" if value is None else " ".join(cell_text(value).split())


def _words_in_head(sheet: Sheet) -> list[list[str]]:
    """By column. Numbers may have been kept as text, with any decimal mark."""
    head = sheet.head()
    if head is None:
        return []
    return [[head.words[code] for code in codes if code >= 0] for codes in head.codes[:300].T]


class WorkbookSheet(Sheet):
    """The likeliest sheet, and any others with its header, as when one sheet was full."""

    def __init__(self, path: Path, merit: Merit, wanted: str | None, decimal: str | None) -> None:
        super().__init__()
        raw = read_bytes(path, "workbook", _WORKBOOK_MB)
        found = [
            (header, cells)
            for cells in load_sheets(raw, wanted, _WORKBOOK_MB, "table.sheet").values()
            if (header := find_header([*islice(text_rows(cells), HEAD_ROWS)], merit, ENOUGH))
        ]
        if not found:
            raise InputError("no sheet has rows of numbers. Give a table with a column of times.")
        self.names = max(found, key=lambda pair: (pair[0].score[0], pair[1].height))[0].names
        self._parts = [(h.first_row, cells) for h, cells in found if h.names == self.names]
        self.settle_marks(_words_in_head(self), decimal)

    def blocks(self, columns: Sequence[int], as_words: Collection[int] = ()) -> Iterator[Block]:
        self.skipped.clear()
        done, total = 0, sum(cells.height for _, cells in self._parts)
        for number, cells in self._parts:
            rows = islice(cells.iter_rows(), number, None)
            while some := list(islice(rows, max(1, BLOCK_FIELDS // len(self.names)))):
                builder = _Builder(number + 1, len(some), len(columns))
                for place, column in enumerate(columns):
                    builder.anything(place, [row[column] for row in some], column in as_words)
                number, done = number + len(some), done + len(some)
                self.share_read = done / total
                yield builder.block()


class ParquetSheet(Sheet):
    def __init__(self, path: Path, decimal: str | None) -> None:
        super().__init__()
        require_extra("parquet", "pyarrow")
        import pyarrow as pa
        from pyarrow import parquet

        try:
            self._file = parquet.ParquetFile(path.open("rb"))
        except (pa.ArrowException, OSError) as error:
            raise _unreadable(error) from None
        self._fields = self._file.schema_arrow.names
        self.names = [" ".join(name.split()) for name in self._fields]
        self.settle_marks(_words_in_head(self), decimal)

    def blocks(self, columns: Sequence[int], as_words: Collection[int] = ()) -> Iterator[Block]:
        import pyarrow as pa

        self.skipped.clear()
        fields, done = [self._fields[column] for column in columns], 0
        size = max(1024, BLOCK_FIELDS // len(columns))
        try:
            for batch in self._file.iter_batches(size, columns=fields, use_threads=False):
                builder = _Builder(done + 1, batch.num_rows, len(columns))
                for place, (column, field) in enumerate(zip(columns, fields, strict=True)):
                    values = batch.column(field)
                    kind = values.type
                    if column not in as_words and _is_number(kind):
                        doubles = values.cast(pa.float64(), safe=False)
                        builder.numbers(place, doubles.to_numpy(zero_copy_only=False))
                        continue
                    if getattr(kind, "unit", "") == "ns":  # finer than Python's own times
                        values = values.cast(_in_microseconds(kind), safe=False)
                    builder.anything(place, values.to_pylist(), column in as_words)
                done += batch.num_rows
                self.share_read = done / self._file.metadata.num_rows
                yield builder.block()
        except (pa.ArrowException, OSError, KeyError, OverflowError) as error:
            raise _unreadable(error) from None


def _is_number(kind: Any) -> bool:
    from pyarrow import types

    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    return any(test(kind) for test in tests)


def _in_microseconds(kind: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.duration("us") if pa.types.is_duration(kind) else pa.time64("us")


def _unreadable(error: Exception) -> InputError:
    return InputError(f"cannot read this as Parquet ({error}). Copy or export it again.")
