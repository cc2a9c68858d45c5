"""Judges each cell against the others once a window, and gives each cause one alert."""

import math

from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.departure import scatter
from cellgauge.pack.alerts.resistance import busbar
from cellgauge.pack.alerts.robust import median, spread
from cellgauge.pack.alerts.state import (
    FADE,
    LEAK,
    SOC,
    Cause,
    Finding,
    Watch,
    weigh,
    withdraw,
)
from cellgauge.pack.forecast import Moment

_CLEARS_AT = 0.6  # of the threshold
_OUTLIER_SPREADS = 4.0
_LEAK_SPREADS = 3.0
_RESISTANCE_SPREADS = 5.0
_SIGMAS = 3.0
_LEAK_SIGMAS = 1.8  # most of that sigma allows for a leak that has only just begun
_SLOPED_SOC_SIGMA = 0.03  # a model that leaves SoC this uncertain has the wrong slopes too
_LEAK_PER_FADE = 0.05  # how much of a difference in capacity they can pass off as a leak
_PLAIN_DEPARTURE_V = 0.015
_SURE_SOC, _UNSURE_SOC = 0.05, 0.1  # sigmas; beyond the second, no slope is known
_HINT_OF_FADE = 0.015
_USUAL_FADE = 0.02  # by which sound used cells differ
_RESTING_RATE = 0.03
_BLED_UNTIL = -0.003  # no balancer bleeds a cell to below the median
_WIDE_SOC = 0.013
_FAR_WORSE = 1.5
_FORGETS_BLEEDING_H = 1.0
# Windows to raise, and to clear
_HOT_SPOT = (2.0, 4.0)
_RESISTANCE = (4.0, 20.0)
_CAPACITY = (10.0, 120.0)
_LEAK = (20.0, 240.0)
_IMBALANCE = (4.0, 60.0)


@step
def _active(w: Watch, cause: int, c: int) -> bool:
    return bool(w.latches[cause, c].active)


@rare_step
def check_heat(w: Watch, now: Moment) -> None:
    """Warm neighbours, which may share a thermistor, get one alert for the warmest."""
    temperature_c, latches = now.ticks.temperature_c[now.t], w.latches[Cause.HOT_SPOT.value]
    for c in range(len(w.cells)):
        w.scratch[c] = temperature_c[c]
    middle_c, most_c = median(w.scratch), w.thresholds.hot_spot_c
    thermal, first, named = now.ticks.thermal[now.t], 0, False
    seen = thermal.missing < 0
    while first < len(w.cells):
        end, hottest, told = first, first, False
        while end < len(w.cells) and temperature_c[end] - middle_c > _CLEARS_AT * most_c:
            hottest = end if temperature_c[end] > temperature_c[hottest] else hottest
            end, told = end + 1, told or latches[end].present
        last = hottest
        while last + 1 < end and temperature_c[last + 1] == temperature_c[hottest]:
            last += 1
        for c in range(first, max(end, first + 1)):
            excess_c = temperature_c[c] - middle_c
            if c < end:  # too unlike the others to compare, if its thermistor is right at all
                w.cells[c].quarantine = max(w.cells[c].quarantine, 1)
            wrong = c == hottest and excess_c > most_c and (latches[c].present or not told)
            finding = Finding(wrong, end == first and seen, excess_c, c, last)
            weigh(w.string[0], latches[c], finding, _HOT_SPOT)
        first, named = max(end, first + 1), named or end > first

    # One hot thermistor hardly moves the mean of cells that share several.
    excess_c, k = thermal.hottest_c - middle_c, thermal.hottest
    right = seen and excess_c < _CLEARS_AT * most_c
    finding = Finding(excess_c > most_c and not named, right, excess_c, k, k)
    weigh(w.string[0], w.latches[Cause.HOT_THERMISTOR.value, 0], finding, _HOT_SPOT)


@rare_step
def check_resistance(w: Watch) -> None:
    for c in range(len(w.cells)):
        w.scratch[c] = w.departures[c].resistance
    most = max(w.thresholds.resistance_excess, _RESISTANCE_SPREADS * spread(w.scratch, 0.0))
    for c in range(len(w.cells)):
        if w.cells[c].swings:
            excess, noise = w.departures[c].resistance, _SIGMAS * w.departures[c].resistance_sigma
            wrong = excess > max(most, noise) and not _active(w, Cause.CAPACITY.value, c)
            # Busbars that are meant to be alike differ by half.
            wrong = wrong and excess > most + 1.5 * busbar(w, c)
            finding = Finding(wrong, max(excess, noise) < _CLEARS_AT * most, excess, c, c)
            weigh(w.string[0], w.latches[Cause.RESISTANCE.value, c], finding, _RESISTANCE)


