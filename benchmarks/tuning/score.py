"""How good a set of constants is: figures by group of lives, and the loss that a search cuts."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from benchmarks.ownership.trial import WRONG_BY, WRONG_SIGMAS
from benchmarks.tuning.lives import SCORED_EVERY, Life, Outcome
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.measurement import Floats

Results = list[tuple[Life, Outcome]]


def by_group(lives: Sequence[Life], tuning: Tuning) -> dict[str, Results]:
    groups = defaultdict(list)
    for life in lives:
        groups[life.group].append((life, life.run(tuning)))
    return groups


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def coverage(outcome: Outcome) -> float:
    return float(np.mean(np.abs(outcome.error) <= 2 * outcome.sigma))


def wrong_minutes(outcome: Outcome) -> float:
    wrong = np.abs(outcome.error) > np.maximum(WRONG_BY, WRONG_SIGMAS * outcome.sigma)
    return float(wrong.sum()) * SCORED_EVERY / 60


def loss(groups: dict[str, Results]) -> float:
    """A sum of squared misses. Each grows slowly once large, so that no one life decides."""
    found = []
    for results in groups.values():
        ratios = defaultdict(list)
        for life, outcome in results:
            ratios[life.scenario].append(rms(outcome.error) / life.rmse)
            each = 1 / np.sqrt(len(results))
            found.append(2 * each * np.arcsinh(10 * max(0.96 - coverage(outcome), 0)))
            found.append(each * np.arcsinh(wrong_minutes(outcome) / 5))
            found.append(2 * each * np.arcsinh(np.nan_to_num(outcome.soh_error) / 0.02))
        promised = results[0][0].promised
        for ratio in map(np.mean, ratios.values()):
            found += [np.arcsinh(ratio), promised * 2 * np.arcsinh(15 * max(ratio - 0.93, 0))]
        errors, sigmas = (np.mean([rms(outcome[k]) for _, outcome in results]) for k in (0, 1))
        floor = 0.5 * np.mean([life.rmse for life, _ in results])
        width = sigmas / (errors if promised else max(errors, floor))
        found.append((1 + promised) * np.arcsinh(5 * max(width - 2.3, 0)))
    return float(np.sum(np.square(found)))
