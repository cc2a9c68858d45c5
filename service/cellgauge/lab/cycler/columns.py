"""A table's columns by role, as numbers in SI units."""

import re

import numpy as np
from numpy.typing import NDArray

from cellgauge.errors import InputError
from cellgauge.lab.cycler.headers import UNITS, Heading, check_complete, recognise
from cellgauge.lab.cycler.record import Floats, ReadOptions
from cellgauge.lab.cycler.table import Table, read_columns
from cellgauge.lab.cycler.words import squash
from cellgauge.table import clocks, numbers

_HIGHEST_PACK_V = 1500
_HIGHEST_CELL_V = 20
_DIRECTIONS = (
    (-1, re.compile("d$|ela$|.*(dch|dis|dsg|entlad)|c[cvpr]+d$")),
    (1, re.compile("c$|.*(cha|chg|chrg|lad)")),
)


class Columns:
    """Converts each column when asked for it, and notes what it took it to be."""

    def __init__(self, table: Table, options: ReadOptions, decisions: list[str]) -> None:
        self.found = recognise(table.layout.names, options.columns)
        check_complete(self.found, table.layout.names, options.columns)
        self.first_row = table.layout.first_row + 1
        self.assumed: dict[str, str] = {}
        """For each role whose unit nothing gave, its header."""
        for role in ("current", "voltage"):
            del self.found[role][1:]
        indices = {heading.index for headings in self.found.values() for heading in headings}
        self._text = read_columns(table, indices, decisions)
        self._decisions = decisions
        self._forced_mark = {"point": ".", "comma": ",", None: None}[options.decimal]
        self._mark = self._forced_mark or self._decimal_mark()
        if self._mark == ",":
            decisions.append("The decimal mark is a comma.")

    def numbers(self, heading: Heading, role: str) -> tuple[Floats, str | None]:
        """A column's values, scaled by its unit, and that unit's symbol if it has one."""
        text, unit = self._text[heading.index], heading.unit
        suffix = numbers.unit_suffix(text)
        if squash(suffix) in UNITS[role]:
            text = re.sub(rf"(?m)(?<=\d)\s?{re.escape(suffix)} *$", "", text)
            unit = UNITS[role][squash(suffix)]
        mark = self._forced_mark or numbers.decimal_mark([text]) or self._mark
        values = numbers.parse_numbers(text, mark)
        return (values * unit[1], unit[0]) if unit else (values, None)

    def time_s(self) -> Floats:
        """The best time column: one that is filled and runs forward, if there is one."""
        best = None
        for heading in self.found["time"]:
            try:
                time_s, how = self._time_s(heading)
            except InputError:
                if heading is self.found["time"][-1] and best is None:
                    raise
                continue
            steps_s = np.diff(time_s[~np.isnan(time_s)])
            unusable = np.sum(steps_s != 0) < len(time_s) / 100
            restarts = bool(np.any((steps_s[:-1] < 0) & (steps_s[:-1] + steps_s[1:] < 0)))
            faults = (unusable, bool(np.sum(steps_s == 0) > len(steps_s) / 2), restarts)
            if best is None or faults < best[0]:
                best = faults, heading, time_s, how
            if not any(faults):
                break
        assert best is not None
        self._note("time", best[1], best[3], "s")
        return best[2]

    def current_a(self) -> Floats:
        heading = self.found["current"][0]
        current_a, symbol = self.numbers(heading, "current")
        self._note("current", heading, symbol, "A")
        return current_a

    def voltage_v(self, cells_v: Floats | None) -> Floats:
        if not self.found["voltage"] and cells_v is not None:
            self._decisions.append("Voltage is the sum of the cells' columns.")
            return np.asarray(cells_v.sum(axis=1))
        heading = self.found["voltage"][0]
        voltage_v, symbol = self.numbers(heading, "voltage")
        in_mv = symbol is None and _median(voltage_v) > _HIGHEST_PACK_V
        self._note("voltage", heading, symbol, "mV" if in_mv else "V")
        if symbol and _median(voltage_v) > _HIGHEST_PACK_V:
            raise InputError(
                f"{heading.header!r} reads about {_median(voltage_v):.0f} V. Give its unit with "
                f"--column 'voltage={heading.header}:mV', or the decimal mark with --decimal."
            )
        if in_mv and "current" in self.assumed:
            raise self.unit_error("current", "the voltage is in mV, so this may be in mA")
        return voltage_v / 1000 if in_mv else voltage_v

    def cells_v(self) -> Floats | None:
        """Rows by cells. Columns that are empty or zero throughout are unused channels."""
        used, cells = [], []
        for heading in self.found["cell"]:
            values, symbol = self.numbers(heading, "cell")
            if (level := _median(values)) > 0:
                used.append(heading.header)
                cells.append(values / (1000 if symbol is None and level > _HIGHEST_CELL_V else 1))
        if len(cells) < 2:
            if not self.found["voltage"]:
                raise InputError("no voltage column has values. Use --column voltage=HEADER.")
            return None
        self._decisions.append(f"{len(used)} cell voltages are {used[0]!r} to {used[-1]!r}.")
        return np.column_stack(cells)

    def directions(self) -> tuple[str, Floats] | None:
        """A column that says charge (1) or discharge (-1) in words, with 0 for anything else."""
        for heading in self.found["state"]:
            words = self._text[heading.index].split("\n")
            meaning = {word: _direction(word) for word in set(words)}
            if any(meaning.values()):
                return heading.header, np.array([meaning[word] for word in words], dtype=float)
        return None

    def steps(self) -> Floats | None:
        return self.numbers(self.found["step"][0], "step")[0] if self.found["step"] else None

    def blank(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which of these rows have nothing in any column that is read."""
        blank = np.ones(len(rows), dtype=bool)
        for text in self._text.values():
            lines = text.split("\n")
            blank &= [not lines[row].strip() for row in rows]
        return blank

    def text_at(self, role: str, row: int) -> str:
        heading = (self.found[role] or self.found["cell"])[0]
        return self._text[heading.index].split("\n", row + 1)[row]

    def unit_error(self, role: str, reason: str) -> InputError:
        header = self.assumed[role]
        choices = "A or mA" if role == "current" else "s, ms, min or h"
        return InputError(
            f"{header!r} has no unit, and {reason}. "
            f"Give it with --column '{role}={header}:UNIT', where UNIT is {choices}."
        )

    def _time_s(self, heading: Heading) -> tuple[Floats, str | None]:
        text = self._text[heading.index]
        if clocks.is_clock(text):
            return clocks.parse_clock(text, heading.header, heading.unit and heading.unit[1])
        values, symbol = self.numbers(heading, "time")
        level = _median(values)
        if symbol is None:
            for per_s, name in ((1e9, "ns"), (1e6, "us"), (1e3, "ms"), (1, "s")):
                if 9e8 < level / per_s < 4e9:
                    return (values - level) / per_s, f"Unix time in {name}"
            dated = re.search("date|dpt|stamp", squash(heading.header))
            if dated and 3e4 < level < 7e4 and _median(np.abs(np.diff(values))) < 0.005:
                return (values - level) * 86400, "a spreadsheet's day numbers"
        return values, symbol

    def _note(self, role: str, heading: Heading, unit: str | None, default: str) -> None:
        if unit is None:
            self.assumed[role] = heading.header
        self._decisions.append(
            f"{role.capitalize()} is {heading.header!r}, "
            + (
                f"{'read as' if ' ' in unit else 'in'} {unit}."
                if unit
                else f"which has no unit: taken as {default}."
            )
        )

    def _decimal_mark(self) -> str:
        texts = [text for text in self._text.values() if not clocks.is_clock(text)]
        if mark := numbers.decimal_mark(texts):
            return mark
        # Every number is whole or like 3,712. No battery has 3712 V or 3.712 mV.
        voltage = (self.found["voltage"] or self.found["cell"])[0]
        marks = re.findall(r"\d([.,])\d", " ".join(numbers.sample(self._text[voltage.index])))
        if marks and voltage.unit:
            return str(marks[0]) if voltage.unit[0] == "V" else {".": ",", ",": "."}[marks[0]]
        for value in (value for text in texts for value in numbers.sample(text)):
            if re.fullmatch(r"-?\d+,\d{3}", value):
                raise InputError(
                    f"the comma in {value!r} may mark decimals or thousands. "
                    "Say which with --decimal comma or --decimal point."
                )
        return "."


def _direction(word: str) -> int:
    return next((sign for sign, pattern in _DIRECTIONS if pattern.match(squash(word))), 0)


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else 0.0
