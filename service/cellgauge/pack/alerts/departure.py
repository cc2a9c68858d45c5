"""A small Kalman filter for how each cell departs from the pack's median cell.

The string shares its current sensor and most of the model's error, so a difference between cells
is known far better than any cell's own state. A leak widens it with time, a lack of capacity with
the charge moved, and resistance with the load.

This is the plain dense update. `estimate/joint/kalman.py` cannot serve here: for its speed, it has
its own eight states, its H and its storage written out.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import (
    FITTED_LOAD_ERROR,
    SOC_GRID,
    Operating,
    Tables,
    ocv_v,
    operating,
    respond,
    terminal_v,
)
from cellgauge.cell.history import SECONDS_PER_HOUR, History, load
from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.robust import median, spread
from cellgauge.pack.alerts.state import (
    ERROR,
    FADE,
    INSTANT,
    LEAK,
    POLARISATION,
    SOC,
    STATES,
    Cause,
    Watch,
)
from cellgauge.pack.forecast import Moment, cell_at
from cellgauge.ticks import TICK_S

# Standard deviations, by state: before any evidence, and of the drift in an hour and in a cycle.
PRIOR = (0.05, 0.04, 0.003, 0.1, 0.1, 1.0)
_WALK_PER_HOUR = (0.0002, 0.0, 0.0005, 0.003, 0.003, 0.0)
_WALK_PER_CYCLE = (0.001, 0.002, 0.0, 0.008, 0.008, 0.0)

# The error in a cell's departure, which persists until SoC has moved or time has passed
_ERROR_V = 0.0007
_ERROR_SHARE = 0.08  # of the departure itself
_ERROR_LOAD_SHARE = 0.02
_ERROR_SPAN_SOC = 0.05
_ERROR_SPAN_H = 10.0

_NOISE_V = 0.001  # of one reading
_USUAL_STRAY_V, _STRAY_SIGMAS = 0.002, 3.0
_FLATTEST_SLOPE = 0.2
_KNEE_SLOPE = 1.5
_FAST_ERRORS = 5.0  # a model errs most just after a step, and a cell's own resistance adds to it
_SLOPE_REACH = 0.015
_CURVE_SHIFT = 0.06  # a model may have the bends of the OCV this far from their places
_OUTLIER_SIGMAS = 4.0
_RESISTANCE_STEP = 0.06
_LOST_AFTER = 10  # outliers in a row
_ASLEEP_V = 0.01  # the others have moved this far since the reading last changed
_LONGEST_BRIDGE_H = 24.0
_CHARGING_RATE, _CHARGE_LASTS_H = 0.02, 3.0
_PLAIN_BLEEDING_PER_HOUR, _BLED_SPREADS = 0.0007, 3.5  # of the cells' leaks
_AHEAD_SOC = 0.003
_SUSPECT = 0.8  # the probability that the count is wrong
_HIGH_SOC = 0.015  # above the others, which a balancer would set about


class _Window(NamedTuple):
    """The reference cell's means over a window."""

    soc: float
    rate: float
    rate_variance: float
    history: History
    voltage_v: float
    slope: float  # of the OCV
    slope_sigma: float  # how far that may be off, as the SoC may be


def has_plateau(tables: Tables) -> bool:
    """Whether the OCV is as flat as LFP's, so that only its steep ends can be read."""
    rise_v = np.diff(np.interp((0.35, 0.85), SOC_GRID, tables.points["ocv_v"].mean(axis=0)))
    return bool(rise_v[0] < 0.5 * _FLATTEST_SLOPE)


@rare_step
def compare(w: Watch, now: Moment) -> None:
    """Take in the window that has just ended."""
    string, window = w.string[0], _window(w)
    hours = string.ticks * TICK_S / SECONDS_PER_HOUR
    for c in range(len(w.cells)):
        w.scratch[c] = w.cells[c].sum_v / w.cells[c].readings
    middle_v = median(w.scratch)
    verdict = now.estimates.verdict[now.t]
    # How far a cell on the plateau lies below full ones, only a fitted knee can tell.
    fitted = w.tables.load_error < FITTED_LOAD_ERROR
    readable = not string.flat_ocv or (window.slope > _KNEE_SLOPE and (fitted or window.soc < 0.5))
    for c in range(len(w.cells)):
        cell, d = w.cells[c], w.departures[c]
        drift(w, c, hours)
        d.innovation_v, d.departure_v = math.nan, 0.0
        asleep = abs(string.level_v - cell.held_level_v) > _ASLEEP_V + 4.0 * _stride_v(w, window)
        if verdict.mismatch:  # charge that was not counted has passed for leaks
            _forget(d, LEAK, d.x[LEAK] * w.latches[Cause.LEAK.value, c].active)
        if cell.quarantine > 1 or verdict.mismatch or verdict.suspicion > _SUSPECT:
            d.placed = False
        elif readable and cell.readings and not (cell.quarantine or cell.unmoved or asleep):
            _observe(w, now, c, window, cell.sum_v / cell.readings - middle_v)
        w.scratch[c] = d.innovation_v
    shared_v = median(w.scratch)
    # Cells that all stray at once were caught at different loads, whatever the model expected.
    unpaired_v = _STRAY_SIGMAS * max(spread(w.scratch, shared_v) - _USUAL_STRAY_V, 0.0)
    for c in range(len(w.cells)):
        d = w.departures[c]
        if not math.isnan(d.innovation_v):
            d.noise_v2 += unpaired_v**2
            _correct(d, d.innovation_v - shared_v)
    for state, worse in ((SOC, -1.0), (FADE, 1.0), (LEAK, 1.0)):
        _centre(w, state, worse)
    for c in range(len(w.cells)):
        _allow_for_levelling(w.departures[c], w.cells[c].bled_ah, string.soc, hours)
    if not w.thresholds.bleed_is_known:
        _allow_for_bleeding(w, window.rate > _CHARGING_RATE)


