"""The table of docs/learning.md: real cells with `cell = "auto"`, each left out of the prior.

python -m benchmarks.unknown [CELL...]
python -m benchmarks.unknown --fit       a model file from the first trip, scored on the third

The lives and their scoring are those of ../shared/accept/unknown.py, which uses the whole prior.
"""

import importlib
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.learn import prior, search
from cellgauge.learn.learner import saved_model
from cellgauge.measurement import Layout, interleaved
from cellgauge.pack.settings import LimitSettings

ACCEPT = Path(__file__).resolve().parents[2] / "shared/accept"
# The prior's curves that come from each scored cell, or from its twin
OWN_CURVES = {
    "lipo": ("turnigy-graphene",),
    "leaf": ("nissan-leaf",),
    "calce-20r": ("calce-20r",),
    "lg-m50": ("lg-m50", "lg-m50t"),
    "samsung-30q": ("samsung-30q",),
    "lipo-4v35": ("melasta-hv",),
}


class Pack:
    """One cell whose every trip is a new gauge, with the last one's memory."""

    def __init__(self, without: tuple[str, ...], capacity_ah: float, extra: str) -> None:
        self.model = load_cell("auto").model_copy(update={"without": without})
        self.limits = LimitSettings(voltage_max_v=float(extra.split("=")[1]) if extra else None)
        self.capacity_ah, self.memory = capacity_ah, None

    def drive(self, trip, every_s: float, keep: bool = False) -> SimpleNamespace:
        gauge = Gauge(
            Layout.plain(1),
            self.model,
            capacity_ah=self.capacity_ah,
            limits=self.limits,
            every_s=max(every_s, 60),
            memory=self.memory,
        )
        seen = [s for batch in interleaved(*vars(trip).values()) for s in gauge.feed(batch)]
        seen += gauge.finish()
        self.memory = gauge.memory() if keep else self.memory
        rows = np.array([(s.time_s, s.pack.soc, s.pack.soc_sigma, s.pack.soh) for s in seen], float)
        columns = dict(zip(("time_s", "soc", "soc_sigma", "soh"), rows.T, strict=True))
        return SimpleNamespace(pack=columns, last=lambda name: columns[name][-1])


def lives():
    with patch.object(sys, "path", [str(ACCEPT), *sys.path]):
        return importlib.import_module("unknown")


def live(name: str, life: str) -> tuple[str, float, list[str]]:
    """A line of figures, the RMSE after learning, and the targets missed."""

    def pack(_: str, capacity_ah: float, extra: str) -> Pack:
        return Pack(OWN_CURVES.get(name, ()), capacity_ah, extra)

    with patch.object(lives(), "Pack", pack):
        return lives().live(name, lives().CELLS[name], life)


def fitted_once(name: str) -> str:
    """As `fit --config` does. The third trip starts afresh from 60 %, with that fixed model."""
    accept, cell = lives(), lives().CELLS[name]
    pack = Pack(OWN_CURVES.get(name, ()), cell.capacity_ah, cell.extra)
    pack.drive(cell.trip(cell.parts[0])[0], 3600, keep=True)
    with patch.object(search, "families", partial(_families_without, pack.model.without)):
        pack.model, pack.memory = saved_model(pack.memory.arrays, cell.capacity_ah).model, None
    trip, soc = cell.trip(cell.parts[2])
    later = accept.rows(trip, soc, slice(accept.falls_to(soc, accept.PART_CHARGED_SOC), None))
    error, sigma = accept.errors(pack.drive(later[0], 60), *later)
    inside = np.mean(abs(error) <= 2 * sigma)
    return f"{name:16}RMSE {accept.rms(error):4.1f}  sigma {accept.rms(sigma):4.1f}  {inside:4.0%}"


def _families_without(without, full_v, _):
    return prior.families(full_v, without)


def main(names: list[str]) -> None:
    rmses, short = [], 0
    for name in names or lives().CELLS:
        for life in lives().LEARNT_RMSE:
            line, rmse, misses = live(name, life)
            print(line, flush=True)
            rmses.append(rmse)
            short += bool(misses)
    print(f"{short} of {len(rmses)} fall short; RMSE {np.mean(rmses):.1f}, worst {max(rmses):.1f}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--fit"]:
        print(*map(fitted_once, lives().CELLS), sep="\n")
    else:
        main(sys.argv[1:])
