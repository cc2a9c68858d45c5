"""One record, prepared for fitting: averaged by the second as the gauge does, and weighted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import Tables, voltages_v
from cellgauge.cell.history import PARTS, SECONDS_PER_HOUR, track
from cellgauge.lab.cycler import Record
from cellgauge.measurement import Floats, Ints
from cellgauge.ticks import TICK_S

# Neighbouring samples repeat each other. A sample is worth one new look at the cell for each:
_NEW_SOC = 0.001
_NEW_RATE = 1.0
_NEW_S = 300.0
_RESTED_START = 20.0  # the gauge's first estimate rests on a reading like it
_SLOW_TEST_RATE = 0.1
_SLOW_TEST_WORTH = 0.3  # over days the counter drifts, and a vehicle is seldom so gentle
_LOOKS_PER_RUN = 20_000  # so that a life test does not drown out the rest


class Samples(NamedTuple):
    """All that the model needs at a series of instants."""

    soc: Floats
    temperature_c: Floats
    rate: Floats
    histories: Floats

    def voltage_v(self, tables: Tables) -> Floats:
        return voltages_v(tables, *self)

    def rows(self, selection: Ints) -> "Samples":
        return Samples(*(column[selection] for column in self))


@dataclass(eq=False)
class Run:
    name: str
    time_s: Floats
    voltage_v: Floats
    temperature_c: Floats
    rate: Floats
    counted: Floats  # SoC gained since the start, by the tester's counter
    charged: Floats  # the part of it that went in
    duration_s: Floats
    phase: Floats  # where in its duration a sample's mean instant lies
    picked: Ints  # the samples that the fit uses
    weight: Floats  # how many looks each of those stands for
    # SoC is the count plus a correction that runs straight between these samples.
    knots: Ints
    corrections: Floats
    known_soc: dict[int, float]  # by position among the knots

    def count(self, efficiency: float) -> Floats:
        return self.counted - (1.0 - efficiency) * self.charged

    def soc(self, efficiency: float) -> Floats:
        correction = np.interp(self.time_s, self.time_s[self.knots], self.corrections)
        return np.asarray(self.count(efficiency) + correction)

    def histories(self, hysteresis_span: float) -> Floats:
        start = np.zeros(PARTS)
        start[-1] = np.clip(8.0 * (self.corrections[0] - 0.5) ** 3, -1, 1)  # full means charged
        after = track(start, self.rate, self.duration_s, hysteresis_span)
        before = np.vstack([start, after[:-1]])
        return np.asarray(before + self.phase[:, None] * (after - before))

    def samples(self, tables: Tables) -> Samples:
        soc, histories = self.soc(tables.efficiency), self.histories(tables.hysteresis_span)
        return Samples(soc, self.temperature_c, self.rate, histories)


def prepare(record: Record, capacity_ah: float, known_soc: dict[int, float]) -> Run:
    """`known_soc` is by row of the record."""
    step_s = np.diff(record.time_s, prepend=-1e-3)
    counted = record.charge_ah / capacity_ah
    moved = record.current_a / capacity_ah * step_s / SECONDS_PER_HOUR
    unlogged = np.abs(np.diff(counted, prepend=0.0) - moved) > 0.002  # only the counter saw it
    moved = np.where(unlogged & (step_s > 10.0), np.diff(counted, prepend=0.0), moved)

    firsts = np.flatnonzero(np.diff(np.ceil(record.time_s / TICK_S), prepend=-1))
    sizes = np.diff(firsts, append=len(step_s))

    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, firsts) / sizes)

    time_s, duration_s = mean(record.time_s), np.add.reduceat(step_s, firsts)
    gained = np.add.reduceat(moved, firsts)
    rate = gained / duration_s * SECONDS_PER_HOUR
    looks = (
        np.minimum(np.abs(gained), 0.01) / _NEW_SOC
        + np.minimum(np.abs(np.diff(rate, prepend=rate[0])) / _NEW_RATE, 1.0)
        + np.minimum(duration_s, 60.0) / _NEW_S
    )
    looks[np.add.reduceat(unlogged, firsts) > 0] = 0.0
    looks[0] = _RESTED_START if abs(rate[0]) < _SLOW_TEST_RATE else 0.5
    looks *= _SLOW_TEST_WORTH if np.abs(rate).max() < _SLOW_TEST_RATE else 1.0
    seen = np.cumsum(looks) * min(1.0, _LOOKS_PER_RUN / looks.sum())
    picked = np.flatnonzero(np.diff(np.floor(2.0 * seen), prepend=-1))

    known = {int(np.searchsorted(firsts, row, "right")) - 1: z for row, z in known_soc.items()}
    counted = mean(counted)
    knots = np.unique([0, *known, np.argmin(counted), len(firsts) - 1])
    anchors = sorted(known)
    offsets = [known[k] - counted[k] for k in anchors]
    return Run(
        name=record.name,
        time_s=time_s,
        voltage_v=mean(record.voltage_v),
        temperature_c=mean(record.temperature_c),
        rate=rate,
        counted=counted,
        charged=np.cumsum(np.maximum(gained, 0.0)),
        duration_s=duration_s,
        phase=1.0 - (record.time_s[firsts + sizes - 1] - time_s) / duration_s,
        picked=picked,
        weight=np.diff(seen[picked], prepend=0.0),
        knots=knots,
        corrections=np.interp(knots, anchors, offsets) if known else np.full(len(knots), np.nan),
        known_soc={int(np.searchsorted(knots, k)): z for k, z in known.items()},
    )
