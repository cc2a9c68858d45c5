"""can-utils' candump: its log, its screen output, and Battery-Emulator's likeness of that."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, Frames
from cellgauge.bus.traces import scan
from cellgauge.bus.traces.lines import (
    NUMBER,
    LineFormat,
    Parsed,
    fields,
    local_us,
    microseconds,
    pattern,
    payload,
)
from cellgauge.bus.traces.rows import ERROR_FRAME, REMOTE_FRAME, SECOND_US, Bytes, Row, Rows
from cellgauge.bus.traces.scan import LINE_FEED, NONE
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Ints

_ERROR_FLAG = 0x2000_0000
_OPEN, _CLOSE, _HASH, _RECEIVED, _SENT = b"()#rt"
_HEX = np.frombuffer(b"0123456789ABCDEF", np.uint8)

_LOG = pattern(
    rf"\(({NUMBER})\)\s+(\S+)\s+([\da-f]{{1,8}})#(?:(r\d?)|(#[\da-f])?([\da-f]*))(?:_[\da-f])?"
    r"(?:\s+[rt])?"
)
# A terminal program may put its own stamp in front, and `candump -x` adds three columns.
_SCREEN = pattern(
    r"[^(]*\(([-\d.,: ]+)\)\s+(\S+)\s+(?:[rt]x\s+\S\s+\S\s+)?([\da-f]{1,8})\s+[\[{](\d+)[\]}](.*)"
)
_DATE = pattern(r"(\d+)-(\d+)-(\d+) (\d+):(\d+):(\S+)")
_SHORT_STAMP = pattern(r"\((\d{3}\.\d+)\)")


@step
def _read_data(text: Bytes, at: int, data: Bytes, row: int) -> tuple[int, int]:
    """The position after as many bytes as there is room for, and their number."""
    for column in range(data.shape[1]):
        byte = scan.hex_byte(text, at + 2 * column)
        if byte == NONE:
            return at + 2 * column, column
        data[row, column] = byte
    return at + 2 * data.shape[1], data.shape[1]


@step
def _read_line(text: Bytes, at: int, rows: Rows, row: int, names: Bytes) -> int:
    """Read `(1.5) can0 123#11AA` into a row. The start of the next line, or NONE."""
    if scan.char(text, at) != _OPEN:
        return NONE
    at, stamp_us = scan.seconds(text, at + 1)
    if stamp_us == NONE or scan.char(text, at) != _CLOSE:
        return NONE
    at, channel = scan.channel(text, scan.next_word(text, at + 1), names)
    id_at = scan.next_word(text, at)
    at, can_id = scan.number(text, id_at, 16)
    can_id = scan.flagged_id(can_id, at - id_at > 3)
    if channel == NONE or can_id == NONE or at - id_at > 8 or scan.char(text, at) != _HASH:
        return NONE
    fd = scan.char(text, at + 1) == _HASH and scan.digit(text, at + 2) < 16  # and its flags
    at, length = _read_data(text, at + 1 + 2 * fd, rows.data, row)
    if length > CLASSIC_BYTES and not fd:
        return NONE
    end = scan.after_blanks(text, at)
    if end > at and (scan.letter(text, end) == _RECEIVED or scan.letter(text, end) == _SENT):
        end += 1
    if scan.char(text, end) != LINE_FEED:
        return NONE
    scan.put(rows, row, stamp_us, channel, can_id, length)
    return end + 1


@kernel
def _scan_log(text: Bytes, at: int, rows: Rows, count: int, names: Bytes) -> tuple[int, int]:
    return scan.lines(_read_line, text, at, rows, count, names)


class CandumpLog(LineFormat):
    name = "candump"
    states_length = False

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.scanner = _scan_log

    def parse(self, line: str) -> Parsed:
        if line.startswith("#"):
            return None
        stamp, channel, can_id, remote, fd, data = fields(_LOG, line)
        if int(can_id, 16) & _ERROR_FLAG:
            return ERROR_FRAME
        if remote:
            return REMOTE_FRAME
        if not fd and len(data) > 2 * CLASSIC_BYTES:
            raise ValueError(line)
        extended = len(can_id) > 3
        return Row(microseconds(stamp), channel, int(can_id, 16), extended, bytes.fromhex(data))


class CandumpScreen(LineFormat):
    name = "candump's screen output, Battery-Emulator"

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        # `-td` prints the time since the frame before, and looks just as `-tz` does.
        stamps = [float(match[1]) for match in map(_SHORT_STAMP.match, head) if match]
        falls = sum(later < earlier for earlier, later in pairwise(stamps))
        self._deltas = falls > len(stamps) / 5 and stamps[0] == 0

    def parse(self, line: str) -> Parsed:
        if "(" not in line:  # the terminal's banner, an error's details, the firmware's chatter
            return None
        stamp, channel, can_id, length, rest = fields(_SCREEN, line)
        stamp_us = self._stamp_us(stamp.strip())
        if int(can_id, 16) & _ERROR_FLAG:
            return ERROR_FRAME
        if "remote request" in rest.lower():
            return REMOTE_FRAME
        data = payload(rest.split(), int(length))
        return Row(stamp_us, channel, int(can_id, 16), len(can_id) > 3, data)

    def _stamp_us(self, stamp: str) -> int:
        if date := _DATE.fullmatch(stamp):
            return local_us(*map(int, date.groups()[:5])) + microseconds(date[6])
        return self.summed(microseconds(stamp)) if self._deltas else microseconds(stamp)


def candump_text(frames: Frames, start_unix_s: float = 0.0) -> bytes:
    """Frames as `candump -L` writes them, with `start_unix_s` added to their times."""
    # Each field is a block of columns, and a zero stands for no character at all.
    stamp_us = np.rint(frames.time_s * SECOND_US).astype(np.int64) + round(start_unix_s * SECOND_US)
    stamp = _digits(stamp_us, 10, max(16, len(str(stamp_us.max(initial=0)))))
    names = [re.sub(r"\s", "_", name).encode() or b"can0" for name in frames.channels]
    channel = np.array(names).view(np.uint8).reshape(len(names), -1)[frames.channel]
    can_id = _digits(frames.can_id.astype(np.int64) & ~EXTENDED, 16, 8)
    can_id[frames.can_id < EXTENDED, :5] = 0
    fd = np.outer(frames.length > CLASSIC_BYTES, np.frombuffer(b"#0", np.uint8))
    data = np.stack([_HEX[frames.data >> 4], _HEX[frames.data & 15]], axis=2)
    data[np.arange(frames.data.shape[1]) >= frames.length[:, None]] = 0
    data = data.reshape(frames.size, 2 * frames.data.shape[1])
    parts = b"(", stamp[:, :-6], b".", stamp[:, -6:], b") ", channel, b" ", can_id, b"#", fd, data
    columns = [
        np.tile(np.frombuffer(part, np.uint8), (frames.size, 1))
        if isinstance(part, bytes)
        else part
        for part in (*parts, b"\n")
    ]
    return np.hstack(columns).tobytes().translate(None, b"\0")


def _digits(values: Ints, base: int, width: int) -> Bytes:
    digits = np.empty((width, len(values)), np.uint8)
    for place in reversed(range(width)):
        higher = values // base
        digits[place] = values - higher * base
        values = higher
    return _HEX[digits.T]
