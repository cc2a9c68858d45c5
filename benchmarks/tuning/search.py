"""Coordinate descent on the logs of the constants.

A rival's takeover makes the loss jump, so it has no useful gradient.
"""

from collections.abc import Iterator, Sequence

from benchmarks.tuning.lives import Life
from benchmarks.tuning.score import by_group, loss
from cellgauge.estimate.joint.tuning import Tuning

_FACTOR = 1.45  # in the first round; later ones take finer steps
_WORTH = 0.003  # the share of the loss that a step must gain, so that it does not chase noise


def search(lives: Sequence[Life], tuning: Tuning, rounds: int) -> Iterator[tuple[Tuning, float]]:
    """The constants and their loss, at first and after each gain."""
    best = loss(by_group(lives, tuning))
    yield tuning, best
    for round_ in range(rounds):
        for name in (name for name in reversed(Tuning._fields) if "_walk_" not in name):
            factor = _FACTOR ** ((3 if name.endswith("_odds") else 1) / (1 + 0.5 * round_))
            for step in factor, 1 / factor:
                before = tuning
                while True:
                    tried = tuning._replace(**{name: float(f"{getattr(tuning, name) * step:.2g}")})
                    found = loss(by_group(lives, tried))
                    if found > (1 - _WORTH) * best:
                        break
                    tuning, best = tried, found
                    yield tuning, best
                if tuning is not before:
                    break
