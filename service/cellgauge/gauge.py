"""Measurements in, a snapshot a tick out. No I/O and no clock, so a replay reproduces a drive."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.experience import Experience
from cellgauge.cell.model import CellModel, UnknownCell
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.estimate.interface import Estimator, empty_estimates
from cellgauge.estimate.methods import build_estimator
from cellgauge.estimate.sampler import Bounds, Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.measurement import ROLES, Layout, Measurements
from cellgauge.pack.alerts.monitor import Monitor
from cellgauge.pack.alerts.state import Thresholds
from cellgauge.pack.charge import hold_mean_between_extremes
from cellgauge.pack.envelope import envelope_of
from cellgauge.pack.figures import Figures
from cellgauge.pack.settings import AlertSettings, LimitSettings
from cellgauge.pack.trend import Trend
from cellgauge.snapshot import Memory, Snapshot
from cellgauge.ticks import TICK_S, Estimates, Ticks, first

if TYPE_CHECKING:
    from cellgauge.learn.estimator import LearningEstimator

_LARGEST_RATE, _RESTING_RATE = 100.0, 0.02
_TICK_H = TICK_S / 3600


def plausible(model: CellModel, capacity_ah: float) -> Bounds:
    """Wide enough for an abused cell, narrow enough to catch a sentinel or an open wire."""
    currents_a = _LARGEST_RATE * capacity_ah, _RESTING_RATE * capacity_ah
    return Bounds(0.5 * model.voltage_min_v, model.voltage_max_v + 0.6, *currents_a)


class Gauge:
    def __init__(
        self,
        layout: Layout,
        model: CellModel,
        *,
        capacity_ah: float | None = None,
        bleed_ohm: float | None = None,
        estimator: EstimatorSettings | None = None,
        limits: LimitSettings | None = None,
        alerts: AlertSettings | None = None,
        every_s: float = TICK_S,
        memory: Memory | None = None,
    ) -> None:
        self.layout = layout
        tables = sample(model, capacity_ah)
        self._sampler = Sampler(layout, plausible(model, tables.capacity_ah), bleed_ohm)
        settings = estimator or EstimatorSettings()
        self._model, self._limits = model, limits or LimitSettings()
        self._assumed_temperature_c = settings.assumed_temperature_c
        self._learner: LearningEstimator | None = None
        if isinstance(model, UnknownCell):
            from cellgauge.learn import estimator as learn  # other packs need not compile it

            full_v = self._limits.voltage_max_v
            self._learner = learn.LearningEstimator(layout, model, tables, settings, full_v)
        self._estimator: Estimator = self._learner or build_estimator(
            model, tables, layout.series, settings
        )
        envelope = envelope_of(self._limits, model, tables, self._assumed_temperature_c, layout)
        self._trend = Trend(tables.capacity_ah, self._sampler.block_ticks)
        self._figures = Figures(tables, envelope, layout)
        thresholds = Thresholds(**dict(alerts or AlertSettings()), bleed_is_known=bool(bleed_ohm))
        self._monitor = Monitor(layout, tables, envelope, thresholds)
        if memory is not None:
            self._estimator.recall(memory)
            self._trend.recall(memory.pack)
            self._monitor.recall(memory)
        self._estimates = empty_estimates(self._sampler.block_ticks, layout.series)
        self._every_s = every_s
        self._interval = -1.0  # the last stretch of `every_s` to have had its snapshot
        self._passed_over: tuple[Ticks, Estimates] | None = None
        self.running_h = self.throughput_ah = 0.0  # since this gauge began; charge in and out

    def feed(self, measurements: Measurements) -> Iterator[Snapshot]:
        """The snapshots of the ticks that these readings complete. Take them all."""
        for ticks in self._sampler.feed(measurements):
            yield from self._run(ticks)

    def finish(self) -> Iterator[Snapshot]:
        """The last snapshots, once there are no more readings."""
        for ticks in self._sampler.finish():
            yield from self._run(ticks)
        if self._passed_over:
            ticks, estimates = self._passed_over
            self._passed_over = None
            yield self._snapshot(ticks, estimates, len(ticks.time_s) - 1)

    def work_ahead(self) -> None:
        """In spare time, do the learning that would hold up the next tick. No result changes."""
        if self._learner:
            self._learner.work_ahead()

    def memory(self) -> Memory:
        learnt = self._estimator.memory()
        return Memory(
            {**learnt.cells, **self._monitor.memory()},
            {**learnt.pack, **self._trend.memory()},
            learnt.arrays,
            self._monitor.standing,
        )

    def _run(self, block: Ticks) -> Iterator[Snapshot]:
        for ticks in self._learner.split(block) if self._learner else (block,):
            if self._learner and self._learner.model is not self._model:
                self._adopt(self._learner.model, self._learner.tables, self._learner.experience)
            if self._learner and (learning := self._learner.learning):
                self._monitor.note_chemistry(
                    learning.chemistry == "unsupported", ticks.time_s[0].item()
                )
            yield from self._run_on_one_model(ticks)

    def _adopt(self, model: CellModel, tables: Tables, learnt: Experience | None) -> None:
        self._model = model
        with suppress(InputError):  # the stated limits rule this chemistry out
            envelope = envelope_of(
                self._limits, model, tables, self._assumed_temperature_c, self.layout, learnt
            )
            self._figures = Figures(tables, envelope, self.layout)
            self._monitor.adopt(tables, envelope)

    def _run_on_one_model(self, ticks: Ticks) -> Iterator[Snapshot]:
        estimates = first(self._estimates, len(ticks.time_s))
        self._estimator.run(ticks, estimates)
        if len(self.layout.roles) == len(ROLES):
            hold_mean_between_extremes(estimates.soc)
        self._trend.run(ticks, estimates)
        self._monitor.run(ticks, estimates)
        self.running_h += len(ticks.time_s) * _TICK_H
        self.throughput_ah += sum(abs(a) for a in ticks.current_a.tolist() if abs(a) > 0) * _TICK_H
        intervals = ticks.time_s // self._every_s
        kept = intervals > np.concatenate(([self._interval], intervals[:-1]))
        self._interval = intervals[-1]
        self._passed_over = None if kept[-1] else (ticks, estimates)
        for t in np.flatnonzero(kept).tolist():
            yield self._snapshot(ticks, estimates, t)

    def _snapshot(self, ticks: Ticks, estimates: Estimates, t: int) -> Snapshot:
        time_s = float(ticks.time_s[t])
        alerts = self._monitor.report(time_s)
        figures = self._figures.at(ticks, estimates, self._trend.by_tick, t, alerts.sound)
        counts = self._sampler.counts | self._estimator.counts
        learning = self._learner.learning if self._learner else None
        return Snapshot(
            time_s,
            *figures,
            alerts.active,
            alerts.changes,
            counts,
            self.layout.roles,
            learning=learning,
        )
