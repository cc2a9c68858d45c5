"""Keeps a bounded set of summaries, and the few explanations of them that are still likely (L6)."""

import math
from dataclasses import replace

import numpy as np

from cellgauge.learn import resize
from cellgauge.learn.belief import Belief, log_score, weigh
from cellgauge.learn.chain import FADE, SOC
from cellgauge.learn.circuit import CONSTANTS
from cellgauge.learn.evidence import COUNTED, FILLED, MOVED, RESIZED, REZEROED, Evidence, Readings
from cellgauge.learn.prior import KNOTS, SHAPES, UNSUPPORTED, USUAL_FULL_V, Family, families
from cellgauge.learn.solve import Explanation, News, expect, likely_soc, refine, strain
from cellgauge.learn.summary import SUMMARY, Summaries

MOST_SUMMARIES = 160
_MOST_EXPLANATIONS, _HOPELESS = 6, 6.0  # the latter is in the logarithm of the odds
_AT_FIRST = {FILLED: 0.4, MOVED: 0.6}
# A pack's habits are learnt from its stops, starting as if it had made these.
_STOPS = {COUNTED: 4.0, FILLED: 0.6, MOVED: 0.4}
_DRAINED_ODDS = 0.3  # that an unseen change took charge out, against that it put some in
_MISHAP_ODDS = {MOVED: 0.02, RESIZED: 1e-3, REZEROED: 1e-3}  # in a stop; tried after a surprise
_MISCOUNT_ODDS, _SURPRISE = 1e-4, 3.5
_LEAST_FADE, _UNDERRATED_ODDS = 0.96, 1e-4
_STEPPED_ODDS = 0.03  # that a step in resistance on the road is a resizing
_ODD, _STRAINED = 3.0, 1.0
_UNSEEN_SOC = 0.2  # how far a C-rate from before a start may misplace it
_RETRIAL_EVERY, _POOR_FIT = 3, 2.0  # solutions; and a mean square of the surprises
_ENDS, _WORN_FADE = (0.06, 0.96), (1.12, 1.35)
_STEPS, _FIRST_STEPS = 5, 10
_STALE = 0.005  # the depth that a sweep loses for each nameplate of throughput since
_CHARGE_WORTH = 0.85  # of a discharge as deep, since a charge leaves the knee at once
_SWEEP_SPACING, _FORGET_AT_ONCE = 0.03, 8


