"""The parser, and its layout put together from a file's first lines."""

import csv
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple, NoReturn

from can.util import dlc2len
from cantools.database.can import Message

from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, FD_BYTES
from cellgauge.bus.settings import CsvSettings
from cellgauge.bus.traces.frame_csv import spelling, stamps
from cellgauge.bus.traces.frame_csv.columns import (
    ROLES,
    Columns,
    Sample,
    cells,
    find_columns,
    holds_value,
    merit,
    plain,
    time_places,
)
from cellgauge.bus.traces.lines import TRUE, LineFormat, Parsed, SpoiltError, pattern, unrounded
from cellgauge.bus.traces.rows import ERROR_FRAME, REMOTE_FRAME, Row
from cellgauge.delimited import sniff

log = logging.getLogger(__name__)

_SAMPLE_ROWS = 4000
_HEAD_LINES = 200
_REMEMBERED_HEADS = 4096
_ID = pattern(r"(?:0x)*[\da-f]+[hx]?")
_COMMENT = pattern(r"#(?!n/a|[\w/]+[!?][,;\t]|##+[,;\t])")  # but not a spreadsheet's #DIV/0!
_EXTENDED_WORD = pattern(r"[ex]r?|ext.*|xtd|29.*")
_REMOTE_WORD = pattern(r"rtr|remote.*|[ex]r")

_Head = tuple[str, int, bool] | str  # channel, identifier and its size, or why it is no data frame


class _Spelling(NamedTuple):
    id_base: int
    time_unit: str | None  # None for a time of day
    data: spelling.Bytes

    def __str__(self) -> str:
        time = f"time in {self.time_unit}" if self.time_unit else "times of day"
        order = "last" if self.data.reverse else "first"
        return (
            f"{time}, ids in base {self.id_base}, data in base {self.data.base}, {order} byte first"
        )


@dataclass
class Clues:
    """What is known of a trace's CSV files besides their content."""

    stated: CsvSettings = field(default_factory=CsvSettings)
    messages: Sequence[Message] = ()
    # By columns: a short file is read as the ones before it were.
    settled: dict[Columns, _Spelling] = field(default_factory=dict)


class FrameCsv(LineFormat):
    name = "a CSV with columns for time, id and data"

    def __init__(
        self, separator: str, preamble: Sequence[str], columns: Columns, spelt: _Spelling
    ) -> None:
        super().__init__(preamble)
        self.headed = bool(preamble)
        self.states_length = columns.length is not None
        self._separator, self._columns, self._spelt = separator, columns, spelt
        self._preamble = set(preamble)  # a logger that starts again writes it again
        self._clock = stamps.WallClock()
        # A log repeats few identifiers and flags, so each set of them is read once.
        flags = columns.channel, columns.extended, columns.remote, columns.error, *columns.kinds
        self._head_of = itemgetter(columns.id, *(place for place in flags if place is not None))
        self._heads: dict[object, _Head] = {}

    @staticmethod
    def trim(text: str) -> str:
        """Separators stay, since an empty first column still counts."""
        text = text.strip(" \ufeff\x1a")
        return text[1:-1] if text.count('"') == 2 and text[0] == text[-1] == '"' else text

    def parse(self, line: str) -> Parsed:
        if line in self._preamble or _COMMENT.match(line):
            return None
        row = _split(line, self._separator)
        if not any(row):
            return None
        try:
            return self._read(row)
        except ValueError:
            for place in (self._columns.time, *self._columns.data):
                unrounded(row[place : place + 1])
            raise

    def _read(self, row: list[str]) -> Parsed:
        at, spelt = self._columns, self._spelt
        if spelt.time_unit:
            stamp_us = round(stamps.number(row[at.time]) * stamps.UNITS_US[spelt.time_unit])
        else:
            dated = at.date is not None and at.date != at.time and " " not in row[at.time][:-3]
            stamp_us = self._clock.stamp_us(f"{row[at.date or 0]} " * dated + row[at.time])
        head = self._head_of(row)
        if head not in self._heads:
            if len(self._heads) == _REMEMBERED_HEADS:
                self._heads.clear()
            self._heads[head] = _read_head(row, at, spelt.id_base)
        if isinstance(known := self._heads[head], str):
            return known
        return Row(stamp_us, *known, _data(row, at, spelt.data))


