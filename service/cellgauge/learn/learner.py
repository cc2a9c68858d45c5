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
from cellgauge.learn.evidence import ANYWHERE, MOVED
from cellgauge.learn.search import Search
from cellgauge.learn.solve import Explanation, News
from cellgauge.learn.summary import BROKEN, GLANCE, NOTHING, Summaries, Summariser
from cellgauge.measurement import Floats
from cellgauge.snapshot import Learning
from cellgauge.ticks import Ticks

log = logging.getLogger(__name__)

_WORTH_SOLVING, _MOST_UNSOLVED = 4.0, 20  # information, and summaries
_SURPRISE, _OFF_V = 2.5, 0.04  # sigmas; and what is too far after a stop, however steep the curve
_FLAT_SOC = 0.12  # a curve that places the SoC no better than this hides any charge
_HIDDEN_SIGMA = 0.05  # beyond this, such a charge gets its own explanation
_UNSEEN_S = 10.0  # in which a load from before the start loses half its say
_REVERSED = -1e-3  # of the recent swings in rate, times those in voltage
_IDLE_RATE, _MOVED_V, _RELAXES_V = 0.03, 0.02, 0.15  # the last per C-rate of the recent load
_MOST_FAILURES = 8
_NEW_MODEL_C = 3.0
_NEW_MODEL_SIGMAS = 0.2  # how far a constant must move, in its prior's sigmas


class Conclusion(NamedTuple):
    belief: Belief
    row: np.void  # the summary that it is about
    model: CellModel  # the same object until it has changed enough to matter
    learning: Learning
    stops: float  # the latest that it allows for
    hidden: float = 0.0  # the variance of a change in that stop which the voltage would not show


