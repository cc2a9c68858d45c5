"""Compares every reading with a model of the pack's median cell at the same instant.

What is left holds the model's error, which the cells share, and each cell's own departure. So
cells can be compared although they are sampled at different times under a changing load.
"""

import math

import numpy as np

from cellgauge.cell.circuit import blend, operating, respond, terminal_v
from cellgauge.cell.history import PARTS, SECONDS_PER_HOUR, load
from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.resistance import take_swing
from cellgauge.pack.alerts.robust import median
from cellgauge.pack.alerts.sign import take_sample
from cellgauge.pack.alerts.state import JUMPED, SOC, Watch
from cellgauge.pack.forecast import Moment, mean_cell
from cellgauge.ticks import TICK_S

_TICK_H = TICK_S / SECONDS_PER_HOUR
_SWING_KEPT = 0.97  # each tick
_USUAL_SHARE = 0.3  # each reading
_PLAIN_STEP_V = 0.04  # no working sensor sleeps through this much from a change in load
_PLAIN_DRIFT_V = 0.25  # nor through this much from any cause
_PLAIN_CHANGES = 2.5  # of each other cell's reading: some loggers refresh a few cells a row
_PLAIN_SOC = 0.03
_UNSEEN_BALANCING = 0.03  # of the charge that moves unseen
_PLACEHOLDER_LASTS_S, _CORRECTED_WITHIN_S = 30.0, 300.0


@rare_step
def start_window(w: Watch, now: Moment) -> None:
    string, mean = w.string[0], mean_cell(now, w.envelope.mean)
    string.health, string.temperature_c = mean.health, mean.temperature_c
    string.r0_scale, string.polarisation_scale = mean.r0_scale, mean.polarisation_scale
    for c in range(len(w.cells)):
        cell = w.cells[c]
        cell.readings = cell.sum_v = cell.sum_noise_v2 = cell.bled_ah = 0.0
        cell.swings = cell.sum_swing_v2 = cell.sum_answer_v2 = 0.0
        w.scratch[c] = now.estimates.soc[now.t, c]
    string.soc = median(w.scratch)
    uncounted = string.soc - string.counted_soc  # as by a charge with the gauge off
    for c in range(len(w.cells)):
        if now.estimates.soc[now.t, c] == string.soc:
            string.soc_sigma = now.estimates.soc_sigma[now.t, c]
    string.open_v = _voltages(w, now, string.rate)[0]
    string.moved = uncounted if abs(uncounted) > _PLAIN_SOC else 0.0
    string.ticks = string.known = string.sum_soc = 0.0
    if string.moved:
        for c in range(len(w.cells)):
            w.departures[c].p[SOC, SOC] += (_UNSEEN_BALANCING * string.moved) ** 2
    string.sum_rate = string.sum_rate2 = 0.0
    for part in range(PARTS):
        string.sum_history[part] = 0.0


@rare_step
def _voltages(w: Watch, now: Moment, rate: float) -> tuple[float, float, float]:
    """The reference cell's voltage behind its instant resistance, that, and the load's part."""
    string, history = w.string[0], load(now.estimates.history[now.t])
    at = operating(w.tables, string.soc, string.temperature_c, history)
    response = respond(w.tables, at, rate, history)
    whole_v = terminal_v(response, rate, history, string.r0_scale, string.polarisation_scale, 0.0)
    r0 = response.r0 * string.r0_scale
    return whole_v - r0 * rate, r0, r0 * rate + string.polarisation_scale * response.polarisation_v


@step
def take_tick(w: Watch, now: Moment) -> None:
    """Add a tick to the window."""
    string, ticks, t, capacity_ah = w.string[0], now.ticks, now.t, w.tables.capacity_ah
    offset_a = now.estimates.offset_a[t]
    rate = (ticks.current_a[t] - offset_a) / capacity_ah
    measured = not math.isnan(rate)
    if measured:
        string.rate = rate
        string.soc += rate * _TICK_H / string.health
        string.moved += rate * _TICK_H / string.health
    if not math.isnan(string.soc):
        string.counted_soc = string.soc
    before_v = string.open_v
    open_v, r0, load_v = _voltages(w, now, string.rate)
    string.open_v, string.swing_v = open_v, max(abs(load_v), _SWING_KEPT * string.swing_v)
    string.read = False
    for c in range(len(w.cells)):
        string.read |= not math.isnan(ticks.voltage_v[t, c])
        w.cells[c].bled_ah += ticks.bleed_a[t, c] * _TICK_H
    if string.read:
        _take_readings(w, now, before_v, r0 / capacity_ah, load_v)

    string.ticks += 1.0
    if measured:
        string.known += 1.0
        string.sum_soc += string.soc
        string.sum_rate, string.sum_rate2 = string.sum_rate + rate, string.sum_rate2 + rate * rate
        for part in range(PARTS):
            string.sum_history[part] += now.estimates.history[t, part]


