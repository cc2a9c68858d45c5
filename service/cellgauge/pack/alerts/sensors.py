"""Faults in the measurements themselves: sense wires, stuck readings and the current's sign."""

import math

from cellgauge.cell.history import SECONDS_PER_HOUR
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
from cellgauge.ticks import TICK_S, Condition

_PAIR_JUMP_V = 0.05
_LONE_JUMP_V = 0.25
_PAIR_APART_V = 0.25  # needs no jump, as when the wire was broken before the start
_STUCK_READINGS = 5
_STRIKES, _MOST_STRIKES = 4, 6
_SHUTDOWN_TICKS = 30.0  # boards may go quiet well before the current sensor does
_CLEAR_TICKS = 30.0
_QUARANTINE_WINDOWS = 20
_CURRENT_LOST_TICKS = 15.0
_REVERSED_VOTES = 2.0


@step
def check_wires(w: Watch, now: Moment) -> None:
    """One cheap look, and the search only when something is amiss."""
    amiss, least_jump_v, most_jump_v = w.string[0].troubled, 0.0, 0.0
    least_v, most_v = math.inf, -math.inf
    for c in range(len(w.cells)):
        cell = w.cells[c]
        amiss |= now.ticks.condition[now.t, c] >= Condition.IMPOSSIBLE
        amiss |= cell.unmoved >= _STUCK_READINGS
        least_jump_v = cell.jump_v if cell.jump_v < least_jump_v else least_jump_v
        most_jump_v = cell.jump_v if cell.jump_v > most_jump_v else most_jump_v
        least_v = cell.residual_v if cell.residual_v < least_v else least_v
        most_v = cell.residual_v if cell.residual_v > most_v else most_v
    if amiss or most_jump_v - least_jump_v > 2.0 * _PAIR_JUMP_V or most_v - least_v > _PAIR_APART_V:
        _examine(w, now)
        _report_runs(w)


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
        elif cell.unmoved >= _STUCK_READINGS:
            symptom = STUCK
        elif _has_jumped(w, now, c, common_jump_v, common_v):
            symptom = JUMPED
            follow_others(cell, common_jump_v)
        else:
            symptom = SOUND
        if symptom != JUMPED and (symptom != SOUND or cell.symptom != SOUND):
            forget_readings(cell)
        cell.symptom = symptom
        cell.strikes = min(max(cell.strikes + (-1 if symptom == SOUND else 1), 0), _MOST_STRIKES)


@step
def _has_jumped(w: Watch, now: Moment, c: int, common_jump_v: float, common_v: float) -> bool:
    """Neighbours share a wire, so what one reads too high when it breaks, the other reads low."""
    string, cell = w.string[0], w.cells[c]
    jump_v, least_v = cell.jump_v - common_jump_v, _PAIR_JUMP_V + 0.3 * string.swing_v
    if abs(cell.residual_v - common_v) < least_v:  # it may have jumped back to the others
        return False
    if cell.symptom == JUMPED and abs(jump_v) > least_v:
        return True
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
    return min(abs(a_v), abs(b_v)) > least_v and abs(a_v + b_v) < 0.5 * max(abs(a_v), abs(b_v))


@rare_step
def _report_runs(w: Watch) -> None:
    """Neighbours in trouble together, as on one wire or one board, get one alert."""
    string, cells, latches = w.string[0], w.cells, w.latches[Cause.SENSE_WIRE.value]
    silent = 0
    for c in range(len(cells)):
        silent += cells[c].symptom == SILENT
    raise_after = _SHUTDOWN_TICKS if 2 * silent > len(cells) else 1.0
    string.troubled = False
    for c in range(len(cells)):
        cell, last, sure, told = cells[c], c, False, False
        if c == 0 or cells[c - 1].strikes == 0:
            for k in range(c, len(cells)):
                if cells[k].strikes == 0:
                    break
                last, sure, told = (
                    k,
                    sure or cells[k].strikes >= _STRIKES,
                    told or latches[k].active,
                )
        finding = Finding(sure and not told, cell.strikes == 0, float(cell.symptom), c, last)
        weigh(w.string[0], latches[c], finding, (raise_after, _CLEAR_TICKS))
        if cell.strikes >= _STRIKES:
            cell.quarantine = _QUARANTINE_WINDOWS
        elif cell.strikes:
            cell.quarantine = max(cell.quarantine, 1)
        string.troubled |= cell.strikes > 0 or latches[c].active or latches[c].count > 0.0


@step
def check_current(w: Watch, now: Moment) -> None:
    lost = math.isnan(now.ticks.current_a[now.t])
    latch = w.latches[Cause.CURRENT_LOST.value, 0]
    weigh(
        w.string[0],
        latch,
        Finding(lost, not lost, 0.0, -1, -1),
        (_CURRENT_LOST_TICKS, _CLEAR_TICKS),
    )


@rare_step
def check_sign(w: Watch) -> None:
    """Voltage rises with current, and with charge. Each window that shows either casts a vote."""
    string, n = w.string[0], w.string[0].known
    current_a, level_v, capacity_ah = string.sum_a / n, string.sum_v / n, w.tables.capacity_ah
    sigma_a = math.sqrt(max(string.sum_a2 / n - current_a**2, 0.0))
    sigma_v = math.sqrt(max(string.sum_v2 / n - level_v**2, 0.0))
    vote = 0.0
    if sigma_a > 0.02 * capacity_ah and sigma_v > 0.002:
        correlation = (string.sum_av / n - current_a * level_v) / (sigma_a * sigma_v)
        vote = 1.0 if correlation < -0.7 else -1.0 if correlation > 0.3 else 0.0

    string.since_ah += current_a * n * TICK_S / SECONDS_PER_HOUR
    if not abs(current_a - string.since_a) < 0.1 * abs(current_a):
        string.since_ah, string.since_a, string.since_v = 0.0, current_a, level_v
    elif abs(string.since_ah) > 0.05 * capacity_ah and abs(level_v - string.since_v) > 0.03:
        vote = 1.0 if string.since_ah * (level_v - string.since_v) < 0.0 else -1.0
        string.since_a = math.nan

    most = _REVERSED_VOTES + 1.0
    string.reversed = votes = min(max(string.reversed + vote, -most), most)
    finding = Finding(votes >= _REVERSED_VOTES, votes <= -_REVERSED_VOTES, 0.0, -1, -1)
    weigh(w.string[0], w.latches[Cause.REVERSED.value, 0], finding, (1.0, 1.0))
