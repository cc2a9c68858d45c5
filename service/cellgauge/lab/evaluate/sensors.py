"""A record as a vehicle's sensors would have reported it.

The gauge gets a reading each second, or each 0.1 s from a file faster than 2 Hz. No voltage is
interpolated across two minutes, or across 2 s if the current steps. An hour's gap without charge
counts as switched off.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.errors import InputError
from cellgauge.lab.evaluate.faults import Faults
from cellgauge.lab.evaluate.reference import Trial, cell_voltages_v
from cellgauge.measurement import Floats, Measurements, interleaved

MOST_READINGS = 50_000_000  # of cell voltages
_FAST_S, _SLOW_S = 0.1, 1.0  # the sensors' period, by how closely the tester logged
_UNLOGGED_S = 120.0  # across a longer step no voltage is made up
_STEP_RATE = 0.1
_SWITCHED_OFF_S = 3600.0  # across a longer step that moves no charge the bus is silent


class Readings(NamedTuple):
    time_s: Floats  # on the record's clock
    current_a: Floats
    voltage_v: Floats  # [instant, cell], NaN where the record has none
    temperature_c: Floats


def read(trial: Trial, faults: Faults) -> Readings:
    """Sample a record evenly, keeping the charge that it moves, and add the faults."""
    record, cells_v = trial.record, cell_voltages_v(trial.record)
    time_s, period_s = _instants(trial, cells_v.shape[1])
    step_s = np.diff(record.time_s)
    unlogged = step_s > _UNLOGGED_S
    counted_as = np.diff(record.charge_ah) * SECONDS_PER_HOUR
    moved_as = np.r_[0.0, np.where(unlogged, counted_as, record.current_a[1:] * step_s).cumsum()]
    now_as, before_as = (
        np.interp(time_s - back, record.time_s, moved_as) for back in (0, period_s)
    )
    current_a = (now_as - before_as) / period_s
    current_a[0] = record.current_a[0]

    voltage_v = _voltages_v(trial, cells_v, time_s, period_s)
    temperature_c = np.interp(time_s, record.time_s, record.temperature_c)

    begun = slice(_first_instant(trial, time_s, faults.skip_depth), None)
    voltage_v = voltage_v[begun]
    if faults.voltage_noise_v:
        voltage_v += np.random.default_rng(1).normal(0, faults.voltage_noise_v, voltage_v.shape)
    if faults.voltage_step_v:
        voltage_v = faults.voltage_step_v * np.rint(voltage_v / faults.voltage_step_v)
    current_a = current_a[begun] * faults.current_gain + faults.current_offset_a
    return Readings(time_s[begun], current_a, voltage_v, temperature_c[begun])


def batches(readings: Readings) -> Iterator[Measurements]:
    """At each instant the current, then every cell's voltage, then one temperature."""
    time_s, current_a, voltage_v, temperature_c = readings
    return interleaved(time_s, current_a, voltage_v, temperature_c[:, None])


def _voltages_v(trial: Trial, cells_v: Floats, time_s: Floats, period_s: float) -> Floats:
    """Straight between rows, except where the record does not say how the voltage moved."""
    rows_s, step_s = trial.record.time_s, np.diff(trial.record.time_s)
    voltage_v = np.column_stack([np.interp(time_s, rows_s, v) for v in cells_v.T])
    end = np.searchsorted(rows_s, time_s).clip(1, len(step_s))
    # A ramp in voltage beside a step in current would look like a cell without resistance.
    stepped = np.abs(np.diff(trial.record.current_a)) > _STEP_RATE * trial.capacity_ah
    jumping = (stepped & (step_s > 2 * _SLOW_S))[end - 1] & (time_s > rows_s[0])
    last = rows_s[end] - time_s < period_s
    voltage_v[jumping] = np.where(last[jumping, None], cells_v[end[jumping]], np.nan)
    inside = (time_s - rows_s[end - 1] >= period_s) & (time_s < rows_s[end])
    voltage_v[(step_s > _UNLOGGED_S)[end - 1] & inside] = np.nan
    return voltage_v


def _instants(trial: Trial, cells: int) -> tuple[Floats, float]:
    time_s = trial.record.time_s
    step_s = np.diff(time_s)
    idle = np.abs(np.diff(trial.record.charge_ah)) < 0.001 * trial.capacity_ah
    stops = np.flatnonzero(idle & (step_s > _SWITCHED_OFF_S))
    starts_s, ends_s = time_s[np.r_[0, stops + 1]], time_s[np.r_[stops, -1]]
    cell_seconds = cells * (ends_s - starts_s).sum()
    if cell_seconds / _SLOW_S > MOST_READINGS:
        raise InputError(
            f"{trial.record.name}: {cells} cell(s) for {cell_seconds / cells / 86400:.0f} days is "
            f"over the limit of {MOST_READINGS / 86400:.0f} cell-days. Split the file."
        )
    fast = np.median(step_s) < 0.5 and cell_seconds / _FAST_S < MOST_READINGS
    period_s = _FAST_S if fast else _SLOW_S
    ends_s = np.maximum(ends_s, starts_s + period_s)
    stretches = [np.arange(*ends, period_s) for ends in zip(starts_s, ends_s, strict=True)]
    return np.concatenate(stretches), period_s


def _first_instant(trial: Trial, time_s: Floats, depth: float) -> int:
    if not depth:
        return 0
    if trial.depth() < depth:
        raise InputError(
            f"{trial.record.name}: its SoC falls by only {trial.depth():.2f}, so the gauge cannot "
            f"start {depth:g} into a discharge. Give a smaller --skip-depth, or another scenario."
        )
    soc = np.interp(time_s, trial.record.time_s, trial.soc[:, 0])
    fallen = np.maximum.accumulate(soc) - soc
    return int(np.argmax(fallen >= min(depth, fallen.max())))
