"""Weighs the explanations, and what is known of nameplates, into one SoC and capacity (L7)."""

from typing import NamedTuple

import numpy as np

from cellgauge.learn.chain import FADE, OFFSET, SOC
from cellgauge.learn.prior import UNSUPPORTED
from cellgauge.learn.solve import WIDE_FADE, Explanation
from cellgauge.measurement import Floats

TEMPER = 0.6  # the model's errors are not quite the Gaussians that the evidence takes them for
_NEW_SHARE, _NEW_SOH = 0.45, (0.99, 0.03)
_WORN_SOH = (0.82, 0.16)
_UNDERRATED = (1.03, 0.03, 0.02)  # the health beyond which cells get rare; how fast; how rare
_SHORT_CHARGE_ODDS = 0.05  # that a charger whose voltage is not stated stops below 4.2 V
_WIDEST_FADE = 2.0
_LEAST_SOH, _WORST_FIT = 0.4, 4.0  # beyond either, it is likelier not to be such a cell at all
_NODES = np.linspace(-5.0, 5.0, 81)
_NODE_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()
_UNKNOWN_SOC_VARIANCE = 1 / 12
_KNEE_SOC, _UNSEEN_EMPTY_SIGMA = 0.08, 0.05
_FULL_SIGMA, _EMPTY_SIGMA = 0.009, 0.022  # the ends move with the charger, the load and the cold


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


def _health_density(soh: Floats) -> Floats:
    """A cell is either about as its nameplate says, or worn by any amount."""
    edge, width, floor = _UNDERRATED
    worn = _normal(soh, *_WORN_SOH) * (floor + 0.5 - 0.5 * np.tanh((soh - edge) / width))
    return _NEW_SHARE * _normal(soh, *_NEW_SOH) + (1 - _NEW_SHARE) * worn + 1e-6


def log_score(e: Explanation) -> float:
    return float(TEMPER * e.log_evidence + e.log_prior + np.log(e.family.share))


def end_sigma(e: Explanation) -> float:
    """How far from where the curve puts it empty may be: more until the knee has been seen."""
    unseen = min(max(float(e.soc.min()) / _KNEE_SOC - 0.5, 0.0), 1.0)
    # A plateau says even less about it than a slope does.
    return _EMPTY_SIGMA + unseen * _UNSEEN_EMPTY_SIGMA * (2.0 if e.family.kind == "lfp" else 1.0)


class _Component(NamedTuple):
    weight: float
    mean: Floats
    covariance: Floats
    owner: int
    full: float


def weigh(explanations: list[Explanation], full_is_stated: bool) -> Belief:
    scores = np.array([log_score(e) for e in explanations])
    parts = [
        _Component(odds * share * weight, mean, covariance, owner, full)
        for owner, (e, odds) in enumerate(
            zip(explanations, np.exp(scores - scores.max()), strict=True)
        )
        for full, share in _fulls(e, full_is_stated)
        for weight, mean, covariance in [_sharpened(e, full)]
    ]
    shares, means, covariances, owners, fulls = map(np.array, zip(*parts, strict=True))
    shares /= shares.sum()
    of_kind = np.array([_kind(e) for e in explanations])[owners]
    kinds = {kind: float(shares @ (of_kind == kind)) for kind in ("oxide", "lfp", UNSUPPORTED)}
    # No cell is halfway between two chemistries, so the others only widen the covariance.
    leading = shares * (of_kind == max(kinds, key=kinds.__getitem__))
    mean, first = leading @ means / leading.sum(), leading.argmax()
    covariance = np.tensordot(shares, covariances, 1) + (means - mean).T * shares @ (means - mean)
    covariance[SOC, SOC] += _FULL_SIGMA**2
    weights = np.bincount(owners, shares).astype(float)
    leader, full = explanations[owners[first]], float(fulls[first])
    return Belief(mean, covariance, explanations, weights, kinds, leader, full)


def _kind(e: Explanation) -> str:
    least_fade = e.latest[FADE] - np.sqrt(e.covariance[FADE, FADE])
    fits = least_fade < 1.0 / _LEAST_SOH and np.median(e.surprises**2) < _WORST_FIT
    return e.family.kind if fits else UNSUPPORTED


def _sharpened(e: Explanation, full: float) -> tuple[float, Floats, Floats]:
    """Its weight, mean and covariance with the true prior on health, and the SoC 1 at `full`."""
    if _kind(e) == UNSUPPORTED:
        variances = [_UNKNOWN_SOC_VARIANCE, WIDE_FADE[1] ** 2, e.covariance[OFFSET, OFFSET]]
        return 1.0, np.array([0.5, 1.0, 0.0]), np.diag(variances)
    by_empty = end_sigma(e) * np.array([1.0 - e.latest[SOC], -e.latest[FADE], 0.0])
    covariance = e.covariance[:3, :3] + np.outer(by_empty, by_empty)
    along = covariance[FADE] / np.sqrt(covariance[FADE, FADE])
    weights = _NODE_WEIGHTS
    if e.least_fade:
        fade = (e.latest[FADE] + _NODES * along[FADE]).clip(0.2)
        used = _normal(fade.clip(max=_WIDEST_FADE), *WIDE_FADE)
        weights = weights * _health_density(full / fade) * full / fade**2 / used
    total = weights.sum()
    moved, square = weights @ _NODES / total, weights @ _NODES**2 / total
    covariance += (square - moved**2 - 1.0) * np.outer(along, along)
    scale = np.array([1 / full, 1 / full, 1.0])
    if e.fade_prior != WIDE_FADE:  # its evidence has a narrow prior in it already
        total *= e.fade_prior[1] / WIDE_FADE[1]
    return total, (e.latest + moved * along) * scale, covariance * np.outer(scale, scale)


def _fulls(e: Explanation, stated: bool) -> list[tuple[float, float]]:
    """Where the cell may be full, and how likely each place is."""
    highest = float(e.soc.max())
    if stated or e.family.kind != "oxide":
        return [(1.0, 1.0)]
    if 0.7 < highest < 0.97:
        return [(1.0, 1.0 - _SHORT_CHARGE_ODDS), (highest, _SHORT_CHARGE_ODDS)]
    return [(max(1.0, highest - 0.005), 1.0)]
