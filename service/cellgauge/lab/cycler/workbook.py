"""The sheet of a workbook that holds the test, as a table of text."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from cellgauge.delimited import HEAD_ROWS, Dialect, Row, find_header
from cellgauge.errors import InputError, require_extra, suggestion
from cellgauge.lab.cycler.headers import REQUIRED, recognise, roles_found
from cellgauge.lab.cycler.record import ReadOptions
from cellgauge.lab.cycler.table import Table

_LIMIT_CELLS = 50_000_000
_DAY_ZERO = datetime(1899, 12, 31)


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
        for name, cells in _load(raw, options.sheet, limit_mb).items()
        if (layout := find_header(list(islice(_rows(cells), HEAD_ROWS)), merit, len(REQUIRED)))
    ]
    if not sheets:
        return None
    main = max(sheets, key=lambda sheet: (sheet.layout.score[0], sheet.cells.height))
    parts = [sheet for sheet in sheets if sheet.layout.names == main.layout.names]
    names = ", ".join(repr(sheet.name) for sheet in parts)
    if not all(_continues(*pair, options) for pair in pairwise(parts)):
        raise InputError(f"the sheets {names} each hold a test. Choose one with --sheet NAME.")
    decisions.append(f"Read sheet{'s' * (len(parts) > 1)} {names}.")
    rows = (islice(_rows(sheet.cells), sheet.layout.first_row, None) for sheet in parts)
    return Table(parts[0].layout, chain.from_iterable(rows))


def cell_text(value: object) -> str:
    """A typed value, spelled so that no decimal mark or order of day and month can change it."""
    if isinstance(value, float):
        return f"{value:.16e}"
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value.year <= 1900:  # a duration of over a day
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        return f"0:00:{value.total_seconds():.6f}"
    return str(value)


def _load(raw: bytes, wanted: str | None, limit_mb: int) -> dict[str, Any]:
    require_extra("lab", "python_calamine")
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(raw)), limit_mb)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [n for n in book.sheet_names if wanted is None or n.lower() == wanted.lower()]
        if wanted is not None and not names:
            raise InputError(
                f"--sheet {wanted}: the sheets are {', '.join(map(repr, book.sheet_names))}."
                + suggestion(wanted, book.sheet_names)
            )
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except (CalamineError, zipfile.BadZipFile, RuntimeError, OSError) as error:
        raise InputError(
            f"cannot read this as a workbook ({error}). "
            "Unpack it if it is an archive, or save it again as xlsx or CSV."
        ) from None
    return {name: cells for name, cells in sheets.items() if cells.height}


def _check_size(archive: zipfile.ZipFile, limit_mb: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > limit_mb * 2**20:
        raise InputError(f"over the {limit_mb} MB limit once unpacked. Save the sheet as CSV.")
    # A sheet is loaded as a full grid, so one stray cell far from the data would fill the memory.
    for name in archive.namelist():
        with archive.open(name) as member:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
        if corner:
            width = sum(26**i * (letter - 64) for i, letter in enumerate(reversed(corner[1])))
            if width * int(corner[2]) > _LIMIT_CELLS:
                raise InputError(
                    f"a sheet reaches cell {(corner[1] + corner[2]).decode()}, over the limit of "
                    f"{_LIMIT_CELLS:,} cells. Delete stray cells, or save the data as CSV."
                )


def _rows(cells: Any) -> Iterator[Row]:
    return (list(map(cell_text, row)) for row in cells.iter_rows())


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
