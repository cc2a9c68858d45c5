"""The default estimator behind the gauge's interface."""

import math
from itertools import combinations_with_replacement
from typing import Any, cast

import numpy as np
from numba import typeof

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import History
from cellgauge.estimate.joint.fast import R0_COVARIANCE, TAU_COVARIANCE
from cellgauge.estimate.joint.state import (
    LEARNT,
    NEW,
    STATES,
    WAKING,
    At,
    columns,
    entry,
    fresh,
    set_columns,
)
from cellgauge.estimate.joint.step import run
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.measurement import Floats
from cellgauge.snapshot import Memory
from cellgauge.ticks import Estimates, Ticks

# The rows that are saved, by the names that they have in a state file
_SAVED = {name: row for row, name in enumerate(At._fields[:LEARNT])} | {
    f"covariance.{At._fields[i]}.{At._fields[j]}": entry(i, j)
    for i, j in combinations_with_replacement(range(STATES), 2)
}
_SAVED_FOR_STRING = "rate", "unproven_soc", "whole_fade", "bypass_odds"
# The leader's, as rivals are drawn from it before it has a reading
_SAVED_FOR_LEADER = "by_soc", "by_offset", "ageing"
_IDLE = "lowest_idle", "highest_idle"
_OWN_MARK = "covariance.soc.soc"  # no other method saves it
_OTHERS_SOC_SIGMA = 0.02  # at least: the papers' filters are too sure of themselves


