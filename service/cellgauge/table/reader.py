"""Any number of table files as one stream of rows on one clock."""

import logging
import math
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cellgauge.bus.traces.series import FileSeries, called
from cellgauge.bus.traces.source import STDIN, unreadable
from cellgauge.errors import InputError
from cellgauge.measurement import Floats
from cellgauge.table.apps import fits
from cellgauge.table.file import Column, Places, Rows, TableFile
from cellgauge.table.settings import TableSettings
from cellgauge.table.sheet import BLOCK_FIELDS, MAX_COLUMNS
from cellgauge.table.steady import SteadyClock
from cellgauge.table.times import Calendar, zone_offset_s
from cellgauge.units import parse_unit

log = logging.getLogger(__name__)

_NEAR_ZERO_C = 3.0
_MOST_SORTED = 50_000_000  # values of a file that is not in time order, all held in memory


class TableReader(FileSeries):
    """Iterate once for batches of rows; the attributes describe what has been read so far."""

    def __init__(self, paths: Sequence[Path], settings: TableSettings) -> None:
        self._clock, self._calendar = SteadyClock(), Calendar(settings.dates)
        super().__init__(paths, self._clock.events, self._clock.counts)
        self.frames = 0
        self.skipped: Counter[str] = Counter()
        self.blanks: Counter[str] = Counter()  # by signal, the zeros that stood for no answer
        self.start_unix_s: float | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._shares: dict[Path, TableFile] = {}
        self.files: dict[Path, TableFile] = {}
        for path in self.paths:
            with _blaming(path):
                self.files[path] = TableFile(self._on_disk(path), settings, self._calendar)
        self.questions: dict[str, str] = {}  # what only the user can say, by the key of [table]
        for file in self.files.values():
            self.questions |= file.sheet.questions
            self.questions |= {"time_unit": file.times.question} if file.times.question else {}
        if question := self._calendar.settle():
            self.questions["dates"] = question
        self.columns, self._places = _joined([file.columns for file in self.files.values()])

    @property
    def progress(self) -> float | None:
        return sum(file.sheet.share_read for file in self._shares.values()) / len(self.files)

    def __iter__(self) -> Iterator[Rows]:
        held: tuple[TableFile, Rows] | None = None  # until the stamp after it is known
        for file, rows in self._stamped():
            if held:
                yield self._timed(*held, float(rows.time_s[0]))
            held = file, rows
        if held is None:
            raise InputError(f"{self.name}: no row is whole and has a time. Export it again.")
        yield self._timed(*held, math.nan)
        self._warn_of_steps("No more than a row's time")

    def _timed(self, file: TableFile, rows: Rows, next_s: float) -> Rows:
        times = file.times
        if not self.frames and ((times.dated and self._calendar.certain) or file.midnight_s):
            local = times.local or file.midnight_s
            first_s = float(rows.time_s[0])
            self.start_unix_s = first_s + (zone_offset_s(first_s) if local else 0.0)
        time_s = self._clock.steady(rows.time_s, next_s, times.daily)
        self.frames, self.duration_s = self.frames + rows.size, float(time_s[-1])
        return rows._replace(time_s=time_s)

    def _stamped(self) -> Iterator[tuple[TableFile, Rows]]:
        parts = list(zip(self.files.items(), self._places, strict=True))
        if len(parts) > 1 and all(f.times.dated or f.midnight_s for f in self.files.values()):
            parts.sort(key=lambda part: part[0][1].first_s())
        for (path, file), places in parts:
            self._shares[path] = file
            with _blaming(path):
                batches = _sorted(file.rows()) if file.unsorted else file.rows()
                for rows in _whole_instants(batches):
                    common = _in_common(rows, file, places)
                    if file.app.zero_for_missing:
                        blank = common.signal[np.isnan(common.value) & (rows.value == 0)]
                        self.blanks.update(self.columns[k].name for k in blank.tolist())
                    yield file, common
            self.skipped += file.sheet.skipped
            if file.sheet.first_skipped:
                count, first = file.sheet.skipped.total(), file.sheet.first_skipped
                log.warning("%s: skipped %d row(s), first row %d.", called(path), count, first)

    def _on_disk(self, path: Path) -> Path:
        """A pipe can be read only once, so it is copied."""
        if path != STDIN and path.is_file():
            return path
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="cellgauge-")
        copy = Path(self._scratch.name, str(len(self.files)))
        try:
            with (
                copy.open("wb") as to,
                sys.stdin.buffer if path == STDIN else path.open("rb") as of,
            ):
                shutil.copyfileobj(of, to)
        except OSError as error:
            raise unreadable(path, error) from None
        return copy


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{called(path)}: {str(error).removeprefix(f'{path}: ')}") from None


