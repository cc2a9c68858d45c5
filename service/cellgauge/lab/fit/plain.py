"""Fits Rint, 1RC and 2RC circuits by the papers' offline methods. See docs/methods.md.

The full model has already placed every sample on the SoC axis. Reduced, it also stands in
wherever the files hold nothing that these methods can use.

The OCV is bent through the voltages after 15-minute rests. A first R0 comes from steps and a first
slow time constant from relaxations. Least squares refines them for each temperature and 10 % of
SoC, and the standard errors give the process noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.cell.model import CellModel
from cellgauge.cell.plain.format import CIRCUITS, OCV_SOC, PARAMETERS, Circuit, Plain
from cellgauge.cell.plain.reduce import BAND_SOC, reduce
from cellgauge.cell.tables import RESISTANCE_ACTIVATION_K, arrhenius, interpolation
from cellgauge.errors import InputError
from cellgauge.lab.fit.bands import Band, band, fit_circuit, ladder
from cellgauge.lab.fit.rests import find_rests, rest_ocv
from cellgauge.lab.fit.run import Run
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S

_LEAST_LOOKS = 10.0
_LEAST_RATE = 0.15  # under a gentler load, the OCV's own error passes for resistance
_PULL_V = 0.03
_PULL_SHARE = 0.1  # of the residual, that straying by a factor of e must save
_LEAST_ERROR_V = 0.001


class _Rested(NamedTuple):
    """At each of the tables' temperatures."""

    ocv_v: Floats
    time_constant_s: Floats  # NaN without a relaxation


def with_plain(model: CellModel, runs: Sequence[Run], step_ohm: float) -> CellModel:
    """`step_ohm` is the step resistance as at 25 °C."""
    try:
        reduced = reduce(model)
    except ValueError:
        raise InputError(
            f"{runs[0].name}: the fitted voltages are not a cell's. If no file runs from full to "
            "empty, give --capacity-ah, and check --start-soc."
        ) from None
    temperatures_c = np.array(reduced.temperature_c)
    socs = [run.soc(model.coulombic_efficiency) for run in runs]
    rested = _from_rests(reduced, runs, socs)
    bands = _bands(temperatures_c, rested.ocv_v, runs, socs, model.capacity_ah)
    steps_ohm = step_ohm * arrhenius(temperatures_c, RESISTANCE_ACTIVATION_K)
    circuits = {
        name: _circuit(reduced.circuit(branches), bands, steps_ohm, rested.time_constant_s)
        for branches, name in enumerate(CIRCUITS)
    }
    plain = Plain(
        soc=reduced.soc,
        temperature_c=reduced.temperature_c,
        ocv_v=rested.ocv_v.tolist(),
        **circuits,
    )
    return model.model_copy(update={"plain": plain})


def _from_rests(reduced: Plain, runs: Sequence[Run], socs: Sequence[Floats]) -> _Rested:
    temperatures_c = np.array(reduced.temperature_c)
    points: list[list[tuple[float, float]]] = [[] for _ in temperatures_c]
    taus_s: list[list[float]] = [[] for _ in temperatures_c]
    for run, soc in zip(runs, socs, strict=True):
        rests = find_rests(run.time_s, run.rate, run.voltage_v)
        for k in rests.settled:
            if 0.0 <= soc[k] <= 1.005:
                row = np.abs(temperatures_c - run.temperature_c[k]).argmin()
                points[row].append((soc[k], run.voltage_v[k]))
        for k, tau_s in rests.time_constants_s.items():
            taus_s[np.abs(temperatures_c - run.temperature_c[k]).argmin()].append(tau_s)
    ocv_v = [
        rest_ocv(np.array(curve_v), *np.reshape(found, (-1, 2)).T)
        for curve_v, found in zip(reduced.ocv_v, points, strict=True)
    ]
    return _Rested(np.array(ocv_v), np.array([np.median(found or np.nan) for found in taus_s]))


