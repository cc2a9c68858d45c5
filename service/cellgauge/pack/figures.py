"""Builds the figures of a snapshot from one tick, in one compiled call."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables
from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats, Ints, Layout
from cellgauge.pack.charge import LARGEST_HEALTH, balance, least_health, usable
from cellgauge.pack.energy import until_empty, until_full_s
from cellgauge.pack.envelope import Envelope, with_room_for_unseen
from cellgauge.pack.forecast import Moment
from cellgauge.pack.limits import find_limits
from cellgauge.pack.naming import cell_beside, number
from cellgauge.snapshot import HORIZONS_S, Cells, Limit, Pack
from cellgauge.ticks import Estimates, Ticks

# The rows of the cells' table, in the order of their fields in Cells.
_VOLTAGE, _TEMPERATURE, _SOC, _SOC_SIGMA, _R0, _CAPACITY, _CAPACITY_SIGMA = range(7)
_SOH, _SOH_RESISTANCE, _BLEED, _AGE, _ROWS = range(7, 12)
_PACK_FIELDS = (
    *("current_a", "voltage_v", "soc", "soc_sigma", "soh", "limiting_cell", "fullest_cell"),
    *("soc_spread", "displayed_soc", "energy_left_wh", "time_to_empty_s", "time_to_full_s"),
    *("balancing_gain_ah", "current_offset_a", "net_charge_ah"),
)
_UNSEEN_SOC_SIGMA = 0.02  # of an extreme cell that the pack does not tell
_PACK = np.dtype([(name, "f8") for name in _PACK_FIELDS])


class Figures:
    def __init__(self, tables: Tables, envelope: Envelope, layout: Layout) -> None:
        self._tables, self._envelope = tables, with_room_for_unseen(envelope, layout)
        self._layout, self._partial = layout, self._envelope is not envelope
        thermistors = range(len(layout.thermistor_names))
        self._beside = np.array([cell_beside(layout, k) for k in thermistors], np.int64)
        self._pack = np.zeros(1, _PACK)
        self._limits = np.zeros((len(HORIZONS_S), 2, 3))

    def at(
        self, ticks: Ticks, estimates: Estimates, trends: NDArray[Any], t: int, sound: bool
    ) -> tuple[Pack, Cells, tuple[Limit, ...]]:
        """`sound` is false while a fault in the readings is present."""
        table, stale = np.empty((_ROWS, ticks.stale.shape[1])), ticks.stale[t].copy()
        now = Moment(self._tables, ticks, estimates, t, self._envelope.assumed_temperature_c)
        _work_out(now, self._envelope, self._beside, trends, sound, table, self._pack, self._limits)
        if self._partial:
            self._pack["soc_sigma"] = np.hypot(self._pack["soc_sigma"], _UNSEEN_SOC_SIGMA)
            self._pack["soc_spread"] = self._pack["balancing_gain_ah"] = table[_BLEED] = math.nan
        table.flags.writeable = stale.flags.writeable = False

        pack = {
            name: None if math.isnan(value) else value
            for name, value in zip(_PACK_FIELDS, self._pack.item(), strict=True)
        }
        for name in ("limiting_cell", "fullest_cell"):
            pack[name] = self._number(pack[name])
        limits = tuple(
            Limit(
                horizon_s,
                out[0],
                out[1],
                self._number(out[2]),
                into[0],
                into[1],
                self._number(into[2]),
            )
            for horizon_s, (out, into) in zip(HORIZONS_S, self._limits.tolist(), strict=True)
        )
        arrays: list[Any] = [*table, stale]
        return Pack(**pack), Cells(*arrays), limits  # type: ignore[arg-type]

    def _number(self, index: float | None) -> int | None:
        return None if index is None else number(self._layout, int(index))


@kernel
def _work_out(
    now: Moment,
    envelope: Envelope,
    beside: Ints,
    trends: NDArray[Any],
    sound: bool,
    table: Floats,
    packs: NDArray[Any],
    limits: Floats,
) -> None:
    ticks, estimates, t = now.ticks, now.estimates, now.t
    pack, trend = packs[0], trends[t]
    summed_v, weakest, heard = _tabulate(now, envelope, table)
    soc, soc_sigma, capacity_ah = estimates.soc[t], estimates.soc_sigma[t], estimates.capacity_ah[t]

    pack.current_a, pack.net_charge_ah = ticks.current_a[t], ticks.net_charge_ah[t]
    if table.shape[1] < envelope.series or envelope.mean >= 0:
        summed_v = math.nan
    pack.voltage_v = ticks.pack_voltage_v[t] if ticks.pack_voltage_v[t] > 0.0 else summed_v
    pack.balancing_gain_ah = balance(soc, soc_sigma, capacity_ah, table[_BLEED])
    pack.displayed_soc = trend.displayed_soc
    heard &= ticks.thermal[t].missing < 0 and not math.isnan(pack.current_a)
    find_limits(now, envelope, beside, sound and heard, limits)

    charge = usable(soc, soc_sigma, capacity_ah)
    known = 1.0 if charge.emptiest >= 0 else math.nan
    pack.soc, pack.soc_sigma = known * charge.soc, known * charge.soc_sigma
    pack.soh, pack.soc_spread = known * weakest, known * charge.spread
    pack.limiting_cell, pack.fullest_cell = charge.emptiest, charge.fullest
    pack.current_offset_a = known * estimates.offset_a[t]
    pack.energy_left_wh = pack.time_to_empty_s = pack.time_to_full_s = math.nan
    if charge.emptiest >= 0:
        pack.energy_left_wh, pack.time_to_empty_s = until_empty(now, envelope, trend)
        pack.time_to_full_s = until_full_s(now, envelope, trend, charge.fullest)


@step
def _tabulate(now: Moment, envelope: Envelope, table: Floats) -> tuple[float, float, bool]:
    """Fill the cells' table.

    Return their summed voltage, NaN if one is stale, their lowest SoH, and whether every cell that
    may set a limit is being heard.
    """
    ticks, estimates, t, new_ah = now.ticks, now.estimates, now.t, now.tables.capacity_ah
    summed_v, weakest, heard = 0.0, math.nan, True
    for c in range(table.shape[1]):
        latest_v, soc = ticks.latest_v[t, c], estimates.soc[t, c]
        table[_VOLTAGE, c], table[_AGE, c] = latest_v, ticks.age_s[t, c]
        unknown = math.isnan(latest_v) or ticks.borrowed[t, c]
        table[_TEMPERATURE, c] = math.nan if unknown else ticks.temperature_c[t, c]
        table[_SOC, c] = 0.0 if soc < 0.0 else 1.0 if soc > 1.0 else soc
        table[_SOC_SIGMA, c] = estimates.soc_sigma[t, c]
        table[_R0, c] = estimates.r0_ohm[t, c]
        table[_CAPACITY, c] = estimates.capacity_ah[t, c]
        table[_CAPACITY_SIGMA, c] = estimates.capacity_sigma_ah[t, c]
        least = least_health(table[_CAPACITY, c], table[_CAPACITY_SIGMA, c], new_ah)
        table[_SOH, c] = soh = math.nan if least > LARGEST_HEALTH else table[_CAPACITY, c] / new_ah
        table[_SOH_RESISTANCE, c] = 1.0 / estimates.r0_scale[t, c]
        summed_v += math.nan if ticks.stale[t, c] else latest_v
        weakest = soh if soh < weakest or math.isnan(weakest) else weakest
        between = c == envelope.mean and table.shape[1] == 3
        heard &= between or not (ticks.stale[t, c] or math.isnan(soc))
    return summed_v, weakest, heard