def _joined(files: Sequence[list[Column]]) -> tuple[list[Column], list[list[int]]]:
    """The signals of all files with a name each, and where each file's own are among them."""
    found: dict[tuple[Column, int], int] = {}
    places: list[list[int]] = []
    for columns in files:
        seen: Counter[Column] = Counter()
        places.append([])
        for column in columns:
            seen[column] += 1
            places[-1].append(found.setdefault((column, seen[column]), len(found)))
    if len(found) > MAX_COLUMNS:
        raise InputError(
            f"The files have over {MAX_COLUMNS} signals in all. Give those of one pack."
        )
    # Two columns of one name are two signals, and neither may pass for the only one.
    uses, taken = Counter(column.name for column, _ in found), Counter[str]()
    named = []
    for column, _ in found:
        taken[column.name] += 1
        twin = f" <{taken[column.name]}>" if uses[column.name] > 1 else ""
        named.append(column._replace(name=column.name + twin))
    return named, places


def _in_common(rows: Rows, file: TableFile, places: list[int]) -> Rows:
    """Without the app's habits, and with positions among the signals of all files."""
    app, value = file.app, rows.value
    if app.unsigned:
        unsigned = np.array([fits(app.unsigned, column.name) for column in file.columns])
        value = np.where(unsigned[rows.signal], abs(value), value)
    if app.zero_for_missing:
        value = _without_zeros(rows.signal, value, file.columns)
    same = places == list(range(len(places)))
    return Rows(
        rows.time_s, rows.signal if same else np.array(places, np.int16)[rows.signal], value
    )


def _without_zeros(signal: Places, value: Floats, columns: list[Column]) -> Floats:
    """0 V is never a reading, and 0 °C is not where the same sensor reads far from it."""
    zero = value == 0
    for k in np.unique(signal[zero]):
        unit, own = parse_unit(columns[k].unit, ("V", "°C")), signal == k
        others = value[own & ~zero & np.isfinite(value)]
        if unit and (unit.base == "V" or (others.size and abs(others).min() > _NEAR_ZERO_C)):
            value = np.where(own & zero, np.nan, value)
    return value


def _end_to_end(batches: Sequence[Rows]) -> Rows:
    return Rows._make(map(np.concatenate, zip(*batches, strict=True)))


def _sorted(batches: Iterator[Rows]) -> Iterator[Rows]:
    held, values = [], 0
    for rows in batches:
        held.append(rows)
        if (values := values + rows.value.size) > _MOST_SORTED:
            raise InputError(
                f"its rows are not in time order, and over {_MOST_SORTED:,} values cannot be "
                "sorted here. Sort it by time."
            )
    rows = _end_to_end(held)
    if rows.size and np.median(np.diff(rows.time_s, append=rows.time_s[-1])) < 0:
        rows = rows.take(slice(None, None, -1))  # also the rows that share a stamp
    order, size = np.argsort(rows.time_s, kind="stable"), BLOCK_FIELDS // rows.value.shape[1]
    return (rows.take(order[start : start + size]) for start in range(0, rows.size, size))


def _whole_instants(batches: Iterator[Rows]) -> Iterator[Rows]:
    """Batches that do not part the single readings of one instant, and are never empty."""
    held = None
    for rows in batches:
        if held:
            rows, held = _end_to_end([held, rows]), None
        if rows.size and rows.value.shape[1] == 1:
            end = int(np.flatnonzero(rows.time_s != rows.time_s[-1]).max(initial=-1)) + 1
            if rows.size - end <= MAX_COLUMNS:
                rows, held = rows.take(slice(end)), rows.take(slice(end, None))
        if rows.size:
            yield rows
    if held:
        yield held
