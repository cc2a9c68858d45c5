"""Vector's ASCII log, as CANoe, CANalyzer and many others write it."""

from collections.abc import Sequence

from cellgauge.bus.frames import CLASSIC_BYTES
from cellgauge.bus.traces import scan
from cellgauge.bus.traces.lines import (
    NUMBER,
    LineFormat,
    Parsed,
    SpoiltError,
    fields,
    local_us,
    microseconds,
    pattern,
    payload,
)
from cellgauge.bus.traces.rows import ERROR_FRAME, REMOTE_FRAME, Bytes, Row, Rows
from cellgauge.bus.traces.scan import NONE
from cellgauge.compiled import kernel, step

_A, _D, _R, _T, _X, _Z = b"adrtxz"
_FD_MARK = tuple(b"canfd")

_EVENT = pattern(rf"({NUMBER})\s+(.*)")
_ERROR = pattern(r"(?:\d+|canfd\s+\d+\s+\w+)\s+errorframe")
_CLASSIC = pattern(r"(\d+)\s+(\w+)\s+[rt]x\s+([dr])(?:\s+(.*))?")
_FD = pattern(
    r"canfd\s+(\d+)\s+[rt]x\s+(\w+)\s+(?:[a-z_]\S*\s+)?[01]\s+[01]\s+(\w+)\s+(\d+)(?:\s+(.*))?"
)
_LIKE_A_FRAME = pattern(r"canfd(?!.*txrq)|\d+(?:\s+[\da-f]+x?(?:\s+[rt]x?(?:\s.*)?)?)?$")
_ID_AT_END = pattern(r"\bID = (\d+x?)")
_BASE = pattern(r"base\s+(hex|dec)(?:\s+timestamps\s+(\w+))?")
_DATE = pattern(
    r"(?:date|begin\s+triggerblock)\s+\S+\s+(\S+)\s+(\d+)\s+(\d+):(\d+):([\d.]+)\s+([ap]m)?\s*(\d+)"
)
_MONTHS = "jan feb m.{1,2}r apr ma[iy] jun jul aug sep o[ck]t nov de[cz]"  # English and German


@step
def _after_direction(text: Bytes, at: int) -> int:
    if scan.letter(text, at) in (_R, _T) and scan.letter(text, at + 1) == _X:
        return scan.next_word(text, at + 2)
    return scan.line_end(text, at)


@step
def _identifier(text: Bytes, at: int) -> tuple[int, int]:
    at, can_id = scan.number(text, at, 16)
    extended = scan.letter(text, at) == _X
    return scan.next_word(text, at + extended), scan.flagged_id(can_id, extended)


@step
def _classic_header(text: Bytes, at: int) -> tuple[int, int, int]:
    """From `1F4x Rx d 8`: the position after it, the identifier and the length."""
    at, can_id = _identifier(text, at)
    at = _after_direction(text, at)
    if scan.letter(text, at) != _D:
        return at, NONE, NONE
    at, code = scan.number(text, scan.next_word(text, at + 1), 16)
    return at, can_id, code if code <= CLASSIC_BYTES else NONE


@step
def _fd_header(text: Bytes, at: int) -> tuple[int, int, int]:
    """The same from `Rx 1F4x Name 1 0 f 64`, where the name is optional."""
    at, can_id = _identifier(text, _after_direction(text, at))
    if _A <= scan.letter(text, at) <= _Z:
        at = scan.next_word(text, scan.after_word(text, at))
    for base in (2, 2, 16):  # bit rate switch, error state, length code
        if scan.digit(text, at) >= base:
            return at, NONE, NONE
        at = scan.next_word(text, at + 1)
    at, length = scan.number(text, at, 10)
    return at, can_id, length if length > 0 else NONE


@step
def _read_line(text: Bytes, at: int, rows: Rows, row: int, names: Bytes) -> int:
    """Read a data frame's line into a row. The start of the next line, or NONE."""
    at, stamp_us = scan.seconds(text, scan.after_blanks(text, at))
    at = scan.next_word(text, at)
    same = 0
    while same < len(_FD_MARK) and scan.letter(text, at + same) == _FD_MARK[same]:
        same += 1
    fd = same == len(_FD_MARK)
    at, channel = scan.channel(text, scan.next_word(text, at + same) if fd else at, names)
    at = scan.next_word(text, at)
    at, can_id, length = _fd_header(text, at) if fd else _classic_header(text, at)
    if min(stamp_us, channel, can_id, length) == NONE or length > rows.data.shape[1]:
        return NONE
    for column in range(length):
        at = scan.next_word(text, at)
        byte = scan.hex_byte(text, at)
        if byte == NONE:
            return NONE
        rows.data[row, column] = byte
        at += 2
    end = scan.line_end(text, at)
    if not scan.ends_word(text, at) or scan.char(text, end - 1) == 0:
        return NONE
    scan.put(rows, row, stamp_us, channel, can_id, length)
    return end + 1


@kernel
def _scan_asc(text: Bytes, at: int, rows: Rows, count: int, names: Bytes) -> tuple[int, int]:
    return scan.lines(_read_line, text, at, rows, count, names)


class Asc(LineFormat):
    name = "Vector ASC"

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.scanner = _scan_asc
        self._base = 16
        self._relative = False
        self._triggered = False

    def parse(self, line: str) -> Parsed:
        if not (event := _EVENT.fullmatch(line)):
            if line[0].isdigit():
                raise ValueError(line)
            self._read_header(line)
            return None
        stamp_us = microseconds(event[1])
        if self._relative:
            stamp_us = self.summed(stamp_us)
        if _ERROR.match(event[2]):
            return ERROR_FRAME
        if classic := _CLASSIC.fullmatch(event[2]):
            channel, can_id, kind, rest = classic.groups("")
            if kind.lower() == "r":
                return REMOTE_FRAME
            code, *words = rest.split()
            length = min(int(code, self._base), CLASSIC_BYTES)
        elif _LIKE_A_FRAME.match(event[2]):
            channel, can_id, code, size, rest = fields(_FD, event[2])
            length, words = int(size), rest.split()
            if length == 0 and code != "0":
                return REMOTE_FRAME
        else:  # statistics, chip states, other kinds of bus
            return None
        data = payload(words, length, self._base)
        return Row(stamp_us, channel, *self._read_id(can_id, line), data)

    def _read_id(self, word: str, line: str) -> tuple[int, bool]:
        try:
            return int(word.rstrip("xX"), self._base), word[-1] in "xX"
        except ValueError:  # a symbolic log names the message, and may add its number at the end
            if number := _ID_AT_END.search(line):
                return int(number[1].rstrip("xX")), number[1][-1] in "xX"
            if "_" in word or len(word) > 10:
                raise SpoiltError(
                    f"it names the message {word} in place of its identifier. "
                    "Export the log again in numeric form."
                ) from None
            raise

    def _read_header(self, line: str) -> None:
        if base := _BASE.match(line):
            self.headed = True
            self._base = 16 if base[1].lower() == "hex" else 10
            self._relative = (base[2] or "").lower() == "relative"
            self.scanner = _scan_asc if self._base == 16 and not self._relative else None
        elif (date := _DATE.match(line)) and not self._triggered:
            # Later trigger blocks bear later dates, but their stamps go on from the first.
            self._triggered = line.lower().startswith("begin")
            name, day, hour, minute, second, half, year = date.groups("")
            months = [bool(pattern(month).match(name)) for month in _MONTHS.split()]
            hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
            if any(months):
                start_us = local_us(int(year), months.index(True) + 1, int(day), hours, int(minute))
                self.start_us = start_us + microseconds(second)