def _read_head(row: Sequence[str], at: Columns, id_base: int) -> _Head:
    kinds = [row[place] for place in at.kinds if row[place]]
    if _holds(row, at.error) or any(kind.lower().startswith("err") for kind in kinds):
        return ERROR_FRAME
    if _holds(row, at.remote) or any(map(_REMOTE_WORD.fullmatch, kinds)):
        return REMOTE_FRAME
    can_id = spelling.read_id(row[at.id], id_base)
    extended = (
        can_id >= EXTENDED  # as SocketCAN and DBCs mark it
        or row[at.id][-1] in "xX"
        or _holds(row, at.extended)
        or any(map(_EXTENDED_WORD.fullmatch, kinds))
    )
    return "" if at.channel is None else row[at.channel], can_id & ~EXTENDED, extended


def _holds(row: Sequence[str], flag: int | None) -> bool:
    return flag is not None and row[flag].lower() in (*TRUE, "x", "yes")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' not in line:
        return [word.strip().removesuffix(".0") for word in line.split(separator)]  # as pandas adds
    try:
        words = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [word.strip(' \t="') for word in words]


def _data_text(row: Sequence[str], at: Columns) -> str:
    if len(at.data) == 1:
        return row[at.data[0]] if at.data[0] < len(row) else ""
    return " ".join([row[place] for place in at.data[: len(row)] if place < len(row)]).strip()


def _data(row: Sequence[str], at: Columns, spelt: spelling.Bytes) -> bytes:
    if at.length is None:
        return spelt.read(_data_text(row, at), None)
    length = int(row[at.length].strip("[]"), 0 if "x" in row[at.length] else 10)
    data = spelt.read(_data_text(row, at), min(length, FD_BYTES))
    if CLASSIC_BYTES < length < 16 and (length != 12 or len(data) in (8, 24)):  # a length's code
        length = CLASSIC_BYTES if len(data) == CLASSIC_BYTES else dlc2len(length)
    if not 0 <= length <= len(data):
        raise ValueError(row)
    return data[:length]


def work_out(
    first_lines: Callable[[int], list[str]], name: str, clues: Clues, headed: bool
) -> FrameCsv | None:
    """The parser for a file, or None if it lacks the columns or, with `headed`, their names.

    SpoiltError if it has them, but what they hold is ambiguous.
    """
    stated, head = clues.stated, first_lines(_HEAD_LINES)
    dialect = sniff("\n".join(head) + "\n", lambda names: merit(names, stated), ROLES, holds_value)
    # Formats that are known by their lines have such headers too, set out with spaces.
    if dialect is None or (headed and (dialect.score[0] < ROLES or dialect.separator == " ")):
        return None
    separator, preamble = dialect.separator, head[: dialect.first_row]
    names = dialect.names if dialect.headed else []
    rows = (x for x in first_lines(_SAMPLE_ROWS) if x not in preamble and not _COMMENT.match(x))
    sample = [row for line in rows if any(row := _split(line, separator))]
    if not (at := find_columns(names, sample, stated)):
        return None
    unrounded(cells(sample, at.time))
    sample = [
        row
        for row in sample
        if len(row) > max(at.time, at.id)
        and stamps.is_time(row[at.time])
        and _ID.fullmatch(row[at.id])
    ]
    if not sample:
        return None
    try:
        spelt = _find_spelling(names, sample, at, clues)
    except SpoiltError:
        if at not in clues.settled:
            raise
        spelt = clues.settled[at]
    if clues.settled.get(at) != spelt:
        clues.settled[at] = spelt
        log.info("%s: read as a CSV with %s.", name, spelt)
    return FrameCsv(separator, preamble, at, spelt)


