"""One tick of the default estimator. See docs/estimator.md."""

import math

from cellgauge.cell.history import History, load, shares, store
from cellgauge.compiled import kernel, step
from cellgauge.estimate.joint import kalman, read, start
from cellgauge.estimate.joint.count import advance_string, count
from cellgauge.estimate.joint.fast import learn_from_step
from cellgauge.estimate.joint.report import report
from cellgauge.estimate.joint.state import LANES, NEW, RUNNING, At, Filter, P
from cellgauge.estimate.resistance import Gain
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S, Estimates, Ticks


@kernel
def run(f: Filter, ticks: Ticks, out: Estimates) -> None:
    string, share, per_ah = f.string[0], shares(TICK_S), 1.0 / f.tables.capacity_ah
    for t in range(len(ticks.time_s)):
        rate = ticks.current_a[t] * per_ah - string.offset
        if string.waking or ticks.off_s[t] > 0.0:
            start.wake(f, ticks.off_s[t], rate)
        before, twice_before = load(string.history), string.twice_10s
        advance_string(f, rate, share)
        tick = read.Tick(t, before, load(string.history), twice_before, per_ah)

        gain, offsets, running = Gain(0.0, 0.0, math.nan, math.nan), 0.0, 0
        for first in range(0, f.cells, LANES):
            block = f.blocks[first // LANES].cells
            gain = _filter(f, block, first, ticks, tick, rate, share, gain)
            for c in range(min(LANES, f.cells - first)):
                if block[At.stage, c] != NEW and _is_sound(f, block[:, c]):
                    offsets, running = offsets + block[At.offset, c], running + 1

        # The cells share one current sensor, and most of the model's error. So they pool their
        # evidence on its offset by the mean, and are no surer of it than one cell would be.
        if running:
            string.offset = offsets / running
            _narrow_hysteresis(f)
        for first in range(0, f.cells, LANES):
            block, offset = f.blocks[first // LANES].cells, string.offset
            for c in range(min(LANES, f.cells - first)):
                kalman.impose(block[:, c], At.offset, offset)
            report(f, block, out, t, first)
        out.offset_a[t] = string.offset * f.tables.capacity_ah
        store(load(string.history), out.history[t])


@step
def _filter(
    f: Filter,
    block: Floats,
    first: int,
    ticks: Ticks,
    tick: read.Tick,
    rate: float,
    share: History,
    gain: Gain,
) -> Gain:
    """A loop to each stage: the first and last vectorise, and short loops overlap cells."""
    first = max(first, 0)  # shows the compiler that no index counts from the end
    lanes, bleed_a = min(LANES, f.cells - first), ticks.bleed_a[tick.t, first:]
    for c in range(lanes):
        count(f, block[:, c], rate, bleed_a[c] * tick.per_ah, share)
    for c in range(lanes):
        read.admit(f, block[:, c], ticks, tick, first + c)
    for c in range(lanes):
        if read.is_due(block[:, c]):
            read.place(f, block[:, c], ticks.phase[tick.t, first + c], tick)
    for c in range(lanes):
        if read.is_due(block[:, c]):
            read.compare(f, block[:, c], ticks, tick, first + c)
    for c in range(lanes):
        if read.is_due(block[:, c]):
            gain = learn_from_step(f, block[:, c], ticks.time_s[tick.t], gain)
    for c in range(lanes):
        read.update(f, block[:, c])
    return gain


@step
def _narrow_hysteresis(f: Filter) -> None:
    string = f.string[0]
    if string.hysteresis_range > 0.0:
        for c in range(f.cells):
            cell = f.blocks[c // LANES].cells[:, c % LANES]
            if cell[At.stage] == RUNNING and cell[P(At.soc, At.soc)] < 0.03**2:
                string.history[-1], string.hysteresis_range = start.narrow_hysteresis(
                    f, string.history[-1], string.hysteresis_range, cell[At.soc]
                )
                return


@step
def _is_sound(f: Filter, cell: Floats) -> bool:
    """Any state or covariance gone non-finite reaches these within a tick."""
    soc, fade, offset = At.soc, At.fade, At.offset
    total = cell[soc] + cell[offset] + cell[At.r0_scale] + cell[At.tau_shift]
    least = min(cell[P(soc, soc)], cell[P(fade, fade)], cell[P(offset, offset)])
    if math.isfinite(total + cell[P(soc, soc)] + cell[P(offset, offset)]) and least > 0.0:
        return True
    cell[At.stage] = NEW
    f.string[0].non_finite += 1
    return False
