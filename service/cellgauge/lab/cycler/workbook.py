"""The sheet of a workbook that holds the test, as a table of text."""

from datetime import timedelta
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from cellgauge.delimited import HEAD_ROWS, Dialect, find_header
from cellgauge.errors import InputError
from cellgauge.lab.cycler.headers import REQUIRED, recognise, roles_found
from cellgauge.lab.cycler.record import ReadOptions
from cellgauge.lab.cycler.table import Table
from cellgauge.table.workbook import load_sheets, text_rows


class _Sheet(NamedTuple):
    name: str
    cells: Any
    layout: Dialect


def workbook_table(
    raw: bytes, options: ReadOptions, limit_mb: int, decisions: list[str]
) -> Table | None:
    """The longest sheet that has the needed columns, and any sheets that continue it."""
    merit = partial(roles_found, chosen=options.columns)
    sheets = [
        _Sheet(name, cells, layout)
        for name, cells in load_sheets(raw, options.sheet, limit_mb, "--sheet").items()
        if (layout := find_header(list(islice(text_rows(cells), HEAD_ROWS)), merit, len(REQUIRED)))
    ]
    if not sheets:
        return None
    main = max(sheets, key=lambda sheet: (sheet.layout.score[0], sheet.cells.height))
    parts = [sheet for sheet in sheets if sheet.layout.names == main.layout.names]
    names = ", ".join(repr(sheet.name) for sheet in parts)
    if not all(_continues(*pair, options) for pair in pairwise(parts)):
        raise InputError(f"the sheets {names} each hold a test. Choose one with --sheet NAME.")
    decisions.append(f"Read sheet{'s' * (len(parts) > 1)} {names}.")
    rows = (islice(text_rows(sheet.cells), sheet.layout.first_row, None) for sheet in parts)
    return Table(parts[0].layout, chain.from_iterable(rows))


def _continues(earlier: _Sheet, later: _Sheet, options: ReadOptions) -> bool:
    """Whether elapsed time runs on from one sheet into the next, as when a sheet was full."""
    clocks = recognise(earlier.layout.names, options.columns)["time"]
    if not clocks:
        return True  # the missing column is the fault to report
    ends = [row[clocks[0].index] for row in earlier.cells.iter_rows()]
    start = next(islice(later.cells.iter_rows(), later.layout.first_row, None))[clocks[0].index]
    return (
        type(start) is type(ends[-1]) and isinstance(start, float | timedelta) and start >= ends[-1]
    )
