"""The state of power: the most that the pack can give or take. See docs/pack.md."""

import math
from typing import NamedTuple

from cellgauge.cell.circuit import SOC_GRID, Tables, locate
from cellgauge.cell.history import History, load, shares
from cellgauge.compiled import rare_step, step
from cellgauge.measurement import Floats, Ints
from cellgauge.pack.electrolyte import CHARGE, DISCHARGE, fitness, rested_rate, spent_rate
from cellgauge.pack.envelope import Envelope, Trust
from cellgauge.pack.forecast import (
    Cell,
    Moment,
    ahead_v,
    cell_at,
    mean_cell,
    modelled_ahead_v,
    voltage_v,
)
from cellgauge.pack.kinetics import Electrode, electrode_at, instant
from cellgauge.snapshot import HORIZONS_S

CURRENT_A, POWER_W, CELL = range(3)

_TAPER_C = 5.0
_CLOSE_V = 1e-4

# benchmarks/limits.py checks these margins against eight PyBaMM cells.
_SOC_SIGMAS = 2.0
_MARGIN_V = 0.015
_LOAD_SIGMAS = 1.7
_RECOVERY_SIGMAS, _MOST_RECOVERY_ERROR = 1.0, 0.5
_LOCAL_SIGMAS, _MOST_LOCAL_ERROR = 9.0, 0.34  # where a pulse ends; of its voltage
_UNLIKE_ERROR = 0.3  # of the gap between a cell's two scales
_SURFACE_LEAD = 0.003  # SoC per C-rate and root second: diffusion outruns the model's lags
# benchmarks/unknown_limits.py checks this one. Drives show little of diffusion under a hard pulse.
_LEARNT_SLOW_ERROR = 0.4  # of the voltage that builds up


class _Prospect(NamedTuple):
    """A cell at the unfavourable end of its uncertainty, facing one of its voltage limits."""

    cell: Cell
    soc: float
    from_v: float  # the model's voltage there at present
    room_v: float  # how far that may move towards the limit
    sign: float  # of the current
    idle_v: float  # where it would be after the horizon with no current
    idle_margin_v: float  # the margin that even this has
    lead: float  # the margin on the surface SoC, per C-rate
    load_error: float
    learnt: bool  # only then do the last two count
    electrode: Electrode
    straight_slope_v: float


@rare_step
def find_limits(now: Moment, envelope: Envelope, beside: Ints, trusted: bool, out: Floats) -> None:
    """Fill `out`, [horizon, direction, figure]. Cells count from 0, and -1 is none.

    `beside` has the cell at each thermistor.
    """
    capacity_ah, typical = now.tables.capacity_ah, mean_cell(now, envelope.mean)
    history = load(now.estimates.history[now.t])
    electrode = electrode_at(envelope.kinetics, typical, typical.soc)
    for direction in (DISCHARGE, CHARGE):
        sign = 1.0 if direction == CHARGE else -1.0
        largest_a = envelope.largest_a[direction]
        if not trusted:
            largest_a = 0.0 if direction == CHARGE else min(largest_a, envelope.stale_discharge_a)
        rows = out[:, direction]
        for h in range(len(HORIZONS_S)):
            rows[h, CURRENT_A], rows[h, CELL] = largest_a, -1.0
        _hold_to_voltage(now, envelope, direction, rows)
        _hold_to_temperature(now, envelope, beside, sign, rows)
        for h in range(len(HORIZONS_S)):
            if not rows[h, CURRENT_A] < math.inf:
                rows[h, CURRENT_A] = 0.0
            rate = sign * rows[h, CURRENT_A] / capacity_ah
            # Voltage is lowest at the end of a discharge and at the start of a charge, so a
            # steady draw of this power never exceeds the current.
            share = _unheated(0.0 if direction == CHARGE else float(HORIZONS_S[h]))
            cell_v = ahead_v(now.tables, typical, typical.soc, rate, history, share)
            cell_v += sign * instant(electrode, abs(rate)).beyond_v
            rows[h, POWER_W] = (
                rows[h, CURRENT_A] * envelope.series * cell_v if cell_v > 0.0 else 0.0
            )
            rows[h, POWER_W] = min(rows[h, POWER_W], rows[max(h - 1, 0), POWER_W])


