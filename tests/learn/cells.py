"""A made-up cell with a given curve, driven through a gauge that is told only a nameplate."""

import numpy as np

from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout, interleaved

SOC = [0, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
NMC_V = [3.0, 3.3, 3.43, 3.48, 3.61, 3.68, 3.86, 4.07, 4.185]
LTO_V = [1.8, 2.0, 2.08, 2.12, 2.19, 2.26, 2.37, 2.54, 2.68]
SODIUM_V = [1.8, 2.05, 2.25, 2.42, 2.8, 3.1, 3.45, 3.78, 3.95]
LEAD_V = list(np.interp(SOC, [0, 1], [1.93, 2.13]))
NAMEPLATE_AH = 10.0


def trip(start, end, curve_v=NMC_V, health=(0.8,), rate=1.0):
    """The columns of a table, and each cell's true SoC."""
    seconds = round(3600 * abs(start - end) * np.median(health) / rate)
    steps = np.random.default_rng(0).normal(0, 0.5, seconds // 8 + 1).repeat(8)[:seconds]
    rates = np.r_[np.zeros(10), steps - steps.mean() + np.sign(end - start) * rate]
    soc = start + rates.cumsum()[:, None] / 3600 / np.array(health)
    slow = np.convolve(rates, np.exp(-np.arange(300) / 40) / 40)[: len(rates)]
    voltage_v = np.interp(soc, SOC, curve_v) + (0.05 * rates + 0.03 * slow)[:, None]
    time_s = np.arange(len(rates), dtype=float)
    return (time_s, NAMEPLATE_AH * rates, voltage_v, np.full_like(voltage_v, 25.0)), soc


def gauged(columns, memory=None, capacity_ah=NAMEPLATE_AH, rows=None, every_s=30):
    """The snapshots and the memory. Given `rows`, so many are fed at a time, as a daemon would."""
    layout = Layout.plain(columns[2].shape[1])
    gauge = Gauge(
        layout, load_cell("auto"), capacity_ah=capacity_ah, memory=memory, every_s=every_s
    )
    seen = []
    for batch in interleaved(*columns):
        size = (rows or len(batch.time_s)) * (1 + 2 * layout.series)
        for start in range(0, len(batch.time_s), size):
            part = [array[start : start + size] for array in batch[:4]]
            seen += gauge.feed(type(batch)(*part, float(part[0][-1])))
            if rows:
                gauge.work_ahead()
    return [*seen, *gauge.finish()], gauge.memory()
