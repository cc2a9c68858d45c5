"""Traces in CSV, SavvyCAN's and python-can's, also after a pass through a spreadsheet."""

from base64 import b64decode
from collections.abc import Sequence
from typing import ClassVar

from cellgauge.bus.traces.lines import LineFormat, Parsed, SpoiltError, microseconds, pattern
from cellgauge.bus.traces.rows import ERROR_FRAME, REMOTE_FRAME, Row

_SEPARATOR = pattern(r"[,;\t|]")
_ROUNDED = pattern(r"-?\d(?:[.,]\d+)?e\+\d+")
_WHOLE = pattern(r"(-?\d+)(?:[.,]0)?")
_TRUE = ("true", "1", "wahr", "vrai", "verdadero", "vero", "waar")  # spreadsheets translate it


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
            if rounded := next(filter(_ROUNDED.fullmatch, row.values()), None):
                raise SpoiltError(
                    f"a spreadsheet has turned a value into {rounded}, and its digits are lost. "
                    "Use the file as the logger wrote it."
                ) from None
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
        found = super()._read_header(line)
        # A CAN FD frame runs on past the eight columns that have names.
        if found and self._names[-1] == "d8":
            self._names += [f"d{n}" for n in range(9, 65)]
        return found

    def read(self, row: dict[str, str]) -> Parsed:
        whole = _WHOLE.fullmatch(row["timestamp"])  # microseconds; with decimals, seconds
        stamp_us = int(whole[1]) if whole else microseconds(row["timestamp"])
        length = int(row["len"])
        data = bytes([int(row[f"d{n + 1}"], 16) for n in range(length)])
        extended = row["extended"].lower() in _TRUE
        return Row(stamp_us, row.get("bus", "0"), int(row["id"], 16), extended, data)


class PythonCanCsv(_Table):
    name = "python-can's CSV"
    needs: ClassVar[set[str]] = {"timestamp", "arbitration_id", "extended", "dlc", "data"}

    def read(self, row: dict[str, str]) -> Parsed:
        if row.get("error") == "1":
            return ERROR_FRAME
        if row.get("remote") == "1":
            return REMOTE_FRAME
        data = b64decode(row.get("data", ""), validate=True)
        if len(data) < min(int(row["dlc"]), 8) or _ROUNDED.fullmatch(row["timestamp"]):
            raise ValueError(row)
        stamp_us = round(float(row["timestamp"].replace(",", ".")) * 1e6)
        return Row(stamp_us, "", int(row["arbitration_id"], 16), row["extended"] == "1", data)
