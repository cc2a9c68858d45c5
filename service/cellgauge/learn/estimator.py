"""The estimator for `cell = "auto"` (L8).

The learner knows the string's median cell, and how unsure that is. The usual estimator, running on
the learnt model, knows how each cell differs from it.
"""

import math
from collections.abc import Iterator

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, Tables
from cellgauge.cell.model import CellModel, UnknownCell
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.joint.state import At, columns, set_columns
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.learn.chain import FADE, OFFSET
from cellgauge.learn.learner import Conclusion, Learner
from cellgauge.learn.search import Search
from cellgauge.learn.summary import Summariser
from cellgauge.measurement import Floats, Layout
from cellgauge.snapshot import Learning, Memory
from cellgauge.ticks import Estimates, Ticks

_GLIDE_S = 60.0  # in which the published SoC makes most of its way to a new conclusion
_DEPARTURE_ERROR = 0.2  # of a cell's difference from the median, as the curve's slope is learnt too
_FILTER_LOAD_ERROR = 0.15
_OTHER_CELL_V = 0.2  # a curve that moves this much is another cell's


class LearningEstimator:
    def __init__(
        self,
        layout: Layout,
        model: UnknownCell,
        tables: Tables,
        settings: EstimatorSettings,
        full_v: float | None,
    ) -> None:
        """`model` and its `tables` stand in until the first reading."""
        if (settings.method, settings.scope) != ("joint", "cell"):
            raise InputError(
                'cell = "auto" is learnt by the default estimator alone. Remove `method` and '
                "`scope` from [estimator], or name a cell model."
            )
        self.model: CellModel = model
        self.tables = tables
        self._series, self._settings = layout.series, settings
        mean = layout.roles.index("mean") if "mean" in layout.roles else None
        self._typical = slice(0, layout.series) if mean is None else slice(mean, mean + 1)
        summariser = Summariser(self._typical, tables.capacity_ah, settings.assumed_temperature_c)
        search = Search(full_v, settings.initial_soc, model.without)
        self._learner = Learner(search, summariser, tables.capacity_ah)
        self._filter_tables = sample(model, tables.capacity_ah)._replace(
            load_error=_FILTER_LOAD_ERROR
        )
        self._cells = JointEstimator(self._filter_tables, layout.series, settings)
        self._conclusion: Conclusion | None = None
        self._counts = np.empty((0, 3))
        self._glide = (0.0, 0.0, 1.0)  # when it began, how far it had to go, and in what time
        self._held = (0.0, 0.0)  # the latest correction and variance, for a hole in the count
        self._refound = False

    def split(self, ticks: Ticks) -> Iterator[Ticks]:
        """The runs of ticks to pass to `run`. Before each, `model` and `tables` may change."""
        for part, counts in self._learner.follow(ticks):
            self._counts = counts
            whole = len(self._counts) == len(ticks.time_s)
            run = ticks if whole else Ticks._make(array[part] for array in ticks)
            if self._learner.conclusion is not self._conclusion:
                self._adopt(self._learner.conclusion, float(run.time_s[0]))
            yield run

    def run(self, ticks: Ticks, out: Estimates) -> None:
        self._cells.run(ticks, out)
        out.verdict[:] = 0
        out.verdict["refound"][0], self._refound = self._refound, False
        if self._conclusion is None:
            out.soc_sigma[:] = np.maximum(out.soc_sigma, math.sqrt(1 / 12))
        else:
            self._centre_soc(self._conclusion, ticks, out)
            self._centre_capacity(self._conclusion, out)

    @property
    def learning(self) -> Learning | None:
        return self._conclusion and self._conclusion.learning

    @property
    def counts(self) -> dict[str, int]:
        return self._cells.counts

    def memory(self) -> Memory:
        learnt = self._cells.memory()
        cells = dict(learnt.cells)
        if self._conclusion:  # as it was published, for those who read the file
            capacity_ah = self.tables.capacity_ah / self._conclusion.belief.mean[FADE]
            cells["capacity_ah"] = (
                cells["capacity_ah"] * capacity_ah / self._median(cells["capacity_ah"][None])
            )
            cells["soc"] = cells["soc"] + self._held[0]
            cells["soc_sigma"] = np.maximum(cells["soc_sigma"], math.sqrt(self._held[1]))
        return Memory(cells, learnt.pack, self._learner.memory())

    def recall(self, memory: Memory) -> None:
        self._learner.recall(memory.arrays)
        self._conclusion = self._learner.conclusion
        if self._conclusion:
            self._use(self._conclusion.model)
        self._cells.recall(memory)

    def _use(self, model: CellModel) -> None:
        self.model, self.tables = model, sample(model)
        self._filter_tables.points[:] = self.tables.points
        self._filter_tables.isotherms[:] = self.tables.isotherms

    def _adopt(self, new: Conclusion | None, time_s: float) -> None:
        old, self._conclusion = self._conclusion, new
        if new is None:
            return
        if new.model is not self.model:
            moved_v = abs(float(new.model.ocv.at(0.5) - self.model.ocv.at(0.5)))
            self._use(new.model)
            if moved_v > _OTHER_CELL_V:
                self._cells = JointEstimator(self._filter_tables, self._series, self._settings)
        soc = float(new.at(self._counts[:1])[0][0])
        if math.isnan(soc):
            return
        awake_s, behind = float(new.row["awake_s"]), 0.0
        if old and awake_s > 0.1 * _GLIDE_S:
            behind = float(old.at(self._counts[:1])[0][0] + self._gliding(np.array(time_s))) - soc
        self._refound = (
            awake_s < _GLIDE_S
            and abs(soc - float(old.at(self._counts[:1])[0][0]) if old else 1.0) > 0.05
        )
        self._glide = time_s, behind, min(_GLIDE_S, awake_s + 1.0)
        _align(self._cells, soc, float(new.belief.mean[FADE]))

    def _gliding(self, time_s: Floats) -> Floats:
        since_s, behind, glide_s = self._glide
        return np.asarray(behind * np.exp((since_s - time_s) / glide_s))

    def _median(self, values: Floats) -> Floats:
        """For each tick, of the cells that have reported."""
        ordered = np.sort(values[:, self._typical], axis=1)  # NaN comes last
        known, rows = (ordered == ordered).sum(axis=1), np.arange(len(ordered))
        return np.asarray(0.5 * (ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]))

    def _centre_soc(self, conclusion: Conclusion, ticks: Ticks, out: Estimates) -> None:
        (soc, variance), behind = conclusion.at(self._counts), self._gliding(ticks.time_s)
        filtered, filtered_variance = self._median(out.soc), self._median(out.soc_sigma) ** 2
        correction, variance = soc + behind - filtered, variance + behind**2
        counted = ~np.isnan(correction)
        if not counted.all():  # the filter follows the voltage, from where the count left off
            latest = np.maximum.accumulate(counted * np.arange(1, len(soc) + 1))
            correction = np.append(self._held[0], correction)[latest]
            variance = np.append(self._held[1], variance)[latest]
        self._held = float(correction[-1]), float(variance[-1])

        own = np.maximum(out.soc_sigma**2 - (counted * filtered_variance)[:, None], 0.0)
        own += (_DEPARTURE_ERROR * (out.soc - filtered[:, None])) ** 2
        out.soc_sigma[:] = np.minimum(np.sqrt(variance[:, None] + own), 0.5)
        out.soc[:] += correction[:, None]
        # The model's voltage stays what the filter had, for the limits.
        dynamics, ocv = self.model.dynamics, self.tables.points["ocv_v"][0]
        lags = (dynamics.lag_50s, dynamics.lag_250s, dynamics.lag_1250s)
        surface = filtered + (out.history[:, 2:5] * lags).sum(axis=1)
        before_v, after_v = np.interp([surface, surface + correction], SOC_GRID, ocv)
        out.error_v[:] += (before_v - after_v)[:, None]

    def _centre_capacity(self, conclusion: Conclusion, out: Estimates) -> None:
        mean, covariance = conclusion.belief[:2]
        relative = out.capacity_ah / self._median(out.capacity_ah)[:, None]
        out.capacity_ah[:] = relative * (self.tables.capacity_ah / mean[FADE])
        variance = (
            covariance[FADE, FADE] / mean[FADE] ** 2 + (_DEPARTURE_ERROR * (relative - 1.0)) ** 2
        )
        out.capacity_sigma_ah[:] = out.capacity_ah * np.sqrt(variance)
        out.offset_a[:] = mean[OFFSET] * self.tables.capacity_ah


def _align(cells: JointEstimator, soc: float, fade: float) -> None:
    """Move the cells together, so that their median is the learner's and fits its model."""
    state = columns(cells._filter)
    known = state[At.stage] != 0.0
    if known.any():
        middle = np.median(state[:, known], axis=1)
        state[At.soc] += soc - middle[At.soc]
        state[At.fade] *= fade / middle[At.fade]
        state[At.r0_scale] /= middle[At.r0_scale]
        state[At.polarisation] -= middle[At.polarisation]
        set_columns(cells._filter, state)
