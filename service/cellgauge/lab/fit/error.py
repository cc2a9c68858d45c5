"""The model's own error, by region, from its residuals. The filter takes its noise from this."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from cellgauge.cell.history import SECONDS_PER_HOUR, History
from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.lab.fit.design import conditions, corners
from cellgauge.lab.fit.run import Run
from cellgauge.lab.fit.unknowns import TABLE_SOC
from cellgauge.measurement import Floats

_LASTING_S = 60.0  # quicker errors average out, so only those that last this long count
_ERROR_RANGE_V = (0.0005, 0.5)
_LEAST_LOAD_ERROR = 0.04  # a model does worse on new duty than on what it was fitted to
_UNSEEN_ERROR_V = 0.05
_LONG_RATE, _LONG_SOC = 0.08, 0.3  # a long load: at least this C-rate, over this much SoC
_PULSED_ERROR_V, _PULSED_LOAD_ERROR = 0.003, 0.12  # without one; set on a LiPo's drives
_COVERED_LOOKS = 5.0
_SPREAD = (0.4, 0.7)  # table entries, across temperature and along SoC


def with_error(model: CellModel, runs: Sequence[Run]) -> CellModel:
    """Fit variance = error_v² + (load_error × the load's voltage)² by maximum likelihood."""
    entries, shares, looks, lasting_v, sustained_v = _residuals(model, runs)
    shape = len(model.surfaces.temperature_c), len(TABLE_SOC)

    def gather(values: Floats) -> Floats:
        summed = np.bincount(entries.ravel(), (shares * values[:, None]).ravel(), np.prod(shape))
        return np.asarray(gaussian_filter(summed.reshape(shape), _SPREAD, mode="nearest"))

    error_v, load_error = np.full(shape, 0.005), 0.1
    for _ in range(10):
        rest_v = (error_v.ravel()[entries] * shares).sum(axis=1)
        variance = rest_v**2 + (load_error * sustained_v) ** 2
        expected = looks / variance
        found = expected * np.minimum(lasting_v**2 / variance, 25.0)
        error_v *= np.sqrt((gather(found) + 1e-9) / (gather(expected) + 1e-9))
        error_v = error_v.clip(*_ERROR_RANGE_V)
        load_error *= np.sqrt((found @ sustained_v**2) / (expected @ sustained_v**2))
        load_error = max(load_error, _LEAST_LOAD_ERROR)

    unseen = np.exp(-gather(looks) / _COVERED_LOOKS)
    error_v = np.hypot(error_v, _UNSEEN_ERROR_V * unseen)
    surfaces = model.surfaces.model_copy(update={"error_v": error_v.tolist()})
    return model.model_copy(update={"surfaces": surfaces, "load_error": float(load_error)})


def allowing_for_long_loads(model: CellModel, runs: Sequence[Run]) -> CellModel:
    """Pulses fit almost any slow branches, so alone they leave residuals that flatter the model."""
    slow, slowest = (History._fields.index(name) for name in ("rate_250s", "rate_1250s"))
    for run in runs:
        history = run.histories(model.dynamics.hysteresis_span)
        settled = history[:, slowest] < np.minimum(0.5 * history[:, slow], -_LONG_RATE)
        if -(run.rate * run.duration_s)[settled].sum() > _LONG_SOC * SECONDS_PER_HOUR:
            return model
    error_v = np.hypot(model.surfaces.error_v, _PULSED_ERROR_V).tolist()
    surfaces = model.surfaces.model_copy(update={"error_v": error_v})
    load_error = max(model.load_error, _PULSED_LOAD_ERROR)
    return model.model_copy(update={"surfaces": surfaces, "load_error": load_error})


def uncovered(model: CellModel, runs: Sequence[Run]) -> list[str]:
    """For each of the model's temperatures, the stretches of SoC that no run reached."""
    entries, shares, looks, *_ = _residuals(model, runs)
    temperatures_c = model.surfaces.temperature_c
    size = len(temperatures_c) * len(TABLE_SOC)
    seen = np.bincount(entries.ravel(), (shares * looks[:, None]).ravel(), size)
    gaps = []
    for temperature_c, row in zip(temperatures_c, seen.reshape(-1, len(TABLE_SOC)), strict=True):
        edges = np.flatnonzero(np.diff(row < 1.0, prepend=False, append=False))
        ends = zip(TABLE_SOC[edges[::2]], TABLE_SOC[edges[1::2] - 1], strict=True)
        spans = [f"{a:.0%}" if a == b else f"{a:.0%} to {b:.0%}" for a, b in ends]
        gaps += [f"SoC {', '.join(spans)} at {temperature_c:g} °C"] if spans else []
    return gaps


def _residuals(model: CellModel, runs: Sequence[Run]) -> list[NDArray[Any]]:
    tables, found = sample(model), []
    for run in runs:
        samples = run.samples(tables)
        residual_v = run.voltage_v - samples.voltage_v(tables)
        sustained_v = np.abs(conditions(tables, samples).sustained_v)
        inner = conditions(tables, samples.rows(run.picked))
        around = corners(inner, np.array(model.surfaces.temperature_c))
        found.append((*around, run.weight, _lasting(run, residual_v), _lasting(run, sustained_v)))
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def _lasting(run: Run, values: Floats) -> Floats:
    """The mean around each picked sample."""
    total, time_s = np.r_[0.0, np.cumsum(values)], run.time_s[run.picked]
    low, high = np.searchsorted(run.time_s, [time_s - _LASTING_S / 2, time_s + _LASTING_S / 2])
    return np.asarray((total[high] - total[low]) / (high - low))
