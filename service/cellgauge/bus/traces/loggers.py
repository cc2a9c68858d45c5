"""The text formats of PEAK, BusMaster, OVMS, CANHacker and Kvaser."""

from collections.abc import Sequence
from contextlib import suppress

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
from cellgauge.bus.traces.rows import DAY_US, ERROR_FRAME, REMOTE_FRAME, SECOND_US, Row

_MINUTE_US = 60 * SECOND_US


class Pcan(LineFormat):
    name = "PEAK TRC"

    # PEAK's letters: number, offset, type, bus, id, direction, reserved, length or its code, data.
    _COLUMNS = (
        ("1.0", "NOILD"),
        ("1.1", "NOTILD"),
        ("1.2", "NOBTILD"),
        ("1.3", "NOBTIRLD"),
        ("2.0", "NOTIDLD"),
        ("2.1", "NOTBIDRLD"),
    )
    _FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
    _DAYS_TO_1970 = 25_569  # from 30 December 1899
    _SETTING = pattern(r";\$(\w+)=(.*)")
    _NUMBER = pattern(r"\d+\)?")

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        # A part of a file that was split has no header, so go by what its lines fit.
        frames = [line for line in head if not line.startswith(";")]
        self._columns = max(dict(self._COLUMNS).values(), key=lambda own: self._fit(own, frames))

    def _fit(self, columns: str, lines: Sequence[str]) -> int:
        self._columns, count = columns, 0
        for line in lines:
            with suppress(ValueError, LookupError):
                count += isinstance(self.parse(line), Row)
        return count

    def parse(self, line: str) -> Parsed:
        if line.startswith(";"):
            if setting := self._SETTING.match(line):
                self._set(setting[1].upper(), setting[2].strip())
            return None
        words = line.upper().split()
        word = dict(zip(self._columns, words, strict=False))
        fields(self._NUMBER, words[0])
        stamp_us = microseconds(word["O"], places=3)
        kind, rest = word.get("T", "RX"), words[len(self._columns) - 1 :]
        if kind in ("WARNG", "ST", "EC", "EV") or word.get("I") == "FFFFFFFF":
            return None
        if kind in ("ERROR", "ER") or rest[:1] == ["ERROR"]:
            return ERROR_FRAME
        if kind == "RR" or rest[:1] == ["RTR"]:
            return REMOTE_FRAME
        if kind not in ("RX", "TX", "DT", "FD", "FB", "FE", "BI"):
            raise ValueError(line)
        length = int(word["L"])
        if len(rest) > length or (len(rest) == 8 and length > 8):  # a length's code
            length = self._FD_LENGTHS[length] if kind[0] in "FB" else min(length, 8)
        if len(rest) != length:
            raise ValueError(line)
        can_id, extended = int(word["I"], 16), len(word["I"]) > 4
        return Row(stamp_us, word.get("B", "1"), can_id, extended, payload(rest, length))

    def _set(self, key: str, value: str) -> None:
        if key == "FILEVERSION":
            self.headed = True
            self._columns = dict(self._COLUMNS).get(value, self._columns)
        elif key == "COLUMNS":
            self._columns = "".join(filter(str.isalpha, value.upper()))
        elif key == "STARTTIME":
            days = float(value.replace(",", ".")) - self._DAYS_TO_1970
            self.start_us = round(days * DAY_US) if 0 < days < 100_000 else 0


class BusMaster(LineFormat):
    name = "BusMaster"

    _FRAME = pattern(r"(\d+):(\d+):(\d+):(\d+)\s+[rt]x\s+(\d+)\s+(\w+)\s+([sx])(\S*)\s+(\d+)(.*)")
    _START = pattern(r"START DATE AND TIME (\d+):(\d+):(\d+) (\d+):(\d+):(\d+)")

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self._base = 16
        self._mode = "SYSTEM"
        self._date: list[int] = []

    def parse(self, line: str) -> Parsed:
        if line.startswith("***"):
            self._read_header(line.strip("*").upper())
            return None
        *time, part, channel, can_id, size, kind, length, rest = fields(self._FRAME, line)
        hour, minute, second = map(int, time)
        # BusMaster writes four digits of 0.1 ms, and SavvyCAN milliseconds without padding.
        part_us = int(part) * (100 if len(part) == 4 else 1000)
        stamp_us = (hour * 60 + minute) * _MINUTE_US + second * SECOND_US + part_us
        if self._mode == "RELATIVE":
            stamp_us = self.summed(stamp_us)
        elif self._mode == "SYSTEM":
            stamp_us = self.unrolled(stamp_us, DAY_US)
        if kind.lower() == "r":
            return REMOTE_FRAME
        data = payload(rest.split(), int(length), self._base)
        return Row(stamp_us, channel, int(can_id, self._base), size.lower() == "x", data)

    def _read_header(self, words: str) -> None:
        if words in ("HEX", "DEC"):
            self._base = 16 if words == "HEX" else 10
        elif start := self._START.match(words):
            day, month, year, *time = map(int, start.groups())
            self._date = [year, month, day, *time]
            self._last_us = None
        elif words.endswith(" MODE") and self._date:
            self.start_us = local_us(*self._date[: 3 if words == "SYSTEM MODE" else 6])
        if words.endswith(" MODE"):
            self._mode = words.split()[0]


