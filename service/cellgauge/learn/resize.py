"""When a parallel string drops out, the resistance rises just as the capacity falls (L4)."""

import numpy as np

from cellgauge.learn.circuit import Response
from cellgauge.learn.evidence import RESIZED, Evidence
from cellgauge.measurement import Floats, Ints

_PLAIN_SWING_V = 0.01
_LEAST_STEP = 0.18  # one string in six
_STEP_NEEDS, _STEP_SEEN_IN = 3, 30  # summaries
_STEP_ABOVE_SOC = 0.2  # below it, the resistance rises anyway


def swelling(evidence: Evidence, response: Response) -> Floats:
    """For each summary that swung, the logarithm of its resistance over the model's, or NaN."""
    expected_v = np.vecdot(evidence.swing_loads, response.per_rate_v[evidence.swung])
    rows = len(evidence.rows)
    found = np.bincount(evidence.swung, evidence.swings_v * expected_v, rows)
    expected = np.bincount(evidence.swung, expected_v**2, rows)
    return np.where(expected > _PLAIN_SWING_V**2, np.log(found / expected), np.nan)


def sizes(links: Ints, swollen: Floats) -> Floats:
    """Each summary's load per cell, over the latest's for the same current."""
    found = np.ones(len(links))
    resized = np.flatnonzero(links == RESIZED).tolist()
    for before, n, after in zip([0, *resized], resized, [*resized[1:], None], strict=False):
        sides = [side[~np.isnan(side)] for side in (swollen[before:n], swollen[n:after])]
        if len(sides[0]) and len(sides[1]):
            found[:n] *= np.exp(np.median(sides[0]) - np.median(sides[1]))
    return found


def step_at(swollen: Floats, soc: Floats, links: Ints) -> int:
    """The summary from which the resistance has lately been plainly different, or 0."""
    shown = np.flatnonzero(~np.isnan(swollen) & (soc > _STEP_ABOVE_SOC))[-_STEP_SEEN_IN:]
    before = np.arange(_STEP_NEEDS, len(shown) - _STEP_NEEDS + 1)
    if not len(before):
        return 0
    sums, after = swollen[shown].cumsum(), len(shown) - before
    steps = np.abs((sums[-1] - sums[before - 1]) / after - sums[before - 1] / before)
    k = int(np.argmax(steps * np.sqrt(before * after)))
    scatter = np.abs(np.diff(swollen[shown])).mean()
    plain = steps[k] > max(_LEAST_STEP, 2.0 * scatter)
    return int(shown[before[k]]) if plain and links[shown[before[k]]] != RESIZED else 0
