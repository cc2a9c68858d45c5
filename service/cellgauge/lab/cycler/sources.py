"""Every kind of cycler file, told apart by its content, as a table of text."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.delimited import HEAD_CHARACTERS, HEAD_ROWS, Dialect, sniff, split
from cellgauge.errors import InputError, require_extra
from cellgauge.lab.cycler.headers import REQUIRED, recognise, roles_found
from cellgauge.lab.cycler.native import Vectors, native_vectors
from cellgauge.lab.cycler.record import ReadOptions
from cellgauge.lab.cycler.table import Table
from cellgauge.lab.cycler.workbook import workbook_table
from cellgauge.table.workbook import cell_text
from cellgauge.textfile import decode, likely_code_page

LIMIT_MB = 1000
_WIDEST = 200  # columns of a MATLAB matrix
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_table(path: Path, options: ReadOptions, decisions: list[str]) -> Table:
    raw = _unpacked(path)
    if not raw.strip():
        raise InputError("the file is empty. Export it again.")
    table: Table | None
    if vectors := native_vectors(raw, LIMIT_MB):
        table = _vector_table(vectors, options)
    elif raw.startswith(_WORKBOOK_MARKS):
        table = workbook_table(raw, options, LIMIT_MB, decisions)
    elif re.match(rb"MATLAB \d\.\d MAT-file", raw):
        table = _matlab_table(raw, options, decisions)
    else:
        table = _text_table(decode(raw, likely_code_page(raw[:HEAD_CHARACTERS])), options)
    if table is None:
        raise InputError(
            f"no rows of numbers start in the first {HEAD_ROWS} lines. "
            "Export time, current and voltage from the tester as CSV, text or xlsx."
        )
    return table


def _unpacked(path: Path) -> bytes:
    limit = LIMIT_MB * 2**20
    too_large = InputError(f"over the {LIMIT_MB} MB limit. Split it, or export fewer columns.")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            raw = (gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(limit + 1)  # noqa: SIM115
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the gzip data is damaged or cut short. Copy the file again.") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}. Check the path.") from None
    if len(raw) > limit:
        raise too_large
    return raw


def _text_table(text: str, options: ReadOptions) -> Table | None:
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 16:
        raise InputError("this is a binary file. Export it from the tester as CSV, text or xlsx.")
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\n\x1a")
    found = sniff(text, partial(roles_found, chosen=options.columns), len(REQUIRED))
    return found and Table(found, islice(split(text, found.separator), found.first_row, None))


def _matlab_table(raw: bytes, options: ReadOptions, decisions: list[str]) -> Table:
    require_extra("lab", "scipy")
    from scipy.io import loadmat

    try:
        structs = dict(_structs(loadmat(io.BytesIO(raw), simplify_cells=True)))
    except Exception as error:  # SciPy raises many kinds for a file it cannot read
        raise InputError(
            f"cannot read this MATLAB file ({error}). Save it again with save(..., '-v7')."
        ) from None
    return _vector_table(_one_test(structs, options, decisions), options)


def _vector_table(vectors: Vectors, options: ReadOptions) -> Table:
    length = max(map(len, vectors.values()), default=0)
    columns = {name: values for name, values in vectors.items() if len(values) == length}
    if not columns:
        raise InputError("no vectors of time, current and voltage are in it. Save them as such.")
    headers = list(columns)
    wanted = {h.index for found in recognise(headers, options.columns).values() for h in found}
    texts = (
        map(cell_text, values.tolist()) if index in wanted else [""] * length
        for index, values in enumerate(columns.values())
    )
    return Table(Dialect(headers, 0, (0, 0)), zip(*texts, strict=True))


def _one_test(structs: dict[str, Vectors], options: ReadOptions, decisions: list[str]) -> Vectors:
    """The vectors of the struct that holds a test, or else those of all."""
    tests = [
        name
        for name, own in structs.items()
        if all(recognise(list(own), options.columns)[role] for role in REQUIRED)
    ]
    wanted = (options.sheet or "").casefold()
    chosen = [name for name in tests if f".{name}".casefold().endswith(f".{wanted}")] or tests
    if len(chosen) > 1:
        names = ", ".join(map(repr, chosen[:20]))
        raise InputError(f"the structs {names} each hold a test. Choose one with --sheet NAME.")
    if len(tests) > 1:
        decisions.append(f"Read struct {chosen[0]!r}.")
    return {name: v for key in chosen or structs for name, v in structs[key].items()}


def _structs(struct: dict[str, Any], path: str = "") -> Iterator[tuple[str, Vectors]]:
    """The vectors at each level, by its dotted path. A matrix's columns are vectors too."""
    vectors = {}
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _structs(value, f"{path}.{name}".lstrip("."))
        elif isinstance(value, np.ndarray) and value.ndim == 1:
            vectors[name] = value
        elif isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] <= _WIDEST:
            vectors |= {f"column {k} of {name}": column for k, column in enumerate(value.T, 1)}
    yield path, vectors
