"""The papers' methods behind the gauge's interface."""

import math
from typing import get_args

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.model import CellModel
from cellgauge.cell.plain.tables import sample_plain
from cellgauge.estimate.classic.state import (
    CAPACITY_RANGE,
    CAPACITY_SIGMA,
    CELL,
    NEW,
    NO_HEALTH,
    R0_SCALE_RANGE,
    RECALLED,
    STRING,
    Filter,
)
from cellgauge.estimate.classic.step import run
from cellgauge.estimate.settings import EstimatorSettings, Health, Method, Model, ProcessNoise
from cellgauge.snapshot import Memory
from cellgauge.ticks import Estimates, Ticks

_BRANCH_NAMES = ("fast_decay_shift", "fast_gain_shift", "fast_noise_term")


class ClassicEstimator:
    def __init__(
        self, model: CellModel, tables: Tables, cells: int, settings: EstimatorSettings
    ) -> None:
        chosen = settings.variant
        branches = get_args(Model).index(chosen.model)
        self.filter = Filter(
            cells=np.zeros(cells, CELL),
            string=np.zeros(1, STRING),
            tables=sample_plain(model, branches, chosen.ocv, chosen.ocv_degree),
            method=get_args(Method).index(chosen.method),
            process_noise=get_args(ProcessNoise).index(chosen.process_noise),
            health=get_args(Health).index(chosen.health),
            capacity_ah=tables.capacity_ah,
            efficiency=float(tables.efficiency),
            hysteresis_span=float(tables.hysteresis_span),
            initial_soc=math.nan if settings.initial_soc is None else float(settings.initial_soc),
            voltage_sigma_v=settings.voltage_sigma_v,
        )
        self.filter.cells["temperature_c"] = settings.assumed_temperature_c

    def run(self, ticks: Ticks, out: Estimates) -> None:
        run(self.filter, ticks, out)

    @property
    def counts(self) -> dict[str, int]:
        string = self.filter.string[0]
        return {"filter_restart": int(string["non_finite"]), "soc_reset": int(string["lost_track"])}

    def memory(self) -> Memory:
        cells, capacity_ah = self.filter.cells, self.filter.capacity_ah
        known = np.where(cells["stage"] == NEW, math.nan, 1.0)
        saved = {
            "soc": known * cells["soc"],
            "soc_sigma": np.sqrt(known * cells["pss"]),
            "capacity_ah": known * cells["capacity"] * capacity_ah,
            "capacity_sigma_ah": np.sqrt(known * cells["capacity_variance"]) * capacity_ah,
            "r0_scale": known * cells["r0_scale"],
        }
        saved |= {name: known * cells["theta"][:, k] for k, name in enumerate(_BRANCH_NAMES)}
        return Memory(saved, {"hysteresis": float(self.filter.string["history"][0, -1])})

    def recall(self, memory: Memory) -> None:
        cells, capacity_ah = self.filter.cells, self.filter.capacity_ah
        missing = np.full(len(cells), math.nan)
        cells["soc"] = memory.cells.get("soc", missing)
        cells["pss"] = memory.cells.get("soc_sigma", missing) ** 2
        cells["stage"] = np.where(np.isfinite(cells["soc"]) & (cells["pss"] > 0), RECALLED, NEW)
        self.filter.string["history"][0, -1] = memory.pack.get("hysteresis", 0.0)

        def learnt(name: str, otherwise: float) -> np.ndarray:
            """A method that learns no health would be stuck with another's for ever."""
            saved = missing if self.filter.health == NO_HEALTH else memory.cells.get(name, missing)
            return np.where(np.isfinite(saved), saved, otherwise)

        sigma = learnt("capacity_sigma_ah", CAPACITY_SIGMA * capacity_ah) / capacity_ah
        cells["capacity"] = (learnt("capacity_ah", capacity_ah) / capacity_ah).clip(*CAPACITY_RANGE)
        cells["capacity_variance"] = sigma**2
        cells["r0_scale"] = learnt("r0_scale", 1.0).clip(*R0_SCALE_RANGE)
        cells["theta"] = np.column_stack([learnt(name, 0.0) for name in _BRANCH_NAMES])
