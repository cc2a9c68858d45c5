"""Sums each tick's readings into the open summary, and says when that is complete (L1)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import saturated
from cellgauge.cell.history import PARTS, SECONDS_PER_HOUR, advance, load, shares, store
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S, Ticks

HYSTERESIS_SPAN = 0.12
LOADS, SWINGS = 7, 3
# Totals since the first summary, so that any summary may be dropped. Charge is in nameplates.
TOTALS = ("count", "count_variance", "throughput", "loaded_h", "elapsed_h")

NOTHING, GLANCE, FULL, BROKEN, LEAPT = range(5)  # why the gathering paused
_SPAN, _DRIFT_V, _SHORTEST_S, _LONGEST_S = 0.025, 0.04, 20.0, 900.0  # each fills a summary
_SLOW_SHARE = 0.35
_STOP_S = 300.0  # after a longer hole in the current, the pack may have been charged
_PAUSE_S = 1800.0
_LOST_AT_A_STOP_S = 20.0
_ZERO_RATE = 0.001  # a sensor that reads less has no offset, or hides it
IDLE_RATE, _DRIVING_RATE = 0.03, 0.3
_ALIKE = 3  # so many cells that all read exactly the same are placeholders
_ZEROING_S = 8.0  # after a stop, in which there is seldom a load yet
_SWITCHED_V, _LIVE_S, _SLOWEST_CURRENT_S = 0.015, 2.0, 40.0
_WAKING_S, _PLACEHOLDER_S, _LEAP_V, _USUAL_RESISTANCE = 20.0, 5.0, 0.008, 0.1

# The terms whose products are summed, and those that are only summed
ONE, COUNT, LOAD, VOLTAGE = 0, 1, 2, 2 + LOADS
SUMMED = (*TOTALS[1:], "awake_s", "hysteresis", "hysteresis_if_charged", "temperature_c")
METER = np.dtype(
    [(name, "f8") for name in ("count", *SUMMED, "stops", "unseen_rate", "waking_rate", "rate")]
    + [(name, "f8") for name in ("hole_s", "unread_s", "moved_s", "glance_s")]
    + [(name, "f8") for name in ("gap_v", "leapt_from_v", "leapt_s", "live_s")]
    + [
        (name, "f8")
        for name in (
            "open_s",
            "first_count",
            "first_v",
            "level_v",
            "resistance",
            "jolt",
            "withheld",
            "hurried",
            "rested",
            "mispaired",
        )
    ]
    + [("history", "f8", (PARTS,)), ("sums", "f8", (len(SUMMED),))]
    + [("terms", "f8", (VOLTAGE + 1,)), ("products", "f8", (VOLTAGE + 1, VOLTAGE + 1))]
)


class State(NamedTuple):
    meter: NDArray[Any]  # one record
    cells: Floats  # [readings, their summed departures, the usual departure; cell]
    first: int  # of those cells, in the string
    capacity_ah: float


@kernel
def gather(state: State, ticks: Ticks, start: int, counts: Floats) -> tuple[int, int]:
    meter, share = state.meter[0], shares(TICK_S)
    for t in range(start, len(ticks.time_s)):
        rate = ticks.current_a[t] / state.capacity_ah
        hole_s = meter.hole_s + ticks.off_s[t]
        if math.isnan(rate):
            meter.hole_s, counts[t, 0] = hole_s + TICK_S, math.nan
            counts[t, 1] = counts[t, 2] = math.nan
            continue
        if hole_s > _STOP_S and meter.products[ONE, ONE] > 0.0:
            return t, BROKEN
        # The first readings after a long stop are the best, so no load is mixed into them.
        if meter.rested and abs(rate) > _DRIVING_RATE:
            meter.rested = False
            if meter.products[ONE, ONE] > 0.0 and meter.awake_s > _PLACEHOLDER_S:
                return t, BROKEN
        if hole_s > 0.0:
            _bridge(meter, hole_s, rate)
        meter.count_variance += (
            ticks.count_sigma_as[t] / (SECONDS_PER_HOUR * state.capacity_ah)
        ) ** 2
        before = load(meter.history)
        _count(meter, rate, TICK_S)
        if 0.0 < meter.awake_s <= _ZEROING_S:
            meter.waking_rate += (rate - meter.waking_rate) * TICK_S / meter.awake_s
        store(advance(before, rate, share, math.inf), meter.history)
        meter.rate, meter.unread_s = rate, meter.unread_s + TICK_S
        counts[t, 0], counts[t, 1], counts[t, 2] = (
            meter.count + meter.withheld,
            meter.count_variance,
            meter.loaded_h,
        )
        if _read(state, ticks, t):
            why = _is_due(meter)
            if why != NOTHING:
                return t + 1, why
    return len(ticks.time_s), NOTHING


@step
def _count(meter: np.record, rate: float, duration_s: float) -> None:
    hours = duration_s / SECONDS_PER_HOUR
    meter.count += rate * hours
    meter.throughput += abs(rate) * hours
    meter.loaded_h += hours if abs(rate) > _ZERO_RATE else 0.0
    meter.elapsed_h += hours
    meter.awake_s += duration_s
    meter.open_s += duration_s
    moved = 2.0 * rate * hours / HYSTERESIS_SPAN
    meter.hysteresis = min(max(meter.hysteresis + moved, -1.0), 1.0)
    meter.hysteresis_if_charged = min(max(meter.hysteresis_if_charged + moved, -1.0), 1.0)


@step
def _bridge(meter: np.record, hole_s: float, rate: float) -> None:
    """A load that is there on both sides of a short hole is taken to have gone on."""
    history, went_on = load(meter.history), 0.0
    if hole_s > _STOP_S:
        # A logger that falls silent under load, and is back soon, has missed some driving.
        load_now = min(abs(history.rate_250s), max(abs(meter.rate), abs(rate)))
        charge_sigma = load_now * hole_s if hole_s < _PAUSE_S else meter.rate * _LOST_AT_A_STOP_S
        meter.stops, meter.hysteresis_if_charged = meter.stops + 1.0, 1.0
        meter.rested = hole_s >= _PAUSE_S and abs(rate) <= _DRIVING_RATE
        meter.unseen_rate = abs(rate) + 0.5 * abs(history.rate_250s) * (hole_s < _PAUSE_S)
    else:
        if rate * history.rate_50s > 0.0:
            went_on = math.copysign(min(abs(rate), abs(history.rate_50s)), rate)
        charge_sigma = 0.5 * hole_s * max(abs(rate - went_on), abs(history.rate_50s - went_on))
    meter.count_variance += (charge_sigma / SECONDS_PER_HOUR) ** 2
    _count(meter, went_on, hole_s)
    store(advance(history, went_on, shares(hole_s), math.inf), meter.history)
    if hole_s > _STOP_S:
        meter.awake_s = meter.glance_s = meter.moved_s = meter.leapt_s = meter.live_s = 0.0
    meter.hole_s = 0.0


@step
def _read(state: State, ticks: Ticks, t: int) -> bool:
    """Add the tick's readings, if it has any."""
    meter, cells, first = state.meter[0], state.cells, state.first
    volts, amperes = ticks.voltage_v[t, first:], ticks.paired_a[t, first:]
    readings = voltage_v = current_a = phase = sigma_a = warm = temperature_c = 0.0
    alike = 0.0
    for c in range(cells.shape[1]):
        if not math.isnan(volts[c] + amperes[c]):
            readings, alike = readings + 1.0, alike + (volts[c] == volts[0])
            voltage_v += volts[c] - cells[2, c]
            current_a += amperes[c]
            sigma_a += ticks.paired_sigma_a[t, first + c]
            phase += ticks.phase[t, first + c]
            if not math.isnan(ticks.temperature_c[t, first + c]):
                warm, temperature_c = warm + 1.0, temperature_c + ticks.temperature_c[t, first + c]
    if readings == 0.0:
        return False
    voltage_v, rate = voltage_v / readings, current_a / (readings * state.capacity_ah)
    placeholders = meter.awake_s <= _PLACEHOLDER_S and alike == readings and alike >= _ALIKE
    if placeholders or _switched(meter, voltage_v, rate):
        meter.unread_s = 0.0
        return False
    if meter.awake_s < _WAKING_S and meter.live_s <= _LIVE_S and _leaps(meter, voltage_v, rate):
        _begin_again(state)
    for c in range(cells.shape[1]):
        if not math.isnan(volts[c] + amperes[c]):
            cells[0, c] += 1.0
            cells[1, c] += volts[c] - cells[2, c] - voltage_v
    if warm > 0.0:
        meter.temperature_c = temperature_c / warm

    level_v = voltage_v - meter.resistance * rate
    meter.level_v += (level_v - meter.level_v) * min(meter.unread_s / _SHORTEST_S, 1.0)
    if meter.glance_s == 0.0:
        meter.level_v = level_v
    if meter.products[ONE, ONE] == 0.0:
        meter.first_count, meter.first_v, meter.open_s = meter.count, meter.level_v, 0.0
    meter.unread_s = 0.0

    # The history is of the tick's end, and is taken back to the readings' instant.
    terms, back = meter.terms, shares((phase / readings - 1.0) * TICK_S)
    history = advance(load(meter.history), meter.rate, back, math.inf)
    terms[ONE], terms[COUNT], terms[VOLTAGE] = 1.0, meter.count - meter.first_count, voltage_v
    meter.mispaired += (sigma_a / (readings * state.capacity_ah)) ** 2
    meter.jolt = max(meter.jolt, abs(rate - terms[LOAD]))
    terms[LOAD], terms[LOAD + 1] = rate, saturated(rate)
    for k in range(LOADS - 2):
        terms[LOAD + 2 + k] = history[k]
    for i in range(len(terms)):
        for j in range(i + 1):
            meter.products[i, j] += terms[i] * terms[j]
    summed = (
        meter.count_variance,
        meter.throughput,
        meter.loaded_h,
        meter.elapsed_h,
        meter.awake_s,
        meter.hysteresis,
        meter.hysteresis_if_charged,
        meter.temperature_c,
    )
    for k in range(len(summed)):
        meter.sums[k] += summed[k]
    return True


