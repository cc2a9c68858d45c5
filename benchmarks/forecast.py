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
# The tests stop at a set charge, before the cell is empty, so the true energy has three readings:
# with the remainder from a 1C discharge, without it, and to a voltage that the test reached.
ENDS = ("empty", "test's end", "lowest voltage")
_AHEAD = 10


def _read(name):
    return read_record(FOLDER / f"{name}.csv.gz")


def _batches(record):
    columns = record.time_s, record.current_a, cell_voltages_v(record), record.temperature_c
    return batches(Readings(*columns))


def snapshots(record, model, limits=None, capacity_ah=None):
    gauge = Gauge(Layout.plain(1), model, capacity_ah=capacity_ah, limits=limits)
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


def _drawn(record):
    """Amp-hours and watt-hours by each row."""
    step_ah = -record.current_a * np.diff(record.time_s, prepend=0) / 3600
    return np.cumsum(step_ah), np.cumsum(step_ah * record.voltage_v)


def undrawn_wh(record, steady, empty_v):
    """What the cycle would have gone on to draw, from a measured 1C discharge and no model.

    The cycle's voltage is taken to stay as far below that discharge's as in its last tenth: at its
    worst to find the end, and on average to find the energy.
    """
    drawn_ah, loaded = _drawn(record)[0], steady.current_a < 0
    steady_ah, steady_v = _drawn(steady)[0][loaded], steady.voltage_v[loaded]
    late = drawn_ah > 0.9 * drawn_ah[-1]
    sag_v = (np.interp(drawn_ah, steady_ah, steady_v) - record.voltage_v)[late]
    mean_sag_v = np.average(sag_v, weights=np.diff(drawn_ah, prepend=0)[late])
    beyond = (steady_ah > drawn_ah[-1]) & (steady_v - sag_v.max() > empty_v)
    return np.trapezoid(steady_v[beyond] - mean_sag_v, steady_ah[beyond])


def energy_errors(name, model, end="empty"):
    """Each tick's energy left less the true one, over the true one when full."""
    record, limits = _read(name), None
    drawn_wh = _drawn(record)[1]
    last = np.argmin(record.voltage_v) if end == "lowest voltage" else np.argmax(drawn_wh)
    full_wh = drawn_wh[last]
    if end == "lowest voltage":
        limits = LimitSettings(voltage_min_v=record.voltage_v[last])
    if end == "empty":
        steady = _read(f"dis1c_{name.partition('_')[2]}")
        full_wh += undrawn_wh(record, steady, model.voltage_min_v)
    found = [(s.time_s, s.pack.energy_left_wh) for s in snapshots(record, model, limits)]
    time_s, said_wh = np.array([row for row in found if row[0] <= record.time_s[last]], float).T
    return (said_wh + np.interp(time_s, record.time_s, drawn_wh)) / full_wh - 1


def main():
    model = load_cell("samsung-30t")
    print("Energy left: RMSE, worst, and worst after 5 min, as shares of a full cell's")
    print("cycle      10 s ahead", *(f"to {end:17}" for end in ENDS), sep="  ")
    for name in CYCLES:
        energy = [
            f"{np.sqrt(np.mean(e**2)):4.1%} {max(e, key=abs):+7.1%} {max(e[300:], key=abs):+6.1%}"
            for e in (energy_errors(name, model, end) for end in ENDS)
        ]
        print(f"{name:10} {1000 * voltage_rmse_v(_read(name), model):5.1f} mV", *energy, sep="   ")


if __name__ == "__main__":
    main()
