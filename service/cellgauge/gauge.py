"""Measurements in, a snapshot a tick out. No I/O and no clock, so a replay reproduces a drive."""

import math
from collections.abc import Iterator

import numpy as np

from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.methods import build_estimator
from cellgauge.estimate.sampler import Bounds, Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.measurement import Floats, Layout, Measurements
from cellgauge.pack.charge import usable
from cellgauge.snapshot import Cells, Memory, Pack, Snapshot
from cellgauge.ticks import TICK_S, Estimates, Ticks, first

_LARGEST_RATE = 100.0


def plausible(model: CellModel, capacity_ah: float) -> Bounds:
    """Wide enough for an abused cell, narrow enough to catch a sentinel or an open wire."""
    return Bounds(0.5 * model.voltage_min_v, model.voltage_max_v + 0.6, _LARGEST_RATE * capacity_ah)


class Gauge:
    def __init__(
        self,
        layout: Layout,
        model: CellModel,
        *,
        capacity_ah: float | None = None,
        bleed_ohm: float | None = None,
        estimator: EstimatorSettings | None = None,
        every_s: float = TICK_S,
        memory: Memory | None = None,
    ) -> None:
        self.layout = layout
        self._tables = tables = sample(model, capacity_ah)
        self._sampler = Sampler(layout, plausible(model, tables.capacity_ah), bleed_ohm)
        settings = estimator or EstimatorSettings()
        self._estimator = build_estimator(model, tables, layout.series, settings)
        if memory is not None:
            self._estimator.recall(memory)
        self._estimates = empty_estimates(self._sampler.block_ticks, layout.series)
        self._every_s = every_s
        self._interval = -1.0  # the last stretch of `every_s` to have had its snapshot
        self._passed_over: tuple[Ticks, Estimates] | None = None

    def feed(self, measurements: Measurements) -> Iterator[Snapshot]:
        """The snapshots of the ticks that these readings complete. Take them all."""
        for ticks in self._sampler.feed(measurements):
            yield from self._run(ticks)

    def finish(self) -> Iterator[Snapshot]:
        """The last snapshots, once there are no more readings."""
        for ticks in self._sampler.finish():
            yield from self._run(ticks)
        if self._passed_over:
            ticks, estimates = self._passed_over
            self._passed_over = None
            yield self._snapshot(ticks, estimates, len(ticks.time_s) - 1)

    def memory(self) -> Memory:
        return self._estimator.memory()

    def _run(self, ticks: Ticks) -> Iterator[Snapshot]:
        estimates = first(self._estimates, len(ticks.time_s))
        self._estimator.run(ticks, estimates)
        intervals = ticks.time_s // self._every_s
        kept = intervals > np.concatenate(([self._interval], intervals[:-1]))
        self._interval = intervals[-1]
        self._passed_over = None if kept[-1] else (ticks, estimates)
        for t in np.flatnonzero(kept).tolist():
            yield self._snapshot(ticks, estimates, t)

    def _snapshot(self, ticks: Ticks, estimates: Estimates, t: int) -> Snapshot:
        capacity_ah = estimates.capacity_ah[t]
        heard = ~np.isnan(ticks.latest_v[t])
        cells = Cells(
            voltage_v=_frozen(ticks.latest_v[t]),
            temperature_c=_frozen(np.where(heard, ticks.temperature_c[t], math.nan)),
            soc=_frozen(estimates.soc[t].clip(0.0, 1.0)),
            soc_sigma=_frozen(estimates.soc_sigma[t]),
            r0_ohm=_frozen(estimates.r0_ohm[t]),
            capacity_ah=_frozen(capacity_ah),
            capacity_sigma_ah=_frozen(estimates.capacity_sigma_ah[t]),
            soh=_frozen(capacity_ah / self._tables.capacity_ah),
            soh_resistance=_frozen(1.0 / estimates.r0_scale[t]),
            bleed_ah=_frozen(np.full_like(capacity_ah, math.nan)),
            voltage_age_s=_frozen(ticks.age_s[t]),
            stale=ticks.stale[t].copy(),
        )
        charge = usable(estimates.soc[t], estimates.soc_sigma[t], capacity_ah)
        summed_v = math.nan if cells.stale.any() else cells.voltage_v.sum()
        known = charge.emptiest >= 0
        pack = Pack(
            current_a=_known(ticks.current_a[t]),
            voltage_v=_known(ticks.pack_voltage_v[t]) or _known(summed_v),
            soc=charge.soc if known else None,
            soc_sigma=charge.soc_sigma if known else None,
            soh=float(np.nanmin(cells.soh)) if known else None,
            limiting_cell=charge.emptiest + 1 if known else None,
            fullest_cell=charge.fullest + 1 if known else None,
            soc_spread=charge.spread if known else None,
            current_offset_a=float(estimates.offset_a[t]) if known else None,
            net_charge_ah=float(ticks.net_charge_ah[t]),
        )
        counts = self._sampler.counts | self._estimator.counts
        return Snapshot(float(ticks.time_s[t]), pack, cells, counts=counts)


def _frozen(values: Floats) -> Floats:
    values = values.copy()
    values.flags.writeable = False
    return values


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
