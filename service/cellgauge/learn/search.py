"""Keeps a bounded set of summaries, and the few explanations of them that are still likely (L6)."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from cellgauge.learn.belief import Belief, log_score, weigh
from cellgauge.learn.chain import FADE, SOC
from cellgauge.learn.circuit import CONSTANTS
from cellgauge.learn.prior import SHAPES, UNSUPPORTED, USUAL_FULL_V, families
from cellgauge.learn.solve import (
    COUNTED,
    FILLED,
    MOVED,
    WIDE_FADE,
    Evidence,
    Explanation,
    likely_soc,
    refine,
)
from cellgauge.learn.summary import SUMMARY, Summaries
from cellgauge.measurement import Floats

MOST_SUMMARIES = 160
_MOST_EXPLANATIONS = 6
_HOPELESS = 7.0  # in the logarithm of the odds
_AFTER_A_STOP = {FILLED: 0.15, MOVED: 0.1}  # the odds against nothing having happened
_AT_FIRST = {FILLED: 0.4, MOVED: 0.6}
_MISCOUNT_ODDS, _MISCOUNT_SIGMAS = 1e-4, 4.0
_RETRIAL_EVERY = 3  # solutions
_STEPS, _FIRST_STEPS = 5, 10
_SWEEP_SPACING = 0.03
_LEAST_FADE, _UNDERRATED_ODDS = 0.96, 1e-4


class Search:
    def __init__(
        self, full_v: float | None, guess: float | None = None, without: Collection[str] = ()
    ) -> None:
        self.families, self.full_v, self._guess = families(full_v, without), full_v, guess
        self.clear()

    def clear(self) -> None:
        self.rows: Summaries = np.zeros(0, SUMMARY)
        self.explanations: list[Explanation] = []  # the likeliest first
        self.solved = 0

    def add(self, row: Summaries) -> None:
        while len(self.rows) >= MOST_SUMMARIES:
            self._forget()
        self.rows = np.concatenate([self.rows, row])

    def glance(self, row: Summaries) -> tuple[list[Explanation], Belief]:
        """What would be concluded if this summary, which is not yet complete, were added."""
        return self._select(self._candidates(self._evidence(np.concatenate([self.rows, row]))))

    def solve(self) -> tuple[list[Explanation], Belief]:
        evidence = self._evidence(self.rows)
        candidates = self._candidates(evidence)
        self.solved += 1
        for e in self._challengers(_best_known(candidates), evidence):
            refine(e, evidence, _FIRST_STEPS)
            candidates.append(e)
        self.explanations, belief = self._select(candidates)
        return self.explanations, belief

    def _evidence(self, rows: Summaries) -> Evidence:
        return Evidence(rows, self.full_v or USUAL_FULL_V, self._guess)

    def _candidates(self, evidence: Evidence) -> list[Explanation]:
        """Each explanation carried to the latest summary, and the rivals that a stop allows."""
        rows, carried, rivals = len(evidence.rows), [], []
        for e in self.explanations:
            counted = e.latest[FADE] * evidence.counted[len(e.soc) :].cumsum()
            links = np.append(e.links, np.full(len(counted), COUNTED))
            soc, shift = (
                np.append(e.soc, e.soc[-1] + counted),
                np.append(e.shift, 0.0 * counted + e.shift[-1]),
            )
            least = e.least_fade and self._least_fade(soc)
            carried.append(replace(e, links=links, soc=soc, shift=shift, least_fade=least))
        if not carried:
            blank = np.full(rows, COUNTED), np.zeros(rows), np.zeros(rows), np.zeros(CONSTANTS)
            rivals = [
                _relinked(
                    Explanation(family, *blank, least_fade=_LEAST_FADE), evidence, 0, link, odds
                )
                for family in self.families
                for link, odds in _AT_FIRST.items()
            ]
        elif (stop := evidence.last_stop[-1]) >= len(self.explanations[0].soc):
            rivals = [
                _relinked(e, evidence, stop, link, odds)
                for e in carried[:3]
                for link, odds in _AFTER_A_STOP.items()
            ]
        for e in carried:
            refine(e, evidence, _STEPS)
        for e in rivals:
            refine(e, evidence, _FIRST_STEPS)
        return [e for e in (*carried, *rivals) if math.isfinite(e.log_evidence)]

    def _least_fade(self, soc: Floats) -> float:
        return _LEAST_FADE * (1.0 if self.full_v else min(max(float(soc.max()), 0.75), 1.0))

    def _challengers(self, best: Explanation, evidence: Evidence) -> list[Explanation]:
        """That the count went wrong, or that a chemistry was dismissed too soon."""
        found, news = [], len(self.explanations[0].soc) if self.explanations else 0
        for n in news + np.flatnonzero(np.abs(best.surprises[news:]) > _MISCOUNT_SIGMAS)[:1]:
            found.append(_relinked(best, evidence, n, MOVED, _MISCOUNT_ODDS))
        turn, due = divmod(self.solved, _RETRIAL_EVERY)
        family = self.families[turn % len(self.families)]
        if due == 0 and all(e.family is not family for e in self.explanations):
            constants = np.r_[np.zeros(SHAPES), best.constants[SHAPES:]]
            found.append(replace(best, family=family, constants=constants))
        if (
            best.least_fade
            and best.fade_prior != WIDE_FADE
            and all(e.least_fade for e in self.explanations)
        ):
            found.append(
                replace(best, least_fade=0.0, log_prior=best.log_prior + math.log(_UNDERRATED_ODDS))
            )
        return found

    def _select(self, candidates: list[Explanation]) -> tuple[list[Explanation], Belief]:
        candidates.sort(key=log_score, reverse=True)
        kept: list[Explanation] = []
        for e in candidates:
            hopeful = (
                log_score(e)
                > log_score(
                    candidates[0] if e.family.name == UNSUPPORTED else _best_known(candidates)
                )
                - _HOPELESS
            )
            if hopeful and not any(_alike(e, other) for other in kept):
                kept.append(e)
        del kept[_MOST_EXPLANATIONS:]
        return kept, weigh(kept, self.full_v is not None)

    def _forget(self) -> None:
        """Drop the oldest summary, unless it is part of the deepest sweep, which shows the ends."""
        best = self.explanations[0]
        stretch = np.cumsum(best.links != COUNTED)
        depth = np.abs(best.soc[:, None] - best.soc) * (stretch[:, None] == stretch)
        order = np.arange(len(depth))
        # Of sweeps that are about as deep, the latest and shortest
        depth += 0.05 * np.minimum(order[:, None], order) / len(depth) - 1e-4 * np.maximum(
            order[:, None], order
        )
        first, last = sorted(np.unravel_index(depth.argmax(), depth.shape))
        bands = np.unique(best.soc[first : last + 1] // _SWEEP_SPACING, return_index=True)[1]
        n = int(np.setdiff1d(order, np.r_[first, last, first + bands])[0])
        self.rows = np.delete(self.rows, n)
        for e in self.explanations:
            links = np.delete(e.links, n)
            if e.links[n] != COUNTED and links[n] == COUNTED:
                links[n] = MOVED
            e.links, e.soc, e.shift = links, np.delete(e.soc, n), np.delete(e.shift, n)


def _relinked(e: Explanation, evidence: Evidence, n: int, link: int, odds: float) -> Explanation:
    soc, count = 1.0 if link == FILLED else likely_soc(e, evidence, n), evidence.rows["count"][n:]
    links, socs = e.links.copy(), np.append(e.soc[:n], soc + e.latest[FADE] * (count - count[0]))
    links[n] = link
    return replace(
        e,
        shift=e.shift * (np.arange(len(links)) < n),
        links=links,
        soc=socs,
        log_prior=e.log_prior + math.log(odds),
    )


def _best_known(explanations: list[Explanation]) -> Explanation:
    """One of a known chemistry is always kept, as only that can start others well."""
    return max(explanations, key=lambda e: (e.family.name != UNSUPPORTED, log_score(e)))


def _alike(e: Explanation, better: Explanation) -> bool:
    """Whether the two say the same about the present, so that the better one serves for both."""
    apart = (e.latest - better.latest)[[SOC, FADE]] ** 2
    close = (apart < np.diag(better.covariance)[[SOC, FADE]]).all()
    return e.family is better.family and bool(close)
