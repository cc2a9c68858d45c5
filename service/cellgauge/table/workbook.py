"""Workbooks, for tables and cycler files alike."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from cellgauge.delimited import Row
from cellgauge.errors import InputError, require_extra, suggestion

_LIMIT_CELLS = 50_000_000
_DAY_ZERO = datetime(1899, 12, 31)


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


def load_sheets(raw: bytes, wanted: str | None, limit_mb: int, option: str) -> dict[str, Any]:
    """The sheets that are not empty. `option` is how the user named the `wanted` one."""
    require_extra("lab", "python_calamine")
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(raw)), limit_mb)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [n for n in book.sheet_names if wanted is None or n.lower() == wanted.lower()]
        if wanted is not None and not names:
            raise InputError(
                f"{option} {wanted}: the sheets are {', '.join(map(repr, book.sheet_names))}."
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


def text_rows(cells: Any) -> Iterator[Row]:
    return (list(map(cell_text, row)) for row in cells.iter_rows())
