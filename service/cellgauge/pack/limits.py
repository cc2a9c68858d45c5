"""The most current and power that the pack can give or take. See docs/pack.md."""

import math
from typing import NamedTuple

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import History, load, shares
from cellgauge.compiled import rare_step, step
from cellgauge.measurement import Floats
from cellgauge.pack.envelope import Envelope
from cellgauge.pack.forecast import Cell, Moment, ahead_v, cell_at, voltage_v
from cellgauge.snapshot import HORIZONS_S

DISCHARGE, CHARGE = range(2)
CURRENT_A, POWER_W, CELL = range(3)

_TAPER_C = 5.0
_SOC_SIGMAS = 2.0
_LOAD_SIGMAS = (0.5, 1.0, 2.25)  # by horizon: a model drifts further in a longer pulse
_RECOVERY_ERRORS = 2.5  # a model knows less of recovery from a load than of the load itself
_MARGIN_V = 0.008
_CLOSE_V = 1e-4
_CHARGE_SHARE = 0.8  # of the depleting rate
_TESTED_SHARE = 0.91  # a test may have ended on the brink
_TESTED_FROM_C, _TESTED_FULLY_C = 10.0, 20.0
_QUICK_SHARE = 0.25  # of the electrolyte's gradient, which follows the 10 s and 50 s branches


class _Prospect(NamedTuple):
    """A cell at the unfavourable end of its doubt, facing one of its voltage limits."""

    cell: Cell
    soc: float
    from_v: float  # the model's voltage there at present
    room_v: float  # how far that may move towards the limit
    sign: float  # of the current


@rare_step
def find_limits(now: Moment, envelope: Envelope, trusted: bool, out: Floats) -> None:
    """Fill `out`, [horizon, direction, figure]. Cells count from 0, and -1 is none."""
    capacity_ah = now.tables.capacity_ah
    for direction in (DISCHARGE, CHARGE):
        sign = 1.0 if direction == CHARGE else -1.0
        largest_a = envelope.charge_max_a if direction == CHARGE else envelope.discharge_max_a
        if not trusted:
            largest_a = 0.0 if direction == CHARGE else min(largest_a, envelope.stale_discharge_a)
        rows = out[:, direction]
        for h in range(len(HORIZONS_S)):
            rows[h, CURRENT_A], rows[h, CELL] = largest_a, -1.0
        _hold_to_voltage(now, envelope, sign, rows)
        _hold_to_temperature(now, envelope, sign, rows)
        for h in range(len(HORIZONS_S)):
            if not rows[h, CURRENT_A] < math.inf:
                rows[h, CURRENT_A] = 0.0
            rate = sign * rows[h, CURRENT_A] / capacity_ah
            # Voltage is lowest at the end of a discharge and at the start of a charge, so a
            # steady draw of this power never exceeds the current.
            share = shares(0.0 if direction == CHARGE else float(HORIZONS_S[h]))
            rows[h, POWER_W] = rows[h, CURRENT_A] * _string_v(now, rate, share)
            rows[h, POWER_W] = min(rows[h, POWER_W], rows[max(h - 1, 0), POWER_W])


@step
def _hold_to_voltage(now: Moment, envelope: Envelope, sign: float, rows: Floats) -> None:
    tables, history = now.tables, load(now.estimates.history[now.t])
    spans = shares(HORIZONS_S[0]), shares(HORIZONS_S[1]), shares(HORIZONS_S[2])
    longest = _gradient(spans[2].rate_10s, spans[2].rate_50s)
    limit_v = envelope.voltage_max_v if sign > 0.0 else envelope.voltage_min_v
    for c in range(now.estimates.soc.shape[1]):
        cell = cell_at(now, c)
        if math.isnan(cell.soc):
            continue
        soc, from_v, room_v = _outset(now, c, cell, history, sign, limit_v)
        steepest = _bearable_rate(envelope, cell, sign) * longest
        for h in range(len(HORIZONS_S)):
            if h and rows[h - 1, CURRENT_A] < rows[h, CURRENT_A]:
                rows[h, CURRENT_A], rows[h, CELL] = rows[h - 1, CURRENT_A], rows[h - 1, CELL]
            error = _LOAD_SIGMAS[h] * tables.load_error
            recovery_v = sign * (from_v - ahead_v(tables, cell, soc, 0.0, history, spans[h]))
            sure_v = room_v - min(error * _RECOVERY_ERRORS, 0.5) * max(recovery_v, 0.0)
            prospect = _Prospect(cell, soc, from_v, sure_v / (1.0 + error), sign)
            depleting_a = tables.capacity_ah * _rate_to(steepest, history, spans[h], sign)
            if depleting_a < rows[h, CURRENT_A]:
                rows[h, CURRENT_A], rows[h, CELL] = depleting_a, c
            # Most cells can take what the weakest so far can, which one look shows.
            rate = rows[h, CURRENT_A] / tables.capacity_ah
            if rate > 0.0 and _spare_v(tables, prospect, rate, history, spans[h]) < 0.0:
                rate = _largest_rate(tables, prospect, rate, history, spans[h])
                rows[h, CURRENT_A], rows[h, CELL] = rate * tables.capacity_ah, c