@step
def _hold_to_voltage(now: Moment, envelope: Envelope, direction: int, rows: Floats) -> None:
    tables, history = now.tables, load(now.estimates.history[now.t])
    spans = _unheated(HORIZONS_S[0]), _unheated(HORIZONS_S[1]), _unheated(HORIZONS_S[2])
    sign = 1.0 if direction == CHARGE else -1.0
    limit_v = envelope.voltage_max_v if sign > 0.0 else envelope.voltage_min_v
    trust = envelope.trust
    for c in range(now.estimates.soc.shape[1]):
        cell = cell_at(now, c)
        if math.isnan(cell.soc) or rows[0, CURRENT_A] == 0.0 == rows[-1, CURRENT_A]:
            continue
        soc, from_v, room_v = _outset(now, c, cell, history, sign, limit_v)
        sound, load_error = fitness(envelope.electrolyte, cell), _load_error(trust, cell, soc, sign)
        recovery_error = min(_RECOVERY_SIGMAS * load_error, _MOST_RECOVERY_ERROR)
        electrode = electrode_at(envelope.kinetics, cell, soc)
        # The filter may have taken the circuit's miss at the present current for a lasting one.
        beyond_v = instant(electrode, abs(history.rate_2s)).beyond_v
        room_v += min(math.copysign(1.0, sign * history.rate_2s) * beyond_v, 0.0)
        for h in range(len(HORIZONS_S)):
            if h and rows[h - 1, CURRENT_A] < rows[h, CURRENT_A]:
                rows[h, CURRENT_A], rows[h, CELL] = rows[h - 1, CURRENT_A], rows[h - 1, CELL]
            bearable = sound * rested_rate(envelope.electrolyte, cell.temperature_c, direction, h)
            bearable -= spent_rate(envelope.electrolyte, history, spans[h], sign)
            depleting_a = tables.capacity_ah * max(bearable, 0.0)
            if depleting_a < rows[h, CURRENT_A]:
                rows[h, CURRENT_A], rows[h, CELL] = depleting_a, c
            idle_v = ahead_v(tables, cell, soc, 0.0, history, spans[h])
            idle_margin_v = _length(_MARGIN_V, recovery_error * (idle_v - from_v))
            lead = _SURFACE_LEAD * math.sqrt(HORIZONS_S[h])
            prospect = _Prospect(
                cell, soc, from_v, room_v, sign, idle_v, idle_margin_v, lead, load_error,
                trust.learnt, electrode, trust.straight_slope_v,
            )  # fmt: skip
            # Most cells can take what the weakest so far can, which one look shows.
            rate = rows[h, CURRENT_A] / tables.capacity_ah
            if rate > 0.0 and _spare_v(tables, prospect, rate, history, spans[h]) < 0.0:
                rate = _largest_rate(tables, prospect, rate, history, spans[h])
                rows[h, CURRENT_A], rows[h, CELL] = rate * tables.capacity_ah, c


@step
def _load_error(trust: Trust, cell: Cell, soc: float, sign: float) -> float:
    """A polarisation that has fallen further than the resistance may not hold for a charge."""
    unlike = min(cell.r0_scale, 1.0) - cell.polarisation_scale if sign > 0.0 else 0.0
    return max(float(trust.load_errors[locate(soc, SOC_GRID).node]), _UNLIKE_ERROR * unlike)


@step
def _unheated(duration_s: float) -> History:
    """A pulse gets no credit for its own heat, or a vast one would seem to thaw a cold cell."""
    s = shares(duration_s)
    return History(s[0], s[1], s[2], s[3], s[4], 0.0, s.hysteresis)


