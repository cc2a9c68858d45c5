"""Ticks in; a cell model and the median cell's SoC and capacity out."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.learn import export, memory
from cellgauge.learn.belief import Belief
from cellgauge.learn.bypass import Bypass
from cellgauge.learn.chain import SOC
from cellgauge.learn.evidence import ANYWHERE, MOVED, RESIZED, REZEROED
from cellgauge.learn.experience import experience, trusted_rates
from cellgauge.learn.meter import GLANCE, LEAPT, NOTHING
from cellgauge.learn.search import Search
from cellgauge.learn.solve import Explanation, News
from cellgauge.learn.summary import Summaries, Summariser
from cellgauge.measurement import Floats
from cellgauge.snapshot import Learning
from cellgauge.ticks import Mismatch, Ticks

log = logging.getLogger(__name__)

_WORTH_SOLVING, _MOST_UNSOLVED = 4.0, 20  # information, and summaries
_SURPRISE, _OFF_V = 2.5, 0.04  # sigmas; and what is too far after a stop, however steep the curve
_FLAT_SOC = 0.12  # a curve that places the SoC no better than this hides any charge
_HIDDEN_SIGMA = 0.05  # beyond this, such a charge gets its own explanation
# Soon after a stop and near the knee, a summary may decide between rivals this near.
_EARLY_S, _KNEE_SOC, _APART_SOC = 600.0, 0.25, 0.03
_REVERSED = -1e-3  # of the recent swings in rate, times those in voltage
_SLIP_SOC, _ASTRAY_SHARE, _UNCOUNTED_SOC = 0.06, 0.4, 0.08
_SAME_V, _SAME_RATE, _SETTLING_S = 0.003, 0.02, 5.0
_UNDER_LOAD_RATE = 0.3  # at a start
_MOST_FAILURES = 8
_LATELY, _SURE = 30, 0.9  # summaries, and a probability
_NEW_MODEL_C = 3.0
_NEW_MODEL_SIGMAS = 0.2  # how far a constant must move, in its prior's sigmas


class Conclusion(NamedTuple):
    belief: Belief
    row: np.void  # the summary that it is about
    cell: export.Learnt  # the same object until it has changed enough to matter
    learning: Learning
    mismatch: Mismatch  # a fault that it has lately had to assume
    stops: float  # the latest that it allows for
    hidden: float = 0.0  # the variance of a change in that stop which the voltage would not show
    strayed: float = 0.0  # the variance that the latest voltage's disagreement with the count adds
    likely: Floats | None = None  # the SoC's bounds, while current bypasses the sensor

    @property
    def model(self) -> CellModel:
        return self.cell.model


class Learner:
    def __init__(self, search: Search, summariser: Summariser, capacity_ah: float) -> None:
        self._search, self._summariser, self._capacity_ah = search, summariser, capacity_ah
        self.conclusion: Conclusion | None = None
        self.bypass = Bypass()
        self._modelled: Explanation | None = None
        self._modelled_c = self._ohmic = self._stops = 0.0
        self._astray = 0.0, 0.0  # how many sigmas voltages lie from the count, and one in SoC
        self._failures = 0
        self._information = 0.0  # in the summaries that have not been solved
        self._stop_suspect = False
        self._due = NOTHING  # why the latest tick's summary is waiting to be taken

    def follow(self, ticks: Ticks) -> Iterator[tuple[slice, Floats]]:
        """Runs of ticks with their counts, over each of which `conclusion` stays the same."""
        counts, told, position = np.empty((len(ticks.time_s), 3)), 0, 0
        while position < len(counts):
            self.work_ahead()
            position, why = self._summariser.gather(ticks, position, counts)
            woke = why == GLANCE and self._summariser.stops > self._stops
            if (until := position - woke) > told:
                yield slice(told, until), counts[told:until]
            told, self._due = position, why
            if woke:
                self._wake()
                yield slice(until, position), counts[until:position]

    def work_ahead(self) -> None:
        """Do now what the next tick would begin with. No result depends on whether it is called."""
        why, self._due = self._due, NOTHING
        if why != NOTHING:
            self._take(self._summariser.summary(), why)
            self._stops = self._summariser.stops

    def memory(self) -> dict[str, Floats]:
        self.work_ahead()
        return memory.save(self._search, self._summariser, self.bypass, self._capacity_ah)

    def recall(self, saved: Mapping[str, Floats]) -> None:
        if memory.restore(saved, self._search, self._summariser, self._capacity_ah):
            self._stop_suspect, self.bypass = True, memory.saved_bypass(saved)
            self._conclude(None)

    def _wake(self) -> None:
        """After a stop, go by the voltage for the one tick before a solution says more."""
        if not self._stops:  # only the gauge's very first answer is worth a wait
            self.work_ahead()
            return
        rows = self._summariser.summary()
        self._compare(rows)
        if not (self._stop_suspect and (old := self.conclusion) and self._search.explanations):
            return
        self.conclusion, news = old._replace(hidden=ANYWHERE[1] ** 2), self._search.news(rows)
        if abs(news.miss_v) > max(_OFF_V, _SURPRISE * news.sigma_v):  # it has plainly moved
            mean, rows["stops"] = old.belief.mean.copy(), old.row["stops"]
            mean[SOC] = min(max(news.soc / old.belief.full, 0.0), 1.0)
            belief = old.belief._replace(mean=mean)
            self.conclusion = self.conclusion._replace(belief=belief, row=rows[0])

    def _take(self, row: Summaries, why: int) -> None:
        search, bypass = self._search, self.bypass
        if search.explanations and bypass.begins(search, row, why, row["stops"][0] > self._stops):
            search.retract(bypass.sound_summaries(search.rows, row))
            self._conclude(None)
        self._learn(row, GLANCE if why == LEAPT else why)
        if old := self.conclusion:
            strayed = _UNCOUNTED_SOC**2 if bypass.unsettled else _strayed(*self._astray)
            likely = None
            if bypass.active and search.explanations:
                likely = bypass.likely_socs(search, row)
                strayed = max(strayed, float(0.5 * np.ptp(likely)) ** 2)
            self.conclusion = old._replace(strayed=strayed, likely=likely)

    def _learn(self, row: Summaries, why: int) -> None:
        if why == GLANCE:
            self._summariser.withhold(self.bypass.active or self._ohmic <= _REVERSED)
            if self.bypass.active or (self.conclusion and _is_same(row[0], self.conclusion.row)):
                return
            if self._compare(row) is None or self._stop_suspect:
                self._conclude(row)
            return
        # A voltage that falls as the current rises is a sensor's fault, usually its sign.
        self._ohmic = 0.7 * self._ohmic + float(row["swings"][0, :, 0] @ row["swings"][0, :, -1])
        sound = not self.bypass.active and self._ohmic > _REVERSED
        if sound and self.bypass.unsettled:  # followed, but not kept
            self._conclude(row)
        elif sound:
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
                news = None
            if self.conclusion and self._search.explanations:
                news = news or self._search.news(row)
                sigmas = self._astray[0]
                # Near empty the model's errors are heavy-tailed, and say little about the count.
                weight = min(max(self.conclusion.belief.mean[SOC] / _KNEE_SOC, 0.3), 1.0)
                sigmas += _ASTRAY_SHARE * (weight * news.miss_v / news.noise_v - sigmas)
                self._astray = sigmas, news.resolution
        resistance = self.conclusion.belief.leader.resistance if self.conclusion else 0.0
        self._summariser.close(resistance, sound and not self._failures)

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
        surprised = abs(news.miss_v) > _SURPRISE * news.sigma_v
        if after_a_stop:
            self._stop_suspect |= surprised or abs(news.miss_v) > _OFF_V
            if not self._stop_suspect and row["stops"][0] > old.stops:
                # Where the curve is flat, the voltage cannot rule out a charge.
                odds, apart = search.stop_odds(MOVED), old.belief.mean[SOC] - ANYWHERE[0]
                unresolved = min(news.resolution / _FLAT_SOC, 1.0) ** 3
                hidden = unresolved * odds / (1.0 + odds) * (ANYWHERE[1] ** 2 + apart**2)
                hidden += old.belief.leader.slack * (row["stops"][0] - old.row["stops"])
                self.conclusion = old._replace(stops=row["stops"][0], hidden=float(hidden))
        # Any summary may decide between rivals that are far apart.
        between = old.belief.covariance[SOC, SOC] - old.belief.leader.covariance[SOC, SOC]
        disputed = len({e.links.tobytes() for e in search.explanations}) > 1
        early = row["awake_s"][0] < _EARLY_S
        telling = (disputed and early) or old.belief.mean[SOC] < _KNEE_SOC
        decisive = between > news.resolution**2 + (_APART_SOC if telling else _FLAT_SOC) ** 2
        decisive |= early and row["unseen_rate"][0] > _UNDER_LOAD_RATE  # its past is dying away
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
                    self._stop_suspect = True  # so that the next solution keeps these rivals
                cell = self._model(belief, row)
                learning = export.progress(belief, cell.model)
                self.conclusion = Conclusion(
                    belief, row, cell, learning, _mismatch(belief), row["stops"]
                )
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

    def _model(self, belief: Belief, row: np.void) -> export.Learnt:
        if not math.isfinite(belief.mean.sum() + belief.covariance.sum()):
            raise ArithmeticError("the estimate is not finite")
        now, was, old = belief.leader, self._modelled, self.conclusion
        rates = trusted_rates(self._search.rows)
        if old and was and was.family is now.family and not old.model.generic:
            moved = np.abs(now.constants - was.constants).max()
            same_c = abs(row["temperature_c"] - self._modelled_c) < _NEW_MODEL_C
            same = same_c and np.allclose(rates, old.cell.experience.trusted_rates, rtol=0.05)
            if moved < _NEW_MODEL_SIGMAS and same and belief.full == old.belief.full:
                return old.cell
        self._modelled, self._modelled_c = now, float(row["temperature_c"])
        warmest_c = float(self._search.rows["temperature_c"].max(initial=-np.inf))
        model = export.cell_model(belief, row, self._capacity_ah, self._search.full_v, warmest_c)
        return export.Learnt(
            model, sample(model), experience(belief, self._modelled_c, self._search.rows)
        )


def _is_same(row: np.void, before: np.void) -> bool:
    """Whether a glance at `row` would show nothing new, as at rest."""
    moved_v, moved_rate = row["voltage_v"] - before["voltage_v"], row["loads"] - before["loads"]
    settled = before["noise_v"] < _SAME_V or row["awake_s"] < _SETTLING_S
    same = abs(moved_v) < _SAME_V and np.abs(moved_rate).max() < _SAME_RATE
    return bool(row["stops"] == before["stops"] and settled and same)


def _mismatch(belief: Belief) -> Mismatch:
    for link, mismatch in (RESIZED, Mismatch.RESIZED), (REZEROED, Mismatch.OFFSET):
        if belief.weights @ [link in e.links[-_LATELY:] for e in belief.explanations] > _SURE:
            return mismatch
    return Mismatch.NONE


def _strayed(sigmas: float, resolution: float) -> float:
    """The square of what a count that had slipped unseen would be corrected by."""
    gain = _SLIP_SOC**2 / (_SLIP_SOC**2 + resolution**2)
    return float((gain * sigmas * resolution) ** 2 * np.clip(sigmas**2 - 1.0, 0.0, 1.0))


def saved_model(saved: Mapping[str, Floats], capacity_ah: float) -> Conclusion | None:
    """What a saved state has learnt, or None if that is nothing."""
    learner = Learner(
        Search(memory.stated_full_v(saved)), Summariser(slice(0, 1), capacity_ah), capacity_ah
    )
    learner.recall(saved)
    learnt = learner.conclusion
    if learnt is None:
        return None
    model = export.standing_alone(learnt.model, learnt.learning)
    return learnt._replace(cell=learnt.cell._replace(model=model))
