"""The SoC filters against filterpy's dense ones, with each paper's tuning written out again."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.interpolate import CubicSpline, make_interp_spline

from cellgauge.cell.plain.format import OCV_SOC
from tests.estimate.classic.rig import (
    BRANCH_SIGMAS,
    ERROR_V,
    Cell,
    drive_a,
    estimate,
    noisy,
    ticks_of,
)

CELL = Cell(efficiency=0.98)
CURRENT_A = drive_a(400, -20.0)
VOLTAGE_V = noisy(CELL.respond(CURRENT_A, 0.7)[0])
GUESS = 0.56
MODELS = ("rint", "1rc", "2rc")
KNOTS_V = np.polyval(CELL.ocv, OCV_SOC)
CURVES = {
    "table": make_interp_spline(OCV_SOC, KNOTS_V, 1),
    "spline": CubicSpline(OCV_SOC, KNOTS_V, bc_type="natural"),
    "polynomial": CubicSpline(OCV_SOC, KNOTS_V),  # which for a cubic is that cubic
}
FIXED_Q, FIXED_R = np.diag([1e-7, 1e-5, 1e-5]), 1e-3
FIRST_P = np.diag([0.1, 1e-4, 1e-4])


def moved(x, current_a, branches):
    stored_a = CELL.efficiency * current_a if current_a > 0 else current_a
    after = [x[0] + stored_a / 3600 / CELL.capacity_ah]
    for u, (ohm, tau_s) in zip(x[1:], branches, strict=False):
        after.append(u * np.exp(-1 / tau_s) + ohm * (1 - np.exp(-1 / tau_s)) * current_a)
    return np.array(after)


def mapped_q(x, current_a):
    """Ahrens 16, with the derivatives by log R and log C taken by a complex step."""
    columns = []
    for branch in range(len(x) - 1):
        for ohm_step in (1e-20j, 0.0):
            nudged = np.array(CELL.branches, complex)
            nudged[branch] *= 1 + np.array([ohm_step, 1e-20j])
            columns.append(moved(x, current_a, nudged).imag / 1e-20)
    jacobian = np.column_stack(columns)
    return jacobian @ np.diag(np.square(BRANCH_SIGMAS[: len(columns)])) @ jacobian.T


def dense_ekf(states, curve, noise):
    ekf = ExtendedKalmanFilter(states, 1)
    ekf.x, ekf.P = np.array([GUESS, 0.0, 0.0])[:states], FIRST_P[:states, :states]
    ekf.F = np.diag([1.0, *(np.exp(-1 / tau_s) for _, tau_s in CELL.branches)][:states])
    ekf.R = {"fixed": FIXED_R, "mapped": 0.1}.get(noise, ERROR_V**2)
    ekf.Q = (FIXED_Q if noise == "fixed" else np.diag([1e3, 0.1, 0.01]) * ekf.R)[:states, :states]
    ekf.predict_x = lambda u: setattr(ekf, "x", moved(ekf.x, u, CELL.branches))
    squares = []
    for current_a, voltage_v in zip(CURRENT_A, VOLTAGE_V, strict=True):
        if noise == "mapped":
            ekf.Q = mapped_q(ekf.x, current_a)
        ekf.predict(current_a)
        ekf.update(
            voltage_v - CELL.r0_ohm * current_a,
            lambda x: np.array([[curve(x[0], 1), 1.0, 1.0][:states]]),
            lambda x: np.array([curve(x[0]) + x[1:].sum()]),
        )
        if noise == "adaptive":
            squares.append(ekf.y[0] ** 2)
            ekf.Q = ekf.K @ ekf.K.T * np.mean(squares[-30:])
        yield ekf.x[0], np.sqrt(ekf.P[0, 0])


def dense_ukf(states, curve):
    points = MerweScaledSigmaPoints(states, alpha=0.01, beta=2.0, kappa=0.0)
    ukf = UnscentedKalmanFilter(
        states,
        1,
        1.0,
        hx=lambda x: np.array([curve(x[0]) + x[1:].sum()]),
        fx=lambda x, _, current_a: moved(x, current_a, CELL.branches),
        points=points,
    )
    ukf.x, ukf.P = np.array([GUESS, 0.0, 0.0])[:states], FIRST_P[:states, :states]
    ukf.Q, ukf.R = FIXED_Q[:states, :states], FIXED_R
    for current_a, voltage_v in zip(CURRENT_A, VOLTAGE_V, strict=True):
        ukf.predict(current_a=current_a)
        # filterpy 1.4 keeps the points from before Q was added, and so leaves Q out of the gain.
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)
        ukf.update(np.array([voltage_v - CELL.r0_ohm * current_a]))
        yield ukf.x[0], np.sqrt(ukf.P[0, 0])


def assert_agrees(dense, **settings):
    out = estimate(CELL.model(), ticks_of(CURRENT_A, VOLTAGE_V), initial_soc=GUESS, **settings)
    np.testing.assert_allclose(np.c_[out.soc, out.soc_sigma], list(dense), rtol=0, atol=1e-9)


@pytest.mark.parametrize("ocv", CURVES)
@pytest.mark.parametrize("model", MODELS)
def test_the_ekf_agrees_with_filterpy(model, ocv):
    dense = dense_ekf(1 + MODELS.index(model), CURVES[ocv], "fixed")
    assert_agrees(dense, method="ekf", model=model, ocv=ocv)


@pytest.mark.parametrize("noise", ["loose", "adaptive", "mapped"])
@pytest.mark.parametrize("model", MODELS[1:])
def test_each_process_noise_agrees_with_filterpy(model, noise):
    dense = dense_ekf(1 + MODELS.index(model), CURVES["spline"], noise)
    assert_agrees(dense, method="ekf", model=model, ocv="spline", process_noise=noise)


def test_aekf_is_the_adaptive_ekf():
    assert_agrees(dense_ekf(3, CURVES["table"], "adaptive"), method="aekf")


@pytest.mark.parametrize("model", MODELS)
def test_the_ukf_agrees_with_filterpy(model):
    assert_agrees(dense_ukf(1 + MODELS.index(model), CURVES["spline"]), method="ukf", model=model)


def test_coulomb_counting_counts_with_the_efficiency_and_stops_at_full():
    current_a = np.r_[drive_a(600, -20.0), np.full(2000, 26.0)]
    voltage_v, soc = CELL.respond(current_a, 0.7)
    out = estimate(CELL.model(), ticks_of(current_a, voltage_v), method="coulomb", ocv="spline")
    assert soc.max() > 1.05
    np.testing.assert_allclose(out.soc[:, 0], soc.clip(0, 1), atol=1e-6)


AHRENS = {  # the true SoC, the guess, the current
    "discharge": (0.8, 0.1, np.full(2400, -26.0)),
    "charge": (0.1, 0.9, np.full(2400, 26.0)),
    "drive": (1.0, 0.1, drive_a(4800, -15.0)),
}


@pytest.mark.parametrize("case", AHRENS)
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "ekf"},
        {"method": "ukf"},
        {"method": "aekf"},
        {"method": "ekf", "process_noise": "loose"},
        {"method": "ekf", "process_noise": "mapped", "ocv": "polynomial", "ocv_degree": 3},
        {"method": "ekf", "health": "klintberg"},
    ],
    ids=lambda settings: "-".join(map(str, settings.values())),
)
def test_soc_converges_from_far_off_guesses(settings, case):
    start, guess, current_a = AHRENS[case]
    voltage_v, soc = CELL.respond(current_a, start)
    ticks = ticks_of(current_a, noisy(voltage_v))
    out = estimate(CELL.model(), ticks, initial_soc=guess, **settings)
    error = np.abs(out.soc[:, 0] - soc)
    if settings["method"] == "ekf" and "process_noise" not in settings:
        # Nemounekhah's noise lets the slow branch hold what the first linearisation got wrong.
        assert error[-1] < 0.04
        assert error[-1] < max(error[600], 0.005)
    else:
        assert error[-600:].max() < 0.02
