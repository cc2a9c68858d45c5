"""One file of a table: what its columns are for, and its rows as stamped readings.

It is read twice. The first pass takes only times and names, and finds what no head can tell: the
signals of a table with a reading per row, the order of day and month, and whether rows are sorted.
"""

import math
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.bus.traces.rows import MALFORMED
from cellgauge.bus.traces.source import unreadable
from cellgauge.errors import InputError
from cellgauge.measurement import Flags, Floats
from cellgauge.signals.patterns import plain
from cellgauge.table import headers
from cellgauge.table.apps import recognise
from cellgauge.table.clocks import DAY_S
from cellgauge.table.numbers import parse_field, unit_suffix
from cellgauge.table.settings import TableSettings
from cellgauge.table.sheet import MAX_COLUMNS, Block, Sheet
from cellgauge.table.text import TextSheet
from cellgauge.table.times import Calendar, Times
from cellgauge.table.typed import ParquetSheet, WorkbookSheet
from cellgauge.units import parse_unit

Places = NDArray[np.int16]

_UNSORTED_SHARE = 0.1  # of steps that go back: too many for restarts of a clock
_STARTED = re.compile(r"(20\d\d)-(\d\d)-(\d\d)[ _T](\d\d)[-.](\d\d)")  # in a file's name


class Column(NamedTuple):
    """A signal: a column, or one of the names in a table with a reading per row."""

    name: str
    unit: str | None


class Rows(NamedTuple):
    """Readings, with any number in a row. NaN is no reading, and infinity an unreadable one."""

    time_s: Floats
    signal: Places  # for each value, a position among the signals
    value: Floats

    @property
    def size(self) -> int:
        return len(self.time_s)

    def take(self, which: slice | NDArray[np.intp] | Flags) -> "Rows":
        return Rows._make(field[which] for field in self)


