"""Gathers readings that arrive at any rate and in any phase into one-second ticks."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.compiled import kernel, step
from cellgauge.estimate import current, thermistors, voltages
from cellgauge.estimate.voltages import PERIOD_KEPT, SLOWEST_CELL_S, Bounds
from cellgauge.measurement import Ints, Layout, Measurements, Quantity
from cellgauge.ticks import THERMAL, TICK_S, Ticks, first

__all__ = ["Bounds", "Sampler"]

_BLOCK_VALUES = 8192  # ticks times cells: small enough that a block stays in the CPU's cache
_NOBODY = -1
_LEVEL_LASTS_S = 300.0
_LOAD_STEP_V = 0.2
_PAIRED_S = 1.9  # a vehicle's load may be anywhere after this long
_BOARD_CELLS = 4  # at least

_COUNTS = (
    "invalid_reading",
    "implausible_current",
    "implausible_voltage",
    "implausible_temperature",
)
_CLOCK = np.dtype(
    [(name, "f8") for name in ("tick_end_s", "off_s", "heard_s", "pack_v", "pack_v_s")]
    + [("level_v", "f8")]  # the mean of the cells that are past their placeholders
    # A run of voltage readings that all have one impossible value, and when it reached every cell
    + [("blank_v", "f8"), ("blank_s", "f8"), ("blanks", "i8")]
    + [(name, "i8") for name in _COUNTS]
)


class _State(NamedTuple):
    clock: NDArray[Any]
    sensor: NDArray[Any]
    terminals: NDArray[Any]
    thermal: NDArray[Any]
    cells: NDArray[Any]
    thermistors: NDArray[Any]
    wired: Ints  # every cell's thermistors, one cell after another
    wired_from: Ints  # where each cell's begin
    bounds: Bounds
    bleed_ohm: float
    # Which gauged cell has each role, if the pack does not tell every cell
    weakest: int
    mean: int
    fullest: int
    pack_series: int
    polled: bool


class Sampler:
    def __init__(self, layout: Layout, bounds: Bounds, bleed_ohm: float | None) -> None:
        wired = layout.thermistors or ((),) * layout.series
        places = {role: place for place, role in enumerate(layout.roles)}
        self._state = state = _State(
            clock=np.zeros(1, _CLOCK),
            sensor=current.new_sensor(),
            terminals=np.zeros(1, voltages.TERMINALS),
            thermal=np.zeros(1, THERMAL),
            cells=voltages.new_cells(layout.series),
            thermistors=thermistors.new_thermistors(len(layout.thermistor_names)),
            wired=np.array([thermistor for cell in wired for thermistor in cell], np.int64),
            wired_from=np.cumsum([0, *map(len, wired)], dtype=np.int64),
            bounds=bounds,
            bleed_ohm=bleed_ohm or math.inf,
            weakest=places.get("weakest", _NOBODY),
            mean=places.get("mean", _NOBODY),
            fullest=places.get("fullest", _NOBODY),
            pack_series=layout.pack_series,
            polled=layout.polled,
        )
        state.clock["heard_s"] = state.clock["pack_v_s"] = state.clock["blank_s"] = -math.inf
        state.clock["level_v"] = math.nan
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
                if not current.bridges(sensor, clock.heard_s, time_s, state.bounds.resting_a):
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
    clock, terminals = state.clock[0], state.terminals[0]
    tick_end_s = math.floor(time_s) + TICK_S
    if math.isfinite(clock.heard_s):
        clock.off_s = tick_end_s - clock.tick_end_s
    clock.tick_end_s, clock.blanks, clock.blank_s = tick_end_s, 0, -math.inf
    if clock.off_s > _LEVEL_LASTS_S:
        clock.level_v = math.nan
    terminals.level_v, terminals.charged_s = 0.0, -math.inf
    state.thermal[0].missing = len(state.thermistors)  # which has them surveyed anew
    for c in range(len(state.cells)):
        cell = state.cells[c]
        cell.starting, cell.balancing, cell.missed_s, cell.previous_a = True, False, 0.0, math.nan
        cell.varied = False
    for k in range(len(state.thermistors)):
        state.thermistors[k].starting, state.thermistors[k].missed_s = True, 0.0


@step
def _take(state: _State, time_s: float, quantity: int, channel: int, value: float) -> None:
    clock, sensor, bounds = state.clock[0], state.sensor[0], state.bounds
    valid, c = not math.isnan(value), _NOBODY
    clock.invalid_reading += not valid and quantity != Quantity.BMS_SOC
    if quantity == Quantity.CELL_VOLTAGE:
        c = channel
    elif quantity == Quantity.CURRENT:
        if abs(value) < bounds.largest_a:
            current.read_current(sensor, time_s, value)
        else:
            clock.implausible_current += valid
    elif quantity == Quantity.TEMPERATURE:
        if not thermistors.read_thermistor(state.thermistors[channel], time_s, value):
            clock.implausible_temperature += valid
    elif quantity == Quantity.CELL_VOLTAGE_MIN:
        c = state.weakest
    elif quantity == Quantity.CELL_VOLTAGE_MAX:
        c = state.fullest
    elif quantity == Quantity.PACK_VOLTAGE:
        if valid:
            clock.pack_v, clock.pack_v_s = value, time_s
        c, value = state.mean, value / state.pack_series
    elif quantity == Quantity.BALANCING and valid and channel < len(state.cells):
        voltages.read_balancing(state.cells[channel], time_s, value)
    if c != _NOBODY:
        _take_voltage(state, time_s, c, value)
    if clock.blanks and math.isfinite(clock.blank_s):
        current.take_back(sensor, time_s, clock.blank_s, bounds.resting_a)


@step
def _take_voltage(state: _State, time_s: float, c: int, voltage_v: float) -> None:
    clock, sensor, bounds, cell = state.clock[0], state.sensor[0], state.bounds, state.cells[c]
    current_a, sigma_a = current.current_at(sensor, time_s)
    # Open contactors blank the pack's voltage too, so it shows blank frames only for want of cells.
    shows_blanks = c != state.mean or len(state.cells) == 1
    highest_v = _highest_mean_v(state, time_s) if c == state.mean else bounds.highest_v
    resting = abs(current_a) <= bounds.resting_a
    if math.isnan(voltage_v):
        cell.refused += 1
    elif c == state.mean and _is_cut_off(state, time_s, voltage_v, current_a):
        cell.starting, cell.missed_s, cell.rising_v = True, 0.0, 0.0
    elif not bounds.lowest_v < voltage_v < highest_v:
        clock.implausible_voltage += 1
        voltages.refuse(cell, voltage_v, bounds)
        if shows_blanks:
            _note_blank(state, time_s, c, voltage_v)
    else:
        if shows_blanks and clock.blanks:
            clock.blanks, clock.blank_s, sensor.blank_a = 0, -math.inf, math.nan
        if cell.starting and voltages.is_creeping(cell, time_s, voltage_v, bounds):
            return
        if voltages.has_leapt(cell, time_s, voltage_v, resting, clock.level_v):
            clock.implausible_voltage += 1
            voltages.refuse(cell, voltage_v, bounds)
            return
        cell.readings += 1
        cell.sum_v += voltage_v
        cell.sum_a += current_a
        cell.sum_sigma_a += sigma_a
        cell.sum_s += time_s - clock.tick_end_s
        cell.latest_v, cell.latest_s, cell.missed_s = voltage_v, time_s, 0.0
        cell.starting, cell.refused, cell.rising_v = False, 0, math.nan


@step
def _highest_mean_v(state: _State, time_s: float) -> float:
    """A pack's voltage is often its cells' sum, which one impossible reading lifts a little."""
    if state.fullest != _NOBODY:
        fullest = state.cells[state.fullest]
        if fullest.refused and time_s - fullest.latest_s <= SLOWEST_CELL_S:
            return float(min(fullest.latest_v + _LOAD_STEP_V, state.bounds.highest_v))
    return state.bounds.highest_v


@step
def _is_cut_off(state: _State, time_s: float, mean_v: float, current_a: float) -> bool:
    """After a start, only the other cells can show where the terminals should be."""
    terminals, other = state.terminals[0], max(state.weakest, state.fullest)
    if not terminals.level_v and other != _NOBODY and not state.cells[other].starting:
        lowest_v = state.cells[other if state.weakest == _NOBODY else state.weakest].latest_v
        terminals.level_v, terminals.level_s = lowest_v - 0.1, time_s
    return voltages.is_cut_off(terminals, time_s, mean_v, current_a, state.bounds)


@step
def _note_blank(state: _State, time_s: float, c: int, voltage_v: float) -> None:
    """Many cells at one impossible value are a board that is starting again, not a broken wire."""
    clock = state.clock[0]
    clock.blanks = clock.blanks + 1 if voltage_v == clock.blank_v else 1
    clock.blank_v = voltage_v
    every_cell = max(len(state.cells) - (state.mean != _NOBODY), 1)
    if clock.blanks == every_cell:
        clock.blank_s = time_s
    if clock.blanks >= min(every_cell, _BOARD_CELLS) and state.pack_series > 1:
        for k in range(max(c - _BOARD_CELLS + 1, 0), min(c + _BOARD_CELLS, len(state.cells))):
            cell = state.cells[k]
            cell.starting |= cell.refused > 0 and not math.isnan(cell.latest_v)


@step
def _close(state: _State, block: Ticks, t: int) -> None:
    clock, sensor, thermal = state.clock[0], state.sensor[0], state.thermal[0]
    end_s = clock.tick_end_s
    # Nobody is late while the whole bus is silent, or while a polled pack is not being asked.
    asked = not state.polled
    for c in range(len(state.cells) if state.polled else 0):
        cell = state.cells[c]
        asked |= cell.refused > 0 or end_s - cell.latest_s <= voltages.lasts_s(cell.period_s)
    awake_s = TICK_S if asked and end_s - clock.heard_s <= sensor.period_s + TICK_S else 0.0
    fresh, changed = thermistors.grow_older(state.thermistors, end_s, awake_s, sensor.period_s)
    if fresh or changed or thermal.missing == len(state.thermistors):
        thermistors.survey(state.thermistors, state.wired, state.wired_from, state.cells, thermal)
    thermal.fresh = fresh
    block.thermal[t] = thermal

    if clock.heard_s >= end_s - TICK_S:
        _average_readings(state, block, t)
    else:
        for c in range(len(state.cells)):
            block.voltage_v[t, c] = block.paired_a[t, c] = math.nan
            block.paired_sigma_a[t, c] = block.phase[t, c] = math.nan
    for c in range(len(state.cells)):
        cell = state.cells[c]
        age_s = end_s - cell.latest_s
        stale = not age_s <= voltages.lasts_s(cell.period_s)
        cell.missed_s += awake_s
        block.latest_v[t, c], block.age_s[t, c], block.stale[t, c] = cell.latest_v, age_s, stale
        block.implausible[t, c] = cell.implausible
        block.condition[t, c] = voltages.condition_of(cell, stale, sensor.period_s)
        block.temperature_c[t, c], block.borrowed[t, c] = cell.temperature_c, cell.borrowed
        block.bleed_a[t, c], cell.implausible = 0.0, False
        if cell.balancing:
            cell.balancing = end_s - cell.balancing_s <= voltages.lasts_s(cell.balancing_period_s)
            if cell.balancing and not stale:
                block.bleed_a[t, c] = cell.latest_v / state.bleed_ohm

    block.current_a[t], block.count_sigma_as[t] = current.integrate(sensor, end_s, clock.heard_s)
    block.net_charge_ah[t] = sensor.net_charge_ah
    recent = end_s - clock.pack_v_s <= current.hold_s(sensor)
    block.pack_voltage_v[t] = clock.pack_v if recent else math.nan
    block.time_s[t], block.off_s[t] = end_s, clock.off_s
    clock.tick_end_s, clock.off_s = end_s + TICK_S, 0.0


@step
def _average_readings(state: _State, block: Ticks, t: int) -> None:
    """Also hand the sensor the cells' steps since their last readings, to judge it by."""
    sensor = state.sensor[0]
    lowest_v, highest_v, va, v2, a2, steps = math.inf, -math.inf, 0.0, 0.0, 0.0, 0
    total_v, varied, steps_v, steps_a, trails = 0.0, 0, 0.0, 0.0, current.trails(sensor)
    for c in range(len(state.cells)):
        cell = state.cells[c]
        total_v, varied = total_v + cell.varied * cell.told_v, varied + cell.varied
        share = 1.0 / cell.readings if cell.readings else math.nan
        block.voltage_v[t, c] = voltage_v = cell.sum_v * share
        block.paired_a[t, c] = paired_a = cell.sum_a * share
        block.paired_sigma_a[t, c] = cell.sum_sigma_a * share
        block.phase[t, c] = 1.0 + cell.sum_s * share / TICK_S
        if cell.readings:
            # A slow current is known only beside the first voltage after it.
            if cell.previous_s >= sensor.latest_s < cell.latest_s - _PAIRED_S:
                block.voltage_v[t, c] = voltage_v if math.isnan(paired_a) else math.nan
            step_v, step_a = voltage_v - cell.previous_v, paired_a - cell.previous_a
            if not math.isnan(step_v):
                lowest_v, highest_v = min(lowest_v, step_v), max(highest_v, step_v)
                gap_s = min(cell.latest_s - cell.previous_s, SLOWEST_CELL_S)
                cell.period_s = max(gap_s, PERIOD_KEPT * cell.period_s)
            if not math.isnan(step_v + step_a):
                va, v2, a2 = va + step_v * step_a, v2 + step_v**2, a2 + step_a**2
                steps_v, steps_a, steps = steps_v + step_v, steps_a + step_a, steps + 1
                block.paired_a[t, c] -= trails * step_a
            cell.previous_v, cell.previous_a, cell.previous_s = voltage_v, paired_a, cell.latest_s
            cell.readings = cell.sum_v = cell.sum_a = cell.sum_sigma_a = cell.sum_s = 0.0
    if varied:
        state.clock[0].level_v = total_v / varied
    if sensor.latest_s >= state.clock[0].tick_end_s - TICK_S:
        current.watch_for_sticking(sensor, lowest_v, highest_v)
    if steps:
        means = current.Steps(steps_v / steps, steps_a / steps, va / steps, v2 / steps, a2 / steps)
        sigma_a = current.pairing_sigma_a(sensor, means, state.bounds.resting_a)
        for c in range(len(state.cells) if sigma_a else 0):
            if block.paired_sigma_a[t, c] < sigma_a:
                block.paired_sigma_a[t, c] = sigma_a
