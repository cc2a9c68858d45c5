"""What the filter's constants are searched and scored on: lives, each of one or more trips."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy import TUNED_ON, WITH_CHARGES, Group, model, records, trials
from benchmarks.ownership.bus import hear
from benchmarks.ownership.cells import fitted_model
from benchmarks.ownership.diary import live
from cellgauge.cell.circuit import Tables
from cellgauge.cell.library import load_cell
from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.estimate.sampler import Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import plausible
from cellgauge.lab.evaluate import SCENARIOS, Faults, scenario, sensors, trial
from cellgauge.lab.evaluate.reference import Trial
from cellgauge.lab.evaluate.score import UNSCORED_S
from cellgauge.measurement import Floats, Layout, Measurements, interleaved
from cellgauge.ticks import Ticks

SCORED_EVERY = 10  # ticks
_FIRST_MONTH = 1000  # below the seeds that benchmarks.ownership scores


class Trip(NamedTuple):
    ticks: Ticks
    soc: Floats  # the truth in each tick, NaN where it is not scored


class Outcome(NamedTuple):
    error: Floats
    sigma: Floats
    soh_error: float


@dataclass(frozen=True)
class Life:
    """The gauge restarts from its saved state before each trip."""

    group: str
    scenario: str
    rmse: float  # what is aimed at
    model: CellModel
    capacity_ah: float  # as the gauge is told
    soh: float  # at the end; NaN if the life is too short to show it
    trips: list[Trip]
    initial_soc: float | None = None

    @property
    def promised(self) -> bool:
        """Whether CI holds the gauge to `rmse`."""
        return self.group in ("Used", *(group.title for group in TUNED_ON[:4]))

    @cached_property
    def tables(self) -> Tables:
        return sample(self.model, self.capacity_ah)

    def run(self, tuning: Tuning) -> Outcome:
        memory, rows = None, []
        settings = EstimatorSettings(initial_soc=self.initial_soc)
        for ticks, true_soc in self.trips:
            estimator = JointEstimator(self.tables, ticks.voltage_v.shape[1], settings, tuning)
            if memory:
                estimator.recall(memory)
            estimator.run(ticks, out := empty_estimates(*ticks.voltage_v.shape))
            memory = estimator.memory()
            soc, sigma, size_ah = (
                figure[::SCORED_EVERY] for figure in (out.soc, out.soc_sigma, out.capacity_ah)
            )
            left_ah, room_ah = ((share * size_ah).min(axis=1).clip(0) for share in (soc, 1 - soc))
            error = left_ah / (left_ah + room_ah + 1e-9) - true_soc[::SCORED_EVERY]
            rows.append(np.array([error, sigma.mean(axis=1)])[:, np.isfinite(error)])
        return Outcome(*np.hstack(rows), out.capacity_ah[-1].min() / self.capacity_ah - self.soh)


def _ticks(batches: Iterable[Measurements], layout: Layout, cell: CellModel, ah: float) -> Ticks:
    sampler = Sampler(layout, plausible(cell, ah), None)
    blocks = [Ticks.empty(0, layout.series)]
    for batch in batches:
        blocks += [Ticks(*map(np.copy, ticks)) for ticks in sampler.feed(batch)]
    return Ticks(*map(np.concatenate, zip(*blocks, strict=True)))


def _trip(given: Trial, cell: CellModel, faults: Faults, from_s: float = UNSCORED_S) -> Trip:
    readings = sensors.read(given, faults)
    told_ah = given.capacity_ah * faults.capacity_factor
    ticks = _ticks(sensors.batches(readings), Layout.plain(1), cell, told_ah)
    soc = np.interp(ticks.time_s + readings.time_s[0], given.record.time_s, given.soc[:, 0])
    return Trip(ticks, np.where(ticks.time_s >= from_s, soc, np.nan))


def drives(group: Group, data: Path) -> Iterator[Life]:
    """Each of a group's records with each fault."""
    cell, (clean, faulted, mid_drive) = model(group, data / group.folder), group.targets
    for given in trials(group, data, cell):
        for name in SCENARIOS:
            faults = scenario(name, group.capacity_ah)
            rmse = {"clean": clean, "mid-drive": mid_drive}.get(name, faulted) / 100
            told_ah, trips = (
                group.capacity_ah * faults.capacity_factor,
                [_trip(given, cell, faults)],
            )
            yield Life(group.title, name, rmse, cell, told_ah, np.nan, trips, faults.initial_soc)


