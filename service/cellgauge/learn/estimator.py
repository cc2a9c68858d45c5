"""The estimator for `cell = "auto"` (L8).

The learner knows the string's median cell, with its uncertainty. The usual estimator, running on
the learnt model, knows how each cell differs from it.
"""

import math
from collections.abc import Iterator

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, Tables
from cellgauge.cell.experience import Experience
from cellgauge.cell.model import CellModel, UnknownCell
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.learn.cells import AlignedCells
from cellgauge.learn.centre import CENTRE, centre
from cellgauge.learn.chain import FADE, SOC
from cellgauge.learn.circuit import LAGS
from cellgauge.learn.export import Learnt
from cellgauge.learn.learner import Conclusion, Learner
from cellgauge.learn.search import Search
from cellgauge.learn.summary import Summariser
from cellgauge.measurement import Layout
from cellgauge.snapshot import Learning, Memory
from cellgauge.ticks import Estimates, Mismatch, Ticks

_GLIDE_S = 60.0  # in which the published SoC makes most of its way to a new conclusion
_STARTING_S, _REFOUND_SOC, _LONGEST_GLIDE = 20.0, 0.05, 0.2
_FILTER_LOAD_ERROR = 0.06  # the cells share most of the model's, which leaves their differences be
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
        self.experience: Experience | None = None
        self._series, self._settings = layout.series, settings
        mean = layout.roles.index("mean") if "mean" in layout.roles else None
        self._typical = slice(0, layout.series) if mean is None else slice(mean, mean + 1)
        summariser = Summariser(self._typical, tables.capacity_ah, settings.assumed_temperature_c)
        search = Search(full_v, settings.initial_soc, model.without)
        self._learner = Learner(search, summariser, tables.capacity_ah)
        self._filter_tables = sample(model, tables.capacity_ah)._replace(
            load_error=_FILTER_LOAD_ERROR
        )
        self._cells = AlignedCells(self._filter_tables, layout.series, settings)
        self._conclusion: Conclusion | None = None
        self._counts = np.empty((0, 3))
        self._centre, self._ocv_v = np.zeros(1, CENTRE), np.zeros(len(SOC_GRID))
        self._orders = np.tile(np.arange(layout.series)[self._typical], (2, 1))
        self._refound = False

    def split(self, ticks: Ticks) -> Iterator[Ticks]:
        """The runs of ticks to pass to `run`. Before each, the model may change."""
        for part, counts in self._learner.follow(ticks):
            self._counts = counts
            whole = len(self._counts) == len(ticks.time_s)
            run = ticks if whole else Ticks._make(array[part] for array in ticks)
            if self._learner.conclusion is not self._conclusion:
                self._adopt(self._learner.conclusion)
            yield run

    def work_ahead(self) -> None:
        self._learner.work_ahead()

    def run(self, ticks: Ticks, out: Estimates) -> None:
        self._cells.run(ticks, out)
        out.verdict[:] = 0
        out.verdict["suspicion"] = self._learner.bypass.unsettled
        if self._learner.bypass.active:
            out.verdict["mismatch"] = Mismatch.UNCOUNTED
        elif self._conclusion:
            out.verdict["mismatch"] = self._conclusion.mismatch
        out.verdict["refound"][0], self._refound = self._refound, False
        if self._conclusion is None:
            out.soc_sigma[:] = np.maximum(out.soc_sigma, math.sqrt(1 / 12))
        else:
            centre(self._centre, self._counts, self._ocv_v, self._orders, out)

    @property
    def learning(self) -> Learning | None:
        return self._conclusion and self._conclusion.learning

    @property
    def counts(self) -> dict[str, int]:
        return self._cells.counts

    def memory(self) -> Memory:
        learnt, at = self._cells.memory(), self._centre[0]
        cells = dict(learnt.cells)
        capacity_ah = cells["capacity_ah"][self._typical]
        if self._conclusion and not np.isnan(capacity_ah).all():  # as they were published
            scale = at["nameplate_ah"] / at["mean"][FADE] / np.nanmedian(capacity_ah)
            cells["capacity_ah"] = scale * cells["capacity_ah"]
            cells["soc"] = cells["soc"] + at["correction"]
            cells["soc_sigma"] = np.maximum(cells["soc_sigma"], math.sqrt(at["variance"]))
        return Memory(cells, learnt.pack, self._learner.memory())

    def recall(self, memory: Memory) -> None:
        self._learner.recall(memory.arrays)
        if conclusion := self._learner.conclusion:
            self._use(conclusion.cell)
            self._centre_on(conclusion)
        self._cells.recall(memory)

    def _use(self, cell: Learnt) -> None:
        model = cell.model
        self.model, self.tables, self.experience = cell
        self._filter_tables.points[:] = self.tables.points
        self._filter_tables.isotherms[:] = self.tables.isotherms
        self._ocv_v[:] = model.ocv.at(SOC_GRID)
        self._centre["lags"] = [getattr(model.dynamics, name) for name in LAGS]

    def _centre_on(self, conclusion: Conclusion) -> None:
        self._conclusion, at = conclusion, self._centre[0]
        for name in ("count", "count_variance", "loaded_h"):
            at[name] = conclusion.row[name]
        at["mean"], at["covariance"] = conclusion.belief.mean, conclusion.belief.covariance
        at["covariance"][SOC, SOC] += conclusion.hidden + conclusion.strayed
        at["nameplate_ah"], at["glide_s"] = self.tables.capacity_ah, at["glide_s"] or 1.0

    def _adopt(self, new: Conclusion | None) -> None:
        old, at = self._conclusion, self._centre[0]
        if new is None:
            self._conclusion = None
            return
        before = self._counted_soc() + at["behind"] if old else math.nan
        self._centre_on(new)
        if new.likely is not None:
            self._cells.keep_within(*(new.likely - at["correction"]))
            at["variance"] = new.strayed  # with no count, nothing else renews it
        if old and old.belief is new.belief:
            return
        if new.model is not self.model:
            moved_v = abs(float(new.model.ocv.at(0.5) - self.model.ocv.at(0.5)))
            self._use(new.cell)
            if moved_v > _OTHER_CELL_V:
                self._cells = AlignedCells(self._filter_tables, self._series, self._settings)
        soc, awake_s = self._counted_soc(), float(new.row["awake_s"])
        if not math.isnan(soc):
            # Only a start, or an answer that was plainly wrong, is worth a jump.
            jump = not abs(before - soc) <= (_LONGEST_GLIDE if awake_s > _STARTING_S else 0.0)
            at["behind"] = 0.0 if jump else before - soc
            at["glide_s"] = min(_GLIDE_S, 0.5 * awake_s + 1.0)
            self._refound = jump and not abs(before - soc) < _REFOUND_SOC
            self._cells.align(soc, float(new.belief.mean[FADE]))

    def _counted_soc(self) -> float:
        """At the first of the ticks that are about to run."""
        at, (count, _, loaded_h) = self._centre[0], self._counts[0]
        soc, fade, offset = at["mean"]
        return float(soc + fade * (count - at["count"] - offset * (loaded_h - at["loaded_h"])))