@rare_step
def check_charge(w: Watch) -> None:
    """Self-discharge, low capacity and, of what those do not explain, imbalance."""
    limits = w.thresholds
    most_leak = max(limits.self_discharge_per_hour, _LEAK_SPREADS * scatter(w, LEAK))
    most_fade = 1.0 / (1.0 - limits.capacity_deficit) - 1.0
    most_fade = max(most_fade, _OUTLIER_SPREADS * scatter(w, FADE))
    scatter_soc = scatter(w, SOC)
    if scatter_soc > _WIDE_SOC:  # where an error in the OCV's slope passes for capacity, or a leak
        most_fade += 2.0 * scatter_soc
    most_soc = min(limits.imbalance_soc, _OUTLIER_SPREADS * scatter_soc)
    most_soc = max(most_soc, 0.5 * limits.imbalance_soc)
    leak_sigmas = _LEAK_SIGMAS + (w.string[0].soc_sigma / _SLOPED_SOC_SIGMA) ** 2
    worst, worst_soc, furthest = -1, 0.0, 0.0
    imbalance = w.latches[Cause.IMBALANCE.value, 0]
    for c in range(len(w.cells)):
        d = w.departures[c]
        if not (d.placed and w.cells[c].readings):
            furthest = math.inf if c == imbalance.cell else furthest
            continue
        leak, fade = d.x[LEAK], d.x[FADE]
        wrong = leak > max(most_leak, leak_sigmas * math.sqrt(d.p[LEAK, LEAK]))
        wrong &= leak > _LEAK_PER_FADE * abs(fade)
        wrong &= not _leaks_with_its_board(w, c)
        unbled = limits.bleed_is_known and d.unbled_h > _FORGETS_BLEEDING_H
        wrong &= unbled or d.x[SOC] + (1.0 - w.string[0].soc) * fade < _BLED_UNTIL
        wrong &= scatter_soc < _WIDE_SOC or d.x[SOC] < -scatter_soc
        finding = Finding(wrong, leak < 0.5 * limits.self_discharge_per_hour, leak, c, c)
        weigh(w.string[0], w.latches[Cause.LEAK.value, c], finding, _LEAK)
        leaking = wrong or _active(w, Cause.LEAK.value, c)

        told = leaking or _active(w, Cause.RESISTANCE.value, c)
        wrong = fade > max(most_fade, _SIGMAS * math.sqrt(d.p[FADE, FADE])) and not told
        finding = Finding(wrong, fade < _CLEARS_AT * most_fade, fade / (1.0 + fade), c, c)
        weigh(w.string[0], w.latches[Cause.CAPACITY.value, c], finding, _CAPACITY)

        told |= wrong or d.resistance > limits.resistance_excess
        if not (told or _active(w, Cause.CAPACITY.value, c)):
            offset, sure = _offset_soc(w, c, most_soc)
            named = c == imbalance.cell
            furthest = max(furthest, abs(offset), named * abs(d.x[SOC]))
            if sure and abs(offset) > abs(worst_soc):
                worst, worst_soc = c, offset
    right = furthest < _CLEARS_AT * most_soc and w.string[0].soc_sigma < _UNSURE_SOC
    finding = Finding(abs(worst_soc) > most_soc, right, worst_soc, worst, worst)
    weigh(w.string[0], imbalance, finding, _IMBALANCE)
    if imbalance.present and worst != imbalance.cell:
        named_soc = max(abs(imbalance.value), abs(w.departures[imbalance.cell].x[SOC]))
        if abs(worst_soc) > _FAR_WORSE * named_soc:
            withdraw(w.string[0], imbalance)


@step
def _leaks_with_its_board(w: Watch, c: int) -> bool:
    """Three neighbours do not short together. The first of them has the alert."""
    least, alike = _CLEARS_AT * w.departures[c].x[LEAK], 0
    if c == 0 or w.departures[c - 1].x[LEAK] < least:
        return False
    for k in range(max(c - 2, 0), min(c + 2, len(w.cells))):
        alike += w.departures[k].x[LEAK] >= least
    return alike >= 3


@step
def _offset_soc(w: Watch, c: int, most: float) -> tuple[float, bool]:
    """How far off the cell is with the pack full, and whether that is sure enough to tell.

    Below full, a smaller cell also lies lower. Moving charge will tell the two apart, so only a
    pack at rest, with no hint of that, is judged as it stands.
    """
    string, x, p = w.string[0], w.departures[c].x, w.departures[c].p
    room = 1.0 - string.soc
    full, empty = x[SOC] + room * x[FADE], x[SOC] - string.soc * x[FADE]
    margin = math.sqrt(p[SOC, SOC])
    if abs(w.departures[c].departure_v) > _PLAIN_DEPARTURE_V and string.soc_sigma < _SURE_SOC:
        margin = min(margin, 0.25 * abs(x[SOC]))  # an uncertain slope leaves only its size open
    if string.sum_rate2 / string.known > _RESTING_RATE**2 or x[FADE] > _HINT_OF_FADE:
        margin += _OUTLIER_SPREADS * room * math.sqrt(p[FADE, FADE])
    # Until the capacities are known, their usual scatter may be all that shows far from full.
    beyond = abs(full) > most + room * min(math.sqrt(p[FADE, FADE]), _USUAL_FADE)
    return (full if full * empty > 0.0 else 0.0), beyond and abs(full) - margin > 0.5 * most