class Learner:
    def __init__(self, search: Search, summariser: Summariser, capacity_ah: float) -> None:
        self._search, self._summariser, self._capacity_ah = search, summariser, capacity_ah
        self.conclusion: Conclusion | None = None
        self.bypassed = False  # current flows past the sensor, so nothing is learnt
        self._modelled: Explanation | None = None
        self._modelled_c = self._ohmic = self._awake_s = 0.0
        self._failures = 0
        self._information = 0.0  # in the summaries that have not been solved
        self._stop_suspect = False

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
            self._stop_suspect = True
            self._conclude(None)

    def _take(self, row: Summaries, why: int) -> None:
        idle, searched = abs(row["loads"][0, 0]) < _IDLE_RATE, self._search.rows[-1:]
        # It lasts until the sensor sees a load or the gauge has been off, as a charge ends level.
        self.bypassed &= idle and row["awake_s"][0] > self._awake_s
        self._awake_s = float(row["awake_s"][0])
        self.bypassed = bool(self.bypassed or (idle and self._moves_at_rest(searched, row)))
        if why == GLANCE:
            self._summariser.withhold(self.bypassed or self._ohmic <= _REVERSED)
            if not self.bypassed and (self._compare(row) is None or self._stop_suspect):
                self._conclude(row)
            return
        # A voltage that falls as the current rises is a sensor's fault, usually its sign.
        self._ohmic = 0.7 * self._ohmic + float(row["swings"][0, :, 0] @ row["swings"][0, :, -1])
        sound = not self.bypassed and self._ohmic > _REVERSED
        if sound:
            self._search.add(row)
            news = self._compare(row)
            self._information += news.information if news else math.inf
            unsolved = len(self._search.rows) - self._search.solved
            if (
                self._stop_suspect
                or self._information > _WORTH_SOLVING
                or unsolved >= _MOST_UNSOLVED
            ):
                self._conclude(None)
        resistance = self.conclusion.belief.leader.resistance if self.conclusion else 0.0
        self._summariser.close(resistance, sound and not self._failures)

    def _moves_at_rest(self, before: Summaries, row: Summaries) -> bool:
        """Whether the voltage has moved between two idle summaries by more than it could relax."""
        if not self._search.explanations or before["stops"][0] != row["stops"][0]:
            return False
        loads = before["loads"][0]
        if abs(loads[0]) >= _IDLE_RATE or abs(row["voltage_v"] - before["voltage_v"])[0] < _MOVED_V:
            return False
        then, now = self._search.news(before), self._search.news(row)
        relaxing_v = 1.5 * max(then.noise_v, now.noise_v) + _RELAXES_V * np.abs(loads[-2:]).sum()
        return bool(abs(now.miss_v - then.miss_v) > _MOVED_V + relaxing_v)

    def _compare(self, row: Summaries) -> News | None:
        """Set a summary against the count, which is far cheaper than a solution.

        None means that only a solution will do.
        """
        search, old = self._search, self.conclusion
        if old is None or not search.explanations or old.learning.chemistry == "unknown":
            self._stop_suspect = True
            return None
        news = search.news(row)
        after_a_stop = row["stops"][0] > search.rows["stops"][search.solved - 1]
        unseen_rate = float(row["unseen_rate"][0] / (1.0 + row["awake_s"][0] / _UNSEEN_S))
        off_v = _OFF_V + old.belief.leader.resistance * unseen_rate
        surprised = abs(news.miss_v) > _SURPRISE * news.sigma_v
        if after_a_stop:
            self._stop_suspect |= surprised or abs(news.miss_v) > off_v
            if not self._stop_suspect and row["stops"][0] > old.stops:
                # Where the curve is flat, the voltage cannot rule out a charge.
                odds, apart = search.stop_odds(MOVED), old.belief.mean[SOC] - ANYWHERE[0]
                unresolved = min(news.resolution / _FLAT_SOC, 1.0) ** 3
                hidden = unresolved * odds / (1.0 + odds) * (ANYWHERE[1] ** 2 + apart**2)
                hidden += old.belief.leader.slack * (row["stops"][0] - old.row["stops"])
                self.conclusion = old._replace(stops=row["stops"][0], hidden=float(hidden))
        # Any summary may decide between rivals that are far apart.
        between = old.belief.covariance[SOC, SOC] - old.belief.leader.covariance[SOC, SOC]
        decisive = between > news.resolution**2 + _FLAT_SOC**2
        return None if surprised or decisive else news

    def _conclude(self, open_row: Summaries | None) -> None:
        search = self._search
        try:
            with np.errstate(all="ignore"):
                if open_row is None:
                    hidden = self.conclusion and self.conclusion.hidden > _HIDDEN_SIGMA**2
                    belief = search.solve(self._stop_suspect or bool(hidden))
                    row = search.rows[-1].copy()
                    self._stop_suspect, self._information = False, 0.0
                else:
                    belief, row = search.glance(open_row), open_row[0]
                model = self._model(belief, row)
                learning = export.progress(belief, model)
                self.conclusion = Conclusion(belief, row, model, learning, row["stops"])
                self._failures = 0
                self._summariser.hurry(learning.chemistry == "unknown")
        except (ArithmeticError, ValueError) as error:  # numpy's and pydantic's among them
            self._failures += 1
            if old := self.conclusion:
                self.conclusion = old._replace(hidden=ANYWHERE[1] ** 2)
            search.rows = search.rows[: search.solved]
            if old is None or self._failures > _MOST_FAILURES:
                log.warning("No cell explains these readings (%s). Learning starts afresh.", error)
                search.clear()
                self.conclusion = None

    def _model(self, belief: Belief, row: np.void) -> CellModel:
        if not math.isfinite(belief.mean.sum() + belief.covariance.sum()):
            raise ArithmeticError("the estimate is not finite")
        now, was, old = belief.leader, self._modelled, self.conclusion
        if old and was and was.family is now.family and old.learning.advice is None:
            moved = np.abs(now.constants - was.constants).max()
            same_c = abs(row["temperature_c"] - self._modelled_c) < _NEW_MODEL_C
            if moved < _NEW_MODEL_SIGMAS and same_c and belief.full == old.belief.full:
                return old.model
        self._modelled, self._modelled_c = now, float(row["temperature_c"])
        warmest_c = float(self._search.rows["temperature_c"].max(initial=-np.inf))
        return export.cell_model(belief, row, self._capacity_ah, self._search.full_v, warmest_c)


def saved_model(saved: Mapping[str, Floats], capacity_ah: float) -> Conclusion | None:
    """What a saved state has learnt, or None if that is nothing."""
    learner = Learner(
        Search(memory.stated_full_v(saved)), Summariser(slice(0, 1), capacity_ah), capacity_ah
    )
    learner.recall(saved)
    learnt = learner.conclusion
    return learnt and learnt._replace(model=export.standing_alone(learnt.model, learnt.learning))
