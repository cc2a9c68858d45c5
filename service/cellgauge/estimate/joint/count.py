"""The time update: what a tick of current does to the string and to each cell."""

import math

from cellgauge.cell.history import SECONDS_PER_HOUR, History, advance, load, store
from cellgauge.compiled import step
from cellgauge.estimate.joint import kalman
from cellgauge.estimate.joint.observe import UNSEEN_RATE
from cellgauge.estimate.joint.state import At, Filter, P
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S

_TICK_H = TICK_S / SECONDS_PER_HOUR
_UNSEEN_LASTS_S = 60.0  # how long a current that is not measured keeps its value


@step
def advance_string(f: Filter, rate: float, share: History) -> None:
    string, span = f.string[0], f.tables.hysteresis_span
    blind = math.isnan(rate)
    string.rate = 0.0 if blind else rate
    string.awake_s += TICK_S
    before = load(string.history)
    after = advance(before, string.rate, share, span)
    store(after, string.history)
    string.twice_10s += share.rate_10s * ((before.rate_10s + after.rate_10s) / 2 - string.twice_10s)
    # Both ends of the hysteresis range move with the charge, until they meet at a limit.
    moved = 2.0 * string.rate * _TICK_H / span
    open_by = string.hysteresis_range + (2.0 * UNSEEN_RATE * _TICK_H / span if blind else 0.0)
    low = min(1.0, max(-1.0, before.hysteresis - open_by + moved))
    high = min(1.0, max(-1.0, before.hysteresis + open_by + moved))
    string.history[-1], string.hysteresis_range = 0.5 * (low + high), 0.5 * (high - low)


@step
def count(f: Filter, cell: Floats, rate: float, bleed: float, share: History) -> None:
    """Count the charge, and let everything drift a little."""
    tuning = f.tuning
    blind = math.isnan(rate)
    stored = 0.0 if blind else rate * f.tables.efficiency if rate > 0.0 else rate
    moved = (stored - bleed) * _TICK_H
    cycles = 0.5 * abs(moved)

    # The rest error keeps pace with the size expected of it: at once upwards, loosely downwards.
    kept = 1.0 - abs(moved) / tuning.error_span_soc - TICK_S / tuning.error_span_s
    excess = cell[At.held_variance] / (tuning.error_slack**2 * cell[At.rest_variance])
    kept /= math.sqrt(excess) if excess > 1.0 else 1.0
    held = kept * kept * cell[At.held_variance]
    renewed = max((1.0 - kept * kept) * cell[At.rest_variance], cell[At.rest_variance] - held)
    cell[At.held_variance] = held + renewed

    fading = (kept, 1.0 - share.rate_50s, 1.0 - share.rate_250s, 1.0 - share.rate_1250s)
    cell[At.soc] += moved * cell[At.fade]
    kalman.propagate(cell, fading, moved, 0.0 if blind else -_TICK_H * cell[At.fade])

    cell[P(At.soc, At.soc)] += (
        tuning.soc_walk_per_hour**2 * _TICK_H + tuning.soc_walk_per_cycle**2 * cycles
    )
    cell[P(At.fade, At.fade)] += tuning.capacity_walk_per_cycle**2 * cycles
    cell[P(At.offset, At.offset)] += tuning.offset_walk_per_hour**2 * _TICK_H
    cell[P(At.polarisation, At.polarisation)] += tuning.polarisation_walk_per_cycle**2 * cycles
    cell[P(At.rest_error_v, At.rest_error_v)] += renewed
    unseen_v = UNSEEN_RATE * cell[At.r0] if blind else 0.0
    scales = (tuning.error_50s, tuning.error_250s, tuning.error_1250s)
    for k in range(len(scales)):
        sigma_v = scales[k] * cell[At.load_sigma_v] + unseen_v
        cell[P(At.error_50s_v + k, At.error_50s_v + k)] += 2.0 * share[2 + k] * sigma_v**2
    untested_v = tuning.untested_1250s * cell[At.untested_v]
    cell[P(At.error_1250s_v, At.error_1250s_v)] += 2.0 * share.rate_1250s * untested_v**2
    cell[P(At.soc, At.soc)] += blind * 2.0 * (UNSEEN_RATE * _TICK_H) ** 2 * _UNSEEN_LASTS_S / TICK_S
