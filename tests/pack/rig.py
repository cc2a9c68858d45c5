"""Small packs of electrochemical cells, and plain readings, for the gauge to watch."""

from dataclasses import replace

import numpy as np

from benchmarks.alerts import changes, gauge_for
from benchmarks.vehicle import Build, Vehicle
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.lab.evaluate.sensors import Readings, batches
from cellgauge.measurement import Layout


def vehicle(series=13, soc=0.8, seed=1, **build):
    return Vehicle(seed, Build(series=series, **build), soc)


def told(car, readings, **options):
    """Each alert raised or cleared, as (kind, cell, active)."""
    return [(a.kind, a.cell, a.active) for a in changes(gauge_for(car, **options), readings)]


def steady(voltages_v, seconds=5, current_a=0.0, temperature_c=25.0, model=None, **options):
    """The snapshots of Samsung 30T cells. Any reading may also be given by the second."""
    voltage_v = np.array(voltages_v, float)
    voltage_v = np.broadcast_to(voltage_v, (seconds, voltage_v.shape[-1]))
    cells, each = voltage_v.shape[1], np.ones(seconds)
    readings = Readings(
        np.arange(float(seconds)), current_a * each, voltage_v, temperature_c * each
    )
    layout = replace(Layout.plain(cells), thermistors=((0,),) * cells)
    gauge = Gauge(layout, model or load_cell("samsung-30t"), **options)
    return [s for batch in batches(readings) for s in gauge.feed(batch)] + [*gauge.finish()]


def edited(readings, quantity, edit):
    """`edit(value, time_s, channel)` gives the new values of one quantity."""
    for batch in readings:
        value = edit(batch.value, batch.time_s, batch.channel)
        yield batch._replace(value=np.where(batch.quantity == quantity, value, batch.value))
