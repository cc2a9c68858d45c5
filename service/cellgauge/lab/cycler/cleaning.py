"""Rows that cannot be used as they stand: out of order, repeated or glitched."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cellgauge.errors import InputError
from cellgauge.lab.cycler.record import Floats

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

_JITTER_STEPS = 5  # a clock that goes back by more than this many steps has restarted


def counted(rows: Rows) -> str:
    """'1 row (row 7)' or '3 rows (first at row 7)'."""
    if len(rows) == 1:
        return f"1 row (row {rows[0]})"
    return f"{len(rows):,} rows (first at row {rows.min()})"


def put_in_order(
    time_s: Floats, voltage_v: Floats, numbers: Rows, decisions: list[str]
) -> tuple[Rows, Floats]:
    """The rows to keep and their strictly increasing times. `numbers` are for the messages."""
    keep = np.arange(len(time_s))
    steps_s = np.diff(time_s)
    if np.sum(steps_s < 0) > 4 * np.sum(steps_s > 0):
        decisions.append("The rows run from newest to oldest: reversed them.")
        keep, steps_s = keep[::-1], -steps_s[::-1]
    back = np.flatnonzero(steps_s < 0)
    if len(back) > max(len(keep) / 4, 2):
        raise InputError(
            f"time goes back at {counted(numbers[keep[back + 1]])}. "
            "Sort the rows by time, or choose another column with --column time=HEADER."
        )
    before, now, after = time_s[keep[:-2]], time_s[keep[1:-1]], time_s[keep[2:]]
    stray = np.flatnonzero((before < after) & ((now < before) | (now > after))) + 1
    if len(stray):
        decisions.append(f"Dropped {counted(numbers[keep[stray]])} with a time out of sequence.")
        keep = np.delete(keep, stray)

    time_s, restarts = _chained(time_s[keep], voltage_v[keep])
    if restarts:
        decisions.append(
            f"The clock restarts at {counted(numbers[keep[restarts]])}: joined the parts."
        )
    new = np.diff(np.maximum.accumulate(time_s), prepend=-np.inf) > 0
    if 1 < new.sum() < len(new) / 2 and not len(back):
        decisions.append("The clock is coarser than the rows: spread each stamp's rows evenly.")
        firsts = np.flatnonzero(new)
        last_s = time_s[-1] + np.median(np.diff(time_s[firsts]))
        spread_s = np.interp(range(len(new)), [*firsts, len(new)], [*time_s[firsts], last_s])
        return keep, spread_s
    if not new.all():
        decisions.append(f"Dropped {counted(numbers[keep[~new]])} with a repeated or earlier time.")
    return keep[new], time_s[new]


def _chained(time_s: Floats, voltage_v: Floats) -> tuple[Floats, list[int]]:
    steps_s = np.diff(time_s)
    if not np.any(steps_s < 0) or not np.any(steps_s > 0):
        return time_s, []
    usual_s, longest_s = np.median(steps_s[steps_s > 0]), steps_s.max()
    shifts_s, restarts = np.zeros(len(time_s)), []
    for start, row in pairwise([0, *np.flatnonzero(steps_s < 0) + 1]):
        behind_s = time_s[row - 1] - time_s[row]
        if behind_s <= _JITTER_STEPS * usual_s and time_s[row] > time_s[start] + usual_s:
            continue
        twin = start + int(np.searchsorted(time_s[start:row], time_s[row]))
        length = min(row - twin, len(time_s) - row)
        if np.array_equal(voltage_v[twin : twin + length], voltage_v[row : row + length]):
            continue  # the same rows, exported twice
        # A step's own clock says how long after the step's start its first row came.
        shifts_s[row] = behind_s + (time_s[row] if 0 < time_s[row] <= longest_s else usual_s)
        restarts.append(row)
    return time_s + np.cumsum(shifts_s), restarts


def impossible_voltages(voltage_v: Floats) -> Mask:
    """One or two readings that are half as much again as those around them, or under half."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(voltage_v, 2, mode="reflect"), 5)
    level_v = np.sort(around, axis=1)[:, 2]
    return (level_v > 0) & ((voltage_v > 1.5 * level_v) | (voltage_v < 0.5 * level_v))


def glitches(current_a: Floats, voltage_v: Floats) -> Mask:
    """Rows in which one of voltage and current leaps and returns, with no answer in the other."""
    found = impossible_voltages(voltage_v)
    level_v = np.median(voltage_v)
    size_a = np.abs(current_a)
    held_a = np.minimum(size_a[1:], size_a[:-1]).max()
    up_v, down_v = voltage_v[1:-1] - voltage_v[:-2], voltage_v[1:-1] - voltage_v[2:]
    leaps = (up_v * down_v > 0) & (np.minimum(np.abs(up_v), np.abs(down_v)) > 0.1 * level_v)
    for row in np.flatnonzero(leaps) + 1:
        # Some testers log voltage a row after the current that caused it.
        found[row] |= np.ptp(current_a[max(row - 2, 0) : row + 2]) <= 0.02 * held_a
    unanswered = np.maximum(np.abs(up_v), np.abs(down_v)) < 0.01 * level_v
    found[1:-1] |= unanswered & (size_a[1:-1] > 20 * held_a) & (held_a > 0)
    return found


def fill_gaps(values: Floats, time_s: Floats) -> Floats:
    """With each NaN replaced from the readings before and after it."""
    known = ~np.isnan(values)
    return values if known.all() else np.interp(time_s, time_s[known], values[known])
