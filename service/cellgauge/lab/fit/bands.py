"""Least squares for one plain circuit over one band of SoC (Ahrens 2.3.2, Taborelli 3.2 and 3.4).

The current is filtered once through a ladder of time constants. Any branch is a smooth mix of the
rungs, so the data boil down to one small matrix and the search never goes back to them.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from cellgauge.compiled import kernel
from cellgauge.measurement import Floats, Ints

LADDER_S = 0.05 * 2.0 ** np.arange(0.0, 15.5, 0.5)
_MIX = CubicSpline(np.log(LADDER_S), np.eye(len(LADDER_S)))
_OHM_RANGE = 10.0  # either way from the prior
# The slowest in the papers. Given more, a branch soaks up errors in the OCV, and a filter can no
# longer tell its voltage from SoC.
_SLOWEST_S = 300.0


class Band(NamedTuple):
    triangle: Floats  # the R of a QR factorisation of [current, rungs, overpotential]
    looks: float


class Fitted(NamedTuple):
    parameters: Floats  # R0, then R and tau of each branch, the fastest first
    branch_sigmas: Floats  # of R and C of each branch, as shares
    square_sum: float  # of the residuals


@kernel
def ladder(current: Floats, duration_s: Floats, phase: Floats, picked: Ints) -> Floats:
    """The current, and that through each rung's resistor, at the picked samples."""
    rows, rungs = np.empty((len(picked), 1 + len(LADDER_S))), np.zeros(len(LADDER_S))
    shares, shared_s, row = np.zeros(len(LADDER_S)), 0.0, 0
    for k in range(len(current)):
        wanted = row < len(picked) and picked[row] == k
        for j in range(len(LADDER_S)):
            if duration_s[k] != shared_s:
                shares[j] = -math.expm1(-duration_s[k] / LADDER_S[j])
            change = shares[j] * (current[k] - rungs[j])
            if wanted:
                rows[row, 1 + j] = rungs[j] + phase[k] * change
            rungs[j] += change
        shared_s = duration_s[k]
        if wanted:
            rows[row, 0], row = current[k], row + 1
    return rows


def band(currents: Floats, overpotential_v: Floats, weight: Floats) -> Band:
    rows = np.column_stack([currents, overpotential_v]) * np.sqrt(weight)[:, None]
    return Band(np.asarray(np.linalg.qr(rows, mode="r")), float(weight.sum()))


def fit_circuit(data: Band, prior: Floats, pull_v: float, fastest_s: float) -> Fitted:
    """Being a factor of e from the prior costs as much as one look that misses by `pull_v`."""
    direct, rungs, target_v = data.triangle[:, 0], data.triangle[:, 1:-1], data.triangle[:, -1]
    expected = np.log(prior)
    low, high = expected - math.log(_OHM_RANGE), expected + math.log(_OHM_RANGE)
    low[2::2], high[2::2] = math.log(fastest_s), math.log(_SLOWEST_S)

    def parts_v(x: Floats, derivative: int = 0) -> Floats:
        return np.asarray(rungs @ _MIX(x[2::2], derivative).T * np.exp(x[1::2]))

    def misses_v(x: Floats) -> Floats:
        model_v = direct * np.exp(x[0]) + parts_v(x).sum(axis=1)
        return np.concatenate([model_v - target_v, pull_v * (x - expected)])

    def jacobian(x: Floats) -> Floats:
        by = np.empty((len(direct), len(x)))
        by[:, 0], by[:, 1::2], by[:, 2::2] = direct * np.exp(x[0]), parts_v(x), parts_v(x, 1)
        return np.vstack([by, pull_v * np.eye(len(x))])

    # The cost has several valleys. For given time constants it is linear, so try a spread of them.
    starts = [expected.clip(low, high)]
    for taus in combinations(np.linspace(low[-1], high[-1], 7)[1:-1], len(prior) // 2):
        columns = np.column_stack([direct, rungs @ _MIX(np.array(taus)).T])
        ohms = np.log(np.linalg.lstsq(columns, target_v)[0].clip(1e-12))
        start = np.empty(len(prior))
        start[0], start[1::2], start[2::2] = ohms[0], ohms[1:], taus
        starts.append(start.clip(low, high))
    best = min(starts, key=lambda x: float(np.sum(misses_v(x) ** 2)))
    x = least_squares(misses_v, best, jacobian, (low, high), ftol=1e-6, gtol=None, max_nfev=60).x

    square_sum = float(np.sum(misses_v(x)[: len(direct)] ** 2))
    slopes = jacobian(x)
    covariance = square_sum / data.looks * np.linalg.pinv(slopes.T @ slopes)
    parameters, sigmas = [math.exp(x[0])], []
    for r in 1 + 2 * np.argsort(x[2::2]):
        parameters += np.exp(x[r : r + 2]).tolist()
        (of_r, shared), (_, of_tau) = covariance[r : r + 2, r : r + 2]
        sigmas += [of_r, of_r + of_tau - 2 * shared]  # log C = log tau - log R
    return Fitted(np.array(parameters), np.sqrt(np.abs(sigmas)), square_sum)
