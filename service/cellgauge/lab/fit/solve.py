"""Gauss-Newton over the model and every run's SoC together."""

from collections.abc import Sequence

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.cell.tables import sample
from cellgauge.lab.fit.design import accumulate, conditions, neighbours, solve_above, table_slopes
from cellgauge.lab.fit.error import with_error
from cellgauge.lab.fit.run import Run, Samples
from cellgauge.lab.fit.unknowns import OCV_SOC, SCALARS, USUAL_ERROR_V, Unknowns
from cellgauge.measurement import Floats

# The samples' errors are far from independent, so these sigmas are set tighter than the truth.
_KNOWN_SOC_SIGMA = 0.00001
_DRIFT_PER_HOUR = 0.000015  # of a tester's counter
_DRIFT_PER_SOC = 0.00002
_POOREST_V = 0.02  # or a region that starts out badly would be given up
_NUDGE_SOC = 0.005
_DAMPING = 0.3  # on the numbers that the voltage is not linear in


def improve(unknowns: Unknowns, values: Floats, runs: Sequence[Run], linear: bool) -> Floats:
    """One step. It returns better values, and updates the runs' SoC and the frame's error.

    With `linear` only the tables move, which is safe from any starting point.
    """
    tables = sample(unknowns.model(values))
    nudged = [] if linear else _nudged(unknowns, values)
    size, knots = len(values), np.cumsum([0, *(len(run.knots) for run in runs)])
    normal, pull = np.zeros((size + knots[-1],) * 2), np.zeros(size + knots[-1])
    for run, first_knot in zip(runs, knots, strict=False):
        _add_run(normal, pull, run, unknowns, tables, nudged, size + first_knot)

    # The unknowns are the OCV's rises, and each lifts all the values after it.
    lifts = np.tri(len(OCV_SOC))
    ocv = slice(len(OCV_SOC))
    normal[ocv], pull[ocv] = lifts.T @ normal[ocv], lifts.T @ pull[ocv]
    normal[:, ocv] = normal[:, ocv] @ lifts

    stiffness = unknowns.stiffness()
    normal[:size, :size] += stiffness
    pull[:size] += stiffness @ (unknowns.expected - values)
    for run, first_knot in zip(runs, knots, strict=False):
        own = slice(size + first_knot, size + first_knot + len(run.knots))
        _add_soc_prior(normal[own, own], pull[own], run, tables.efficiency)
    nonlinear = np.arange(unknowns.first_scalar, size)
    normal[nonlinear, nonlinear] += _DAMPING * stiffness[nonlinear, nonlinear]

    least = np.r_[unknowns.least - values, np.full(knots[-1], -np.inf)]
    change = solve_above(normal, pull, least, least >= 0.0)
    for run, correction in zip(runs, np.split(change[size:], knots[1:-1]), strict=True):
        run.corrections = run.corrections + correction.clip(-0.03, 0.03)
    values = np.maximum(values + change[:size], unknowns.least)
    unknowns.frame = with_error(unknowns.model(values), runs)
    return values


def _nudged(unknowns: Unknowns, values: Floats) -> list[tuple[Tables, float]]:
    """The tables with each scalar moved a little, and by how much."""
    found = []
    for k, scalar in enumerate(SCALARS.values(), unknowns.first_scalar):
        moved = values.copy()
        moved[k] += 0.3 * scalar.sigma
        found.append((sample(unknowns.model(moved)), 0.3 * scalar.sigma))
    return found


def _add_run(
    normal: Floats,
    pull: Floats,
    run: Run,
    unknowns: Unknowns,
    tables: Tables,
    nudged: list[tuple[Tables, float]],
    first_knot: int,
) -> None:
    samples = run.samples(tables).rows(run.picked)
    model_v, inner = samples.voltage_v(tables), conditions(tables, samples)
    residual_v = run.voltage_v[run.picked] - model_v
    sigma_v = np.hypot(0.002, np.minimum(inner.error_v, _POOREST_V))
    # Where the model is poor it counts for less, and a wild sample for little (Cauchy's weight).
    weight = run.weight * USUAL_ERROR_V**2 / (sigma_v**2 + (residual_v / 3.0) ** 2)

    columns, slopes = table_slopes(inner, unknowns.temperatures_c)
    if nudged:
        by_scalar = []
        for other, nudge in nudged:
            same = other.efficiency == tables.efficiency
            same &= other.hysteresis_span == tables.hysteresis_span
            moved = samples if same else run.samples(other).rows(run.picked)
            by_scalar.append((moved.voltage_v(other) - model_v) / nudge)
        knots, shares = neighbours(run.time_s[run.picked], run.time_s[run.knots])
        scalars = np.broadcast_to(
            unknowns.first_scalar + np.arange(len(nudged)), (len(knots), len(nudged))
        )
        by_soc = _shifted_v(samples, tables, _NUDGE_SOC) - _shifted_v(samples, tables, -_NUDGE_SOC)
        columns = np.hstack([columns, scalars, first_knot + knots])
        slopes = np.column_stack([slopes, *by_scalar, shares * by_soc[:, None] / (2 * _NUDGE_SOC)])
    accumulate(normal, pull, np.ascontiguousarray(columns), slopes, weight, residual_v)


def _shifted_v(samples: Samples, tables: Tables, shift: float) -> Floats:
    return samples._replace(soc=samples.soc + shift).voltage_v(tables)


def _add_soc_prior(normal: Floats, pull: Floats, run: Run, efficiency: float) -> None:
    """Hold the known SoCs, and let the counter drift only a little between them."""
    hours = np.diff(run.time_s[run.knots]) / SECONDS_PER_HOUR
    through = np.diff((2 * run.charged - run.counted)[run.knots])
    drift_sigma = 1e-5 + _DRIFT_PER_HOUR * hours + _DRIFT_PER_SOC * through
    drifts = np.diff(np.eye(len(run.knots)), axis=0) * (USUAL_ERROR_V / drift_sigma)[:, None]
    normal += drifts.T @ drifts + 1e-3 * np.eye(len(run.knots))
    pull -= drifts.T @ drifts @ run.corrections
    soc = run.soc(efficiency)[run.knots]
    for knot, known in run.known_soc.items():
        # However far the counter drifted, a full cell is full.
        normal[knot, knot] += (strength := (USUAL_ERROR_V / _KNOWN_SOC_SIGMA) ** 2)
        pull[knot] += strength * (known - soc[knot])


def locate(run: Run, tables: Tables) -> None:
    """Find the starting SoC at which the model best follows a run that has no known one."""
    some = run.picked[:: max(1, len(run.picked) // 500)]
    count = run.count(tables.efficiency)
    starts = np.arange(-0.05 - count.min(), max(1.02 - count.max(), -0.04 - count.min()), 0.005)
    misses: list[float] = []
    for start in starts:
        run.corrections = np.full(len(run.knots), start)
        if len(misses) % 20 == 0:  # the start sets the hysteresis, but only roughly
            samples = run.samples(tables).rows(some)
        model_v = samples._replace(soc=count[some] + start).voltage_v(tables)
        misses.append(np.abs(run.voltage_v[some] - model_v).mean())
    run.corrections = np.full(len(run.knots), starts[np.argmin(misses)])
