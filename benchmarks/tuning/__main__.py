"""Searches for the default estimator's constants, or shows what each of its terms buys.

python -m benchmarks.tuning search [--rounds N]    starts from the present constants
python -m benchmarks.tuning ablate
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.tuning.lives import Life, searched_on
from benchmarks.tuning.score import by_group, coverage, loss, rms
from benchmarks.tuning.search import search
from cellgauge.estimate.joint.tuning import Tuning

_NONE = 1e-30  # not zero, which has no logarithm and is no variance
ABLATIONS = {
    "Nothing": "",
    "Capacity state": "capacity_sigma capacity_walk_per_cycle used_odds missized_odds",
    "Offset state": "offset_sigma offset_walk_per_hour offset_odds",
    "Polarisation state": "polarisation_sigma polarisation_walk_per_cycle",
    "Rival: used cells": "used_odds",
    "Rival: misstated size": "missized_odds",
    "Rival: biased sensor": "offset_odds",
    "Rivals: faults while running": "fault_odds",
    **{
        f"`{name}`": name
        for name in Tuning._fields
        if "error" in name or name.startswith(("untested", "past", "unfitted"))
        if name not in ("error_slope_v", "error_slack")  # the filter divides by these
    },
}


def ablate(lives: Sequence[Life]) -> None:
    print("| Without | Loss | RMSE over its aim | In 2σ |\n|---|--:|--:|--:|")
    for title, names in ABLATIONS.items():
        groups = by_group(lives, Tuning()._replace(**dict.fromkeys(names.split(), _NONE)))
        rmse = np.mean([np.mean([rms(o.error) / x.rmse for x, o in g]) for g in groups.values()])
        inside = np.mean([np.mean([coverage(o) for _, o in g]) for g in groups.values()])
        print(f"| {title} | {loss(groups):.0f} | {rmse:.2f} | {100 * inside:.0f} % |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("task", choices=("search", "ablate"))
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--months", type=int, default=10)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/cells"))
    options = parser.parse_args()
    lives = searched_on(options.data, options.months)
    if options.task == "ablate":
        ablate(lives)
    else:
        for tuning, found in search(lives, Tuning(), options.rounds):
            print(f"{found:.1f}: {tuning}", flush=True)


if __name__ == "__main__":
    main()
