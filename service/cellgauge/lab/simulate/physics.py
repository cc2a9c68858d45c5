"""Cells in series that follow the cell model and warm up, behind a voltage limiter."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Tables, operating, respond, terminal_v
from cellgauge.cell.history import History, advance, load, shares, store
from cellgauge.compiled import kernel, rare_step
from cellgauge.measurement import Floats

HEAT_CAPACITY_J_PER_K_AH = 16.0  # about 45 g for 2.9 Ah

# Capacity and resistance are relative to the model's. The leak is a C-rate.
CELL = np.dtype(
    [(name, "f8") for name in ("soc", "temperature_c", "capacity", "resistance", "leak")]
    + [("cooling_s", "f8")]
)
STATE = np.dtype([(name, "f8") for name in ("voltage_v", "temperature_c", "soc", "r0_ohm")])


class Bench(NamedTuple):
    """What stays the same throughout a run."""

    step_s: float
    ambient_c: float
    voltage_min_v: float
    voltage_max_v: float


class _After(NamedTuple):
    soc: float
    voltage_v: float
    loss_v: float
    r0_ohm: float


@rare_step
def _after(tables: Tables, cell: Any, rate: float, past: History, share: History) -> _After:
    """A cell at the end of a step at this rate."""
    history = advance(past, rate, share, tables.hysteresis_span)
    stored = (rate * tables.efficiency if rate > 0 else rate) - cell.leak
    soc = max(cell.soc + stored * share.hysteresis / cell.capacity, -0.05)
    response = respond(tables, operating(tables, soc, cell.temperature_c, history), rate, history)
    voltage_v = terminal_v(response, rate, history, cell.resistance, cell.resistance, 0.0)
    r0_ohm = cell.resistance * response.r0 / tables.capacity_ah
    return _After(soc, voltage_v, voltage_v - response.ocv_v, r0_ohm)


@rare_step
def _allowed(
    tables: Tables, bench: Bench, cell: Any, rate: float, past: History, share: History
) -> float:
    """As much of `rate` as keeps this cell within its voltage limits, by bisection."""
    safe, unsafe, trial = 0.0, rate, rate
    for _ in range(16):
        voltage_v = _after(tables, cell, trial, past, share).voltage_v
        if voltage_v > bench.voltage_max_v if rate > 0 else voltage_v < bench.voltage_min_v:
            unsafe = trial
        else:
            safe = trial
        if safe == unsafe:
            break
        trial = (safe + unsafe) / 2
    return safe


@kernel
def run_leg(
    tables: Tables,
    bench: Bench,
    cells: NDArray[Any],
    history_row: Floats,
    rates: Floats,
    direction: float,
    until_soc: float,
    cutoff_rate: float,
    states: NDArray[Any],
) -> tuple[int, bool]:
    """Fill `states` and cut `rates` back in place. Returns the steps made, and if the leg ended."""
    share = shares(bench.step_s)
    for k in range(len(rates)):
        past, rate = load(history_row), rates[k]
        for cell in cells:
            rate = _allowed(tables, bench, cell, rate, past, share)
        ended = rates[k] * direction > 0 and abs(rate) < min(abs(rates[k]), cutoff_rate)
        rates[k] = rate
        for position in range(len(cells)):
            cell, state = cells[position], states[k, position]
            after = _after(tables, cell, rate, past, share)
            heat_w_per_ah = abs(rate * after.loss_v) + cell.leak * after.voltage_v
            cooling = (cell.temperature_c - bench.ambient_c) / cell.cooling_s
            cell.temperature_c += bench.step_s * (
                heat_w_per_ah / HEAT_CAPACITY_J_PER_K_AH - cooling
            )
            cell.soc = after.soc
            state.soc, state.temperature_c = cell.soc, cell.temperature_c
            state.voltage_v, state.r0_ohm = after.voltage_v, after.r0_ohm
            ended |= (cell.soc - until_soc) * direction >= 0
        store(advance(past, rate, share, tables.hysteresis_span), history_row)
        if ended:
            return k + 1, True
    return len(rates), False
