"""Voltage 10 s ahead, and energy left, on real drive cycles that the model was not fitted to.

python -m benchmarks.forecast
"""

from pathlib import Path

import numpy as np

from cellgauge.cell.history import advance, load, shares
from cellgauge.cell.library import load_cell
from cellgauge.cell.tables import sample
from cellgauge.compiled import kernel
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.methods import build_estimator
from cellgauge.estimate.sampler import Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import Gauge, plausible
from cellgauge.lab.cycler import read_record
from cellgauge.lab.evaluate.reference import cell_voltages_v
from cellgauge.lab.evaluate.sensors import Readings, batches
from cellgauge.measurement import Layout
from cellgauge.pack.forecast import Moment, cell_at, voltage_v
from cellgauge.pack.settings import LimitSettings

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/cells/samsung_30t"
CYCLES = ("us06_10C", "us06_25C", "hwfet_25C", "us06_40C")
_AHEAD = 10


def _batches(record):
    columns = record.time_s, record.current_a, cell_voltages_v(record), record.temperature_c
    return batches(Readings(*columns))


def snapshots(record, model, limits=None):
    gauge = Gauge(Layout.plain(1), model, limits=limits)
    return [snapshot for batch in _batches(record) for snapshot in gauge.feed(batch)]


@kernel
def _misses_v(tables, ticks, estimates):
    """From each tick's estimate and the current that really followed."""
    misses_v, whole = np.empty(len(ticks.time_s) - _AHEAD), shares(1.0)
    for t in range(len(misses_v)):
        cell = cell_at(Moment(tables, ticks, estimates, t, 25.0), 0)
        soc, history, end = cell.soc, load(estimates.history[t]), t + _AHEAD
        for k in range(t + 1, end + 1):
            rate = (ticks.current_a[k] - estimates.offset_a[t]) / tables.capacity_ah
            share = whole if k < end else shares(np.nan_to_num(ticks.phase[k, 0]))
            history = advance(history, rate, share, tables.hysteresis_span)
            soc += rate * share.hysteresis / cell.health
        rate = (ticks.paired_a[end, 0] - estimates.offset_a[t]) / tables.capacity_ah
        misses_v[t] = voltage_v(tables, cell, soc, rate, history) - ticks.voltage_v[end, 0]
    return misses_v


def voltage_rmse_v(record, model):
    tables = sample(model)
    sampler = Sampler(Layout.plain(1), plausible(model, model.capacity_ah), None)
    (batch,) = _batches(record)
    ticks = next(sampler.feed(batch))
    estimates = empty_estimates(len(ticks.time_s), 1)
    build_estimator(model, tables, 1, EstimatorSettings()).run(ticks, estimates)
    return np.sqrt(np.nanmean(_misses_v(tables, ticks, estimates) ** 2))


def energy_errors(record, model, to_lowest_voltage=True):
    """Each tick's energy left less what the cycle went on to draw, over all that it drew.

    The tests stop at a set charge, before the cell is empty. So by default a cycle ends at its
    lowest voltage, and the gauge is given that voltage as its limit.
    """
    power_w = -record.current_a * record.voltage_v
    drawn_wh = np.cumsum(power_w * np.diff(record.time_s, prepend=0)) / 3600
    end, limits = np.argmax(drawn_wh), None
    if to_lowest_voltage:
        end = np.argmin(record.voltage_v)
        limits = LimitSettings(voltage_min_v=record.voltage_v[end])
    found = [(s.time_s, s.pack.energy_left_wh) for s in snapshots(record, model, limits)]
    time_s, said_wh = np.array([row for row in found if row[0] <= record.time_s[end]], float).T
    true_wh = drawn_wh[end] - np.interp(time_s, record.time_s, drawn_wh)
    return (said_wh - true_wh) / drawn_wh[end]


def main():
    model = load_cell("samsung-30t")
    print("Energy left: RMSE, worst, and worst after 5 min, as shares of the cycle's energy")
    print("cycle      10 s ahead  to the lowest voltage      to the end of the test")
    for name in CYCLES:
        record = read_record(FOLDER / f"{name}.csv.gz")
        energy = [
            f"{np.sqrt(np.mean(e**2)):5.1%} {max(e, key=abs):+7.1%} {max(e[300:], key=abs):+6.1%}"
            for e in (energy_errors(record, model, way) for way in (True, False))
        ]
        print(f"{name:10} {1000 * voltage_rmse_v(record, model):5.1f} mV  ", *energy, sep="   ")


if __name__ == "__main__":
    main()
