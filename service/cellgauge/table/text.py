"""A table in delimited text, plain or compressed, read a block at a time."""

import codecs
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from cellgauge.bus.traces.rows import CUT_OFF, MALFORMED
from cellgauge.bus.traces.source import open_source
from cellgauge.delimited import HEAD_ROWS, Merit, sniff, split
from cellgauge.errors import InputError
from cellgauge.measurement import Flags, Ints
from cellgauge.table.apps import recognise
from cellgauge.table.headers import ENOUGH
from cellgauge.table.scan import NO_MARK, Scanned, scan
from cellgauge.table.sheet import BLOCK_FIELDS, Block, Sheet
from cellgauge.textfile import decode, likely_code_page, marked_encoding

log = logging.getLogger(__name__)

_LONGEST_LINE_BYTES = 2**20
_SAMPLE_ROWS = 300
_RAGGED_SHARE = 0.05  # of rows that end early: then the writer leaves out empty fields


class TextSheet(Sheet):
    def __init__(self, path: Path, merit: Merit, decimal: str | None) -> None:
        super().__init__()
        self._path, self._damaged = path, False
        raw = next(self._lines(), b"")
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4096])) > 16:
            raise InputError("this is a binary file. Give a table in CSV, xlsx or Parquet.")
        self._code_page = _code_page(raw)
        head = decode(raw, self._code_page)
        dialect = sniff(head, merit, ENOUGH)
        if dialect is None:
            raise InputError(
                f"no rows of numbers start in the first {HEAD_ROWS} lines. Give a table with a "
                "column of times, or for CAN frames a DBC."
                if head.strip()
                else "the file is empty. Export it again."
            )
        self._dialect, self.names = dialect, list(dialect.names)
        while not self.names[-1] and len(self.names) > 1:
            self.names.pop()
        self._may_overrun = recognise(self.names).adds_columns
        rows = split(head, dialect.separator)
        sample: list[Sequence[str]] = []
        try:
            sample.extend(islice(rows, dialect.first_row, dialect.first_row + _SAMPLE_ROWS))
        except InputError:  # an open quotation mark, which the kernel takes for a character
            sample = sample[:-1]
        widths = [len(row) for row in sample[:-1] if any(row)]
        self._ragged = sum(n < len(self.names) for n in widths) > 1 + _RAGGED_SHARE * len(widths)
        columns = [[row[k] for row in sample if k < len(row)] for k in range(len(self.names))]
        # Spreadsheets choose the semicolon where the comma is taken.
        self.settle_marks(columns, decimal, likely_comma=dialect.separator == ";")

    def blocks(self, columns: Sequence[int], as_words: Collection[int] = ()) -> Iterator[Block]:
        self.skipped.clear()
        kept = np.full(len(self.names), -1, np.int64)
        kept[list(columns)] = range(len(columns))
        marks = np.frombuffer("".join(self.marks).encode(), np.uint8).copy()
        marks[list(as_words)] = NO_MARK
        room = max(1, BLOCK_FIELDS // len(columns))
        rows, words = np.empty((room, 3), np.int64), np.empty((room * len(columns), 4), np.int64)
        separator, number, rest = ord(self._dialect.separator), 0, b""
        lines = self._lines()
        while (more := next(lines, b"")) or rest:
            unended = bool(more) and not more.endswith(b"\n")
            raw, at = rest + self._tidied(more) + b"\n" * unended, 0
            text = np.frombuffer(raw, np.uint8)
            while at < len(raw):
                out = Scanned(np.full((room, len(columns)), np.nan), rows, words)
                at, number, row, word = scan(
                    text, at, number, not more, separator, kept, marks, out
                )
                if row:
                    yield self._block(raw, out, row, words[:word], unended)
                if row < room:
                    break
            rest = raw[at:]

    def _block(self, raw: bytes, out: Scanned, count: int, words: Ints, unended: bool) -> Block:
        codes = np.full((count, out.numbers.shape[1]), -1, np.int32)
        _, first, codes.flat[words[:, 0]] = np.unique(
            words[:, 3], return_index=True, return_inverse=True
        )
        texts = [self._word(raw[start:end]) for start, end in words[first, 1:3].tolist()]
        whole = self._whole(out.rows[:count], unended)
        keep = slice(None) if whole.all() else whole
        return Block(
            out.numbers[:count][keep], codes[keep], texts, out.rows[:count, 0][keep].copy()
        )

    def _whole(self, rows: Ints, unended: bool) -> Flags:
        """Which rows are data whose fields cannot have slipped or been cut."""
        number, fields, filled = rows.T
        data = number > self._dialect.first_row
        short = data & (fields < len(self.names)) & (not self._ragged)
        long = data & (filled > len(self.names)) & (not self._may_overrun)
        if long.sum() > max(2, data.sum() / 2):
            raise InputError(
                f"row {number[long][0]} has more values than the header has names, as when the "
                "comma is both separator and decimal mark. Save the file with semicolons or tabs, "
                "and a header over each column. A trace of CAN frames needs [can], not [table]."
            )
        self.skip(CUT_OFF if unended else MALFORMED, number[short | long])
        return np.asarray(data & ~short & ~long)

    def _word(self, raw: bytes) -> str:
        text = raw.decode() if raw.isascii() else decode(raw, self._code_page)
        return " ".join(text.replace('""', '"').split())

    def _tidied(self, raw: bytes) -> bytes:
        if self._dialect.separator != " ":
            return raw
        return re.sub(rb"(?m)^[# \t]+|[ \t]+$", b"", raw).replace(b"\t", b" ")

    def _lines(self) -> Iterator[bytes]:
        """Blocks of lines that end in line feeds; then the last line, if that has no end."""
        with open_source(self._path) as source:
            blocks, rest = source.blocks(), b""
            if encoding := marked_encoding(source.head):
                blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
            size = max(1, self._path.stat().st_size)
            for block in blocks:
                self.share_read = source.position / size
                block = rest + block
                if b"\0" in block:  # where the power failed, a file system leaves zeros
                    block = re.sub(rb"\0+", b"\n", block)
                end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
                block, rest = block[:end], block[end:]
                if len(rest) > _LONGEST_LINE_BYTES:
                    raise InputError("a line is over the 1 MB limit. Check that this is a table.")
                if b"\r" in block:
                    block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                if block:
                    yield block
            if rest := rest.rstrip(b"\x1a"):
                yield rest.replace(b"\r", b"\n")
            if source.damage:
                self.skipped["damaged_archive"] = 1
                if not self._damaged:
                    log.warning("%s: read only up to damage: %s", source.name, source.damage)
                self._damaged = True


def _code_page(raw: bytes) -> str:
    """A table's few letters beyond ASCII say little, but a degree sign gives its page away."""
    pages = (likely_code_page(raw), "cp1252", "gb18030", "cp932", "cp949")
    signed = (p for p in pages if re.search("°[CF]|℃", raw[: 2**16].decode(p, "replace")))
    return next(signed, pages[0])
