"""The figures of merit. Errors are the estimate less the reference, as fractions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Floats

UNSCORED_S = 300.0  # at the start, or half of a shorter run
SETTLED_ERROR = 0.02
SETTLED_FOR_S = 300.0


class Score(NamedTuple):
    rmse: float
    mean: float
    deviation: float
    worst: float
    settling_s: float  # infinite if it never settles
    coverage: float  # the share of errors within two reported sigma
    sigma: float  # the reported one, as a root mean square
    blank: float  # the share of ticks without an estimate, which the rest leave out


def score(elapsed_s: Floats, error: Floats, sigma: Floats) -> Score:
    """`error` and `sigma` are [tick, cell]."""
    settling_s = _settling_s(elapsed_s, np.abs(error).max(axis=1))
    scored = elapsed_s >= min(UNSCORED_S, elapsed_s[-1] / 2)
    error, sigma = error[scored], sigma[scored]
    known = np.isfinite(error) & np.isfinite(sigma)
    if not known.any():
        return Score(math.inf, math.nan, math.nan, math.inf, math.inf, 0.0, math.nan, 1.0)
    error, sigma = error[known], sigma[known]
    return Score(
        rmse=math.sqrt(np.mean(error**2)),
        mean=float(error.mean()),
        deviation=float(error.std()),
        worst=float(np.abs(error).max()),
        settling_s=settling_s,
        coverage=float(np.mean(np.abs(error) <= 2 * sigma)),
        sigma=math.sqrt(np.mean(sigma**2)),
        blank=float(np.mean(~known)),
    )


def overall(scores: Sequence[Score]) -> Score:
    """The mean over runs, each counting once; but the worst error and the slowest settling."""
    mean, most = (Score(*summary(scores, axis=0).tolist()) for summary in (np.mean, np.max))
    return mean._replace(worst=most.worst, settling_s=most.settling_s)


def _settling_s(elapsed_s: Floats, error: Floats) -> float:
    """When the error first comes within bounds to stay, for a while or until the end."""
    edges = np.flatnonzero(np.diff(error <= SETTLED_ERROR, prepend=False, append=False))
    from_s, until_s = elapsed_s[edges[::2]], np.r_[elapsed_s, math.inf][edges[1::2]]
    return float(from_s[until_s - from_s >= SETTLED_FOR_S].min(initial=math.inf))