@step
def _take_readings(w: Watch, now: Moment, before_v: float, r0_ohm: float, load_v: float) -> None:
    string, ticks, t = w.string[0], now.ticks, now.t
    offset_a, level_v, paired_a, changes = now.estimates.offset_a[t], _level_v(now), 0.0, 0
    string.level_v = level_v
    for c in range(len(w.cells)):
        cell = w.cells[c]
        if not math.isnan(ticks.voltage_v[t, c]):
            changes += _note_change(string, cell, ticks.latest_v[t, c], load_v)
            instant_v = r0_ohm * (ticks.paired_a[t, c] - offset_a - ticks.bleed_a[t, c])
            expected_v = blend(before_v, string.open_v, ticks.phase[t, c]) + instant_v
            if not math.isnan(expected_v):
                noise_v = r0_ohm * ticks.paired_sigma_a[t, c]
                _take_reading(cell, ticks.voltage_v[t, c] - expected_v, noise_v)
                take_swing(cell, instant_v, noise_v)
                cell.paired_a = ticks.paired_a[t, c]
        paired_a += cell.paired_a
    string.changes += changes / len(w.cells)
    if not math.isnan(ticks.current_a[t] + level_v):
        take_sample(string, paired_a / len(w.cells), level_v)


@step
def _level_v(now: Moment) -> float:
    total_v, count = 0.0, 0
    for c in range(now.ticks.stale.shape[1]):
        if not now.ticks.stale[now.t, c]:
            total_v, count = total_v + now.ticks.latest_v[now.t, c], count + 1
    return total_v / count


@step
def _take_reading(cell: np.record, residual_v: float, noise_v: float) -> None:
    cell.readings, cell.sum_v = cell.readings + 1.0, cell.sum_v + residual_v
    cell.sum_noise_v2 += noise_v * noise_v
    if math.isnan(cell.usual_v):
        cell.usual_v = residual_v
    elif cell.symptom != JUMPED:
        cell.usual_v += _USUAL_SHARE * cell.jump_v
    cell.residual_v, cell.jump_v = residual_v, residual_v - cell.usual_v


@step
def forget_readings(cell: np.record) -> None:
    cell.residual_v = cell.usual_v = cell.slow_residual_v = math.nan
    cell.jump_v = 0.0


@step
def follow_others(cell: np.record, their_jump_v: float) -> None:
    """Keep what was usual for a cell that has jumped in step with the others' drift."""
    cell.usual_v += _USUAL_SHARE * their_jump_v


@step
def _note_change(string: np.record, cell: np.record, voltage_v: float, load_v: float) -> bool:
    """Until a reading first changes after a start, it may be a placeholder."""
    cell.unchanged &= string.awake_s <= _PLACEHOLDER_LASTS_S
    if voltage_v == cell.held_v:
        others_v, loaded_v = abs(string.level_v - cell.held_level_v), abs(load_v - cell.held_load_v)
        moved = min(others_v, loaded_v) > _PLAIN_STEP_V or others_v > _PLAIN_DRIFT_V
        refreshed = string.changes - cell.held_changes > _PLAIN_CHANGES
        cell.unmoved += moved and refreshed and not cell.unchanged
        return False
    if cell.unchanged and not math.isnan(cell.held_v):
        cell.unchanged = False
        if abs(voltage_v - cell.held_v) > _PLAIN_STEP_V:
            forget_readings(cell)
            cell.quarantine, string.excused_s = max(cell.quarantine, 2), _CORRECTED_WITHIN_S
    cell.held_v, cell.held_level_v, cell.held_load_v = voltage_v, string.level_v, load_v
    cell.held_changes, cell.unmoved = string.changes, 0.0
    return True
