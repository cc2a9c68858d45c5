"""One tick of the default estimator. Numbers in brackets are the equations of docs/estimator.md."""

import math

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import SECONDS_PER_HOUR, load, shares, store
from cellgauge.compiled import kernel, rare_step, step
from cellgauge.estimate.joint import kalman, observe, rivals
from cellgauge.estimate.joint.evidence import note_surprise
from cellgauge.estimate.joint.fast import learn_from_step
from cellgauge.estimate.joint.lanes import Lane, block, lane
from cellgauge.estimate.joint.predict import advance_string, possible_offset, predict
from cellgauge.estimate.joint.readings import take_readings
from cellgauge.estimate.joint.report import report
from cellgauge.estimate.joint.silence import bridge, wake_again, were_placeholders
from cellgauge.estimate.joint.start import admit
from cellgauge.estimate.joint.state import FADE, LANES, NEW, OFFSET, SOC, Filter
from cellgauge.estimate.joint.takeover import centre, settle
from cellgauge.estimate.joint.weigh import weigh
from cellgauge.estimate.resistance import Gain
from cellgauge.ticks import TICK_S, Estimates, Ticks

_ADRIFT_SIGMA = 0.25


@kernel
def run(f: Filter, ticks: Ticks, out: Estimates) -> None:
    string, blocks, tables = f.string[0], f.blocks, f.tables
    share, per_ah, last = shares(TICK_S), 1.0 / tables.capacity_ah, len(blocks) - 1
    leader = block(blocks, last)
    for t in range(len(ticks.time_s)):
        string.time_s, string.measured = ticks.time_s[t], not math.isnan(ticks.current_a[t])
        string.sensed_rate = ticks.current_a[t] * per_ah if string.measured else 0.0
        string.count_variance = (ticks.count_sigma_as[t] * per_ah / SECONDS_PER_HOUR) ** 2
        if string.waking or ticks.off_s[t] > 0.0:
            bridge(string, blocks, f.asleep, ticks.off_s[t])
        advance_string(string, share)
        take_readings(string, tables, blocks, ticks, t, per_ah)
        if were_placeholders(string, leader, block(f.asleep, last)):
            wake_again(string, blocks, f.asleep)

        rivals.propose(string, leader)
        rivals.offer(leader)
        was_new, adrift = leader.stage == NEW, leader[SOC, SOC] > _ADRIFT_SIGMA**2
        _filter(string, tables, leader, rivals.RIVALS, True)
        if leader.stage == NEW and not was_new:  # it went non-finite
            settle(string, blocks)
        note_surprise(string, leader)
        rivals.propose_on_signs(string, leader)
        if was_new and leader.stage != NEW:
            rivals.propose_at_first(string, leader, tables.load_error)
        offsets, running = 0.0, 0
        for b in range(last):
            lanes = min(LANES, string.cells - b * LANES)
            total, count = _filter(string, tables, block(blocks, b), lanes, False)
            offsets, running = offsets + total, running + count
        weigh(string, blocks)
        if adrift and not was_new:  # each cell would settle on a different part of the curve
            centre(string, blocks, leader, True)

        # (21) The cells share one current sensor, and most of the model's error. So they pool
        # their evidence on its offset by the mean, and are no surer of it than one cell would be.
        offset = leader.offset if string.taken_over_s == string.time_s else offsets / running
        offset = possible_offset(string, leader, offset)
        if running and not leader.bypassed:
            string.offset = offset
        for b in range(last):
            cells = block(blocks, b)
            for c in range(min(LANES, string.cells - b * LANES)):
                kalman.impose(lane(cells, c), OFFSET, offset)
            report(string, cells, tables.capacity_ah, out, t, b * LANES)
        out.offset_a[t] = string.offset * tables.capacity_ah
        string.history[-1] = leader.hysteresis
        store(load(string.history), out.history[t])
        verdict = out.verdict[t]
        reported = string.mismatch_from_s <= string.time_s <= string.mismatch_until_s
        verdict.mismatch = string.mismatch * reported
        verdict.suspicion, verdict.refound = string.suspicion, string.refound


@rare_step
def _filter(
    string: np.record, tables: Tables, cells: Lane, lanes: int, are_rivals: bool
) -> tuple[float, int]:
    """Step a block's filters, and return the sum and number of their offsets.

    Each stage has its own loop: the first and last vectorise, and short loops overlap lanes.
    """
    for c in range(lanes):
        predict(string, tables, lane(cells, c))
    busy = False
    for c in range(lanes):
        cell = lane(cells, c)
        admit(string, tables, cell, are_rivals)
        busy |= observe.is_read(cell) | (not 0.0 <= cell.soc <= 1.0)
    if busy:  # most ticks of a slow log have nothing to correct
        _correct(string, tables, cells, lanes)
    offsets, running = 0.0, 0
    for c in range(lanes):
        cell = lane(cells, c)
        if cell.stage != NEW and not _is_sound(cell):
            cell.stage = NEW
            string.non_finite += not are_rivals
        if cell.stage != NEW:
            offsets, running = offsets + cell.offset, running + 1
    return offsets, running


@step
def _correct(string: np.record, tables: Tables, cells: Lane, lanes: int) -> None:
    for c in range(lanes):
        if observe.is_read(lane(cells, c)):
            observe.place(string, tables, lane(cells, c))
    for c in range(lanes):
        if observe.is_read(lane(cells, c)):
            observe.compare(string, tables, lane(cells, c), math.inf)
    gain = Gain(0.0, 0.0, math.nan, math.nan)
    for c in range(lanes):
        if observe.is_read(lane(cells, c)):
            gain = learn_from_step(string, lane(cells, c), gain)
    for c in range(lanes):
        observe.update(lane(cells, c))


@step
def _is_sound(cell: Lane) -> bool:
    """Any state or covariance gone non-finite reaches these within a tick."""
    total = cell.soc + cell.offset + cell.r0_scale + cell.tau_shift
    least = min(cell[SOC, SOC], min(cell[FADE, FADE], cell[OFFSET, OFFSET]))
    return math.isfinite(total + cell[SOC, SOC] + cell[OFFSET, OFFSET]) and least > 0.0
