"""The Python interface: three ways to get snapshots. See docs/python.md."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import can
import numpy as np
from numpy.typing import ArrayLike

from cellgauge.assemble import PackGauge, build_decoder, build_gauge
from cellgauge.bus.frames import Frames
from cellgauge.cell.library import load_cell
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import Gauge, plausible
from cellgauge.measurement import MAX_CELLS, Floats, Layout, Measurements, Quantity, interleaved
from cellgauge.replay import Replay
from cellgauge.snapshot import Snapshot
from cellgauge.ticks import TICK_S

_MOST_MESSAGES = 10_000  # in one batch
_USUAL_C = (-60.0, 150.0)
_SLOWEST_S = 60.0  # the gauge holds a current this long by itself, and widens its sigma for it
_REPEAT_S, _LONGEST_HELD_S = 2.0, 300.0  # of a table's current, between its rows


def from_trace(config: Config, *paths: str | Path, every_s: float = TICK_S) -> Iterator[Snapshot]:
    """The snapshots of one drive, recorded in one or more traces or tables."""
    _check(every_s)
    return Replay(config, [Path(path) for path in paths], every_s).snapshots()


def from_frames(
    config: Config, messages: Iterable[can.Message], *, every_s: float = TICK_S
) -> Iterator[Snapshot]:
    """The snapshots of python-can messages in time order, each as soon as its second is over."""
    _check(every_s)
    decoder = build_decoder(config)
    gauge = build_gauge(config, decoder.layout, every_s=every_s)
    return _gauged(gauge, (decoder.decode(f) for f in _by_the_second(messages) if f.size))


def from_arrays(
    time_s: ArrayLike,
    current_a: ArrayLike,
    voltage_v: ArrayLike,
    temperature_c: ArrayLike | None = None,
    *,
    cell: str | Path,
    capacity_ah: float | None = None,
    initial_soc: float | None = None,
    every_s: float = TICK_S,
) -> Iterator[Snapshot]:
    """The snapshots of a table with a row per instant. NaN is a missing reading.

    `voltage_v` has a column per cell; `temperature_c` has as many, or one for all.
    Times may be dates. Current is positive when charging, and each holds for up to 300 s.
    """
    times_s = _columns("time_s", _seconds(time_s), None, (1,))[:, 0]
    if not np.isfinite(times_s).all() or (np.diff(times_s) < 0).any():
        raise InputError("time_s has a missing value or steps back. Sort the rows by time.")
    rows = len(times_s)
    amperes = _columns("current_a", current_a, rows, (1,))[:, 0]
    volts = _columns("voltage_v", voltage_v, rows, range(1, MAX_CELLS + 1))
    series = volts.shape[1]
    celsius = np.empty((rows, 0))
    if temperature_c is not None:
        if np.ndim(temperature_c) == 0:
            temperature_c = np.full(rows, temperature_c)
        celsius = _columns("temperature_c", temperature_c, rows, (1, series))
    layout = Layout.plain(series)
    if celsius.shape[1] == 1:
        layout = replace(layout, thermistors=((0,),) * series)
    model = load_cell(cell)
    if model.generic if capacity_ah is None else not 0 < capacity_ah < np.inf:
        raise InputError("Give capacity_ah: what one series position holds when new.")
    bounds = plausible(model, model.capacity_ah)
    _check_unit("voltage_v", volts, bounds.lowest_v, bounds.highest_v, "each cell's own, in volts")
    _check_unit("temperature_c", celsius, *_USUAL_C, "degrees Celsius")
    if initial_soc is not None and not 0.0 <= initial_soc <= 1.0:
        raise InputError(f"initial_soc is {initial_soc}, not a fraction. Write 80 % as 0.8.")
    _check(every_s)
    estimator = EstimatorSettings(initial_soc=initial_soc)
    gauge = Gauge(layout, model, capacity_ah=capacity_ah, estimator=estimator, every_s=every_s)
    return _gauged(gauge, _held(interleaved(times_s, amperes, volts, celsius)))


def _check(every_s: float) -> None:
    if not every_s >= TICK_S:
        raise InputError(f"every_s is {every_s}, but must be at least {TICK_S:g}.")


def _seconds(times: ArrayLike) -> ArrayLike:
    """Dates and durations would otherwise pass for seconds, in whatever unit they are kept."""
    array = np.asarray(times)
    if array.size and (array.dtype.kind in "mM" or isinstance(array.flat[0], datetime | timedelta)):
        return np.asarray((array - array[:1]).astype("m8[us]") / np.timedelta64(1, "s"))
    return times


def _check_unit(name: str, table: Floats, low: float, high: float, cure: str) -> None:
    known = table[np.isfinite(table)]
    if known.size and not ((known >= low) & (known <= high)).any():
        raise InputError(f"{name} reads about {np.median(known):.4g}. Give {cure}.")


def _columns(name: str, values: ArrayLike, rows: int | None, widths: Iterable[int]) -> Floats:
    try:
        table = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table of numbers: {error}. Convert it.") from None
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] not in widths or rows not in (None, len(table)):
        raise InputError(
            f"{name} has the shape {np.shape(values)}. Give a row per instant and, for voltages "
            f"and temperatures, a column per cell, up to {MAX_CELLS}."
        )
    return table


def _held(batches: Iterable[Measurements]) -> Iterator[Measurements]:
    """Repeat the current between a slow logger's rows, which the gauge would take for silence."""
    times_s, amperes = np.empty(0), np.empty(0)
    for batch in batches:
        rows = np.flatnonzero(batch.quantity == Quantity.CURRENT)
        times_s = np.r_[times_s[-1:], batch.time_s[rows]]
        amperes = np.r_[amperes[-1:], batch.value[rows]]
        steps_s = np.diff(times_s)
        too_slow = (steps_s > _SLOWEST_S) & (steps_s <= _LONGEST_HELD_S)
        repeats = np.ceil(steps_s / _REPEAT_S - 1).astype(int) * too_slow
        step = np.repeat(np.arange(len(steps_s)), repeats)
        nth = np.arange(1, len(step) + 1) - (repeats.cumsum() - repeats)[step]
        before = rows[len(rows) - len(steps_s) + step]
        yield batch._replace(
            time_s=np.insert(batch.time_s, before, times_s[step] + _REPEAT_S * nth),
            quantity=np.insert(batch.quantity, before, Quantity.CURRENT),
            channel=np.insert(batch.channel, before, 0),
            value=np.insert(batch.value, before, amperes[step]),
        )


def _gauged(gauge: PackGauge, batches: Iterable[Measurements]) -> Iterator[Snapshot]:
    for batch in batches:
        yield from gauge.feed(batch)
    yield from gauge.finish()


def _by_the_second(messages: Iterable[can.Message]) -> Iterator[Frames]:
    batch: list[can.Message] = []
    zero_s, due_s = None, TICK_S
    for message in messages:
        zero_s = message.timestamp if zero_s is None else zero_s
        batch.append(message)
        elapsed_s = message.timestamp - zero_s
        if elapsed_s >= due_s or len(batch) == _MOST_MESSAGES:
            yield _counted_from(zero_s, batch)
            batch, due_s = [], elapsed_s // TICK_S * TICK_S + TICK_S
    if batch and zero_s is not None:
        yield _counted_from(zero_s, batch)


def _counted_from(zero_s: float, messages: list[can.Message]) -> Frames:
    frames = Frames.from_messages(messages)
    return frames._replace(time_s=np.round(frames.time_s - zero_s, 6))
