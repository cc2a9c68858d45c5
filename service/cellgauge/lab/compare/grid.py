"""Estimators as the command line names them: `ekf/ukf,model=1rc/2rc` stands for four."""

import itertools
import math
from collections.abc import Iterable
from pathlib import Path

from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.settings import validate

USUAL = (
    "joint/coulomb/aekf/ukf",
    "ekf,model=rint/1rc/2rc",
    "ekf,ocv=polynomial",
    "ekf,process_noise=mapped",
    "ekf,health=klintberg/ekf/window-ls/joint-ls",
)
USUAL_FOR_PACKS = (*USUAL, "joint,scope=average")
MOST_ESTIMATORS = 1000


def estimators(specs: Iterable[str]) -> dict[str, EstimatorSettings]:
    """By a name that would choose it alone. Combinations that make no sense are left out."""
    return {name: settings for spec in specs for name, settings in _expanded(spec).items()}


def _expanded(spec: str) -> dict[str, EstimatorSettings]:
    choices, found, refused = _choices(spec), {}, []
    for values in itertools.product(*choices.values()):
        table = dict(zip(choices, values, strict=True))
        try:
            found[_name(table)] = validate(EstimatorSettings, table, Path("--estimator"))
        except InputError as error:
            refused.append((table, error))
    # A value that works in no combination is a mistake, not a gap in the grid.
    working = {pair for name in found for pair in _pairs(name)}
    mistakes = [(len(table.items() - working), reason) for table, reason in refused]
    if mistakes := [mistake for mistake in mistakes if mistake[0]]:
        raise min(mistakes, key=lambda mistake: mistake[0])[1]
    return found


def _pairs(spec: str) -> list[tuple[str, str]]:
    """A word without a key is the method."""
    parts = (part.rpartition("=") for part in spec.casefold().split(",") if part.strip())
    return [(key.strip() or "method", value.strip(" \"'")) for key, _, value in parts]


def _choices(spec: str) -> dict[str, list[str]]:
    pairs = _pairs(spec)
    choices = {key: [value.strip() for value in values.split("/")] for key, values in pairs}
    if len(choices) < len(pairs):
        raise InputError(f"--estimator: '{spec}' gives a key twice. Join choices with /: ekf/ukf.")
    if math.prod(map(len, choices.values())) > MOST_ESTIMATORS:
        raise InputError(
            f"--estimator: over the limit of {MOST_ESTIMATORS} combinations. Use fewer."
        )
    return {"method": [str(EstimatorSettings().method)]} | choices


def _name(table: dict[str, str]) -> str:
    return ",".join(value if key == "method" else f"{key}={value}" for key, value in table.items())