class JointEstimator:
    def __init__(
        self, tables: Tables, cells: int, settings: EstimatorSettings, tuning: Tuning | None = None
    ) -> None:
        self._tuning = tuning or Tuning()
        self._filter = fresh(tables, cells, self._tuning, settings.assumed_temperature_c)
        self._run: Any = None
        string = self._filter.string
        string["initial_soc"] = math.nan if settings.initial_soc is None else settings.initial_soc
        string["voltage_sigma_v"] = settings.voltage_sigma_v

    def run(self, ticks: Ticks, out: Estimates) -> None:
        # Finding the arguments' types again would be a third of a live tick, and they never change.
        if self._run is None:
            self._run = cast(Any, run).compile(tuple(map(typeof, (self._filter, ticks, out))))
        self._run(self._filter, ticks, out)

    @property
    def counts(self) -> dict[str, int]:
        string = self._filter.string[0]
        return {"filter_restart": int(string["non_finite"]), "soc_reset": int(string["lost_track"])}

    def align(self, soc: float, fade: float) -> None:
        """Move the cells together to a median that is known better from elsewhere.

        The model is then the median cell's own, and the rivals are dropped. No more moves are
        proposed: their uncertainty is the string's, and would loosen how the cells differ.
        """
        cells, blocks = columns(self._filter), self._filter.blocks["cells"]
        if (known := cells[At.stage] != NEW).any():
            middle = np.median(cells[:, known], axis=1)[:, None]
            blocks[:, At.soc] += soc - middle[At.soc]
            blocks[:, At.fade] *= fade / middle[At.fade]
            blocks[:, At.r0_scale] /= middle[At.r0_scale]
            blocks[:, At.polarisation] -= middle[At.polarisation]
            blocks[:, At.seen_s] = -math.inf  # or the move would pass for a step in voltage
            blocks[-1, At.stage, 1:] = NEW
            self._filter.string["signs"]["expected_v"] = math.nan
            self._filter.string["aligned"] = True

    def memory(self) -> Memory:
        cells, string, tables = columns(self._filter), self._filter.string[0], self._filter.tables
        cells = np.where(cells[At.stage] == NEW, math.nan, cells)
        # The rivals are saved as what they add to the variances (33).
        cells[entry(At.soc, At.soc)] += string["extra_soc_variance"]
        cells[entry(At.fade, At.fade)] += string["extra_fade_variance"]
        cells[entry(At.offset, At.offset)] += string["extra_offset_variance"]
        bypassed = cells[At.bypassed] == 1.0
        for state in range(STATES):
            cells[entry(state, At.offset), bypassed] = string["offset_variance"] * (
                state == At.offset
            )
        cells[At.offset, bypassed] = string["offset"]
        saved = {name: cells[row] for name, row in _SAVED.items()}
        saved["soc_sigma"] = np.sqrt(cells[entry(At.soc, At.soc)])
        saved["capacity_ah"] = tables.capacity_ah / saved.pop("fade")
        pack = dict(zip(History._fields, string["history"].tolist(), strict=True))
        pack["hysteresis_range"] = float(self._filter.blocks["cells"][-1, At.hysteresis_range, 0])
        for name in _IDLE:
            if math.isfinite(string[f"{name}_rate"]):
                pack[f"{name}_a"] = float(string[f"{name}_rate"]) * tables.capacity_ah
        pack |= {name: float(string[name]) for name in _SAVED_FOR_STRING}
        leader = self._filter.blocks["cells"][-1, :, 0]
        pack |= {
            name: float(np.nan_to_num(leader[getattr(At, name)])) for name in _SAVED_FOR_LEADER
        }
        pack["current_offset_a"] = float(string["offset"]) * tables.capacity_ah
        return Memory(saved, pack)

    def recall(self, memory: Memory) -> None:
        cells, string, tables = columns(self._filter), self._filter.string[0], self._filter.tables
        unsaved = math.nan if _OWN_MARK in memory.cells else 0.0
        for name, row in _SAVED.items():
            cells[row] = memory.cells.get(name, unsaved)
        if _OWN_MARK not in memory.cells:
            _with_priors(cells, memory, self._tuning, tables)
        cells[At.fade] = tables.capacity_ah / memory.cells.get("capacity_ah", math.nan)
        whole = np.isfinite(cells).all(axis=0)
        cells[At.stage] = np.where(whole, WAKING, NEW)
        cells[At.rest_variance], cells[At.error_span] = cells[At.held_variance], math.inf
        cells[At.hysteresis] = memory.pack.get("hysteresis", 0.0)
        cells[At.hysteresis_range] = memory.pack.get("hysteresis_range", 1.0)
        set_columns(self._filter, cells)
        for name in _SAVED_FOR_LEADER:
            self._filter.blocks["cells"][:, getattr(At, name)] = memory.pack.get(name, 0.0)
        if whole.any():
            string["history"] = [memory.pack.get(name, 0.0) for name in History._fields]
            self._filter.blocks["cells"][-1, At.hysteresis_range] = cells[At.hysteresis_range, 0]
            for name in _IDLE:
                string[f"{name}_rate"] = memory.pack.get(f"{name}_a", math.nan) / tables.capacity_ah
            for name in _SAVED_FOR_STRING:
                string[name] = memory.pack.get(name, 0.0)
            string["offset"] = memory.pack.get("current_offset_a", 0.0) / tables.capacity_ah


def _with_priors(cells: Floats, memory: Memory, tuning: Tuning, tables: Tables) -> None:
    """Give what another method has learnt the covariances of a new start."""
    sigmas = {
        At.soc: np.maximum(memory.cells.get("soc_sigma", math.nan), _OTHERS_SOC_SIGMA),
        At.fade: math.hypot(tuning.capacity_sigma, tuning.unfitted_sigma * tables.load_error),
        At.offset: tuning.offset_sigma,
        At.polarisation: tuning.polarisation_sigma * tables.load_error,
    }
    for state, sigma in sigmas.items():
        cells[entry(state, state)] = np.square(sigma)
    cells[At.r0_scale] = memory.cells.get("r0_scale", 1.0)
    cells[At.r0_covariance], cells[At.tau_covariance] = R0_COVARIANCE, TAU_COVARIANCE
    cells[At.held_variance] = tuning.error_floor_v**2
