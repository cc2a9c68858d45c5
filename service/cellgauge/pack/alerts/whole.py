"""Findings about the string as a whole, from its estimates."""

import math

from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.robust import median
from cellgauge.pack.alerts.state import Cause, Finding, Watch, weigh
from cellgauge.pack.charge import LARGEST_HEALTH, least_health
from cellgauge.pack.forecast import Moment
from cellgauge.ticks import TICK_S

_USUAL_HEALTH = 1.1
_SIGMAS = 2.0
_RESTING_RATE = 0.03
_SURE_SOC = 0.05
_PLAIN_SPREAD_V = 0.03
_CLEARS_AT = 0.6
# Looks to raise, and to clear
_MISMATCH = (1.0, 60.0)
_OVERSIZED = (10.0, 120.0)
_SPREAD = (10.0, 60.0)


@step
def check_count(w: Watch, now: Moment) -> None:
    """The estimator has already waited for the disagreement to last."""
    string, mismatch = w.string[0], now.estimates.verdict[now.t].mismatch
    if string.excused_s > 0.0:
        string.excused_s -= 0.0 if mismatch else TICK_S
        return
    seen = string.read and not math.isnan(now.ticks.current_a[now.t])
    if (mismatch or seen) and string.reversed <= 0.0:
        finding = Finding(mismatch != 0, mismatch == 0, float(mismatch), -1, -1)
        weigh(string, w.latches[Cause.MISMATCH.value, 0], finding, _MISMATCH)


@rare_step
def check_size(w: Watch, now: Moment) -> None:
    estimates, t, new_ah = now.estimates, now.t, w.tables.capacity_ah
    for c in range(len(w.cells)):
        w.scratch[c] = least_health(
            estimates.capacity_ah[t, c], estimates.capacity_sigma_ah[t, c], new_ah
        )
    least, health = median(w.scratch), w.string[0].health
    finding = Finding(least > LARGEST_HEALTH, health < _USUAL_HEALTH, health, -1, -1)
    weigh(w.string[0], w.latches[Cause.OVERSIZED.value, 0], finding, _OVERSIZED)


@rare_step
def check_spread(w: Watch, now: Moment) -> None:
    """Imbalance, where only the extremes are told. Under load, resistance sets them apart too."""
    string, ticks, t, last = w.string[0], now.ticks, now.t, len(w.cells) - 1
    resting = string.sum_rate2 / string.known < _RESTING_RATE**2
    if resting and string.soc_sigma < _SURE_SOC and w.cells[0].readings and w.cells[last].readings:
        spread, most = (
            now.estimates.soc[t, last] - now.estimates.soc[t, 0],
            w.thresholds.imbalance_soc,
        )
        if string.flat_ocv:  # where each cell's SoC has errors of its own
            most += _SIGMAS * (now.estimates.soc_sigma[t, 0] + now.estimates.soc_sigma[t, last])
        wrong = spread > most and ticks.latest_v[t, last] - ticks.latest_v[t, 0] > _PLAIN_SPREAD_V
        finding = Finding(wrong, spread < _CLEARS_AT * most, spread, -1, -1)
        weigh(string, w.latches[Cause.SPREAD.value, 0], finding, _SPREAD)
