"""The health methods: against plain dense versions, and on cells whose health is known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from cellgauge.estimate.classic import identify, ohmic, rest_capacity, time_constant
from tests.estimate.classic.rig import (
    Cell,
    build,
    cycles_a,
    drive_a,
    estimate,
    noisy,
    part,
    run,
    ticks_of,
)

CELL = Cell()
SLOPE = np.polyder(CELL.ocv)
EXACT = {"ocv": "polynomial", "ocv_degree": 3}
KLINTBERG = {"method": "ekf", "health": "klintberg", **EXACT}


def soc_at(voltage_v):
    return brentq(lambda soc: np.polyval(CELL.ocv, soc) - voltage_v, 0, 1, xtol=1e-14)


def dense_klintberg(current_a, voltage_v, guess):
    """Chapter 4 in matrices, with currents as C-rates. Yields SoC, R0, capacity and theta."""
    one_c = CELL.capacity_ah
    (r1, tau1_s), (r2, tau2_s) = CELL.branches
    decay1, decay2 = np.exp(-1 / tau1_s), np.exp(-1 / tau2_s)
    x, p = np.array([guess, 0.0, 0.0]), np.diag([0.1, 1e-4, 1e-4])
    r0, p_r0 = CELL.r0_ohm * one_c, ohmic.FIRST_VARIANCE
    theta = np.array([decay1, r1 * one_c * (1 - decay1), 0.0])
    p_theta = desired = np.diag(time_constant.DESIRED)
    capacity, p_capacity, charge, rested_s = 1.0, 0.1**2, 0.0, rest_capacity.REST_S
    before = anchor = None
    for k, (rate, v) in enumerate(zip(current_a / one_c, voltage_v, strict=True)):
        alpha = np.clip(theta[0], decay1**4, 1 - (1 - decay1) / 4)
        beta = np.clip(theta[1] / (1 - alpha), r1 * one_c / 4, r1 * one_c * 4) * (1 - alpha)
        a = np.diag([1.0, alpha, decay2])
        x = a @ x + np.array([1 / 3600 / capacity, beta, r2 * one_c * (1 - decay2)]) * rate
        p = a @ p @ a.T + np.diag([1e-7, 1e-5, 1e-5])
        u1 = v - np.polyval(CELL.ocv, x[0]) - x[2]  # less the ohmic drop, once R0 is updated
        h = np.array([np.polyval(SLOPE, x[0]), 1.0, 1.0])
        gain = p @ h / (h @ p @ h + 1e-3)
        x, p = x + gain * (u1 - x[1] - r0 * rate), p - np.outer(gain, h) @ p

        if before and abs(step := rate - before["rate"]) > ohmic.DEAD_ZONE:
            gain = p_r0 * step / (ohmic.FORGETTING + step**2 * p_r0)
            r0 += gain * (v - before["v"] - r0 * step)
            p_r0 = (1 - gain * step) * p_r0 / ohmic.FORGETTING

        u1, miss = u1 - r0 * rate, 0.0
        if before:
            phi = np.array([before["u1"], rate, before["miss"]])
            miss = u1 - phi @ theta
            gain = p_theta @ phi / (time_constant.NOISE + phi @ p_theta @ phi)
            renewed = desired @ np.outer(phi, phi) @ desired
            renewed /= time_constant.NOISE + phi @ desired @ phi
            theta, p_theta = theta + gain * miss, p_theta - np.outer(gain, phi) @ p_theta + renewed
            theta[2] = np.clip(theta[2], -0.95, 0.95)
        before = {"rate": rate, "v": v, "u1": u1, "miss": miss}

        charge += rate / 3600
        rested_s = rested_s + 1 if abs(rate) < rest_capacity.REST_RATE else 0
        if rested_s >= rest_capacity.REST_S:
            if anchor and abs(moved := charge - anchor["charge"]) > 0.2:
                ends = np.array([soc_at(anchor["v"]), soc_at(v)])
                swing, variance = ends[1] - ends[0], np.sum((0.002 / np.polyval(SLOPE, ends)) ** 2)
                counted = (k - anchor["k"]) * (rest_capacity.RATE_SIGMA / 3600) ** 2
                p_capacity += rest_capacity.WALK_VARIANCE
                gain = p_capacity / (
                    p_capacity + variance * moved**2 / swing**4 + counted / swing**2
                )
                capacity += gain * (moved / swing - variance * moved / swing**3 - capacity)
                p_capacity *= 1 - gain
            anchor = {"k": k, "v": v, "charge": charge}
        yield x[0], r0 / one_c, capacity * one_c, np.sqrt(p_capacity) * one_c, theta


def test_klintbergs_four_filters_agree_with_dense_matrices():
    aged = Cell(capacity_ah=23.0, r0_ohm=0.0012, branches=((0.0011, 12.0), CELL.branches[1]))
    current_a = cycles_a(1, rest_s=1000)
    voltage_v = noisy(aged.respond(current_a, 0.9)[0])
    estimator = build(CELL.model(), initial_soc=0.88, **KLINTBERG)
    out = run(estimator, ticks_of(current_a, voltage_v))
    *figures, thetas = zip(*dense_klintberg(current_a, voltage_v, 0.88), strict=True)
    ours = out.soc, out.r0_ohm, out.capacity_ah, out.capacity_sigma_ah
    np.testing.assert_allclose(np.hstack(ours).T, figures, rtol=1e-9)
    assert len(np.unique(out.capacity_ah)) == 3
    learnt = estimator.filter.cells["theta"][0]
    np.testing.assert_allclose(learnt, thetas[-1] - thetas[0], rtol=0, atol=1e-9)


def test_reused_gains_equal_those_of_each_cell_alone():
    current_a = cycles_a(1, rest_s=1000)
    cells = [CELL, CELL, Cell(r0_ohm=0.0013), Cell(capacity_ah=24.0), CELL, CELL]
    cells_v = [cell.respond(current_a, 0.9)[0] for cell in cells]
    cells_v[4][::7] = np.nan  # this one's steps are not its neighbours'
    together = estimate(CELL.model(), ticks_of(current_a, *cells_v), **KLINTBERG)
    for c, voltage_v in enumerate(cells_v):
        alone = estimate(CELL.model(), ticks_of(current_a, voltage_v), **KLINTBERG)
        for of_all, of_one in zip(together.by_cell, alone.by_cell, strict=True):
            np.testing.assert_array_equal(of_all[:, c], of_one[:, 0])


def test_soc_r0_time_constant_and_capacity_converge_from_20_percent_off():
    current_a = cycles_a(4)
    voltage_v, soc = CELL.respond(current_a, 0.8, early=True)  # as in his equation 2.3
    ticks, found = ticks_of(current_a, noisy(voltage_v), phase=0.0), []
    for by_soc, by_r0, by_tau, by_capacity in itertools.product([0.8, 1.2], repeat=4):
        branches = ((0.001, 10.0 * by_tau), CELL.branches[1])
        believed = Cell(CELL.capacity_ah * by_capacity, CELL.r0_ohm * by_r0, branches)
        estimator = build(believed.model(), initial_soc=0.8 * by_soc, **KLINTBERG)
        out = run(estimator, ticks)
        assert np.abs(out.soc[-9000:, 0] - soc[-9000:]).max() < 0.01
        decay = np.exp(-0.1 / by_tau) + estimator.memory().cells["fast_decay_shift"][0]
        found.append((out.r0_ohm[-1, 0], -1 / np.log(decay), out.capacity_ah[-1, 0]))
    shares = np.array(found) / (CELL.r0_ohm, 10.0, CELL.capacity_ah)
    assert (np.ptp(shares, axis=0) < 0.02).all()
    # Equation 3.1 takes the branches to stand still across a step. At 1 Hz they do not, which
    # leaves R0 a little low, and the time constant makes up for that.
    assert (np.abs(shares - 1) < (0.05, 0.15, 0.01)).all()


def test_a_long_rest_winds_nothing_up():
    current_a = np.r_[drive_a(1000, -10.0), np.zeros(50_000)]
    ticks = ticks_of(current_a, noisy(CELL.respond(current_a, 0.8)[0]))
    estimator = build(CELL.model(), **KLINTBERG)
    run(estimator, part(ticks, 0, 1002))
    cell = estimator.filter.cells[0]
    r0_variance = cell["r0_variance"]
    run(estimator, part(ticks, 1002))
    assert cell["r0_variance"] == r0_variance
    assert (np.diag(cell["theta_covariance"]) < 1.01 * np.array(time_constant.DESIRED)).all()


def dense_identification(current_a, voltage_v):
    """Taborelli's table 2 in ohms and amp-hours, for a pack of his size."""
    cell = replace(CELL, capacity_ah=10.4)
    branches_v = replace(cell, ocv=(0.0,), r0_ohm=0.0).respond(current_a, 0.0)[0]
    theta = np.array([cell.r0_ohm, cell.capacity_ah])
    p = np.diag([identify.FIRST_R0_VARIANCE / 10.4**2, 1.04**2])
    start, charge_ah = soc_at(voltage_v[0]), np.cumsum(current_a) / 3600
    for k in range(1, len(current_a)):
        soc = start + charge_ah[k] / theta[1]
        c = np.array([current_a[k], -np.polyval(SLOPE, soc) * charge_ah[k] / theta[1] ** 2])
        p = p + np.diag([1e-6, 1e-4])
        gain = p @ c / (c @ p @ c + 10)
        model_v = np.polyval(cell.ocv, soc) + branches_v[k] + theta[0] * current_a[k]
        theta, p = theta + gain * (voltage_v[k] - model_v), (np.eye(2) - np.outer(gain, c)) @ p
        yield theta


