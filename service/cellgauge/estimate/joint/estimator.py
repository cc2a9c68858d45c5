"""The default estimator behind the gauge's interface."""

import math
from itertools import combinations_with_replacement

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import History
from cellgauge.estimate.joint.state import (
    NEW,
    SOC,
    STATE_NAMES,
    STATES,
    WAKING,
    Filter,
    fresh,
)
from cellgauge.estimate.joint.step import run
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.measurement import Floats
from cellgauge.snapshot import Memory
from cellgauge.ticks import Estimates, Ticks

_LEARNT = ("r0_scale", "r0_covariance", "tau_shift", "tau_covariance", "held_variance")
_COVARIANCES = {
    f"covariance.{STATE_NAMES[i]}.{STATE_NAMES[j]}": (i, j)
    for i, j in combinations_with_replacement(range(STATES), 2)
}


class JointEstimator:
    def __init__(self, tables: Tables, cells: int, settings: EstimatorSettings) -> None:
        guess = math.nan if settings.initial_soc is None else settings.initial_soc
        state = fresh(cells, settings.assumed_temperature_c)
        self._filter = Filter(*state, tables, Tuning(), guess, settings.voltage_sigma_v)

    def run(self, ticks: Ticks, out: Estimates) -> None:
        run(self._filter, ticks, out)

    @property
    def counts(self) -> dict[str, int]:
        string = self._filter.string[0]
        return {"filter_restart": int(string["non_finite"]), "soc_reset": int(string["lost_track"])}

    def _views(self) -> dict[str, Floats]:
        """Every stored array, by name, as a view of the state."""
        cells = self._filter.cells
        views = {name: cells["x"][:, k] for k, name in enumerate(STATE_NAMES)}
        views |= {name: cells["p"][:, i, j] for name, (i, j) in _COVARIANCES.items()}
        return views | {name: cells[name] for name in _LEARNT}

    def memory(self) -> Memory:
        cells, string, tables = self._filter.cells, self._filter.string[0], self._filter.tables
        known = np.where(cells["stage"] == NEW, math.nan, 1.0)
        saved = {name: known * view for name, view in self._views().items()}
        saved["soc_sigma"] = np.sqrt(known * cells["p"][:, SOC, SOC])
        saved["capacity_ah"] = tables.capacity_ah / saved.pop("fade")
        pack = dict(zip(History._fields, string["history"].tolist(), strict=True))
        pack["hysteresis_range"] = float(string["hysteresis_range"])
        pack["rate"] = float(string["rate"])
        pack["current_offset_a"] = float(string["offset"]) * tables.capacity_ah
        return Memory(saved, pack)

    def recall(self, memory: Memory) -> None:
        cells, string, tables = self._filter.cells, self._filter.string[0], self._filter.tables
        missing = np.full(len(cells), math.nan)
        saved = {name: memory.cells.get(name, missing) for name in self._views()}
        saved["fade"] = tables.capacity_ah / memory.cells.get("capacity_ah", missing)
        whole = np.isfinite(list(saved.values())).all(axis=0)
        for name, view in self._views().items():
            view[whole] = saved[name][whole]
        cells["stage"][whole] = WAKING
        cells["rest_variance"] = cells["held_variance"]
        if whole.any():
            string["history"] = [memory.pack.get(name, 0.0) for name in History._fields]
            string["hysteresis_range"] = memory.pack.get("hysteresis_range", 1.0)
            string["rate"] = memory.pack.get("rate", 0.0)
            string["offset"] = memory.pack.get("current_offset_a", 0.0) / tables.capacity_ah
