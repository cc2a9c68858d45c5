"""A table's rows in, measurements in SI units out."""

from typing import Any

import numpy as np
from cantools.database.can import Signal
from numpy.typing import NDArray

from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats, Ints, Measurements, Quantity
from cellgauge.signals.decoder import Decoder
from cellgauge.signals.mapping import SignalMap, Slot
from cellgauge.table.file import Places, Rows

SIGNAL_BITS = 64  # in the catalog, each signal is a float in a place of its own
_PRESENT_IF, _VALID_IF, _VALID_UNLESS = range(3)
_GOOD, _INVALID, _ABSENT = range(3)
_CURRENT, _BALANCING = int(Quantity.CURRENT), int(Quantity.BALANCING)
_SPAN = [("first", "i4"), ("end", "i4")]  # rows of the next table
_USE = np.dtype(
    [
        *_SPAN,
        ("scale", "f8"),
        ("offset", "f8"),
        ("bit", "i4"),
        ("channel", "u2"),
        ("quantity", "u1"),
    ],
    align=True,
)
_CHECK = np.dtype([*_SPAN, ("signal", "i4"), ("effect", "i4")], align=True)


class RowDecoder(Decoder[Rows]):
    nothing = Rows(np.empty(0), np.empty((0, 1), np.int16), np.empty((0, 1)))

    def __init__(self, signal_count: int, signal_map: SignalMap) -> None:
        super().__init__(signal_map)
        uses: list[list[tuple[float, ...]]] = [[] for _ in range(signal_count)]
        at_once: list[set[tuple[Quantity, int | None]]] = [set() for _ in range(signal_count)]
        checks: list[tuple[int, ...]] = []
        listed: list[int] = []
        for quantity, slots in self.slots.items():
            for channel, slot in enumerate(slots):
                first = len(checks)
                tests = [(_PRESENT_IF, *condition) for condition in slot.present]
                tests += [(_VALID_IF, *condition) for condition in slot.valid]
                tests += [(_VALID_UNLESS, slot.signal, slot.invalid_raw)] * bool(slot.invalid_raw)
                for effect, signal, raw in tests:
                    checks.append((len(listed), len(listed) + len(raw), _place(signal), effect))
                    listed += raw
                bit = -1 if slot.bit is None else slot.bit
                use = (first, len(checks), slot.scale, slot.offset, bit, channel, quantity)
                uses[_place(slot.signal)].append(use)
                at_once[_place(slot.signal)].add((quantity, slot.bit))  # an index picks one slot
        self._plan = (
            np.array([len(kinds) for kinds in at_once], np.int64),
            np.cumsum([0, *map(len, uses)], dtype=np.int64),
            np.array([use for own in uses for use in own], _USE),
            np.array(checks, _CHECK),
            np.array(listed, np.float64),
        )
        self._latest = np.full(signal_count, np.nan)

    def decode(self, rows: Rows, /, until_s: float | None = None) -> Measurements:
        # One memory layout, so that the kernel is compiled once.
        time_s, signal, value = (field if field.flags.carray else field.copy() for field in rows)
        arguments: list[Any] = [time_s, signal, value, self._latest, *self._plan]
        out_s, quantity, channel, reading, count = _apply(*arguments)
        until_s = self._complete_until(rows, until_s)
        return Measurements(
            out_s[:count], quantity[:count], channel[:count], reading[:count], until_s
        )

    def origin(self, slot: Slot) -> str:
        return ""

    def why_absent(self, quantity: Quantity, lacks: str) -> str:
        return (
            f"{lacks}: '{self.slots[quantity][0].name}' has no values. "
            f"Name another column in signals.{quantity.name.lower()}, or check any `index`."
        )


def _place(signal: Signal) -> int:
    return signal.start // SIGNAL_BITS


@step
def _judge(use: Any, checks: NDArray[np.void], listed: Floats, latest: Floats) -> int:
    verdict = _GOOD
    for row in range(use.first, use.end):
        check: Any = checks[row]
        found = False
        for k in range(check.first, check.end):
            found |= listed[k] == latest[check.signal]
        if check.effect == _PRESENT_IF:
            if not found:
                return _ABSENT
        elif found != (check.effect == _VALID_IF):
            verdict = _INVALID
    return verdict


@kernel
def _apply(
    time_s: Floats,
    signal: Places,
    value: Floats,
    latest: Floats,  # each signal's: a flag or an index holds until it is given again
    most: Ints,  # how many measurements one value of each signal can give
    first_use: Ints,
    uses: NDArray[np.void],
    checks: NDArray[np.void],
    listed: Floats,
) -> tuple[Floats, NDArray[np.uint8], NDArray[np.uint16], Floats, int]:
    """The columns of `Measurements`, and how many of their rows are filled."""
    rows, width = value.shape
    room = 0
    for row in range(rows):
        for k in range(width):
            room += 0 if np.isnan(value[row, k]) else most[signal[row, k]]
    out_time_s, out_value = np.empty(room, np.float64), np.empty(room, np.float64)
    out_quantity, out_channel = np.empty(room, np.uint8), np.empty(room, np.uint16)
    count = opened = 0
    for row in range(rows):
        if width > 1 or row == 0 or time_s[row] != time_s[row - 1]:
            opened = count
        for k in range(width if len(checks) else 0):
            if not np.isnan(value[row, k]):
                latest[signal[row, k]] = value[row, k]
        for k in range(width):
            raw, own = value[row, k], np.uint64(signal[row, k])
            if np.isnan(raw):
                continue
            for position in range(first_use[own], first_use[own + np.uint64(1)]):
                use: Any = uses[np.uint64(position)]
                verdict = _judge(use, checks, listed, latest)
                if verdict == _ABSENT or count == room:
                    continue
                reading = raw if use.bit < 0 else float(np.int64(raw) >> use.bit & 1)
                reading = reading * use.scale + use.offset
                if use.quantity == _BALANCING:
                    reading = 1.0 if reading != 0 else 0.0
                out = count
                if use.quantity == _CURRENT:  # first, since an instant's voltages answer to it
                    while out > opened:
                        out_quantity[out], out_value[out] = (
                            out_quantity[out - 1],
                            out_value[out - 1],
                        )
                        out_channel[out] = out_channel[out - 1]
                        out -= 1
                    opened += 1
                out_quantity[out], out_channel[out] = use.quantity, use.channel
                out_value[out] = reading if verdict == _GOOD and abs(raw) < np.inf else np.nan
                out_time_s[count] = time_s[row]
                count += 1
    return out_time_s, out_quantity, out_channel, out_value, count
