"""Faults in the measurements themselves: sense wires, thermistors and the current."""

import math

from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.reference import follow_others, forget_readings
from cellgauge.pack.alerts.robust import median
from cellgauge.pack.alerts.state import (
    IMPOSSIBLE,
    JUMPED,
    SILENT,
    SOUND,
    STUCK,
    Cause,
    Finding,
    Watch,
    weigh,
)
from cellgauge.pack.forecast import Moment
from cellgauge.ticks import Condition

_PAIR_JUMP_V = 0.05
_LONE_JUMP_V = 0.25
_PAIR_APART_V = 0.25  # needs no jump, as when the wire was broken before the start
_BALANCER_V = 0.25  # the most that a balancer drops along the sense wires
_STUCK_READINGS = 5
_STRIKES, _MOST_STRIKES = 4, 6
_SHUTDOWN_TICKS = 30.0  # boards may go quiet well before the current sensor does
_CLEAR_TICKS = 30.0
_MOST_AT_ONCE = 3  # further faults wait their turn: the limits are down already
_QUARANTINE_WINDOWS = 20
_CURRENT_LOST_TICKS = 30.0
_SLOWEST_CURRENT_S = 45.0  # after a start, so that with those it waits over a minute


@step
def check_wires(w: Watch, now: Moment) -> None:
    """One cheap look, and the search only when something is amiss."""
    string, amiss = w.string[0], False
    for c in range(len(w.cells)):
        amiss |= now.ticks.condition[now.t, c] >= Condition.IMPOSSIBLE
    if amiss or string.troubled or (string.read and string.numbered and _stands_out(w)):
        _examine(w, now)
        _report_runs(w, now)


@step
def _stands_out(w: Watch) -> bool:
    stuck, least_jump_v, most_jump_v, least_v, most_v = False, 0.0, 0.0, math.inf, -math.inf
    for c in range(len(w.cells)):
        cell = w.cells[c]
        stuck |= cell.unmoved >= _STUCK_READINGS
        least_jump_v = cell.jump_v if cell.jump_v < least_jump_v else least_jump_v
        most_jump_v = cell.jump_v if cell.jump_v > most_jump_v else most_jump_v
        least_v = cell.residual_v if cell.residual_v < least_v else least_v
        most_v = cell.residual_v if cell.residual_v > most_v else most_v
    jumped = most_jump_v - least_jump_v > 2.0 * _PAIR_JUMP_V
    return stuck or jumped or most_v - least_v > _PAIR_APART_V


@rare_step
def _examine(w: Watch, now: Moment) -> None:
    ticks, t = now.ticks, now.t
    for c in range(len(w.cells)):
        w.scratch[c] = math.nan if ticks.stale[t, c] else abs(w.cells[c].jump_v)
    # The jump of median size: of two cells, the one that has stayed put is believed.
    size_v, common_jump_v = median(w.scratch), 0.0
    for c in range(len(w.cells)):
        if abs(w.cells[c].jump_v) == size_v:
            common_jump_v = w.cells[c].jump_v
        w.scratch[c] = math.nan if ticks.stale[t, c] else w.cells[c].residual_v
    common_v = median(w.scratch)

    for c in range(len(w.cells)):
        cell = w.cells[c]
        if ticks.condition[t, c] == Condition.IMPOSSIBLE:
            symptom = IMPOSSIBLE
        elif ticks.condition[t, c] == Condition.SILENT:
            symptom = IMPOSSIBLE if cell.symptom == IMPOSSIBLE else SILENT
        elif math.isnan(ticks.voltage_v[t, c]):
            continue
        elif not w.string[0].numbered:  # the lowest and the highest cell are no neighbours
            symptom = SOUND
        elif cell.unmoved >= _STUCK_READINGS:
            symptom = STUCK
        elif _has_jumped(w, now, c, common_jump_v, common_v):
            symptom = JUMPED
            follow_others(cell, common_jump_v)
        else:
            symptom = SOUND
        if symptom != JUMPED and (symptom != SOUND or cell.symptom != SOUND):
            forget_readings(cell)
        cell.symptom, cell.jumped = symptom, symptom == JUMPED or (cell.jumped and symptom != SOUND)
        cell.strikes = min(max(cell.strikes + (-1 if symptom == SOUND else 1), 0), _MOST_STRIKES)


