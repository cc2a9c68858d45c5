"""A text trace: its encoding, its format, and its lines read a block at a time."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from cellgauge.bus.frames import CLASSIC_BYTES, FD_BYTES
from cellgauge.bus.settings import CsvSettings
from cellgauge.bus.traces.asc import Asc
from cellgauge.bus.traces.candump import CandumpLog, CandumpScreen
from cellgauge.bus.traces.frame_csv import Clues, FrameCsv, unreadable_time, work_out
from cellgauge.bus.traces.lines import LineFormat, SpoiltError, pattern
from cellgauge.bus.traces.loggers import BusMaster, CanHacker, CanKing, Crtd, Pcan
from cellgauge.bus.traces.rows import CUT_OFF, Row, Rows, Tally
from cellgauge.bus.traces.source import Source
from cellgauge.bus.traces.tables import CanEdgeCsv, Clx000, PythonCanCsv, SavvyCan
from cellgauge.errors import InputError
from cellgauge.textfile import marked_encoding

_FORMATS = (
    *(CandumpLog, CandumpScreen, Asc, Pcan, BusMaster, Crtd, CanHacker, CanKing),
    *(SavvyCan, PythonCanCsv, CanEdgeCsv, Clx000),
)
_MAX_LINE_BYTES = 4096
_SHORTEST_FRAME_BYTES = 12  # `(1.0) a 1#`, near enough: a scanner stops when its rows are full
_HEAD_LINES = 100
_BAD_LINE = (ValueError, LookupError, OverflowError)
_UNSTAMPED = pattern(r"\S+\s+[\da-f]{3,8}(\s+\[\d+\]|#)")


class NoFramesError(InputError):
    """A file is empty, or in no format that is known."""


def read_text(source: Source, tally: Tally, clues: Clues) -> Iterator[Rows]:
    blocks = _whole_lines(source)
    first = next(blocks, b"")
    parser = _Parser(_detect(first, source, clues), source.name, tally)
    rows = Rows.blank(0)
    for block in chain([first], blocks):
        rows = parser.read(block) if block.endswith(b"\n") else parser.read_last(block, rows)
        yield rows


def _whole_lines(source: Source) -> Iterator[bytes]:
    """Blocks of lines that end in line feeds; then the last line, if that has no end."""
    blocks = source.blocks()
    if encoding := marked_encoding(source.head):
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
    rest = b""
    for block in blocks:
        block = rest + block
        if b"\0" in block:  # where the power failed, a file system leaves zeros
            block = re.sub(rb"\0(?=[^\r\n])", b"\0\n", re.sub(rb"\0+", b"\0", block))
        end = block.rfind(b"\n") + 1
        end = max(end, block.rfind(b"\r", end, -1) + 1)
        block, rest = block[:end], block[end:][:_MAX_LINE_BYTES]
        if block:
            yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
    if rest:
        yield rest.replace(b"\r", b"\n")


def _text(line: bytes) -> str:
    text = line[:_MAX_LINE_BYTES].decode(errors="replace").replace("\xa0", " ")
    if "\x1b" in text:  # the colours of `candump -c`
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    return text


def _first_lines(block: bytes, count: int, kind: type[LineFormat] = LineFormat) -> list[str]:
    lines = (kind.trim(_text(line)) for line in block.split(b"\n", count)[:count])
    return [line for line in lines if line]


def _detect(block: bytes, source: Source, clues: Clues) -> LineFormat:
    """A header says more than lines that happen to fit, and a known format more than a guess."""

    def any_csv(*, headed: bool) -> FrameCsv | None:
        try:
            return work_out(
                lambda count: _first_lines(block, count, FrameCsv), source.name, clues, headed
            )
        except SpoiltError as error:
            raise InputError(f"{source.name}: {error}") from None

    lines = _first_lines(block, _HEAD_LINES)
    if lines and _score(CandumpLog(lines), lines) == len(lines):  # no other has such lines
        return CandumpLog(lines)
    stated = clues.stated != CsvSettings()
    for count in (_HEAD_LINES, 200 * _HEAD_LINES):
        lines = _first_lines(block, count)
        candidates = [kind(lines[:_HEAD_LINES]) for kind in _FORMATS]
        scores = {candidate: _score(candidate, lines) for candidate in candidates}
        best = max(candidates, key=lambda own: (own.headed and scores[own] > 0, scores[own]))
        if (stated or not best.headed) and (found := any_csv(headed=not stated)):
            return found
        if scores[best]:
            return type(best)(lines[:_HEAD_LINES])
    if found := any_csv(headed=False):
        return found
    for candidate in candidates:
        if candidate.headed:
            return type(candidate)(lines[:_HEAD_LINES])
    raise NoFramesError(f"{source.name}: {_why_unknown(block, lines, source)}")


def _why_unknown(block: bytes, lines: Sequence[str], source: Source) -> str:
    if source.damage:
        cause = f"its compression is damaged ({source.damage}). Copy it from the logger again."
    elif not block.strip(b"\0 \t\n"):
        cause = "it is empty. Check that the logger was connected to a live bus."
    elif any(map(_UNSTAMPED.match, lines)):
        cause = "its frames have no time stamps. Record with `candump -L` or `candump -ta`."
    elif time := unreadable_time(_first_lines(block, _HEAD_LINES, FrameCsv)):
        cause = (
            f"its times, such as {time[:40]!r}, cannot be read. "
            "Write them as plain numbers, or as in 2025-01-31 12:30:05.250."
        )
    else:
        known = ", ".join(kind.name for kind in _FORMATS)
        cause = (
            f"no line is a CAN frame in a known format; it begins {''.join(lines[:1])[:60]!r}. "
            f"Save it as one of: {known}, BLF, MF4, python-can's SQLite. "
            "For a CSV of your own design, name its columns in a [can.csv] table."
        )
    return cause


def _score(candidate: LineFormat, lines: Sequence[str]) -> int:
    frames = 0
    for line in lines:
        try:
            with suppress(*_BAD_LINE):
                frames += candidate.parse(line) is not None
        except SpoiltError:
            frames += 1
    return frames


class _Parser:
    def __init__(self, line_format: LineFormat, name: str, tally: Tally) -> None:
        self._format = line_format
        self._name = name
        self._tally = tally
        self._line = 0

    def read(self, block: bytes) -> Rows:
        if isinstance(self._format, CandumpLog | Asc):
            return self._scan(block)
        return self._tally.columns(filter(None, map(self._parse, block[:-1].split(b"\n"))))

    def read_last(self, line: bytes, before: Rows) -> Rows:
        """A line without an end: an editor's habit if it is whole, else the power failed."""
        row = self._parse(line, unfinished=True)
        if row and not self._format.states_length:
            usual = before.length[before.can_id == row.flagged_id]
            if len(row.data) < (usual.max() if usual.size else CLASSIC_BYTES):
                self._tally.skipped[CUT_OFF] += 1
                row = None
        return self._tally.columns([row] if row else [])

    def _scan(self, block: bytes) -> Rows:
        """Let the format's scanner run, and parse here each line at which it stops."""
        text = np.frombuffer(block, np.uint8)
        rows = Rows.blank(len(block) // _SHORTEST_FRAME_BYTES + 1)
        channels, known = self._tally.channels, -1
        at = count = 0
        while at < len(block):
            if known != len(channels):
                known = len(channels)
                words = "".join(f"{'_'.join(name.split()) or '?'} " for name in channels)
                names = np.frombuffer(words.encode(), np.uint8)
            if self._format.scanner:
                first = count
                at, count = self._format.scanner(text, at, rows, count, names)
                self._line += count - first
                if self._format.start_us:
                    rows.stamp_us[first:count] += self._format.start_us
                if at == len(block):
                    break
            end = block.index(b"\n", at)
            if count == rows.size:
                rows = rows.then(Rows.blank(count))
            rows.data[count] = 0  # the scanner may have begun this row
            if row := self._parse(block[at:end]):
                if len(row.data) > CLASSIC_BYTES:
                    rows = rows.with_width(FD_BYTES)
                rows.stamp_us[count], rows.channel[count] = row.stamp_us, channels[row.channel]
                rows.can_id[count], rows.length[count] = row.flagged_id, len(row.data)
                rows.data[count, : len(row.data)] = memoryview(row.data)
                count += 1
            at = end + 1
        return rows.take(slice(count))

    def _parse(self, raw: bytes, unfinished: bool = False) -> Row | None:
        self._line += 1
        if raw.endswith(b"\0"):
            self._tally.skipped[CUT_OFF] += 1
            return None
        line = self._format.trim(_text(raw))
        try:
            parsed = self._format.parse(line) if line else None
            if isinstance(parsed, Row):
                if self._format.start_us:
                    parsed = Row(parsed.stamp_us + self._format.start_us, *parsed[1:])
                return self._tally.admit(parsed)
            if parsed:
                self._tally.skipped[parsed] += 1
        except SpoiltError as error:
            raise InputError(f"{self._name}, line {self._line}: {error}") from None
        except _BAD_LINE:
            if unfinished:
                self._tally.skipped[CUT_OFF] += 1
            else:
                self._tally.malformed(f"{self._name}, line {self._line}: {line[:80]!r}")
        return None
