"""From a logger's stamps to a steady clock that starts at the first frame."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.bus.traces.rows import MAX_CHANNELS, SECOND_US, Bytes, Rows
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Ints

CALENDAR_US = range(10**15, 4 * 10**15)  # stamps from 2001 to 2096 are taken for Unix time

_DISORDER_US = SECOND_US  # a frame may be this late without the clock having moved
_RETURN_US = 10 * SECOND_US  # for this long, stamps may go back to the clock that they left
_GAP_US = 60 * SECOND_US  # a silence worth reporting
_CLOCK_SET_US = 10 * 365 * 86_400 * SECOND_US  # no silence, but a clock set from 1970
_LOOK_AHEAD = 8  # frames that must bear out a jump forward
_MAX_HELD = 2**16
_MAX_EVENTS = 100

# Counters of 16, 24, 31 and 32 bits at their usual rates, and the minute, hour and day.
_MICROS_32 = 2**32
_PERIODS_US = (
    *(2**24, 60 * SECOND_US, 2**16 * 1000, 2**31, 3600 * SECOND_US, _MICROS_32),
    *(2**32 * 10, 86_400 * SECOND_US, 2**32 * 100, 2**32 * 1000),
)
_KINDS = ("", "out_of_order", "wrap", "step", "gap")
_LATE, _WRAP, _STEP, _GAP = range(1, 5)
_STATE = np.dtype(
    [
        ("now_us", np.int64),  # the latest steady time
        ("offset_us", np.int64),  # steady time less stamp
        ("former_us", np.int64),  # the offset before the latest jump
        ("jumped_us", np.int64),  # and the steady time of that jump
    ],
    align=True,
)


class ClockEvent(NamedTuple):
    kind: str  # wrap, step, gap or negative_start
    time_s: float  # on the steady clock, just after it
    jump_s: float  # what the stamps did


@step
def _wrap_period_us(before_us: int, after_us: int) -> int:
    """The period of the counter whose overflow explains a fall in the stamps, or 0."""
    for period_us in _PERIODS_US:
        # Programs add the date to an adapter's 32 bits of microseconds; the rest count from zero.
        in_range = period_us == _MICROS_32 or -period_us // 2 <= after_us < before_us <= period_us
        if in_range and 0 <= after_us + period_us - before_us <= min(period_us // 16, 10 * _GAP_US):
            return period_us
    return 0


@step
def _comes_back(stamps_us: Ints, row: int, before_us: int) -> bool:
    jump_us = stamps_us[row] - before_us
    least_us, most_us = -_DISORDER_US, jump_us // 2
    if jump_us <= _GAP_US:  # perhaps a slow bus's pace, so the stamps must go on where they left
        least_us, most_us = 1, min(_DISORDER_US, jump_us - _DISORDER_US)
    for later in range(row + 1, min(row + 1 + _LOOK_AHEAD, len(stamps_us))):
        if least_us <= stamps_us[later] - before_us < most_us:
            return True
    return False


@kernel
def _follow(
    rows: Rows, final: bool, states: NDArray[np.void], latest_us: Ints, kinds: Bytes, jumps_us: Ints
) -> int:
    """Put steady times in place of stamps, mark what happened, and say how many rows are done."""
    state, stamps_us = states[0], rows.stamp_us
    for row in range(len(stamps_us)):
        stamp_us, before_us = stamps_us[row], state.now_us - state.offset_us
        jump_us = stamp_us - before_us
        if abs(jump_us) > _DISORDER_US:
            offset_us = state.offset_us
            onward_us = stamp_us + state.former_us - state.now_us
            recent = state.now_us - state.jumped_us <= _RETURN_US
            if recent and -_DISORDER_US <= onward_us <= max(_DISORDER_US, abs(jump_us) // 16):
                offset_us = state.former_us  # after a stray stamp, or between two adapters' clocks
            elif jump_us < 0:
                period_us = _wrap_period_us(before_us, stamp_us)
                offset_us += period_us if period_us else -jump_us
                kinds[row] = _WRAP if period_us else _STEP
            else:
                if not final and row + _LOOK_AHEAD >= len(stamps_us):
                    return row
                stepped = jump_us > _CLOCK_SET_US or _comes_back(stamps_us, row, before_us)
                offset_us -= jump_us * stepped
                kinds[row] = _STEP if stepped else _GAP * (jump_us > _GAP_US)
            if offset_us != state.offset_us:
                state.former_us, state.offset_us = state.offset_us, offset_us
                state.jumped_us = state.now_us
            jumps_us[row] = jump_us
        elif jump_us < 0:
            kinds[row] = _LATE
        # On one channel the file's order is the order of arrival, whatever the stamps say.
        time_us = max(stamp_us + state.offset_us, latest_us[rows.channel[row]])
        stamps_us[row] = latest_us[rows.channel[row]] = time_us
        state.now_us = max(state.now_us, time_us)
    return len(stamps_us)


class Clock:
    """Holds the last second of frames back, so that late ones can be put in their place."""

    def __init__(self) -> None:
        self.events: list[ClockEvent] = []  # the first hundred
        self.counts: Counter[str] = Counter()
        self.start_unix_s: float | None = None
        self._state = np.zeros(1, _STATE)
        self._latest_us = np.full(MAX_CHANNELS, -_DISORDER_US, np.int64)
        self._stamped = self._held = Rows.blank(0)
        self._started = False
        self._zero_us: int | None = None
        self._given_us = 0

    def steady(self, rows: Rows, final: bool = False) -> Rows:
        """The frames whose time is now settled, in time order."""
        rows = self._held.then(self._timed(self._stamped.then(rows), final))
        if (rows.stamp_us[1:] < rows.stamp_us[:-1]).any():
            rows = rows.take(np.argsort(rows.stamp_us, kind="stable"))
        settled = int(np.searchsorted(rows.stamp_us, self._state["now_us"][0] - _DISORDER_US))
        settled = rows.size if final else max(settled, rows.size - _MAX_HELD)
        rows, self._held = rows.take(slice(settled)), rows.take(slice(settled, None))
        if not settled:
            return rows
        if self._zero_us is None:
            self._zero_us = int(rows.stamp_us[0])
        time_us = np.maximum(rows.stamp_us - self._zero_us, self._given_us)
        self._given_us = int(time_us[-1])
        return rows._replace(stamp_us=time_us)

    def _timed(self, rows: Rows, final: bool) -> Rows:
        if rows.size and not self._started:
            self._started = True
            first_us = int(rows.stamp_us[0])
            self._state["offset_us"] = self._state["former_us"] = -first_us
            self._note_date()
            if first_us < 0:
                self.counts["negative_start"] = 1
                self.events.append(ClockEvent("negative_start", 0.0, first_us / SECOND_US))
        kinds, jumps_us = np.zeros(rows.size, np.uint8), np.empty(rows.size, np.int64)
        done = _follow(rows, final, self._state, self._latest_us, kinds, jumps_us)
        self._note_date()
        marked = np.flatnonzero(kinds)
        self.counts.update(_KINDS[kind] for kind in kinds[marked].tolist())
        for row in marked[kinds[marked] != _LATE][: _MAX_EVENTS - len(self.events)]:
            time_s, jump_s = int(rows.stamp_us[row]) / SECOND_US, int(jumps_us[row]) / SECOND_US
            self.events.append(ClockEvent(_KINDS[kinds[row]], time_s, jump_s))
        self._stamped = rows.take(slice(done, None))
        return rows.take(slice(done))

    def _note_date(self) -> None:
        start_us = -int(self._state["offset_us"][0])
        if self.start_unix_s is None and start_us in CALENDAR_US:
            self.start_unix_s = start_us / SECOND_US