class TableFile:
    def __init__(self, path: Path, settings: TableSettings, calendar: Calendar) -> None:
        self.sheet = sheet = _open(path, settings)
        if len(sheet.names) > MAX_COLUMNS:
            raise InputError(f"over the limit of {MAX_COLUMNS} columns. Export fewer.")
        head = sheet.head()
        if head is None:
            raise InputError("there is no row under the header. Export it again.")
        self.app = recognise(sheet.names)
        self._time = self._find_time(head, settings)
        self._long = self._find_long(head, settings)
        self.times = self._times(head, self._time, settings, calendar)
        self.columns: list[Column] = []
        self.unsorted = False
        self._midnight_s = 0.0
        self._values = [k for k in range(len(sheet.names)) if k not in self._time]
        if self._long:
            self._values = [self._long["value"]]
        else:
            self.columns = [self._column(head, k) for k in self._values]
        self._labels = [self._long[role] for role in ("name", "unit") if role in self._long]
        self._survey()
        self._date_from(path.name)

    @property
    def keys(self) -> dict[str, str | list[str]]:
        """The keys of [table] that say what was found."""
        names = self.sheet.names
        time = [names[k] for k in self._time]
        roles = {role: names[k] for role, k in self._long.items()}
        return {"time": time if len(time) > 1 else time[0], **roles}

    def first_s(self) -> float:
        return next((float(rows.time_s[0]) for rows in self.rows() if rows.size), math.nan)

    def rows(self) -> Iterator[Rows]:
        """With the file's own stamps, and positions among its own `columns`."""
        self.times.rewind()
        known = {column: k for k, column in enumerate(self.columns)}
        first = len(self._time) + len(self._labels)
        for block in self.sheet.blocks(self._time + self._labels + self._values, self._labels):
            stamps_s = self.times.seconds(block) + self._midnight_s
            value = self._numbers(block, first)
            if self._long:
                signal = self._signals(block, lambda column: known.get(column, -1))[:, None]
            else:
                signal = np.tile(np.arange(len(self.columns), dtype=np.int16), (len(value), 1))
            usable = np.isfinite(stamps_s) & (signal[:, 0] >= 0)
            rows = Rows(stamps_s, signal, value)
            if not usable.all():
                self._leave_out(block, ~usable)
                rows = rows.take(usable)
            yield rows

    def _find_time(self, head: Block, settings: TableSettings) -> list[int]:
        names = self.sheet.names
        if settings.time:
            return [headers.column("time", name, names) for name in settings.time]
        named = headers.time_columns(names)
        options = [[k] for k in named or [0]]
        dates = [k for k in named if re.match(r"(?i)dat(?:e|um)\b", names[k])]
        options[:0] = [[day, k] for day in dates[:1] for k in named if k != day]

        def distinct(columns: list[int]) -> int:
            times = self._times(head, columns, settings, Calendar(None))
            stamps_s = times.seconds(_only(head, columns))
            usable = named or times.dated or times.daily
            return len(np.unique(stamps_s[np.isfinite(stamps_s)])) if usable else 0

        # The first that is nearly as fine as the finest: a date may stop at the minute.
        counts = [distinct(columns) for columns in options[:8]]
        if not max(counts):
            raise InputError(
                f"none of the columns {headers.listed(names)} holds times. In [table], name it as "
                "`time`. If these are CAN frames, they need a DBC."
            )
        return next(c for c, n in zip(options, counts, strict=False) if n >= 0.9 * max(counts))

    def _times(
        self, head: Block, columns: list[int], settings: TableSettings, calendar: Calendar
    ) -> Times:
        name, mark = self.sheet.names[columns[-1]], self.sheet.marks[columns[-1]]
        suffix = unit_suffix("\n".join(head.texts(columns[-1])))
        unit = parse_unit(settings.time_unit or headers.time_unit(name) or suffix, ("s",))
        unit_s = unit.factor if unit else None
        return Times(_only(head, columns), len(columns), name, unit_s, mark, calendar)

    def _find_long(self, head: Block, settings: TableSettings) -> dict[str, int]:
        """The columns of a table with a reading per row, by their keys; else nothing."""
        found = {}
        for role in ("name", "value", "unit"):
            if wanted := getattr(settings, role):
                found[role] = headers.column(role, wanted, self.sheet.names)
            elif likely := headers.role_column(role, self.sheet.names):
                found[role] = likely[0]
        if settings.name or settings.value:
            if missing := {"name", "value"} - found.keys():
                raise InputError(f"table.{missing.pop()} is missing. Name that column too.")
            return found
        if {"name", "value"} <= found.keys() and (head.codes[:, found["name"]] >= 0).any():
            others = head.numbers[
                :, [k for k in range(len(self.sheet.names)) if k not in self._time]
            ]
            return found if np.isfinite(others).any(axis=0).sum() <= 6 else {}
        return {}

    def _column(self, head: Block, k: int) -> Column:
        name = plain(self.sheet.names[k]) or f"column {k + 1}"
        words = "\n".join(head.words[code] for code in head.codes[:20, k] if code >= 0)
        suffix = unit_suffix(words)
        unit = suffix if parse_unit(suffix) else "%" if words.endswith("%") else None
        return Column(name, self.app.unit(name) or unit or headers.unit_in(name, self.sheet.names))

    def _survey(self) -> None:
        found: dict[Column, int] = {}

        def place(column: Column) -> int:
            if found.setdefault(column, len(found)) >= MAX_COLUMNS:
                raise InputError(f"over the limit of {MAX_COLUMNS} signals. Check table.name.")
            return found[column]

        tally: Counter[str] = Counter()
        stamps_s, signals = np.empty(0), np.empty(0, np.int16)
        self.times.rewind()
        for block in self.sheet.blocks(self._time + self._labels, self._labels):
            seconds = self.times.seconds(block)
            timed = np.isfinite(seconds)
            stamps_s = np.r_[stamps_s[-1:], seconds[timed]]
            steps_s = np.diff(stamps_s)
            tally.update(rows=timed.sum(), falls=(steps_s < -1).sum(), steps=(steps_s != 0).sum())
            tally.update(back=(steps_s < 0).sum())
            if self._long:
                block = Block(block.numbers[timed], block.codes[timed], block.words, block.rows)
                signals = np.r_[signals[-1:], self._signals(block, place)]
                tally.update(changes=(np.diff(signals) != 0).sum())
        if not tally["rows"]:
            name = self.sheet.names[self._time[-1]]
            raise InputError(f"no row has a time in {name!r}. Check table.time.")
        self.columns = self.columns or list(found)
        by_signal = bool(self._long) and tally["back"] > 0 and tally["changes"] < 2 * len(found)
        shuffled = tally["falls"] > max(1, _UNSORTED_SHARE * tally["steps"])
        self.unsorted = by_signal or shuffled or tally["back"] > 0.6 * tally["steps"]

    def _date_from(self, file_name: str) -> None:
        """Date a clock that tells only the time of day, if the file is named after its start."""
        self.times.daily |= self.app.daily and not self.times.dated
        if self.times.daily and (named := _STARTED.search(file_name)):
            year, month, day, hour, minute = map(int, named.groups())
            try:
                midnight_s = (date(year, month, day) - date(1970, 1, 1)).days * DAY_S
            except ValueError:
                return
            if abs(self.first_s() - 3600 * hour - 60 * minute) < 600:
                self._midnight_s = midnight_s

    @property
    def midnight_s(self) -> float:
        """The date that the file's name gives to its times of day, or 0."""
        return self._midnight_s

    def _signals(self, block: Block, place: Callable[[Column], int]) -> Places:
        first = len(self._time)
        labels = block.codes[:, first : first + len(self._labels)].astype(np.int64)
        keys = labels[:, 0] << 32 | (labels[:, -1] + 1)
        _, rows, inverse = np.unique(keys, return_index=True, return_inverse=True)
        places = np.full(len(rows), -1, np.int16)
        for k in np.argsort(rows):
            name, *unit = (
                plain(block.words[code]) if code >= 0 else "" for code in labels[rows[k]]
            )
            if name:
                places[k] = place(Column(name, "".join(unit) or headers.unit_in(name, ())))
        return places[inverse]

    def _numbers(self, block: Block, first: int) -> Floats:
        value, codes = np.ascontiguousarray(block.numbers[:, first:]), block.codes[:, first:]
        for k in np.flatnonzero(codes.max(axis=0, initial=-1) >= 0):
            rows = np.flatnonzero(codes[:, k] >= 0)
            used, inverse = np.unique(codes[rows, k], return_inverse=True)
            mark = self.sheet.marks[self._values[k]]
            value[rows, k] = np.array([parse_field(block.words[c], mark) for c in used])[inverse]
        return value

    def _leave_out(self, block: Block, chosen: Flags) -> None:
        """Rows without a time are skipped, but logs that were joined repeat their header."""
        names = [self.sheet.names[k] for k in self._time + self._labels + self._values]
        known = set(names)
        for row in np.flatnonzero(chosen):
            words = [block.words[code] if code >= 0 else "" for code in block.codes[row]]
            moved = [w for w, name in zip(words, names, strict=True) if w != name and w in known]
            if len(moved) > 1 and any(moved):
                raise InputError(
                    f"row {block.rows[row]} is a header with other columns. Split the file there."
                )
            if words[0] != names[0]:
                self.sheet.skip(MALFORMED, block.rows[row : row + 1])


def _only(block: Block, columns: list[int]) -> Block:
    return block._replace(numbers=block.numbers[:, columns], codes=block.codes[:, columns])


def _open(path: Path, settings: TableSettings) -> Sheet:
    merit = partial(headers.merit, settings=settings)
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from None
    if magic == b"PAR1":
        return ParquetSheet(path, settings.decimal)
    if magic == b"\xd0\xcf\x11\xe0" or (magic == b"PK\3\4" and _is_workbook(path)):
        return WorkbookSheet(path, merit, settings.sheet, settings.decimal)
    return TextSheet(path, merit, settings.decimal)


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False
