"""A replay's results as summary.json and tables of cells, pack and strings, in CSV or Parquet."""

import json
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, fields
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np

from cellgauge.errors import CellgaugeError, InputError, require_extra
from cellgauge.publish.buffered import Buffered
from cellgauge.publish.summary import Summary
from cellgauge.snapshot import Cells, Limit, Pack, Snapshot, String

log = logging.getLogger(__name__)

Format = Literal["csv", "parquet"]

SUMMARY = "summary.json"
LARGE_CSV_BYTES = 100e6
_SIZED_EVERY_ROWS = 20_000
_BATCH_ROWS = 4096
_VERSION = 1


def _columns(figures: type, first: str) -> list[str]:
    """The columns that scripts may count on by position, then every other figure."""
    return list(dict.fromkeys([*first.split(), *(field.name for field in fields(figures))]))


_CELL_COLUMNS = _columns(Cells, "voltage_v temperature_c soc soc_sigma r0_ohm capacity_ah soh")
_PACK_COLUMNS = _columns(Pack, "current_a voltage_v soc soc_sigma soh limiting_cell")
_LIMIT_FIELDS = _columns(Limit, "horizon_s")[1:]
_cell_figures = attrgetter(*_CELL_COLUMNS)
_pack_figures = attrgetter(*_PACK_COLUMNS)
_limit_figures = attrgetter(*_LIMIT_FIELDS)
_NO_LIMIT = (math.nan,) * len(_LIMIT_FIELDS)


class ResultFolder:
    """Files that take their names only when all are whole, summary.json last."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path = path
        self._stack = stack
        self._files: dict[str, BinaryIO] = {}

    def create(self, name: str) -> BinaryIO:
        partial = self._path / f".{name}.{os.getpid()}.partial"
        self._stack.callback(_discard, partial)
        self._files[name] = self._stack.enter_context(partial.open("wb"))
        return self._files[name]

    def at_exit(self, callback: Callable[[], None]) -> None:
        """Call this before the files are closed, even after a failure."""
        self._stack.callback(callback)

    def publish(self) -> None:
        for file in self._files.values():
            file.close()
        (self._path / SUMMARY).unlink(missing_ok=True)
        for name in sorted(self._files, key=SUMMARY.__eq__):
            Path(self._files[name].name).replace(self._path / name)


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def result_folder(path: Path) -> Iterator[ResultFolder]:
    """If the block fails, the folder keeps what it held before."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot make this a folder for results: {error.strerror}. Choose another."
        ) from None
    try:
        with ExitStack() as stack:
            folder = ResultFolder(path, stack)
            yield folder
            folder.publish()
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError) else CellgaugeError
        raise kind(
            f"{path}: cannot write the results: {error.strerror}. "
            "Choose another folder, or keep fewer ticks with --every."
        ) from None


class _SizeWarning:
    """Says once that a CSV file will be large, as soon as that can be told."""

    def __init__(self, file: BinaryIO, share_done: Callable[[float], float | None]) -> None:
        self._file, self._share_done = file, share_done
        self._rows, self._said = 0, False

    def add(self, rows: int, time_s: float) -> None:
        self._rows += rows
        if self._said or self._rows < _SIZED_EVERY_ROWS:
            return
        self._rows = 0
        share = self._share_done(time_s)
        size = self._file.tell() / (share or 1.0)
        if size > LARGE_CSV_BYTES:
            self._said = True
            log.warning(
                "cells.csv will take %s MB. `--format parquet` takes a fifth of that, "
                "and `--every 60` keeps one tick a minute.",
                f"{'about' if share else 'over'} {float(f'{size / 1e6:.2g}'):,g}",
            )


class Files:
    """`share_done` tells how far the run is at a time, for the warning of a large CSV file.

    Cells with `roles` have no number, and a last column says what each row stands for.
    """

    def __init__(
        self,
        folder: ResultFolder,
        series: int,
        horizons_s: Sequence[int],
        table_format: Format = "csv",
        share_done: Callable[[float], float | None] = lambda time_s: None,
        roles: Sequence[str] = (),
        strings: int = 0,
    ) -> None:
        self._folder, self._format = folder, table_format
        self._numbers = np.full(series, math.nan) if roles else np.arange(1.0, series + 1)
        self._horizons_s = horizons_s
        limits = [name.replace("_", f"_{s}s_", 1) for s in horizons_s for name in _LIMIT_FIELDS]
        cells, pack = (folder.create(f"{name}.{table_format}") for name in ("cells", "pack"))
        self._cells = self._table(cells, ["time_s", "cell", *_CELL_COLUMNS], series, roles)
        self._pack = self._table(pack, ["time_s", *_PACK_COLUMNS, *limits], 1)
        self._strings = None
        if strings:
            columns = ["time_s", "string", "connected", "stale", *_PACK_COLUMNS, *limits]
            self._strings = self._table(folder.create(f"strings.{table_format}"), columns, strings)
        self._size = _SizeWarning(cells, share_done) if table_format == "csv" else None
        self._waiting: list[Snapshot] = []

    def write(self, snapshot: Snapshot) -> None:
        self._waiting.append(snapshot)
        if len(self._waiting) * len(self._numbers) >= _BATCH_ROWS:
            self._write_waiting()

    def _write_waiting(self) -> None:
        """Many ticks at a time, as numpy's calls cost more than one tick's copying."""
        ticks, self._waiting = self._waiting, []
        cells = self._cells.next_tick(len(ticks))
        times_s, numbers = cells[:2].reshape(2, len(ticks), -1)
        times_s.T[:], numbers[:] = [tick.time_s for tick in ticks], self._numbers
        figures = zip(*(_cell_figures(tick.cells) for tick in ticks), strict=True)
        for column, arrays in zip(cells[2:], figures, strict=True):
            np.concatenate(arrays, out=column)
        self._pack.next_tick(len(ticks)).T[:] = [(tick.time_s, *self._row(tick)) for tick in ticks]
        if self._strings:
            self._strings.next_tick(len(ticks)).T[:] = [
                (tick.time_s, number, string.connected, string.stale, *self._row(string))
                for tick in ticks
                for number, string in enumerate(tick.strings, 1)
            ]
        if self._size:
            self._cells.flush()
            self._size.add(numbers.size, ticks[-1].time_s)

    def close(self, summary: Summary) -> None:
        if self._waiting:
            self._write_waiting()
        self._cells.close()
        self._pack.close()
        content = {"version": _VERSION, **asdict(summary)}
        if self._strings:
            self._strings.close()
        else:
            del content["strings"]
        text = json.dumps(content, indent=2)
        self._folder.create(SUMMARY).write(text.encode() + b"\n")

    def _row(self, of: Snapshot | String) -> list[float | None]:
        """numpy takes None for NaN."""
        row = [*_pack_figures(of.pack)]
        for horizon_s in self._horizons_s:
            for limit in of.limits:
                if limit.horizon_s == horizon_s:
                    row += _limit_figures(limit)
                    break
            else:
                row += _NO_LIMIT
        return row

    def _table(
        self, file: BinaryIO, columns: Sequence[str], rows: int, roles: Sequence[str] = ()
    ) -> Buffered:
        if self._format == "csv":
            from cellgauge.publish.table import Table

            return Table(file, columns, rows, roles)
        require_extra("parquet", "pyarrow")
        from cellgauge.publish.parquet import ParquetTable

        table = ParquetTable(file, columns, rows, roles)
        self._folder.at_exit(table.abandon)
        return table