@step
def _length(a: float, b: float) -> float:
    """Independent errors add in squares. math.hypot is several times slower."""
    return math.sqrt(a * a + b * b)


@step
def _outset(
    now: Moment, c: int, cell: Cell, history: History, sign: float, limit_v: float
) -> tuple[float, float, float]:
    """The present voltage is known whatever the SoC, so the margins apply to its change."""
    tables, rate = now.tables, history.rate_2s
    reach = _SOC_SIGMAS * now.estimates.soc_sigma[now.t, c]
    soc = min(max(cell.soc + sign * reach, min(cell.soc, 0.0)), max(cell.soc, 1.0))
    room_v = sign * (limit_v - voltage_v(tables, cell, cell.soc, rate, history))
    return soc, voltage_v(tables, cell, soc, rate, history), room_v


@rare_step
def _spare_v(tables: Tables, p: _Prospect, rate: float, history: History, share: History) -> float:
    rate *= p.sign
    end_v, error_v = modelled_ahead_v(tables, p.cell, p.soc + p.lead * rate, rate, history, share)
    if p.learnt:
        # On a straight curve the lead looks like a resistor, so the branches have learnt that much.
        led_v, end_v = end_v, ahead_v(tables, p.cell, p.soc, rate, history, share)
        bend_v = max(p.sign * (led_v - end_v - p.straight_slope_v * p.lead * rate), 0.0)
        at_once = instant(p.electrode, abs(rate))
        slow_v = max(abs(end_v - p.idle_v) - at_once.modelled_v, 0.0)
        end_v += p.sign * at_once.beyond_v
        load_v = at_once.sensitivity_v + slow_v
        local_v = _length(bend_v, _LEARNT_SLOW_ERROR * slow_v)
    else:
        load_v = abs(end_v - p.idle_v)
        local_v = min(_LOCAL_SIGMAS * error_v, _MOST_LOCAL_ERROR * load_v)
    margin_v = _length(p.idle_margin_v, _length(_LOAD_SIGMAS * p.load_error * load_v, local_v))
    return p.room_v - p.sign * (end_v - p.from_v) - margin_v


@step
def _largest_rate(
    tables: Tables, prospect: _Prospect, high: float, history: History, share: History
) -> float:
    """Regula falsi with the Illinois rule, which always ends on the safe side."""
    low, side = 0.0, 0
    low_v = _spare_v(tables, prospect, low, history, share)
    high_v = _spare_v(tables, prospect, high, history, share)
    if not low_v > 0.0:
        return low
    for _ in range(30):
        rate = low + (high - low) * low_v / (low_v - high_v)
        spare_v = _spare_v(tables, prospect, rate, history, share)
        if spare_v < 0.0:
            high, high_v, low_v, side = rate, spare_v, low_v * (0.5 if side < 0 else 1.0), -1
        elif spare_v < _CLOSE_V:
            return rate
        else:
            low, low_v, high_v, side = rate, spare_v, high_v * (0.5 if side > 0 else 1.0), 1
    return low


@step
def _hold_to_temperature(
    now: Moment, envelope: Envelope, beside: Ints, sign: float, rows: Floats
) -> None:
    thermal = now.ticks.thermal[now.t]
    coldest_c = envelope.charge_temperature_min_c if sign > 0.0 else envelope.temperature_min_c
    above_c, below_c = thermal.coldest_c - coldest_c, envelope.temperature_max_c - thermal.hottest_c
    room_c = min(above_c, below_c)
    for h in range(len(HORIZONS_S)):
        if room_c < _TAPER_C and rows[h, CURRENT_A] > 0.0:
            rows[h, CURRENT_A] *= max(room_c, 0.0) / _TAPER_C
            rows[h, CELL] = beside[thermal.coldest if above_c < below_c else thermal.hottest]
