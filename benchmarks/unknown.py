"""The table of docs/learning.md: real cells with `cell = "auto"`, each left out of the prior.

python -m benchmarks.unknown [CELL...]

The lives and their scoring are those of ../shared/accept/unknown.py, which uses the whole prior.
"""

import importlib
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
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
    main(sys.argv[1:])
