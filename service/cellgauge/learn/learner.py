"""Ticks in; a cell model and the median cell's SoC and capacity out."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cellgauge.cell.model import CellModel
from cellgauge.learn import export, memory
from cellgauge.learn.belief import Belief
from cellgauge.learn.chain import SOC
from cellgauge.learn.search import Search
from cellgauge.learn.solve import Explanation
from cellgauge.learn.summary import BROKEN, FULL, GLANCE, NOTHING, Summaries, Summariser
from cellgauge.measurement import Floats
from cellgauge.snapshot import Learning
from cellgauge.ticks import Ticks

log = logging.getLogger(__name__)

# A solution is due after this many summaries or hours, or at once while the SoC is this unsure.
_SOLVE_EVERY, _SOLVE_EVERY_H, _UNSURE_SIGMA = 4, 0.5, 0.1
_NEW_MODEL_SIGMAS = 0.2  # how far a constant must move, in its prior's sigmas


class Conclusion(NamedTuple):
    belief: Belief
    row: np.void  # the summary that it is about
    model: CellModel  # the same object until it has changed enough to matter
    learning: Learning

    def at(self, counts: Floats) -> tuple[Floats, Floats]:
        """The SoC and its variance, counted on to each of these ticks (L7)."""
        count, variance, loaded_h = counts.T
        moved, hours = count - self.row["count"], self.row["loaded_h"] - loaded_h
        (soc, fade, offset), p = self.belief.mean, self.belief.covariance
        hours = hours * fade
        spread = p[0, 0] + moved * (2 * p[0, 1] + moved * p[1, 1])
        spread += hours * (2 * (p[0, 2] + moved * p[1, 2]) + hours * p[2, 2])
        return soc + fade * moved + offset * hours, spread + (
            variance - self.row["count_variance"]
        ).clip(0)


class Learner:
    def __init__(self, search: Search, summariser: Summariser, capacity_ah: float) -> None:
        self._search, self._summariser, self._capacity_ah = search, summariser, capacity_ah
        self.conclusion: Conclusion | None = None
        self.doubted = False  # set while the count is suspect: that summary is not learnt from
        self._modelled: Explanation | None = None
        self._ohmic = 0.0
        self._resistance = 0.0

    def follow(self, ticks: Ticks) -> Iterator[tuple[slice, Floats]]:
        """Runs of ticks with their counts, over each of which `conclusion` stays the same."""
        counts, told, position = np.empty((len(ticks.time_s), 3)), 0, 0
        while position < len(counts):
            position, why = self._summariser.gather(ticks, position, counts)
            if why != NOTHING:
                # The tick that completes a summary already gets what follows from it.
                until = position if why == BROKEN else position - 1
                if until > told:
                    yield slice(told, until), counts[told:until]
                told = until
                self._take(self._summariser.summary(), why)
        if told < len(counts):
            yield slice(told, len(counts)), counts[told:]

    def memory(self) -> dict[str, Floats]:
        return memory.save(self._search, self._summariser, self._capacity_ah)

    def recall(self, saved: Mapping[str, Floats]) -> None:
        if memory.restore(saved, self._search, self._summariser, self._capacity_ah):
            self._conclude(None)

    def _take(self, row: Summaries, why: int) -> None:
        if why == GLANCE:
            self._conclude(row)
            return
        # A voltage that falls as the current rises is a sensor's fault, usually its sign.
        self._ohmic = 0.7 * self._ohmic + float(row["swings"][0, :, 0] @ row["swings"][0, :, -1])
        sound = not self.doubted and self._ohmic > -1e-3
        if sound:
            self._search.add(row)
            if why != FULL or self._is_due():
                self._conclude(None)
        self._summariser.close(self._resistance, sound)
        self.doubted = False

    def _is_due(self) -> bool:
        if self.conclusion is None or not self._search.explanations:
            return True
        rows = self._search.rows[len(self._search.explanations[0].soc) - 1 :]
        return bool(
            len(rows) > _SOLVE_EVERY
            or rows["stops"][-1] > rows["stops"][0]
            or rows["elapsed_h"][-1] - rows["elapsed_h"][0] > _SOLVE_EVERY_H
            or self.conclusion.belief.covariance[SOC, SOC] > _UNSURE_SIGMA**2
        )

    def _conclude(self, open_row: Summaries | None) -> None:
        try:
            with np.errstate(all="ignore"):
                found = self._search.solve() if open_row is None else self._search.glance(open_row)
                row = (self._search.rows if open_row is None else open_row)[-1].copy()
                self.conclusion = self._described(*found, row)
        except (ArithmeticError, ValueError) as error:  # numpy's and pydantic's among them
            log.warning("No cell explains these readings (%s). Learning starts afresh.", error)
            self._search.clear()
            self.conclusion = None

    def _described(
        self, explanations: list[Explanation], belief: Belief, row: np.void
    ) -> Conclusion:
        if not math.isfinite(belief.mean.sum() + belief.covariance.sum()):
            raise ArithmeticError("the estimate is not finite")
        best, was, old = belief.leader, self._modelled, self.conclusion
        self._resistance = best.resistance
        if (
            old
            and was
            and was.family is best.family
            and old.learning.chemistry != "unknown"
            and not old.model.generic
        ):
            moved = max(
                np.abs(best.constants - was.constants).max(),
                20 * abs(belief.full - old.belief.full),
            )
            if moved < _NEW_MODEL_SIGMAS:
                return Conclusion(
                    belief, row, old.model, export.progress(explanations, belief, old.model)
                )
        model = export.cell_model(belief, row, self._capacity_ah, self._search.full_v)
        self._modelled = best
        return Conclusion(belief, row, model, export.progress(explanations, belief, model))


def saved_model(saved: Mapping[str, Floats], capacity_ah: float) -> Conclusion | None:
    """What a saved state has learnt, or None if that is nothing."""
    learner = Learner(
        Search(memory.stated_full_v(saved)), Summariser(slice(0, 1), capacity_ah), capacity_ah
    )
    learner.recall(saved)
    return learner.conclusion
