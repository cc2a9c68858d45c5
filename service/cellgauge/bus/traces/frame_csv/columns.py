"""Which column holds what: by the config, by the header, or else by what the rows hold."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from cellgauge.bus.frames import FD_BYTES
from cellgauge.bus.settings import CsvSettings
from cellgauge.bus.traces.frame_csv.stamps import is_time
from cellgauge.bus.traces.lines import SpoiltError, pattern
from cellgauge.delimited import is_value
from cellgauge.errors import suggestion

ROLES = 3  # time, identifier and data
Sample = Sequence[Sequence[str]]

# A name's letters and digits, in lower case.
_OF = r"(?:can|msg|message|frame|rx|raw|hex)*"
_BASE = r"(?:hex|dec|decimal|h)?"
_NAMES = {
    "time": pattern(
        r"(?!.*(?:delta|diff|cycle|period))"
        r"(?:.*(?:time|stamp|milli|micro|epoch|tick|elapsed|zeit|date).*|t?[mun]?s|t|sec(?:onds)?)"
    ),
    "date": pattern(r"date|datum"),
    "id": pattern(rf"{_OF}(?:arb|arbitration|cob)?(?:id|identifier|address){_BASE}"),
    "data": pattern(rf"{_OF}(?:data|daten|payload|(?:data)?bytes|buf|buffer|message|raw){_BASE}"),
    "length": pattern(rf"{_OF}(?:data)?(?:dlc|len|length|size){_BASE}"),
    "channel": pattern(rf"{_OF}(?:bus|channel|chn?|interface)(?:id|no|number)?"),
    "extended": pattern(rf"{_OF}(?:is)?(?:ext|extended|ide|xtd)(?:id|frame)?"),
    "remote": pattern(rf"{_OF}(?:is)?(?:rtr|remote)(?:frame)?"),
    "error": pattern(r"(?:is)?error(?:frame)?"),
    "kind": pattern(rf"{_OF}(?:flags?|type|format)"),
}
_BYTE_NAME = pattern(rf"{_OF}(?:d|b|db|byte|data|databyte|buf|payload)(\d\d?){_BASE}")
_ID = pattern(r"(?:0x)*[\da-f]{1,9}[hx]?")
_BYTES = pattern(r"[\[{(]?[\da-f][\da-fx\s,:-]*[\]})]?")
_MOST = 0.9


class Columns(NamedTuple):
    """Positions, from 0."""

    time: int
    id: int
    data: tuple[int, ...]  # one column of all the bytes, or one for each
    date: int | None = None
    length: int | None = None
    channel: int | None = None
    extended: int | None = None
    remote: int | None = None
    error: int | None = None
    kinds: tuple[int, ...] = ()  # of words such as "Extended" and "Remote"


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("µ", "u").replace("μ", "u"))


def merit(names: Sequence[str], stated: CsvSettings) -> int:
    """For how many of time, identifier and data a header has a name."""
    keys = [plain(name) for name in names]
    own = {"time": stated.time, "id": stated.id, "data": stated.data and stated.data[0]}
    return sum(
        plain(str(name)) in keys
        or any(map(_NAMES[role].fullmatch, keys))
        or (role == "data" and any(map(_BYTE_NAME.fullmatch, keys)))
        for role, name in own.items()
    )


def time_places(names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if _NAMES["time"].fullmatch(plain(name))]


def holds_value(field: str) -> bool:
    field = field.strip()
    return is_value(field) or bool(_BYTES.fullmatch(field) and not _BYTE_NAME.fullmatch(field))


def cells(sample: Sample, column: int) -> list[str]:
    return [row[column] for row in sample if column < len(row)]


def find_columns(names: Sequence[str], sample: Sample, stated: CsvSettings) -> Columns | None:
    """None if the file has no time, identifier and data. Without a header, `names` is empty."""
    # A line of words above the rows may be a title only.
    found = _by_name(names, sample) if merit(names, stated) > 1 else _by_content(sample)
    for role in ("time", "id", "data", "length", "channel"):
        if given := getattr(stated, role):
            found[role] = [_place(n, role, names) for n in (given if role == "data" else [given])]
    if not all(found.get(role) for role in ("time", "id", "data")):
        return None
    data, kinds = found.pop("data"), found.pop("kind", [])
    first = {role: places[0] for role, places in found.items() if places}
    if data[-1] >= max(len(names) - 1, *first.values()):
        # The bytes may run on past the last column that has a name.
        run_on = sum(any(row[data[-1] + 1 :]) for row in sample)
        if len(data) > 1 or run_on > len(sample) / 4:
            data += range(data[-1] + 1, data[0] + FD_BYTES)
    return Columns(**first, data=tuple(data), kinds=tuple(kinds))


def _place(name: str | int, role: str, names: Sequence[str]) -> int:
    if isinstance(name, int):
        return name - 1
    keys = [plain(name) for name in names]
    if plain(name) not in keys:
        cure = suggestion(name, names) or " Give the column's name, or its number from 1."
        raise SpoiltError(f"can.csv.{role} is {name!r}, and the file has no such column.{cure}")
    return keys.index(plain(name))


def _by_name(names: Sequence[str], sample: Sample) -> dict[str, list[int]]:
    keys = [plain(name) for name in names]
    found = {
        role: [place for place, key in enumerate(keys) if name.fullmatch(key)]
        for role, name in _NAMES.items()
    }
    numbered = [(int(m[1]), k) for k, key in enumerate(keys) if (m := _BYTE_NAME.fullmatch(key))]
    found["data"] = [place for _, place in sorted(numbered)] or found["data"][:1]
    found["time"] = [k for k in found["time"] if _mostly(is_time, cells(sample, k))]
    found["time"].sort(key=lambda place: -len(set(cells(sample, place))))  # the finest
    found["length"].sort(key=lambda place: "dlc" in keys[place])  # which may be only a code
    return found


def _by_content(sample: Sample) -> dict[str, list[int]]:
    """The time, an identifier, perhaps a length, then the data, with flags anywhere between."""
    columns = [cells(sample, place) for place in range(max(map(len, sample), default=0))]

    def first(after: int, test: Callable[[list[str]], bool]) -> int:
        return next((k for k in range(after + 1, len(columns)) if test(columns[k])), len(columns))

    def telling(form: re.Pattern[str]) -> Callable[[list[str]], bool]:
        return lambda column: _mostly(form.fullmatch, column) and max(map(len, column)) > 1

    time = first(-1, _is_time_column)
    can_id = first(time, telling(_ID))
    length = first(can_id, lambda column: _mostly(str.isdecimal, column) and max(column) > "1")
    if length + 1 < len(columns) and _mostly(lambda row: _counts(row, length), sample):
        return {"time": [time], "id": [can_id], "length": [length], "data": [length + 1]}
    data = first(can_id, telling(_BYTES))
    # Without a length that bears it out, only hex tells frames from a table of readings.
    if data < len(columns) and re.search("[a-fA-F]", "".join(columns[data])):
        return {"time": [time], "id": [can_id], "data": [data]}
    return {}


def _is_time_column(column: list[str]) -> bool:
    if not _mostly(is_time, column) or len(set(column)) < 2:
        return False
    if not all(map(str.isdecimal, column)):
        return True
    steps = [int(b[-18:]) - int(a[-18:]) for a, b in pairwise(column)]
    return _mostly(lambda step: step >= 0, steps) and set(steps) != {1}  # not the rows' numbers


def _counts(row: Sequence[str], length: int) -> bool:
    """Whether the bytes that follow are as many as this column says, or are padded to eight."""
    if length >= len(row) or not row[length].isdecimal() or len(row[length]) > 2:
        return False
    words = re.findall(r"\w+", " ".join(row[length + 1 :]).lower().replace("0x", ""))
    counts = len(words), len("".join(words[:1])) / 2
    return int(row[length]) in counts or (8 in counts and int(row[length]) < 8)


def _mostly(test: Callable[..., object], items: Iterable[object]) -> bool:
    passed = [bool(test(item)) for item in items]
    return sum(passed) > _MOST * len(passed)