class Crtd(LineFormat):
    name = "CRTD"
    states_length = False

    _RECORD = pattern(rf"({NUMBER})\s+(\d*)(?:[rt](11|29)\s+([\da-f]+)|(c[a-z]{{2}}))(\s.*)?")

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        # Elsewhere a lone digit is what is left of a byte that was cut off.
        records = filter(None, map(self._RECORD.fullmatch, head))
        words = [word for m in records if m[3] and m[6] for word in m[6].split()[:-1]]
        self._digits = 2 if any(len(word) == 1 for word in words) else 0

    def parse(self, line: str) -> Parsed:
        stamp, bus, bits, can_id, comment, rest = fields(self._RECORD, line)
        if comment:  # even CER, which reports the controller's counters and is no frame
            return None
        data = bytes.fromhex(" ".join(word.zfill(self._digits) for word in rest.split()))
        return Row(microseconds(stamp), bus or "1", int(can_id, 16), bits == "29", data)


class CanHacker(LineFormat):
    name = "CANHacker"

    # The present program's columns: time, channel, flags, id, length, data. The old one's: time,
    # id, length, data.
    _NEW = pattern(r"(\d+[.,]\d+)\s+(\d+)\s+([\da-f]{4,8})\s+([\da-f]{3,8})\s+(\d+)(\s.*)?")
    _OLD = pattern(r"(\d\d[.,]\d{3})\s+([\da-f]{3}|[\da-f]{8})\s+(\d)(\s.*)?")
    _EXTENDED, _REMOTE = 1, 2
    _rolls = True  # most adapters give only the second of the minute

    def parse(self, line: str) -> Parsed:
        if line.lower().startswith(("@", "#", "--", "time")):
            return None
        if old := self._OLD.fullmatch(line):
            stamp, can_id, length, rest = old.groups("")
            channel, flags = "1", self._REMOTE * rest.strip().upper().startswith("R")
        else:
            stamp, channel, flag_digits, can_id, length, rest = fields(self._NEW, line)
            flags = int(flag_digits, 16)
        stamp_us = microseconds(stamp)
        self._rolls &= stamp_us < _MINUTE_US
        if self._rolls:
            stamp_us = self.unrolled(stamp_us, _MINUTE_US)
        if flags & self._REMOTE:
            return REMOTE_FRAME
        extended = bool(flags & self._EXTENDED) or len(can_id) == 8
        return Row(stamp_us, channel, int(can_id, 16), extended, payload(rest.split(), int(length)))


class CanKing(LineFormat):
    name = "Kvaser CanKing"

    # Channel, id, flags, length, data, time, direction.
    _FRAME = pattern(
        r"(\d+)\s+([\da-f]+)\s+(?:([a-z]+)\s+)?(\d+)\s((?:[\da-f\s]*\s)?)(\d+[.,]\d+)\s+[rt]"
    )

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        words = [w for line in head if (m := self._FRAME.fullmatch(line)) for w in m[5].split()]
        decimal = all(map(str.isdigit, words)) and any(len(word) != 2 for word in words)
        self._base = 10 if decimal else 16

    def parse(self, line: str) -> Parsed:
        if line.lower().startswith(("chn ", "logging ")):
            return None
        if line.lower().split()[1:2] == ["errorframe"]:
            return ERROR_FRAME
        channel, can_id, flags, length, rest, stamp = fields(self._FRAME, line)
        if "r" in flags.lower():
            return REMOTE_FRAME
        data = payload(rest.split(), int(length), self._base)
        return Row(
            microseconds(stamp), channel, int(can_id, self._base), "x" in flags.lower(), data
        )