def _bands(
    temperatures_c: Floats,
    ocv_v: Floats,
    runs: Sequence[Run],
    socs: Sequence[Floats],
    capacity_ah: float,
) -> dict[tuple[int, int], Band]:
    """By row and column of the tables. Each sample goes to the entry nearest to it."""
    found = []
    for run, whole in zip(runs, socs, strict=True):
        soc, sample_c = whole[run.picked], run.temperature_c[run.picked]
        across = interpolation(sample_c, temperatures_c.tolist())
        rest_v = (across * np.column_stack([np.interp(soc, OCV_SOC, v) for v in ocv_v])).sum(axis=1)
        row, column = across.argmax(axis=1), np.abs(soc[:, None] - BAND_SOC).argmin(axis=1)
        at_sample, at_row = arrhenius([sample_c, temperatures_c[row]], RESISTANCE_ACTIVATION_K)
        currents_a = ladder(run.rate * capacity_ah, run.duration_s, run.phase, run.picked)
        currents_a *= (at_sample / at_row)[:, None]
        weight = run.weight * (soc >= 0.0)
        found.append((row, column, currents_a, run.voltage_v[run.picked] - rest_v, weight))
    row, column, currents_a, over_v, weight = map(np.concatenate, zip(*found, strict=True))
    bands = {}
    for i, j in np.ndindex(len(temperatures_c), len(BAND_SOC)):
        inside = (row == i) & (column == j)
        loaded = np.abs(currents_a[inside, 0]) >= _LEAST_RATE * capacity_ah
        if weight[inside][loaded].sum() >= _LEAST_LOOKS:
            bands[i, j] = band(currents_a[inside], over_v[inside], weight[inside])
    return bands


def _circuit(
    reduced: Circuit, bands: dict[tuple[int, int], Band], steps_ohm: Floats, relaxations_s: Floats
) -> Circuit:
    names = [name for name in PARAMETERS if getattr(reduced, name)]
    tables = np.array([getattr(reduced, name) for name in names])
    # Step resistance and relaxation settle what the least squares leave open, as when the only
    # load is a constant current.
    priors = tables.copy()
    if "r1_ohm" in names:
        priors[0] *= (steps_ohm / np.median(tables[0], axis=1))[:, None]
        # A model with no branch to speak of must not forbid one.
        priors[1::2] = np.maximum(priors[1::2], 0.2 * priors[0])
    if "tau2_s" in names:
        priors[-1] = np.where(np.isnan(relaxations_s[:, None]), tables[-1], relaxations_s[:, None])
    free = {
        (i, j): fit_circuit(data, priors[:, i, j], _PULL_V, TICK_S)
        for (i, j), data in bands.items()
    }
    # Very different branches often fit one band equally well, but a filter carries their voltages
    # from band to band. So each is fitted again, drawn to its temperature's usual time constants.
    sigmas, variances = [], np.full(tables.shape[1:], np.nan)
    for (i, j), data in bands.items():
        usual = np.median([each.parameters for (row, _), each in free.items() if row == i], axis=0)
        priors[2::2, i, j] = usual[2::2]
        pull_v = math.sqrt(_PULL_SHARE * free[i, j].square_sum)
        fitted = fit_circuit(data, priors[:, i, j], pull_v, TICK_S)
        tables[:, i, j], variances[i, j] = fitted.parameters, fitted.square_sum / data.looks
        sigmas.append(fitted.branch_sigmas)
    # The median band: the one next to empty misses by many times more than all the rest.
    error_v = [
        max(float(np.sqrt(np.nanmedian(row))), _LEAST_ERROR_V) if np.isfinite(row).any() else usual
        for row, usual in zip(variances, reduced.error_v, strict=True)
    ]
    return Circuit(
        error_v=error_v,
        branch_sigmas=np.median(sigmas or [np.array(reduced.branch_sigmas)], axis=0).tolist(),
        **dict(zip(names, tables.tolist(), strict=True)),
    )