def test_ekf_identification_agrees_with_dense_matrices():
    current_a = drive_a(1500, -12.0)
    voltage_v = noisy(Cell(capacity_ah=9.0, r0_ohm=0.0013).respond(current_a, 0.9)[0])
    model = Cell(capacity_ah=10.4).model()
    out = estimate(model, ticks_of(current_a, voltage_v), method="ekf", health="ekf", **EXACT)
    dense = list(dense_identification(current_a, voltage_v))
    np.testing.assert_allclose(np.c_[out.r0_ohm, out.capacity_ah][1:], dense, rtol=1e-9)


def test_ekf_identification_finds_an_aged_cell():
    current_a = cycles_a(8)
    voltage_v = noisy(Cell(capacity_ah=23.0, r0_ohm=0.0013).respond(current_a, 0.9)[0])
    out = estimate(CELL.model(), ticks_of(current_a, voltage_v), method="ekf", health="ekf")
    assert out.capacity_ah[-1, 0] == pytest.approx(23.0, rel=0.02)
    assert out.r0_ohm[-1, 0] == pytest.approx(0.0013, rel=0.05)


STRAIGHT = (0.8, 3.4)


@pytest.mark.parametrize("every", [1, 7])
def test_window_least_squares_recovers_the_capacity(every):
    current_a = drive_a(2400, -26.0)
    voltage_v = Cell(capacity_ah=22.0, ocv=STRAIGHT).respond(current_a, 0.95)[0]
    voltage_v[np.arange(2400) % every > 0] = np.nan
    ticks = ticks_of(current_a, voltage_v)
    out = estimate(Cell(ocv=STRAIGHT).model(), ticks, method="coulomb", health="window-ls")
    assert out.capacity_ah[1500, 0] == 26.0
    assert out.capacity_ah[-1, 0] == pytest.approx(22.0, rel=1e-9)


