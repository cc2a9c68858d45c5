"""One estimate for the whole string, from its mean voltage (Taborelli 2.1, Ahrens 1)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import kernel
from cellgauge.estimate.interface import Estimator, empty_estimates
from cellgauge.snapshot import Memory
from cellgauge.ticks import Estimates, Ticks

# Each cell's reading that has yet to go into a mean
_WAITING = np.dtype([(name, "f8") for name in ("voltage_v", "paired_a", "paired_sigma_a")])


class AverageCell:
    """Runs any estimator on the average cell, and reports its figures for every cell."""

    def __init__(self, of_one_cell: Estimator, cells: int) -> None:
        self._inner = of_one_cell
        self._waiting = np.full(cells, math.nan, _WAITING)

    def run(self, ticks: Ticks, out: Estimates) -> None:
        count = len(ticks.time_s)
        by_tick = {name: array for name, array in ticks._asdict().items() if array.ndim == 1}
        mean = Ticks.empty(count, 1)._replace(**by_tick)
        _average(ticks, self._waiting, mean)
        one = Estimates(out.offset_a, out.history, out.verdict, *empty_estimates(count, 1).by_cell)
        self._inner.run(mean, one)
        unheard = np.isnan(ticks.latest_v)
        for everyone, average in zip(out.by_cell, one.by_cell, strict=True):
            everyone[:] = np.where(unheard, math.nan, average)

    @property
    def counts(self) -> dict[str, int]:
        return self._inner.counts

    def memory(self) -> Memory:
        saved, cells = self._inner.memory(), len(self._waiting)
        return Memory({name: one.repeat(cells) for name, one in saved.cells.items()}, saved.pack)

    def recall(self, memory: Memory) -> None:
        known = {name: saved[np.isfinite(saved)] for name, saved in memory.cells.items()}
        means = {name: saved.mean(keepdims=True) for name, saved in known.items() if len(saved)}
        self._inner.recall(Memory(means, memory.pack))


@kernel
def _average(ticks: Ticks, waiting: NDArray[Any], mean: Ticks) -> None:
    """A mean is made once every live cell has a new reading, so that none counts twice."""
    for t in range(len(ticks.time_s)):
        voltage_v = paired_a = sigma_a = phase = temperature_c = bleed_a = 0.0
        held = fresh = awaited = warm = 0
        for c in range(len(waiting)):
            cell = waiting[c]
            if not math.isnan(ticks.voltage_v[t, c]):
                cell.voltage_v, cell.paired_a = ticks.voltage_v[t, c], ticks.paired_a[t, c]
                cell.paired_sigma_a = ticks.paired_sigma_a[t, c]
                phase, fresh = phase + ticks.phase[t, c], fresh + 1
            elif ticks.off_s[t] > 0.0 or ticks.stale[t, c]:
                cell.voltage_v = math.nan
            if not math.isnan(cell.voltage_v):
                voltage_v, paired_a = voltage_v + cell.voltage_v, paired_a + cell.paired_a
                sigma_a, held = sigma_a + cell.paired_sigma_a, held + 1
            elif not ticks.stale[t, c]:
                awaited += 1
            if not math.isnan(ticks.temperature_c[t, c]):
                temperature_c, warm = temperature_c + ticks.temperature_c[t, c], warm + 1
            bleed_a += ticks.bleed_a[t, c]
        share = 1.0 / held if held and not awaited else math.nan
        mean.voltage_v[t, 0] = mean.latest_v[t, 0] = share * voltage_v
        mean.paired_a[t, 0], mean.paired_sigma_a[t, 0] = share * paired_a, share * sigma_a
        mean.phase[t, 0] = phase / fresh if fresh else 0.0
        mean.temperature_c[t, 0] = temperature_c / warm
        mean.bleed_a[t, 0] = bleed_a / len(waiting)
        mean.age_s[t, 0], mean.stale[t, 0], mean.implausible[t, 0] = 0.0, False, False
        if not awaited:
            for c in range(len(waiting)):
                waiting[c].voltage_v = math.nan