@step
def _switched(meter: np.record, voltage_v: float, rate: float) -> bool:
    """Whether a current flows that the sensor may be about to report.

    Relaxation never speeds up, so a sudden step at rest is one. If it goes unreported, it bypasses.
    """
    gap_v = abs(voltage_v - meter.resistance * rate - meter.level_v)
    if max(abs(rate), abs(meter.terms[LOAD]), abs(load(meter.history).rate_10s)) > IDLE_RATE:
        meter.leapt_s = 0.0
    elif meter.leapt_s > 0.0:
        away = abs(voltage_v - meter.leapt_from_v) > _SWITCHED_V
        meter.leapt_s = meter.leapt_s + meter.unread_s if away else 0.0
    elif gap_v > _SWITCHED_V + 2.0 * meter.gap_v and meter.live_s > _LIVE_S:
        meter.leapt_s, meter.leapt_from_v = TICK_S, meter.level_v
    # A placeholder does not change, and a reading that creeps up from zero changes fast.
    if meter.glance_s > 0.0 and 0.0 < abs(voltage_v - meter.terms[VOLTAGE]) < _SWITCHED_V:
        meter.live_s += meter.unread_s
    meter.gap_v = gap_v
    return bool(0.0 < meter.leapt_s <= _SLOWEST_CURRENT_S)


