"""Runs the gauge's own sampler and estimator over a trial, keeping their estimates as arrays."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.methods import build_estimator
from cellgauge.estimate.sampler import Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import plausible
from cellgauge.lab.evaluate import sensors
from cellgauge.lab.evaluate.faults import Faults
from cellgauge.lab.evaluate.reference import Trial
from cellgauge.lab.evaluate.score import Score, score
from cellgauge.measurement import Floats, Layout, Measurements
from cellgauge.ticks import Ticks, first


class Track(NamedTuple):
    """What a gauge's snapshots would say, as [tick] or [tick, cell]."""

    time_s: Floats
    soc: Floats
    soc_sigma: Floats
    capacity_ah: Floats
    capacity_sigma_ah: Floats


@dataclass(frozen=True, eq=False)
class Result:
    track: Track  # on the record's clock
    reference: Floats  # [tick, cell]
    score: Score
    step_s: float  # the estimator's CPU time for one cell and one tick


def evaluate(
    trial: Trial,
    model: CellModel,
    faults: Faults | None = None,
    settings: EstimatorSettings | None = None,
) -> Result:
    faults, settings = faults or Faults(), settings or EstimatorSettings()
    if faults.initial_soc is not None:
        settings = settings.model_copy(update={"initial_soc": faults.initial_soc})
    readings, cells = sensors.read(trial, faults), trial.soc.shape[1]
    layout = replace(Layout.plain(cells), thermistor_names=("Temp",), thermistors=((0,),) * cells)
    told_ah = trial.capacity_ah * faults.capacity_factor
    found, step_s = follow(sensors.batches(readings), layout, model, told_ah, settings)
    time_s = found.time_s + readings.time_s[0]
    reference = np.column_stack([np.interp(time_s, trial.record.time_s, z) for z in trial.soc.T])
    figures = score(found.time_s, found.soc - reference, found.soc_sigma)
    return Result(found._replace(time_s=time_s), reference, figures, step_s)


def follow(
    batches: Iterable[Measurements],
    layout: Layout,
    model: CellModel,
    capacity_ah: float,
    settings: EstimatorSettings,
) -> tuple[Track, float]:
    """The estimates of a gauge without the cost of its snapshots, and the CPU time of a step."""
    tables = sample(model, capacity_ah)
    sampler = Sampler(layout, plausible(model, capacity_ah), None)
    estimator, spare = (build_estimator(model, tables, layout.series, settings) for _ in range(2))
    room = empty_estimates(sampler.block_ticks, layout.series)
    blocks: list[Track] = []
    cpu_s = 0.0
    for ticks in _ticks(sampler, batches):
        if not blocks:  # so that loading the compiled code is not timed
            spare.run(first(ticks, 1), first(room, 1))
        out = first(room, len(ticks.time_s))
        began_s = time.thread_time()
        estimator.run(ticks, out)
        cpu_s += time.thread_time() - began_s
        learnt = out.capacity_ah, out.capacity_sigma_ah
        kept = ticks.time_s, out.soc.clip(0.0, 1.0), out.soc_sigma, *learnt
        blocks.append(Track(*map(np.copy, kept)))
    track = Track(*map(np.concatenate, zip(*blocks, strict=True)))
    return track, cpu_s / track.soc.size


def _ticks(sampler: Sampler, batches: Iterable[Measurements]) -> Iterator[Ticks]:
    for batch in batches:
        yield from sampler.feed(batch)
    yield from sampler.finish()