class Search:
    def __init__(
        self, full_v: float | None, guess: float | None = None, without: tuple[str, ...] = ()
    ) -> None:
        self.families, self.full_v, self._guess = families(full_v, without), full_v, guess
        self.clear()

    def clear(self) -> None:
        self.rows: Summaries = np.zeros(0, SUMMARY)
        self.explanations: list[Explanation] = []  # the likeliest first
        self._solutions = 0

    @property
    def solved(self) -> int:
        """How many of the summaries the explanations cover."""
        return len(self.explanations[0].soc) if self.explanations else 0

    def add(self, row: Summaries) -> None:
        if len(self.rows) >= MOST_SUMMARIES:
            self._forget()
        self.rows = np.concatenate([self.rows, row])

    def retract(self, kept: int) -> None:
        """Keep only so many summaries."""
        self.rows = self.rows[:kept]
        for e in self.explanations:
            e.links, e.soc, e.shift = e.links[:kept], e.soc[:kept], e.shift[:kept]

    def news(self, row: Summaries) -> News:
        new = Readings(row, self.full_v or USUAL_FULL_V)
        news = expect(self.explanations[0], new, self.rows[self.solved - 1])
        return news._replace(information=news.information + len(new.topped))

    def stop_odds(self, link: int) -> float:
        """That this happened in a stop, against that nothing did."""
        stopped = np.diff(self.rows["stops"][: self.solved]) > 0
        seen = np.bincount(self.explanations[0].links[1:][stopped], minlength=len(_STOPS))
        unseen = 0.5 * (seen[link] + seen[FILLED : MOVED + 1].sum())  # either makes both likelier
        return float((unseen + _STOPS[link]) / (seen[COUNTED] + _STOPS[COUNTED]))

    def glance(self, row: Summaries) -> Belief:
        """What would be concluded if this summary, which is not yet complete, were added."""
        evidence = self._evidence(np.concatenate([self.rows, row]))
        return self._select(self._candidates(evidence, suspect_stop=True), evidence)

    def solve(self, suspect_stop: bool) -> Belief:
        evidence = self._evidence(self.rows)
        candidates = self._candidates(evidence, suspect_stop)
        self._solutions += 1
        challengers = self._challengers(_best_known(candidates), evidence)
        belief = self._select(candidates + _refined(challengers, evidence, _FIRST_STEPS), evidence)
        self.explanations = belief.explanations
        if len(self.rows) > MOST_SUMMARIES:  # a saved state also holds the summary that was open
            self._forget()
        return belief

    def _evidence(self, rows: Summaries) -> Evidence:
        return Evidence(rows, self.full_v or USUAL_FULL_V, self._guess)

    def _candidates(self, evidence: Evidence, suspect_stop: bool) -> list[Explanation]:
        """Each explanation carried to the latest summary, and the rivals that a stop allows."""
        rows, stop = len(evidence.rows), int(evidence.last_stop[-1])
        if not self.explanations:
            blank = np.full(rows, COUNTED), np.zeros(rows), np.zeros(rows), np.zeros(CONSTANTS)
            starts = [Explanation(each, *blank, least_fade=_LEAST_FADE) for each in self.families]
            rivals = [_relinked(e, evidence, 0, *how) for e in starts for how in _AT_FIRST.items()]
            return _refined(rivals, evidence, _FIRST_STEPS)
        carried, rivals = [self._carried(e, evidence) for e in self.explanations], []
        if suspect_stop and stop >= self.solved:
            for e in carried[:3]:
                moved = _relinked(e, evidence, stop, MOVED, self.stop_odds(MOVED))
                moved.log_prior += math.log(_DRAINED_ODDS) * (moved.soc[stop] < e.soc[stop] - 0.05)
                rivals.append(moved)
                if (
                    moved.soc[stop] > 0.85 - _UNSEEN_SOC * evidence.rows["unseen_rate"][stop]
                    or e.family.kind == "lfp"
                ):
                    rivals.append(_relinked(e, evidence, stop, FILLED, self.stop_odds(FILLED)))
        rivals += _slid(_best_known(carried), evidence)
        return _refined(carried, evidence, _STEPS) + _refined(rivals, evidence, _FIRST_STEPS)

    def _carried(self, e: Explanation, evidence: Evidence) -> Explanation:
        counted = e.latest[FADE] * evidence.counted[len(e.soc) :].cumsum()
        soc = np.append(e.soc, e.soc[-1] + counted)
        # Without a stated voltage, a pack may be full wherever it has been highest.
        highest = np.interp(evidence.rows["voltage_v"].max(), e.family.mean_v, KNOTS)
        full = (
            1.0 if self.full_v or e.family.kind != "oxide" else float(np.clip(highest, 0.75, 1.0))
        )
        return replace(
            e,
            links=np.append(e.links, np.full(len(counted), COUNTED)),
            soc=soc,
            shift=np.append(e.shift, np.full(len(counted), e.shift[-1])),
            least_fade=e.least_fade and _LEAST_FADE * full,
        )

    def _challengers(self, best: Explanation, evidence: Evidence) -> list[Explanation]:
        """That the count went wrong, or that a chemistry or a capacity was dismissed too soon."""
        found, surprises = [], np.abs(best.surprises[self.solved :])
        if self.solved and surprises.max(initial=0.0) > _SURPRISE:
            n = self.solved + int(np.argmax(surprises > _SURPRISE))
            found.append(_relinked(best, evidence, n, MOVED, _MISCOUNT_ODDS))
            if stop := int(evidence.last_stop[n]):
                mishaps = [how for how in _MISHAP_ODDS.items() if how[0] > best.links[stop]]
                found += [_relinked(best, evidence, stop, *how) for how in mishaps]
        elif strain(best) > _STRAINED and best.links[stop := evidence.last_stop[-1]] == COUNTED:
            # More charge has come out than the cell can hold, so some may have gone in unseen.
            found.append(_relinked(best, evidence, int(stop), MOVED, _MISHAP_ODDS[MOVED]))
        if n := resize.step_at(best.swollen, best.soc, best.links):
            links = np.where(np.arange(len(best.links)) == n, RESIZED, best.links)
            # In a stop the cells may just have cooled, which their thermistors may not tell.
            parked = evidence.stopped[n - 1 : n + 1].any() and RESIZED not in best.links
            log_prior = best.log_prior + math.log(
                _MISHAP_ODDS[RESIZED] if parked else _STEPPED_ODDS
            )
            found.append(replace(best, links=links, log_prior=log_prior))
        turn, wait = divmod(self._solutions, _RETRIAL_EVERY)
        family = self.families[turn % len(self.families)]
        if not wait and (best.oddness > _ODD or np.mean(best.surprises**2) > _POOR_FIT):
            found += [_afresh(best, each, evidence) for each in (best.family, family)]
        elif not wait and family.kind == best.family.kind and family is not best.family:
            constants = np.append(np.zeros(SHAPES), best.constants[SHAPES:])
            found.append(replace(best, family=family, constants=constants, oddness=1.0))
        capped = best.pull > 0.0 and all(e.least_fade for e in self.explanations)
        if capped and wait == 1 and best.trust > 0.5:
            log_prior = best.log_prior + math.log(_UNDERRATED_ODDS)
            found.append(replace(best, least_fade=0.0, log_prior=log_prior))
        if wait == 2 and best.soc.min() > _ENDS[0]:
            # A bend of the curve may have been taken for another. Start from the other health.
            fade = 1.0 if best.latest[FADE] > _WORN_FADE[0] else _WORN_FADE[1]
            soc = best.soc.max() + (best.soc - best.soc.max()) * fade / best.latest[FADE]
            constants = np.append(np.zeros(SHAPES), best.constants[SHAPES:])
            found.append(replace(best, soc=soc, constants=constants))
        return found

    def _select(self, candidates: list[Explanation], evidence: Evidence) -> Belief:
        candidates.sort(key=log_score, reverse=True)
        least, kept = log_score(_best_known(candidates)) - _HOPELESS, list[Explanation]()
        for e in candidates:
            if log_score(e) > least and not any(_alike(e, other) for other in kept):
                kept.append(e)
        return weigh(kept[:_MOST_EXPLANATIONS], self.full_v is not None, evidence)

    def _forget(self) -> None:
        """Drop the oldest summaries, but for the deepest sweep, which shows the curve's ends."""
        best, order = self.explanations[0], np.arange(self.solved)
        stretch = np.cumsum(best.links != COUNTED)
        fall = (best.soc[:, None] - best.soc) * (stretch[:, None] == stretch)
        depth = np.maximum(fall, -_CHARGE_WORTH * fall)
        # Of sweeps that are about as deep, the latest and shortest
        age = self.rows["throughput"][-1] - self.rows["throughput"][order, None]
        depth -= (
            _STALE * age + 1e-4 * np.abs(order - order[:, None]) + 9.0 * (order[:, None] > order)
        )
        first, last = np.unravel_index(depth.argmax(), depth.shape)
        bands = np.unique(best.soc[first : last + 1] // _SWEEP_SPACING, return_index=True)[1]
        gone = np.setdiff1d(order, np.append(first + bands, last))[:_FORGET_AT_ONCE]
        kept = np.setdiff1d(order, gone)
        self.rows = np.delete(self.rows, gone)
        for e in self.explanations:
            # What happened before a summary that is dropped happened before the next one too.
            passed = np.where(e.links == FILLED, MOVED, e.links) * np.isin(order, gone)
            passed = np.maximum.reduceat(passed, np.append(0, kept[:-1] + 1))
            e.links, e.soc, e.shift = np.maximum(e.links[kept], passed), e.soc[kept], e.shift[kept]


def _refined(explanations: list[Explanation], evidence: Evidence, steps: int) -> list[Explanation]:
    for e in explanations:
        try:
            refine(e, evidence, steps)
        except np.linalg.LinAlgError:
            e.log_evidence = math.nan
    return [e for e in explanations if math.isfinite(e.log_evidence) and _is_possible(e)]


def _is_possible(e: Explanation) -> bool:
    on_the_curve = KNOTS[0] < e.latest[SOC] < KNOTS[-1] or e.family.kind == UNSUPPORTED
    return bool(on_the_curve and 0.05 < e.latest[FADE] < 20.0)


def _relinked(e: Explanation, evidence: Evidence, n: int, link: int, odds: float) -> Explanation:
    start, count = 1.0 if link == FILLED else likely_soc(e, evidence, n), evidence.rows["count"]
    later = np.arange(len(count)) >= n
    soc = np.where(later, start + e.latest[FADE] * (count - count[n]), e.soc)
    links, log_prior = np.where(later, COUNTED, e.links), e.log_prior + math.log(odds)
    links[n] = link
    return replace(e, links=links, soc=soc, shift=e.shift * ~later, log_prior=log_prior)


def _slid(e: Explanation, evidence: Evidence) -> list[Explanation]:
    """Its latest stretch moved to an end of the curve, which no step from a plateau would find."""
    soc = likely_soc(e, evidence, -1)
    if _ENDS[0] < soc < _ENDS[1] or abs(soc - e.soc[-1]) < _ENDS[0]:
        return []
    latest = np.arange(len(e.soc)) >= np.flatnonzero(e.links != COUNTED)[-1]
    return [
        replace(e, soc=np.where(latest, np.minimum(e.soc + soc - e.soc[-1], max(soc, 1.0)), e.soc))
    ]


def _afresh(e: Explanation, family: Family, evidence: Evidence) -> Explanation:
    """With the same links, but nothing else that may have gone astray."""
    rested_v = evidence.rows["voltage_v"] - e.resistance * evidence.rows["loads"][:, 0]
    soc = np.interp(rested_v, family.mean_v, KNOTS)
    constants = np.append(np.zeros(SHAPES), e.constants[SHAPES:])
    fresh = Explanation(family, e.links, soc, 0.0 * soc, constants, e.log_prior, _LEAST_FADE)
    return replace(fresh, slack=e.slack, trust=e.trust)


def _best_known(explanations: list[Explanation]) -> Explanation:
    """One of a known chemistry is always kept, as only that can start others well."""
    return max(explanations, key=lambda e: (e.family.kind != UNSUPPORTED, log_score(e)))


def _alike(e: Explanation, better: Explanation) -> bool:
    """Whether the two say the same about the present, so that the better one serves for both."""
    apart = (e.latest - better.latest)[[SOC, FADE]] ** 2
    variances = np.minimum(e.covariance.diagonal(), better.covariance.diagonal())[[SOC, FADE]]
    # Families that agree now may yet part, unless the capacity is already well known.
    same = e.family is better.family or variances[FADE] < 0.03**2
    same &= better.covariance[SOC, SOC] < 9.0 * variances[SOC]
    return bool(same and e.family.kind == better.family.kind and (apart < variances).all())