def used(group: Group, data: Path) -> Iterator[Life]:
    """Two drives of a cell that has lost much of its capacity before the gauge meets it."""
    cell = model(group, data / group.folder)
    for k, given in enumerate(trials(group, data, cell)):
        soh = (0.65, 0.8, 0.7, 0.75)[k % 4]
        trip = _trip(given, cell, Faults(capacity_factor=1 / soh), from_s=0.0)
        trips = [trip, Trip(trip.ticks, np.nan * trip.soc)]
        told_ah = group.capacity_ah / soh
        yield Life("Used", given.record.name, 0.015, cell, told_ah, soh, trips)


def topped_up(group: Group, data: Path) -> Iterator[Life]:
    """Six short drives, with an unseen charge before each."""
    cell = model(group, data / group.folder)
    for k, given in enumerate(trials(group, data, cell)):
        ticks, soc = _trip(given, cell, Faults(), from_s=0.0)
        end = int(np.argmax(soc < (0.8, 0.9, 0.94, 0.85)[k % 4]))
        trip = Trip(Ticks(*(column[:end] for column in ticks)), soc[:end])
        yield Life("Topped up", group.title, 0.007, cell, group.capacity_ah, 1.0, [trip] * 6)


def charge(group: Group, data: Path) -> Life:
    cell = model(group, data / group.folder)
    (record,) = records(data / group.folder, group.files)
    trips = [_trip(trial(record, cell, group.capacity_ah), cell, Faults())]
    return Life("Charges", group.title, 0.025, cell, group.capacity_ah, np.nan, trips)


def month(seed: int, generic: bool = False) -> Life:
    """A month of benchmarks.ownership."""
    living, hearing, _ = np.random.default_rng(seed).spawn(3)
    lived, trips = live(living, ageing=False, calm=False), []
    cell = load_cell(f"generic-{lived.chemistry}") if generic else fitted_model(lived.chemistry)
    size_ah = lived.capacity_ah
    for heard in hear(lived, hearing):
        table = heard.time_s, heard.rate * size_ah, heard.voltage_v, heard.temperature_c
        batches = (_sent(batch) for batch in interleaved(*table))
        ticks = _ticks(batches, Layout.plain(lived.series), cell, size_ah)
        latest = np.searchsorted(heard.time_s, ticks.time_s + heard.time_s[0]) - 1
        trips += [Trip(ticks, heard.soc[latest])] if len(latest) else []
    title = f"Months, {lived.chemistry}, {'generic' if generic else 'fitted'}"
    rmse = (0.015 if lived.chemistry == "nmc" else 0.035) * (2.5 if generic else 1)
    return Life(title, f"seed {seed}", rmse, cell, size_ah, lived.soh, trips)


def _sent(batch: Measurements) -> Measurements:
    sent = ~np.isnan(batch.value)
    return Measurements(*(column[sent] for column in batch[:-1]), batch.until_s)


def searched_on(data: Path, months: int) -> list[Life]:
    lives = [life for group in TUNED_ON for life in drives(group, data)]
    for group in TUNED_ON[0], TUNED_ON[2]:
        lives += [*used(group, data), *topped_up(group, data)]
    lives += [charge(group, data) for group in WITH_CHARGES[:2]]
    return lives + [month(_FIRST_MONTH + k, generic=k % 4 == 3) for k in range(months)]
