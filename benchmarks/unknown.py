"""The table of docs/learning.md: real cells with `cell = "auto"`, each left out of the prior.

python -m benchmarks.unknown [CELL...]
python -m benchmarks.unknown --more      three other cells, and four of those on other trips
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
    "samsung-30t": ("samsung-30t",),
    "panasonic": ("panasonic-18650pf",),
    "a123": ("a123-lfp",),
}
# The capacity, folder and trips of each. A name's second word marks other trips of a cell above.
MORE = {
    "samsung-30t": (3.0, "samsung_30t", "mixed1_25 us06_10 hwfet_25"),
    "panasonic": (2.9, "panasonic_18650pf", "cycle1_25 cycle2_25 us06_25"),
    "a123": (2.06, "a123_plett_lfp", "dyn_25 ocv_discharge_25 dyn_15"),
    "lipo again": (4.706, "turnigy_graphene_lipo", "hwfet_25 hwfet_0 hwfet_40"),
    "lg-m50 again": (4.945, "lg_m50", "rate1_25 rate1p5_45 rate0p5_10"),
    "calce-20r again": (2.04, "calce_inr18650_20r", "fuds_45 fuds_25 dst_0"),
    "lfp again": (2.074, "lfp_18650_2ah", "drivecycle_25 2c_25 co2_25"),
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
        return Pack(OWN_CURVES.get(name.split()[0], ()), capacity_ah, extra)

    accept = lives()
    if (cell := accept.CELLS.get(name)) is None:
        capacity_ah, folder, trips = MORE[name]
        parts = accept.whole(accept.IN / folder, *trips.split())
        cell = accept.Cell(capacity_ah, parts, flat="lfp" in folder)
    with patch.object(accept, "Pack", pack):
        return accept.live(name, cell, life)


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
        main(list(MORE) if sys.argv[1:] == ["--more"] else sys.argv[1:])
