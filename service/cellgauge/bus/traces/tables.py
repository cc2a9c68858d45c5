"""Traces in CSV, as each logger lays it out, also after a pass through a spreadsheet."""

from base64 import b64decode
from collections.abc import Sequence
from typing import ClassVar

from cellgauge.bus.traces.lines import (
    ROUNDED,
    TRUE,
    LineFormat,
    Parsed,
    fields,
    microseconds,
    pattern,
    unrounded,
)
from cellgauge.bus.traces.rows import DAY_US, ERROR_FRAME, REMOTE_FRAME, SECOND_US, Row

_SEPARATOR = pattern(r"[,;\t|]")
# The 11-bit identifier 2E3, after a spreadsheet has taken it for a number.
_AS_POWER = pattern(r"([1-7])[.,]0+e\+0(\d)")
_WHOLE = pattern(r"(-?\d+)(?:[.,]0)?")


class _Table(LineFormat):
    needs: ClassVar[set[str]]  # column names, in lower case and without spaces

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self._separator = ","
        self._names: list[str] = []

    def parse(self, line: str) -> Parsed:
        if "stamp" in line.lower() and self._read_header(line):
            return None
        if not self._names or line.startswith("# "):
            return None
        row = dict(zip(self._names, self._split(line), strict=False))
        if not any(row.values()):
            return None
        try:
            return self.read(row)
        except ValueError:
            unrounded(value for name, value in row.items() if name != "id")
            raise

    def read(self, row: dict[str, str]) -> Parsed:
        raise NotImplementedError

    def _split(self, line: str) -> list[str]:
        return [word.strip(" \"'") for word in line.split(self._separator)]

    def _read_header(self, line: str) -> bool:
        names = ["".join(name.lower().strip(" \"'").split()) for name in _SEPARATOR.split(line)]
        if not (self.needs <= set(names) and (separator := _SEPARATOR.search(line))):
            return False
        self._names, self._separator = names, separator[0]
        self.headed = True
        return True


class SavvyCan(_Table):
    name = "SavvyCAN and GVRET CSV"
    needs: ClassVar[set[str]] = {"timestamp", "id", "extended", "len", "d1"}

    def _read_header(self, line: str) -> bool:
        found = super()._read_header(line.lower().replace("dlc", "len"))  # as GVRET calls it
        # A CAN FD frame runs on past the eight columns that have names.
        if found and self._names[-1] == "d8":
            self._names += [f"d{n}" for n in range(9, 65)]
        return found

    def read(self, row: dict[str, str]) -> Parsed:
        whole = _WHOLE.fullmatch(row["timestamp"])  # microseconds; with decimals, seconds
        stamp_us = int(whole[1]) if whole else microseconds(row["timestamp"])
        length = int(row["len"].removesuffix(".0"))
        data = bytes([int(row[f"d{n + 1}"], 16) for n in range(length)])
        extended = row["extended"].lower() in TRUE
        power = not extended and _AS_POWER.fullmatch(row["id"])
        can_id = int(f"{power[1]}e{power[2]}" if power else row["id"], 16)
        return Row(stamp_us, row.get("bus", "0"), can_id, extended, data)


class PythonCanCsv(_Table):
    name = "python-can's CSV"
    needs: ClassVar[set[str]] = {"timestamp", "arbitration_id", "extended", "dlc", "data"}

    def read(self, row: dict[str, str]) -> Parsed:
        if row.get("error") == "1":
            return ERROR_FRAME
        if row.get("remote") == "1":
            return REMOTE_FRAME
        data = b64decode(row.get("data", ""), validate=True)
        if len(data) < min(int(row["dlc"]), 8) or ROUNDED.fullmatch(row["timestamp"]):
            raise ValueError(row)
        stamp_us = round(float(row["timestamp"].replace(",", ".")) * 1e6)
        return Row(stamp_us, "", int(row["arbitration_id"], 16), row["extended"] == "1", data)


class CanEdgeCsv(_Table):
    name = "CANedge CSV"
    needs: ClassVar[set[str]] = {"timestampepoch", "id", "ide", "datalength", "databytes"}

    def read(self, row: dict[str, str]) -> Parsed:
        if row.get("rtr") == "1":
            return REMOTE_FRAME
        data = bytes.fromhex(row.get("databytes", ""))
        if len(data) != int(row["datalength"]):
            raise ValueError(row)
        stamp_us, channel = microseconds(row["timestampepoch"]), row.get("buschannel", "1")
        return Row(stamp_us, channel, int(row["id"], 16), row["ide"] == "1", data)


class Clx000(_Table):
    name = "CLX000"
    needs: ClassVar[set[str]] = {"timestamp", "type", "id", "data"}
    states_length = False

    # The separators are the user's choice. Any date is left out, as most files give only the day.
    _TIME = pattern(r"(?:.*[T ])?(\d\d)\D?(\d\d)\D?(\d\d)\D?(\d{3})")

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        # Anyone's CSV may have these columns, with another kind of stamp.
        self._announced = any(line.lower().startswith("# logger type") for line in head)

    def _read_header(self, line: str) -> bool:
        return self._announced and super()._read_header(line)

    def read(self, row: dict[str, str]) -> Parsed:
        hour, minute, second, ms = map(int, fields(self._TIME, row["timestamp"]))
        of_day_us = ((hour * 60 + minute) * 60 + second) * SECOND_US + ms * 1000
        extended, data = int(row["type"]) % 2 == 1, bytes.fromhex(row.get("data", ""))
        return Row(self.unrolled(of_day_us, DAY_US), "1", int(row["id"], 16), extended, data)
