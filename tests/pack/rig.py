"""Small packs of electrochemical cells, and plain readings, for the gauge to watch."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from benchmarks.alerts import changes, gauge_for
from benchmarks.vehicle import Build, Vehicle
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.lab.evaluate.sensors import Readings, batches
from cellgauge.measurement import Layout, Measurements, interleaved
from cellgauge.publish.summary import AlertHistory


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


def replayed(gauge, readings):
    """The snapshots, and the alerts as a replay's summary lists them."""
    snapshots = [s for batch in readings for s in gauge.feed(batch)] + [*gauge.finish()]
    history = AlertHistory()
    for snapshot in snapshots:
        history.follow(snapshot)
    return snapshots, history


@dataclass
class Table:
    """A pack at rest, by the second, for a test to spoil. NaN is not sent."""

    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray

    @classmethod
    def resting(cls, seconds, voltage_v=3.8, cells=4, celsius=25.0):
        noise_v = np.random.default_rng(1).normal(0, 5e-4, (seconds, cells))
        temperature_c = np.full((seconds, cells), celsius)
        return cls(np.arange(float(seconds)), np.zeros(seconds), voltage_v + noise_v, temperature_c)

    def rows(self, keep):
        return Table(*(column[keep] for column in vars(self).values()))

    def run(self, cell="samsung-30t", layout=None, **options):
        layout = layout or Layout.plain(self.voltage_v.shape[1])
        gauge = Gauge(layout, load_cell(cell), **options)
        batches = [
            Measurements(*(column[~np.isnan(b.value)] for column in b[:4]), b.until_s)
            for b in interleaved(self.time_s, self.current_a, self.voltage_v, self.temperature_c)
        ]
        return Run(gauge, *replayed(gauge, batches))


class Run(NamedTuple):
    gauge: Gauge
    snapshots: list
    history: AlertHistory

    @property
    def found(self):
        return [(episode.kind, episode.cell) for episode in self.history.episodes]

    @property
    def limits_a(self):
        """[tick, direction], for 10 s."""
        return np.array([(s.limits[1].discharge_a, s.limits[1].charge_a) for s in self.snapshots])