@step
def _allow_for_bleeding(w: Watch, charging: bool) -> None:
    """A passive balancer makes the high cells seem to leak during a charge. That ends with it."""
    string = w.string[0]
    bled = not charging and string.bleeding > _PLAIN_BLEEDING_PER_HOUR
    for c in range(len(w.cells)):
        d = w.departures[c]
        if bled and d.ahead > _AHEAD_SOC and d.x[LEAK] < _BLED_SPREADS * string.bleeding:
            d.p[SOC, SOC] += (_CHARGE_LASTS_H * string.bleeding) ** 2
            d.p[FADE, FADE] += (2.0 * _CHARGE_LASTS_H * string.bleeding) ** 2
            _forget(d, LEAK, 0.0)
        d.ahead = max(d.ahead, d.x[SOC] + (1.0 - string.soc) * d.x[FADE]) if charging else 0.0
    string.bleeding = max(string.bleeding, scatter(w, LEAK)) if charging else 0.0


@rare_step
def scatter(w: Watch, state: int) -> float:
    for c in range(len(w.cells)):
        w.scratch[c] = w.departures[c].x[state] if w.departures[c].placed else math.nan
    return spread(w.scratch, 0.0)


@step
def _allow_for_levelling(d: np.record, bled_ah: float, soc: float, hours: float) -> None:
    """What took a high cell down to the others was a leak only if it goes on from there."""
    d.unbled_h = 0.0 if bled_ah else d.unbled_h + hours
    offset = min(d.x[SOC], d.x[SOC] + (1.0 - soc) * d.x[FADE])
    d.highest = max(d.highest, offset - math.sqrt(d.p[SOC, SOC]))
    if offset < 0.0 and d.highest > _HIGH_SOC:
        d.p[SOC, SOC] += (0.2 * d.highest) ** 2
        d.highest = 0.0
        _forget(d, LEAK, 0.0)


@step
def _stride_v(w: Watch, window: _Window) -> float:
    """How far a changing load may move the others between two readings of one cell."""
    return min(1.0, math.sqrt(window.rate_variance)) * float(w.string[0].swing_v)


@step
def _window(w: Watch) -> _Window:
    string, n = w.string[0], w.string[0].known
    s = load(string.sum_history)
    history = History(s[0] / n, s[1] / n, s[2] / n, s[3] / n, s[4] / n, s[5] / n, s[6] / n)
    soc, rate = string.sum_soc / n, string.sum_rate / n
    at = operating(w.tables, soc, string.temperature_c, history)
    response = respond(w.tables, at, rate, history)
    voltage_v = terminal_v(response, rate, history, string.r0_scale, string.polarisation_scale, 0.0)
    slope, slope_variance = _slope(w, at, 0.0), 0.0
    reach = math.hypot(string.soc_sigma, _CURVE_SHIFT)
    for sigmas in (-2.0, -1.0, 1.0, 2.0):
        slope_variance += 0.25 * (_slope(w, at, sigmas * reach) - slope) ** 2
    if string.flat_ocv:  # a knee is too sharp for any model to place it
        slope_variance = max(slope_variance, slope**2)
    variance = max(string.sum_rate2 / n - rate * rate, 0.0)
    return _Window(soc, rate, variance, history, voltage_v, slope, math.sqrt(slope_variance))


@rare_step
def _slope(w: Watch, at: Operating, shift: float) -> float:
    above_v = ocv_v(w.tables, at.surface_soc + shift + _SLOPE_REACH, at.core)
    below_v = ocv_v(w.tables, at.surface_soc + shift - _SLOPE_REACH, at.core)
    return (above_v - below_v) / (2.0 * _SLOPE_REACH)