def test_window_least_squares_on_the_adaptive_ekf_homes_in():
    current_a = cycles_a(3)
    ticks = ticks_of(current_a, Cell(capacity_ah=23.0).respond(current_a, 0.95)[0])
    out = estimate(CELL.model(), ticks, method="aekf", health="window-ls", ocv="spline")
    assert out.capacity_ah[-1, 0] == pytest.approx(23.0, rel=0.005)


@pytest.mark.parametrize(
    ("current_a", "r0_ohm", "every"),
    [
        (drive_a(2400, -26.0), 0.0014, 1),
        (drive_a(2400, -26.0), 0.0014, 7),
        (np.full(2400, -26.0), 0.001, 1),  # in which a rise cannot be seen
    ],
)
def test_joint_least_squares_recovers_soc_capacity_and_resistance(current_a, r0_ohm, every):
    new = Cell(ocv=STRAIGHT, branches=CELL.branches[:1])
    voltage_v, soc = replace(new, capacity_ah=22.0, r0_ohm=r0_ohm).respond(current_a, 0.95)
    voltage_v[np.arange(2400) % every > 0] = np.nan
    ticks = ticks_of(current_a, voltage_v)
    out = estimate(new.model(), ticks, method="coulomb", health="joint-ls", initial_soc=0.88)
    found = out.soc[-1, 0], out.capacity_ah[-1, 0], out.r0_ohm[-1, 0]
    assert found == pytest.approx((soc[-1], 22.0, r0_ohm), rel=1e-9)