def unreadable_time(lines: list[str]) -> str | None:
    """The first time of a CSV that names all three columns, if no time in it can be read."""
    unstated = CsvSettings()
    dialect = sniff("\n".join(lines) + "\n", lambda row: merit(row, unstated), ROLES, holds_value)
    if dialect is None or merit(dialect.names, unstated) < ROLES:
        return None
    rows = [_split(line, dialect.separator) for line in lines[dialect.first_row :]]
    times = [time for place in time_places(dialect.names) for time in cells(rows, place)]
    return None if any(map(stamps.is_time, times)) else next(iter(times), None)


def _find_spelling(names: Sequence[str], sample: Sample, at: Columns, clues: Clues) -> _Spelling:
    stated, messages = clues.stated, {message.frame_id: message for message in clues.messages}
    named = dict(enumerate(names))
    id_base = (
        stated.id_base
        or spelling.named_base(named.get(at.id, ""))
        or spelling.id_base(set(cells(sample, at.id)), messages)
        or _unsure("whether its ids are in hex", "id_base = 16, or 10")
    )
    can_ids = []
    for word in cells(sample, at.id):
        try:
            can_ids.append(spelling.read_id(word, id_base) & ~EXTENDED)
        except ValueError:
            can_ids.append(-1)

    unit: str | None = None
    if not stamps.is_clock(sample[0][at.time]):
        cycles_ms = {i: message.cycle_time for i, message in messages.items() if message.cycle_time}
        times = zip(cells(sample, at.time), can_ids, strict=True)
        numbers = [(stamps.number(time), i) for time, i in times if not stamps.is_clock(time)]
        unit = (
            stated.time_unit
            or stamps.time_unit(named.get(at.time, ""), numbers, cycles_ms)
            or _unsure("the unit of its time", 'time_unit = "s", "ms", "us" or "ns"')
        )

    texts = [_data_text(row, at) for row in sample]
    unrounded(texts)
    base = stated.data_base or spelling.named_base(named.get(at.data[0], ""))
    data = spelling.byte_spelling(texts, base)
    data = data or _unsure("whether its data is in hex", "data_base = 16, or 10")
    reverse = stated.reverse_bytes
    if reverse is None:
        reverse = data.joined and _is_reversed(names, sample, at, data, can_ids, messages)
    return _Spelling(id_base, unit, data._replace(reverse=reverse))


def _is_reversed(
    names: Sequence[str],
    sample: Sample,
    at: Columns,
    data: spelling.Bytes,
    can_ids: Sequence[int],
    messages: dict[int, Message],
) -> bool:
    """A frame that was printed as one little-endian number has its last byte first."""
    keys, scores = [plain(name) for name in names], {}
    for reverse in (False, True):
        frames = []
        for can_id, row in zip(can_ids, sample, strict=True):
            frames.append((can_id, b""))
            with suppress(ValueError, LookupError, OverflowError):
                frames[-1] = can_id, _data(row, at, data._replace(reverse=reverse))
        if "float0" in keys:
            floats = ["".join(row[keys.index("float0") :][:1]) for row in sample]
            if spelling.repeats_as_float([payload for _, payload in frames], floats):
                return reverse
        scores[reverse] = spelling.plausibility(frames, messages)
    a_number = data.base == 10 or any("0x" in _data_text(row, at).lower() for row in sample[:9])
    for reverse in (False, True):
        own, other = scores[reverse], scores[not reverse]
        if own > 0 and own >= other + 2 and (a_number or other < 0):
            return reverse
    return a_number and _unsure("which of its bytes comes first", "reverse_bytes = true, or false")


def _unsure(what: str, keys: str) -> NoReturn:
    raise SpoiltError(
        f"it is a CSV of frames in no known format, and does not show {what}. "
        f"Say so in a [can.csv] table: {keys}."
    )