@rare_step
def drift(w: Watch, c: int, hours: float) -> None:
    """The time update. SoC gains the charge moved times the fade, and loses what leaks."""
    d, moved = w.departures[c], w.string[0].moved
    x, p = d.x, d.p
    d.placed &= hours <= _LONGEST_BRIDGE_H
    hours = min(hours, _LONGEST_BRIDGE_H)
    kept = math.exp(-abs(moved) / _ERROR_SPAN_SOC - hours / _ERROR_SPAN_H)
    x[SOC] += moved * x[FADE] - hours * x[LEAK] - w.cells[c].bled_ah / w.tables.capacity_ah
    x[ERROR] *= kept
    for k in range(STATES):
        p[SOC, k] += moved * p[FADE, k] - hours * p[LEAK, k]
        p[ERROR, k] *= kept
    for k in range(STATES):
        p[k, SOC] += moved * p[k, FADE] - hours * p[k, LEAK]
        p[k, ERROR] *= kept
        p[k, k] += _WALK_PER_HOUR[k] ** 2 * hours + _WALK_PER_CYCLE[k] ** 2 * 0.5 * abs(moved)
    p[ERROR, ERROR] += 1.0 - kept * kept
    for k in (LEAK, INSTANT, POLARISATION):  # unobserved, they stay within their prior
        p[k, k] -= _WALK_PER_HOUR[k] ** 2 * hours if p[k, k] > 2.0 * PRIOR[k] ** 2 else 0.0


@step
def _forget(d: np.record, state: int, value: float) -> None:
    for k in range(STATES):
        d.p[state, k] = d.p[k, state] = 0.0
    d.x[state], d.p[state, state] = value, PRIOR[state] ** 2


@step
def _observe(w: Watch, now: Moment, c: int, window: _Window, departure_v: float) -> None:
    """Fill in the cell's innovation, its Jacobian and its noise."""
    string, cell, d, own = w.string[0], w.cells[c], w.departures[c], cell_at(now, c)
    if not d.placed or d.outliers >= _LOST_AFTER or not abs(d.x[SOC]) < 1.0:
        # Start from the estimator's view, as far as the voltage bears it out.
        most = 2.0 * departure_v / max(window.slope, _FLATTEST_SLOPE)
        _forget(d, SOC, min(max(own.soc - string.soc, min(most, 0.0)), max(most, 0.0)))
        _forget(d, ERROR, 0.0)
        d.placed, d.outliers = not math.isnan(own.soc), 0
    change = d.resistance - d.allowed_for
    if abs(change) > _RESISTANCE_STEP:
        for state in (INSTANT, POLARISATION):  # or it would pass for lost charge
            d.p[state, state] += (3.0 * change) ** 2
        d.allowed_for = d.resistance
    x, h, soc = d.x, d.h, window.soc + d.x[SOC]
    at = operating(w.tables, soc, own.temperature_c, window.history)
    response = respond(w.tables, at, window.rate, window.history)
    h[SOC] = _slope(w, at, 0.0)
    h[INSTANT] = string.r0_scale * response.instant_v
    h[POLARISATION] = response.polarisation_v + h[SOC] * (at.surface_soc - soc)
    h[ERROR] = math.sqrt(
        _ERROR_V**2
        + (_ERROR_SHARE * max(abs(departure_v), abs(h[SOC] * x[SOC]))) ** 2
        + (_ERROR_LOAD_SHARE * (abs(h[INSTANT]) + abs(h[POLARISATION]))) ** 2
        + window.slope_sigma**2 * (x[SOC] ** 2 + min(d.p[SOC, SOC], 0.01**2))
    )
    own_v = h[INSTANT] * x[INSTANT] + h[POLARISATION] * x[POLARISATION] + h[ERROR] * x[ERROR]
    scales = string.r0_scale, string.polarisation_scale
    expected_v = terminal_v(response, window.rate, window.history, scales[0], scales[1], own_v)
    d.departure_v = departure_v
    d.innovation_v = departure_v - (expected_v - window.voltage_v)

    # A cell that is read seldom catches the model's error under load at instants of its own.
    paired_v2 = cell.sum_noise_v2 / cell.readings
    unseen = 1.0 - cell.readings / string.ticks
    load_v2 = (
        unseen * (_FAST_ERRORS * w.tables.load_error * response.r0) ** 2 * window.rate_variance
    )
    d.noise_v2 = (_NOISE_V**2 + paired_v2 + load_v2) / cell.readings + h[ERROR] ** 2


@step
def _correct(d: np.record, innovation_v: float) -> None:
    x, p, h = d.x, d.p, d.h
    ph = _row(d, 0), _row(d, 1), _row(d, 2), _row(d, 3), _row(d, 4), _row(d, 5)
    variance = d.noise_v2
    for k in range(STATES):
        variance += h[k] * ph[k]
    d.outliers = d.outliers + 1 if innovation_v**2 > _OUTLIER_SIGMAS**2 * variance else 0
    weight = 1.0 / max(variance, (innovation_v / _OUTLIER_SIGMAS) ** 2)
    for i in range(STATES):
        x[i] += ph[i] * weight * innovation_v
        for j in range(STATES):
            p[i, j] -= ph[i] * ph[j] * weight


@step
def _row(d: np.record, i: int) -> float:
    total = 0.0
    for k in range(STATES):
        total += d.p[i, k] * d.h[k]
    return total


@step
def _centre(w: Watch, state: int, worse: float) -> None:
    for c in range(len(w.cells)):
        d = w.departures[c]
        w.scratch[c] = worse * d.x[state] if d.placed else math.nan
    middle = worse * median(w.scratch)
    for c in range(len(w.cells)):
        if w.departures[c].placed:
            w.departures[c].x[state] -= middle