@step
def _leaps(meter: np.record, voltage_v: float, rate: float) -> bool:
    """Whether the voltage has moved further since the last reading than the load explains."""
    swing = 2.0 * abs(rate - meter.terms[LOAD]) + 0.2 * abs(rate)
    allowed_v = _LEAP_V + max(meter.resistance, _USUAL_RESISTANCE) * swing
    moved_v = abs(voltage_v - meter.terms[VOLTAGE])
    return bool(meter.products[ONE, ONE] > 0.0 and moved_v > allowed_v)


@step
def _begin_again(state: State) -> None:
    """The readings since the stop were a waking BMS's placeholders."""
    meter = state.meter[0]
    for c in range(state.cells.shape[1]):
        state.cells[0, c] = state.cells[1, c] = 0.0
    for i in range(VOLTAGE + 1):
        for j in range(i + 1):
            meter.products[i, j] = 0.0
    for k in range(len(SUMMED)):
        meter.sums[k] = 0.0
    meter.mispaired = meter.glance_s = 0.0


@step
def _is_due(meter: np.record) -> int:
    """At rest, summaries grow longer, so that a parked vehicle does not crowd out its drives."""
    if meter.leapt_s > _SLOWEST_CURRENT_S:
        meter.leapt_s = 0.0
        return LEAPT
    moved = abs(meter.count - meter.first_count)
    # A changing load moves the level too, through the slow branches.
    drift_v = _DRIFT_V + _SLOW_SHARE * meter.resistance * meter.jolt
    drifted = meter.open_s >= _SHORTEST_S and abs(meter.level_v - meter.first_v) >= drift_v
    if moved >= 0.1 * _SPAN:
        meter.moved_s = meter.awake_s
    if (
        moved >= _SPAN
        or drifted
        or meter.open_s >= max(_LONGEST_S, meter.awake_s - meter.moved_s - meter.open_s)
    ):
        return FULL
    if meter.awake_s >= meter.glance_s and meter.glance_s < _LONGEST_S:
        meter.glance_s = (1.5 if meter.hurried else 5.0) * meter.awake_s
        return GLANCE
    return NOTHING