@step
def _gradient(rate_10s: float, rate_50s: float) -> float:
    """Of the salt across the cell, as the steady C-rate that would hold it."""
    return _QUICK_SHARE * rate_10s + (1.0 - _QUICK_SHARE) * rate_50s


@step
def _bearable_rate(envelope: Envelope, cell: Cell, sign: float) -> float:
    """What the rested cell can carry for 30 s before one side of its electrolyte runs dry."""
    rate = envelope.depleting_rate
    if sign > 0.0:
        rate *= _CHARGE_SHARE
    else:
        warmth = (cell.temperature_c - _TESTED_FROM_C) / (_TESTED_FULLY_C - _TESTED_FROM_C)
        rate += min(max(warmth, 0.0), 1.0) * max(_TESTED_SHARE * envelope.tested_rate - rate, 0.0)
    # Wear shows in resistance within seconds, and in capacity only over a cycle.
    return rate * min(cell.health, math.pow(cell.r0_scale, -0.75), 1.0)


@step
def _rate_to(gradient: float, history: History, share: History, sign: float) -> float:
    """The rate that ends at this gradient, on top of what the recent load leaves of its own."""
    left = sign * _gradient(
        history.rate_10s * (1.0 - share.rate_10s), history.rate_50s * (1.0 - share.rate_50s)
    )
    if sign < 0.0:  # a recent charge earns no discharge beyond what was tested
        left = max(left, 0.0)
    return max(gradient - left, 0.0) / _gradient(share.rate_10s, share.rate_50s)


@step
def _outset(
    now: Moment, c: int, cell: Cell, history: History, sign: float, limit_v: float
) -> tuple[float, float, float]:
    """The present voltage is known whatever the SoC, so the margins apply to its change."""
    tables, rate = now.tables, history.rate_2s
    doubt = _SOC_SIGMAS * now.estimates.soc_sigma[now.t, c]
    soc = min(max(cell.soc + sign * doubt, min(cell.soc, 0.0)), max(cell.soc, 1.0))
    room_v = sign * (limit_v - voltage_v(tables, cell, cell.soc, rate, history)) - _MARGIN_V
    return soc, voltage_v(tables, cell, soc, rate, history), room_v


@rare_step
def _spare_v(tables: Tables, p: _Prospect, rate: float, history: History, share: History) -> float:
    end_v = ahead_v(tables, p.cell, p.soc, p.sign * rate, history, share)
    return p.room_v - p.sign * (end_v - p.from_v)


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
def _hold_to_temperature(now: Moment, envelope: Envelope, sign: float, rows: Floats) -> None:
    coldest_c = envelope.charge_temperature_min_c if sign > 0.0 else envelope.temperature_min_c
    least_c, nearest = _TAPER_C, -1
    for c, temperature_c in enumerate(now.ticks.temperature_c[now.t]):
        room_c = min(temperature_c - coldest_c, envelope.temperature_max_c - temperature_c)
        if room_c < least_c:
            least_c, nearest = room_c, c
    for h in range(len(HORIZONS_S)):
        if nearest >= 0 and rows[h, CURRENT_A] > 0.0:
            rows[h, CURRENT_A] *= max(least_c, 0.0) / _TAPER_C
            rows[h, CELL] = nearest


@step
def _string_v(now: Moment, rate: float, share: History) -> float:
    """Cells that have not reported count as the mean of those that have."""
    history, cells = load(now.estimates.history[now.t]), now.estimates.soc.shape[1]
    total_v, known = 0.0, 0
    for c in range(cells):
        cell = cell_at(now, c)
        if not math.isnan(cell.soc):
            total_v += ahead_v(now.tables, cell, cell.soc, rate, history, share)
            known += 1
    return float(max(total_v, 0.0) * cells / max(known, 1))
