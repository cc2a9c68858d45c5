"""Weighs the explanations, and what is known of nameplates, into one SoC and capacity (L7)."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.learn.chain import FADE, OFFSET, SOC
from cellgauge.learn.evidence import USUAL_REMAINDER, Readings
from cellgauge.learn.prior import UNSUPPORTED
from cellgauge.learn.solve import WIDE_FADE, Explanation, strain
from cellgauge.measurement import Flags, Floats

TEMPER = 0.6  # the model's errors are not quite the Gaussians that the evidence takes them for
_NEW_SHARE, _NEW_SOH = 0.55, (0.995, 0.03)
_NEW_THROUGHPUT = 100.0  # in nameplates, over which a cell stops being presumed new
_WORN_SOH = (0.82, 0.16)
_UNDERRATED = (1.03, 0.03, 0.02)  # the health beyond which cells get rare; how fast; how rare
# The share of packs that are full below 4.2 V, and where. Most cars' NMC is; a hobby LiPo never is.
_SHORT_SHARES = {"nmc": 0.6, "nca": 0.2, "nickel-rich": 0.1, "lco": 0.02}
_SHORT_FULL = (0.7, 0.88, 0.97)  # at least, usually and at most
_NEAR_TOP, _UNWATCHED_ODDS = 0.03, 0.2  # the latter while no charge has been seen to get there
_FILLED_ODDS = 2.0  # that a charge goes on until the pack is full
_WEIGHED_FADES = (0.7, 1.8)  # beyond these the wide prior is too thin to be divided out
_HELD = 0.96  # within two sigma
_CENTRAL = (0.35, 0.65)  # the quantiles whose mean serves as a median that does not jump
_LEAST_SOH, _WORST_FIT = 0.4, 4.0  # beyond either, it is likelier not to be such a cell at all
_NODES = np.linspace(-5.0, 5.0, 81)
_NODE_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()
_UNKNOWN_SOC_VARIANCE = 1 / 12
_KNEE_SLOPE_V, _UNSEEN_EMPTY_SIGMA = 2.5, 0.07
# Lost lithium cuts an oxide's curve short, so without the knee it seems less worn than it is. By
# seeming health, this is about half of what an aged Molicel P45B hid: other losses hide nothing.
_HIDDEN_WEAR = (0.8, 0.95), (0.05, 0.0)
_RARE = 0.002  # explanations likelier than this lie within four sigma
_FULL_SIGMA, _EMPTY_SIGMA = 0.009, 0.02  # the ends move with the charger, the load and the cold


class Belief(NamedTuple):
    """Of the median cell, at the latest summary."""

    mean: Floats  # SoC, fade and the current sensor's offset
    covariance: Floats
    explanations: list[Explanation]
    weights: Floats
    kinds: dict[str, float]  # the probability of each kind of chemistry
    leader: Explanation  # the likeliest one of the likeliest kind
    full: float  # where that is full, on its own scale of SoC


def _normal(x: Floats, mean: float, sigma: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((x - mean) / sigma) ** 2) / sigma)


def _health_density(soh: Floats, throughput: float) -> Floats:
    """A cell is either about as its nameplate says, or worn by any amount."""
    edge, width, floor = _UNDERRATED
    worn = _normal(soh, *_WORN_SOH) * (floor + 0.5 - 0.5 * np.tanh((soh - edge) / width))
    new = _NEW_SHARE * math.exp(-throughput / _NEW_THROUGHPUT)
    return new * _normal(soh, *_NEW_SOH) + (1 - new) * worn + 1e-6


def log_score(e: Explanation) -> float:
    """For ranking. `weigh` puts the true prior on health in place of the strain."""
    return _log_odds(e) - TEMPER * strain(e)


def _log_odds(e: Explanation) -> float:
    return float(TEMPER * e.log_evidence + e.log_prior + e.log_habit + np.log(e.family.share))


def _knee_unseen(e: Explanation) -> float:
    """From 1 to 0, as the curve is seen to steepen."""
    return math.exp(-((e.lowest_slope_v / _KNEE_SLOPE_V) ** 2))


def end_sigma(e: Explanation) -> float:
    """How far from where the curve puts it empty may be: more until the knee has been seen."""
    # A plateau says even less about it than a slope does.
    most = _UNSEEN_EMPTY_SIGMA * (1.7 if e.family.kind == "lfp" else 1.0)
    return math.hypot(_EMPTY_SIGMA, most * _knee_unseen(e))


class _Part(NamedTuple):
    """One explanation with one place for full, as a row of capacities that it allows."""

    weights: Floats  # of each node
    means: Floats  # [node, state]
    covariance: Floats  # about each of those


def weigh(explanations: list[Explanation], full_is_stated: bool, readings: Readings) -> Belief:
    odds = np.array([_log_odds(e) for e in explanations])
    cases = [
        (owner, full, share)
        for owner, e in enumerate(explanations)
        for full, share in _fulls(e, full_is_stated, readings)
    ]
    owners, fulls, priors = map(np.array, zip(*cases, strict=True))
    throughput = float(readings.rows["throughput"][-1])
    parts = [_sharpened(explanations[k], full, throughput) for k, full, _ in cases]
    nodes, means, covariances = map(np.array, zip(*parts, strict=True))
    nodes *= (priors * np.exp(odds - odds.max())[owners])[:, None]
    nodes /= nodes.sum()
    shares, of_kind = nodes.sum(axis=1), np.array([_kind(e) for e in explanations])[owners]
    kinds = {kind: float(shares @ (of_kind == kind)) for kind in ("oxide", "lfp", UNSUPPORTED)}
    # No cell is halfway between two chemistries, so the others only widen the covariance.
    leading = of_kind == max(kinds, key=kinds.__getitem__)
    middle, tail = _middle(nodes * leading[:, None], means, fulls < 1.0)
    apart = (means - middle).reshape(-1, 3)
    covariance = np.tensordot(shares, covariances, 1) + apart.T * nodes.ravel() @ apart
    # Two sigma are to hold 95 % of it, however skewed it is.
    covariance += np.outer(tail, tail) * max(0.25 - covariance[FADE, FADE] / tail[FADE] ** 2, 0.0)
    # A rare explanation adds little to a variance, but it does come true.
    sigmas = np.sqrt(2.0 * np.log(np.maximum(shares / _RARE, 1.0)) * covariances[:, SOC, SOC])
    reach = np.abs(means[:, len(_NODES) // 2, SOC] - middle[SOC]) + sigmas
    farthest = reach[leading & (shares > _RARE)].max()
    covariance[SOC, SOC] = max(covariance[SOC, SOC], (farthest / 4.0) ** 2) + _FULL_SIGMA**2
    weights, first = np.bincount(owners, shares).astype(float), (shares * leading).argmax()
    leader, full = explanations[owners[first]], float(fulls[first])
    return Belief(middle, covariance, explanations, weights, kinds, leader, full)


def _middle(nodes: Floats, means: Floats, short: Flags) -> tuple[Floats, Floats]:
    """The states at the median capacity, and the way from there to what two sigma must reach.

    The mean would not do, as few cells are halfway between new and worn. Full may be anywhere
    between its two places, so their medians are averaged.
    """
    weights, means = nodes.ravel() / nodes.sum(), means.reshape(-1, 3)
    order = means[:, FADE].argsort()
    fades, short = means[order, FADE], short.repeat(len(_NODES))[order]
    fade = 0.0
    for part in (weights[order] * short, weights[order] * ~short):
        low, high = part.sum() * np.array(_CENTRAL)
        fade += np.diff(part.cumsum().clip(low, high), prepend=low) @ fades / np.ptp(_CENTRAL)
    apart = np.abs(fades - fade)
    nearest = apart.argsort()
    reach = np.interp(_HELD, weights[order][nearest].cumsum(), apart[nearest]) + 1e-9
    mean = weights @ means
    by_fade = weights * (means[:, FADE] - mean[FADE]) @ (means - mean)
    by_fade /= by_fade[FADE] + 1e-12
    return mean + by_fade * (fade - mean[FADE]), by_fade * reach


def _kind(e: Explanation) -> str:
    least_fade = e.latest[FADE] - np.sqrt(e.covariance[FADE, FADE])
    fits = least_fade < 1.0 / _LEAST_SOH and 2 * np.count_nonzero(
        e.surprises**2 < _WORST_FIT
    ) > len(e.soc)
    return e.family.kind if fits else UNSUPPORTED


def _sharpened(e: Explanation, full: float, throughput: float) -> _Part:
    """With the true prior on health, and the SoC 1 at `full`."""
    if _kind(e) == UNSUPPORTED:
        variances = [_UNKNOWN_SOC_VARIANCE, WIDE_FADE[1] ** 2, e.covariance[OFFSET, OFFSET]]
        return _Part(_NODE_WEIGHTS, np.tile([0.5, 1.0, 0.0], (len(_NODES), 1)), np.diag(variances))
    by_empty = end_sigma(e) * np.array([1.0 - e.latest[SOC], -e.latest[FADE], 0.0])
    covariance = e.covariance[:3, :3] + np.outer(by_empty, by_empty)
    along = covariance[FADE] / np.sqrt(covariance[FADE, FADE])
    means = e.latest - e.pull * e.covariance[:3, FADE] + np.outer(_NODES, along)
    weights = _NODE_WEIGHTS
    if e.least_fade:
        fade = means[:, FADE].clip(0.2)
        used = _normal(fade.clip(*_WEIGHED_FADES), *WIDE_FADE)
        weights = weights * _health_density(full / fade, throughput) * full / fade**2 / used
        hidden = (
            np.interp(full / fade, *_HIDDEN_WEAR) * _knee_unseen(e) * (e.family.kind == "oxide")
        )
        means[:, SOC] -= hidden * (full - means[:, SOC])
        means[:, FADE] *= 1.0 + hidden
    scale = np.array([1 / full, 1 / full, 1.0])
    covariance = (covariance - np.outer(along, along)) * np.outer(scale, scale)
    return _Part(weights, means * scale, covariance)


def _fulls(e: Explanation, stated: bool, readings: Readings) -> list[tuple[float, float]]:
    """Where the cell may be full, and how likely each place is."""
    highest = float(e.soc.max())
    lowest, usual, top = _SHORT_FULL
    if e.family.kind == "lfp" and top < highest < 1.0:  # past its upper knee, whatever the charger
        return [(highest, 1.0)]
    if top < highest < 1.0 - USUAL_REMAINDER and e.soc[readings.charge_ending].max(initial=0) > top:
        return [(highest + USUAL_REMAINDER, 1.0)]  # the charger stops a little below the limit
    if stated or e.family.kind != "oxide":
        return [(1.0, 1.0)]
    short = _SHORT_SHARES[e.family.name]
    if highest >= top:
        return [(max(1.0, highest - 0.005), 1.0)]
    if e.soc[readings.charge_ending].max(initial=0.0) > max(highest - _NEAR_TOP, lowest):
        full, odds = highest, short / (1.0 - short) * _FILLED_ODDS
    else:
        full = max(highest, usual)
        odds = short / (1.0 - short) * (top - full) / (top - usual)
        if e.soc[readings.charging].max(initial=0.0) < highest - _NEAR_TOP:
            odds *= _UNWATCHED_ODDS
    return [(1.0, 1.0 / (1.0 + odds)), (full, odds / (1.0 + odds))]