@step
def _has_jumped(w: Watch, now: Moment, c: int, common_jump_v: float, common_v: float) -> bool:
    """Neighbours share a wire, so what one reads too high when it breaks, the other reads low."""
    string, cell = w.string[0], w.cells[c]
    jump_v, apart_v = cell.jump_v - common_jump_v, abs(cell.residual_v - common_v)
    # A logger's row may catch each cell at another load.
    unpaired_v = 2.0 * now.estimates.r0_ohm[now.t, c] * now.ticks.paired_sigma_a[now.t, c]
    least_v = _PAIR_JUMP_V + max(0.3 * string.swing_v, unpaired_v)
    if apart_v < least_v:  # it may have jumped back to the others
        return False
    if cell.jumped and (abs(jump_v) > least_v or apart_v > least_v + _PAIR_APART_V):
        return True
    for other in range(max(c - 1, 0), min(c + 2, len(w.cells))):
        if now.ticks.bleed_a[now.t, other] > 0.0:
            least_v = max(least_v, _BALANCER_V)
    for other in (c - 1, c + 1):
        if 0 <= other < len(w.cells):
            beside = w.cells[other]
            if _opposed(jump_v, beside.jump_v - common_jump_v, least_v) or _opposed(
                cell.residual_v - common_v, beside.residual_v - common_v, least_v + _PAIR_APART_V
            ):
                return True
    # A cell that runs empty or full does leave the others quickly.
    soc = now.estimates.soc[now.t, c]
    running_out = jump_v * string.rate > 0.0 and (soc < 0.15 if jump_v < 0.0 else soc > 0.9)
    return not running_out and abs(jump_v) > _LONE_JUMP_V + string.swing_v


@step
def _opposed(a_v: float, b_v: float, least_v: float) -> bool:
    """Equally so. A balancer's current lifts each neighbour by half of what its own cell loses."""
    return min(abs(a_v), abs(b_v)) > least_v and abs(a_v + b_v) < 0.35 * max(abs(a_v), abs(b_v))


@rare_step
def _report_runs(w: Watch, now: Moment) -> None:
    """Neighbours in trouble together, as on one wire or one board, get one alert."""
    string, cells, latches = w.string[0], w.cells, w.latches[Cause.SENSE_WIRE.value]
    silent = present = 0
    for c in range(len(cells)):
        silent, present = silent + (cells[c].symptom == SILENT), present + latches[c].present
    raise_after = _SHUTDOWN_TICKS if 2 * silent > len(cells) else 1.0
    string.troubled, told_until = False, -1
    for c in range(len(cells)):
        cell, latch, last = cells[c], latches[c], c
        if latch.active:
            last = latch.last
            told, told_until = False, max(told_until, last)
        else:
            told = c <= told_until or not cell.strikes or (c > 0 and cells[c - 1].strikes > 0)
            told |= present >= _MOST_AT_ONCE
            while not told and last + 1 < len(cells) and cells[last + 1].strikes:
                last, told = last + 1, latches[last + 1].active
        symptom, sound = SOUND, True
        for k in range(c, last + 1):
            if symptom == SOUND and cells[k].strikes >= _STRIKES:
                symptom = cells[k].symptom
            sound &= cells[k].strikes == 0 and not now.ticks.stale[now.t, k]
        finding = Finding(symptom != SOUND and not told, sound, float(symptom), c, last)
        present -= latch.present
        weigh(string, latch, finding, (raise_after, _CLEAR_TICKS))
        present += latch.present
        if cell.strikes >= _STRIKES:
            for k in range(max(c - 1, 0), min(c + 2, len(cells))):  # they share its wires
                cells[k].quarantine = _QUARANTINE_WINDOWS
        elif cell.strikes:
            cell.quarantine = max(cell.quarantine, 1)
        string.troubled |= cell.strikes > 0 or latch.active or latch.wrong > 0.0


@step
def check_current(w: Watch, now: Moment) -> None:
    string, lost = w.string[0], math.isnan(now.ticks.current_a[now.t])
    starting = lost and (
        string.awake_s < _SLOWEST_CURRENT_S or now.ticks.condition[now.t, 0] == Condition.STARTING
    )
    finding = Finding(lost and not starting, not lost, 0.0, -1, -1)
    latch = w.latches[Cause.CURRENT_LOST.value, 0]
    weigh(string, latch, finding, (_CURRENT_LOST_TICKS, _CLEAR_TICKS))


@step
def check_thermistors(w: Watch, now: Moment) -> None:
    thermal = now.ticks.thermal[now.t]
    finding = Finding(thermal.overdue, thermal.missing < 0, 0.0, thermal.missing, thermal.missing)
    weigh(w.string[0], w.latches[Cause.THERMISTOR_LOST.value, 0], finding, (1.0, _CLEAR_TICKS))
