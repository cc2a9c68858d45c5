"""Gathers readings that arrive at any rate and in any phase into one-second ticks."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import kernel, step
from cellgauge.estimate.current import (
    SENSOR,
    current_at,
    hold_s,
    integrate,
    read_current,
    watch_for_sticking,
)
from cellgauge.measurement import Flags, Floats, Ints, Layout, Measurements, Quantity
from cellgauge.ticks import TICK_S, Ticks, first

_SLOWEST_CELL_S = 40.0
_STALE_AFTER_S = 3.0  # and after three of the cell's usual periods
_TEMPERATURE_LASTS_S = 120.0
_TEMPERATURE_RANGE_C = (-49.0, 125.0)
_BLOCK_VALUES = 8192  # ticks times cells: small enough that a block stays in the CPU's cache

_COUNTS = (
    "invalid_reading",
    "implausible_current",
    "implausible_voltage",
    "implausible_temperature",
)
_CLOCK = np.dtype(
    [(name, "f8") for name in ("tick_end_s", "off_s", "heard_s", "pack_v", "pack_v_s")]
    + [(name, "i8") for name in _COUNTS]
)
_CELL = np.dtype(
    [(name, "f8") for name in ("readings", "sum_v", "sum_a", "sum_sigma_a", "sum_s")]
    + [(name, "f8") for name in ("latest_v", "latest_s", "previous_v", "previous_s", "period_s")]
    + [("balancing", "?"), ("implausible", "?")],
    align=True,
)
_THERMISTOR = np.dtype([("latest_c", "f8"), ("latest_s", "f8")])


class Bounds(NamedTuple):
    """Beyond these a reading is a sensor's fault, not the battery's state."""

    lowest_v: float
    highest_v: float
    largest_a: float


class _State(NamedTuple):
    clock: NDArray[Any]
    sensor: NDArray[Any]
    cells: NDArray[Any]
    thermistors: NDArray[Any]
    wired: Ints  # every cell's thermistors, one cell after another
    wired_from: Ints  # where each cell's begin
    bounds: Bounds
    bleed_ohm: float


class Sampler:
    def __init__(self, layout: Layout, bounds: Bounds, bleed_ohm: float | None) -> None:
        wired = layout.thermistors or ((),) * layout.series
        self._state = state = _State(
            clock=np.zeros(1, _CLOCK),
            sensor=np.zeros(1, SENSOR),
            cells=np.zeros(layout.series, _CELL),
            thermistors=np.zeros(len(layout.thermistor_names), _THERMISTOR),
            wired=np.array([thermistor for cell in wired for thermistor in cell], np.int64),
            wired_from=np.cumsum([0, *map(len, wired)], dtype=np.int64),
            bounds=bounds,
            bleed_ohm=bleed_ohm or math.inf,
        )
        state.clock["heard_s"] = state.clock["pack_v_s"] = state.sensor["latest_s"] = -math.inf
        state.cells["latest_v"] = state.cells["latest_s"] = state.cells["previous_v"] = math.nan
        state.cells["period_s"] = _SLOWEST_CELL_S
        state.thermistors["latest_s"] = -math.inf
        self.block_ticks = max(1, _BLOCK_VALUES // layout.series)
        self._block = Ticks.empty(self.block_ticks, layout.series)

    def feed(self, batch: Measurements) -> Iterator[Ticks]:
        """The ticks that this batch completes. Each block is overwritten by the next."""
        position, filled = 0, self.block_ticks
        while filled == self.block_ticks:
            position, filled = _gather(self._state, batch, position, self._block)
            if filled:
                yield first(self._block, filled)

    def finish(self) -> Iterator[Ticks]:
        """The tick that the last reading fell in, if it is still open."""
        clock = self._state.clock[0]
        if clock["heard_s"] >= clock["tick_end_s"] - TICK_S:
            self._state.sensor["ended"] = True
            nothing = np.empty(0), np.empty(0, np.uint8), np.empty(0, np.uint16), np.empty(0)
            yield from self.feed(Measurements(*nothing, float(clock["tick_end_s"])))

    @property
    def counts(self) -> dict[str, int]:
        clock, sensor = self._state.clock[0], self._state.sensor[0]
        return {name: int(clock[name]) for name in _COUNTS} | {
            name: int(sensor[name]) for name in ("current_lost_s", "current_stuck_s")
        }


@kernel
def _gather(state: _State, batch: Measurements, start: int, block: Ticks) -> tuple[int, int]:
    """Fill the block from reading `start` on. Return the next reading and the ticks filled."""
    clock, sensor = state.clock[0], state.sensor[0]
    readings, filled = len(batch.time_s), 0
    for k in range(start, readings + 1):
        time_s = batch.time_s[k] if k < readings else batch.until_s
        while time_s >= clock.tick_end_s:
            tick_start_s = clock.tick_end_s - TICK_S
            # A tick in which nothing was due is sure to exist. Whether a later one does is
            # known only when the bus speaks again, so live and replay decide alike.
            if tick_start_s > clock.heard_s + max(0.0, sensor.period_s - TICK_S):
                if k == readings:
                    break
                if time_s - clock.heard_s > hold_s(sensor):
                    _switch_on(state, time_s)
                    break
            if filled == len(block.time_s):
                return k, filled
            _close(state, block, filled)
            filled += 1
        if k < readings:
            time_s = max(time_s, clock.heard_s, clock.tick_end_s - TICK_S)
            clock.heard_s = time_s
            _take(state, time_s, batch.quantity[k], batch.channel[k], batch.value[k])
    return readings, filled


@step
def _switch_on(state: _State, time_s: float) -> None:
    clock = state.clock[0]
    tick_end_s = math.floor(time_s) + TICK_S
    if math.isfinite(clock.heard_s):
        clock.off_s = tick_end_s - clock.tick_end_s
    clock.tick_end_s = tick_end_s
    for c in range(len(state.cells)):
        state.cells[c].balancing = False


@step
def _take(state: _State, time_s: float, quantity: int, channel: int, value: float) -> None:
    clock, sensor, bounds = state.clock[0], state.sensor[0], state.bounds
    if quantity == Quantity.BMS_SOC:
        return
    if math.isnan(value):
        clock.invalid_reading += 1
    elif quantity == Quantity.CELL_VOLTAGE:
        cell = state.cells[channel]
        if bounds.lowest_v < value < bounds.highest_v:
            current_a, sigma_a = current_at(sensor, time_s)
            cell.readings += 1
            cell.sum_v += value
            cell.sum_a += current_a
            cell.sum_sigma_a += sigma_a
            cell.sum_s += time_s - clock.tick_end_s
            cell.latest_v, cell.latest_s = value, time_s
        else:
            cell.implausible = True
            clock.implausible_voltage += 1
    elif quantity == Quantity.CURRENT:
        if abs(value) < bounds.largest_a:
            read_current(sensor, time_s, value)
        else:
            clock.implausible_current += 1
    elif quantity == Quantity.TEMPERATURE:
        if _TEMPERATURE_RANGE_C[0] < value < _TEMPERATURE_RANGE_C[1]:
            thermistor = state.thermistors[channel]
            thermistor.latest_c, thermistor.latest_s = value, time_s
        else:
            clock.implausible_temperature += 1
    elif quantity == Quantity.PACK_VOLTAGE:
        clock.pack_v, clock.pack_v_s = value, time_s
    elif quantity == Quantity.BALANCING:
        state.cells[channel].balancing = value != 0.0


@step
def _close(state: _State, block: Ticks, t: int) -> None:
    clock, sensor = state.clock[0], state.sensor[0]
    end_s = clock.tick_end_s
    lowest_change_v, highest_change_v = math.inf, -math.inf
    for c in range(len(state.cells)):
        cell = state.cells[c]
        share = 1.0 / cell.readings if cell.readings else math.nan
        block.voltage_v[t, c] = cell.sum_v * share
        block.paired_a[t, c] = cell.sum_a * share
        block.paired_sigma_a[t, c] = cell.sum_sigma_a * share
        block.phase[t, c] = 1.0 + cell.sum_s * share / TICK_S
        if cell.readings:
            if not math.isnan(cell.previous_v):
                change_v = block.voltage_v[t, c] - cell.previous_v
                lowest_change_v = min(lowest_change_v, change_v)
                highest_change_v = max(highest_change_v, change_v)
                gap_s = min(cell.latest_s - cell.previous_s, _SLOWEST_CELL_S)
                cell.period_s = max(gap_s, 0.7 * cell.period_s)
            cell.previous_v, cell.previous_s = block.voltage_v[t, c], cell.latest_s
        age_s = end_s - cell.latest_s
        block.latest_v[t, c], block.age_s[t, c] = cell.latest_v, age_s
        block.stale[t, c] = not age_s <= max(_STALE_AFTER_S, 3.0 * cell.period_s)
        block.implausible[t, c] = cell.implausible
        bleeding = cell.balancing and not block.stale[t, c]
        block.bleed_a[t, c] = cell.latest_v / state.bleed_ohm if bleeding else 0.0
        cell.readings = cell.sum_v = cell.sum_a = cell.sum_sigma_a = cell.sum_s = 0.0
        cell.implausible = False
    _temperatures(state, end_s, block.temperature_c[t], block.borrowed[t])

    watch_for_sticking(sensor, lowest_change_v, highest_change_v)
    block.current_a[t] = integrate(sensor, end_s, clock.heard_s)
    block.net_charge_ah[t] = sensor.net_charge_ah
    fresh = end_s - clock.pack_v_s <= hold_s(sensor)
    block.pack_voltage_v[t] = clock.pack_v if fresh else math.nan
    block.time_s[t], block.off_s[t] = end_s, clock.off_s
    clock.tick_end_s, clock.off_s = end_s + TICK_S, 0.0


@step
def _temperatures(state: _State, now_s: float, temperature_c: Floats, borrowed: Flags) -> None:
    """Each cell's own thermistors' mean or, where those are silent, the whole pack's."""
    pack_c, pack_count = 0.0, 0
    for k in range(len(state.thermistors)):
        thermistor = state.thermistors[k]
        if now_s - thermistor.latest_s <= _TEMPERATURE_LASTS_S:
            pack_c, pack_count = pack_c + thermistor.latest_c, pack_count + 1
    for c in range(len(temperature_c)):
        own_c, own_count = 0.0, 0
        for k in range(state.wired_from[c], state.wired_from[c + 1]):
            thermistor = state.thermistors[state.wired[k]]
            if now_s - thermistor.latest_s <= _TEMPERATURE_LASTS_S:
                own_c, own_count = own_c + thermistor.latest_c, own_count + 1
        temperature_c[c] = own_c / own_count if own_count else pack_c / pack_count
        borrowed[c] = not own_count and state.wired_from[c] < state.wired_from[c + 1]
