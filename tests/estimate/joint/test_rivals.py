"""Mishaps on a cell whose truth is known. benchmarks.ownership has them on a physics model."""

import numpy as np
import pytest

from cellgauge.cell.library import load_cell
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.joint.state import At
from cellgauge.estimate.sampler import Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import plausible
from cellgauge.measurement import Layout, interleaved
from cellgauge.ticks import Mismatch
from tests.cell.simple import CAPACITY_AH, drive, respond, simple_cell
from tests.estimate.joint.test_estimator import estimator, follow


def resumed(before, cells=1):
    after = estimator(cells)
    after.recall(before.memory())
    return after


def reported(found):
    return set(found.verdict["mismatch"]) - {Mismatch.NONE}


@pytest.mark.parametrize("depth", [0.04, 0.1, 0.3])
def test_unseen_top_ups_are_found_and_teach_no_capacity(depth):
    time_s, current_a = drive(round(depth * 3600 * CAPACITY_AH), -1.0)
    current_a[:30] = 0.0
    soc, voltage_v = respond(time_s, current_a, 0.9)
    gauge = estimator()
    for _ in range(6):
        found = follow(gauge := resumed(gauge), time_s, current_a, voltage_v)
        assert not reported(found)
    assert found.soc[-1, 0] == pytest.approx(soc[-10], abs=0.01)
    assert found.capacity_ah[-1, 0] == pytest.approx(CAPACITY_AH, rel=0.03)


@pytest.mark.parametrize("remembered", [False, True])
@pytest.mark.parametrize("seconds", [2, 40])
def test_placeholders_leave_no_trace(seconds, remembered):
    time_s, current_a = drive(300, -1.0)
    current_a[: 10 * seconds + 20] *= seconds > 2
    soc, voltage_v = respond(time_s, current_a, 0.8)
    gauge = estimator()
    if remembered:
        follow(gauge, time_s[:100], 0 * time_s[:100], np.full(100, voltage_v[0]))
    found = follow(resumed(gauge), time_s, current_a, np.where(time_s < seconds, 3.5, voltage_v))
    assert found.soc[-1, 0] == pytest.approx(soc[-10], abs=0.01)
    assert found.r0_scale[seconds + 20 :, 0] == pytest.approx(1.0, abs=0.1)
    assert found.capacity_ah[-1, 0] == pytest.approx(CAPACITY_AH, rel=0.02)
    assert not reported(found)


@pytest.mark.parametrize("unseen_a", [1.0, 0.2, -0.5])
def test_current_past_the_sensor_is_followed_and_reported_and_teaches_nothing(unseen_a):
    time_s = np.arange(0.0, 4500 + 0.4 * 3600 * CAPACITY_AH / abs(unseen_a))
    current_a = np.where((time_s > 2500) & (time_s < time_s[-1] - 2000), unseen_a, 0.0)
    soc, voltage_v = respond(time_s, current_a, 0.5)
    found = follow(estimator(3), time_s, 0 * current_a, *[voltage_v] * 3)
    assert Mismatch.UNCOUNTED in reported(found)
    assert np.mean(np.abs(found.soc[:, 0] - soc[:-1]) < 2 * found.soc_sigma[:, 0]) > 0.9
    assert found.soc[-1] == pytest.approx(soc[-1], abs=0.02)
    assert found.capacity_ah[-1] == pytest.approx(CAPACITY_AH, rel=0.02)
    assert abs(found.offset_a[-1]) < 0.01


def test_a_string_that_drops_out_is_reported_and_the_capacity_follows():
    time_s, current_a = drive(3600, -0.8)
    soc, voltage_v = respond(time_s, current_a * np.where(time_s > 1500, 2, 1), 0.95)
    found = follow(estimator(), time_s, current_a, voltage_v)
    assert reported(found) == {Mismatch.RESIZED}
    assert not found.verdict["mismatch"][:1500].any()
    assert np.abs(found.soc[:, 0] - soc[10::10]).max() < 0.04
    assert found.capacity_ah[-1, 0] == pytest.approx(CAPACITY_AH / 2, rel=0.1)


def test_a_charger_past_the_sensor_is_not_taken_for_a_fuller_pack_even_over_a_restart():
    time_s = np.arange(0.0, 1200.0)
    current_a = np.where(time_s > 30, 0.8 * CAPACITY_AH, 0.0)
    soc, voltage_v = respond(time_s, current_a, 0.5)
    gauge, before, after = estimator(), slice(400), slice(430, None)
    found = follow(gauge, time_s[before], 0 * time_s[before], voltage_v[before])
    assert np.abs(found.soc[:, 0] - soc[:399]).max() < 0.05
    assert reported(found) == {Mismatch.UNCOUNTED}
    found = follow(resumed(gauge), time_s[after] - 430, 0 * time_s[after], voltage_v[after])
    assert (np.abs(found.soc[:, 0] - soc[430:-1]) < 0.02 + 3 * found.soc_sigma[:, 0]).all()


def test_an_lfp_pack_that_boots_on_a_charger_past_the_sensor_is_not_surely_full():
    tables, time_s = sample(load_cell("a123-lfp")), np.arange(900.0)
    gauge = JointEstimator(tables, 1, EstimatorSettings())
    follow(gauge, time_s, 0 * time_s, np.full(900, 3.0))
    memory, sigmas = gauge.memory(), []
    for slope_v in (-2e-5, 2e-5):  # filled and relaxing, or still on its way
        gauge = JointEstimator(tables, 1, EstimatorSettings())
        gauge.recall(memory)
        found = follow(gauge, time_s, 0 * time_s, 3.46 + slope_v * time_s)
        sigmas.append(found.soc_sigma[400:, 0])
    assert sigmas[0].max() < 0.03
    assert sigmas[1].min() > 0.3


def test_driving_off_after_a_charge_past_the_sensor_keeps_the_error_bar_useful():
    time_s = np.arange(0.0, 1500.0)
    sensed_a = np.where(time_s > 1200, -1.0, 0.0)
    voltage_v = respond(time_s, np.where((time_s > 200) & (time_s <= 1200), 1.0, sensed_a), 0.5)[1]
    found = follow(estimator(), time_s, sensed_a, voltage_v)
    assert reported(found) == {Mismatch.UNCOUNTED}
    assert found.soc_sigma[1200:].max() < 0.2


def test_one_overheating_cell_is_no_lost_string():
    time_s, current_a = drive(900, -1.0, period_s=1.0)
    temperature_c = np.full((900, 4), 25.0)
    temperature_c[300:, 1] = np.minimum(25.0 + 2.0 * np.arange(600), 120.0)
    voltage_v = np.tile(respond(time_s, current_a, 0.8)[1][:, None], 4)
    gauge, sampler = estimator(4), Sampler(Layout.plain(4), plausible(simple_cell(), 2.0), None)
    for batch in interleaved(time_s, current_a, voltage_v, temperature_c):
        for ticks in sampler.feed(batch):
            gauge.run(ticks, found := empty_estimates(*ticks.voltage_v.shape))
    assert not reported(found)
    assert found.capacity_ah[-1, [0, 2, 3]] == pytest.approx(CAPACITY_AH, rel=0.03)


def test_a_string_that_is_mended_while_off_gives_its_capacity_back():
    time_s, current_a = drive(2400, -0.8)
    gauge = estimator()
    _, voltage_v = respond(time_s, current_a * np.where(time_s > 1200, 1.5, 1), 0.95)
    assert follow(gauge, time_s, current_a, voltage_v).capacity_ah[-1, 0] < 0.75 * CAPACITY_AH
    soc, voltage_v = respond(time_s, current_a, 0.95)
    found = follow(resumed(gauge), time_s, current_a, voltage_v)
    assert found.capacity_ah[300:, 0] == pytest.approx(CAPACITY_AH, rel=0.05)
    assert found.soc[-1, 0] == pytest.approx(soc[-10], abs=0.02)


def test_the_end_of_a_charge_is_not_taken_for_the_sensors_zero():
    time_s = np.arange(0.0, 2400.0)
    current_a = 0.5 * CAPACITY_AH * np.exp(-time_s / 900) * (time_s > 60)
    gauge = estimator()
    follow(gauge, time_s, current_a, respond(time_s, current_a, 0.8)[1])
    assert gauge.memory().pack["highest_idle_a"] == pytest.approx(0.0, abs=1e-3)


@pytest.mark.parametrize("placeholder_v", [4.095, 3.3])
def test_placeholders_that_end_cell_by_cell_leave_no_trace(placeholder_v):
    time_s = np.arange(60.0)
    voltage_v = respond(time_s, 0 * time_s, 0.3)[1]
    cells_v = [np.where(time_s < 5 + 2 * c, placeholder_v, voltage_v) for c in range(8)]
    found = follow(estimator(8), time_s, 0 * time_s, *cells_v)
    assert found.soc[22:] == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("cell", ["a123-lfp", "generic-lfp"])
def test_an_lfp_pack_that_was_left_low_and_filled_while_off_is_full(cell):
    tables, rest_s = sample(load_cell(cell), 2.0), np.arange(300.0)
    gauge = JointEstimator(tables, 1, EstimatorSettings())
    follow(gauge, rest_s, 0 * rest_s, np.full(300, 3.2))
    memory = gauge.memory()
    memory.cells["covariance.soc.soc"][:] = 0.07**2
    gauge = JointEstimator(tables, 1, EstimatorSettings())
    gauge.recall(memory)
    assert memory.cells["soc"][0] < 0.25
    assert follow(gauge, rest_s, 0 * rest_s, np.full(300, 3.47)).soc[5:].min() > 0.9


@pytest.mark.parametrize("seconds", [4, 20])
def test_a_glitch_on_every_cell_leaves_no_trace(seconds):
    time_s, current_a = drive(900, -1.0)
    soc, voltage_v = respond(time_s, current_a, 0.8)
    found = follow(
        estimator(), time_s, current_a, voltage_v - 0.4 * (abs(time_s - 400) < seconds / 2)
    )
    error = np.abs(found.soc[:, 0] - soc[10::10])
    assert (error < 2 * found.soc_sigma[:, 0]).all()
    assert error[500:].max() < 0.01
    assert not reported(found)


def test_the_rivals_outlive_a_leader_that_goes_non_finite():
    time_s, gauge = np.arange(0.0, 60.0), estimator(3)
    voltage_v = respond(time_s, 0 * time_s, 0.5)[1]
    follow(gauge, time_s, 0 * time_s, *[voltage_v] * 3)
    gauge._filter.blocks["cells"][-1, At.rest_error_v, 0] = np.nan
    gauge._filter.blocks["cells"][0, At.fade] = 1.3
    follow(gauge, time_s + 60, 0 * time_s, *[voltage_v] * 3)
    assert gauge._filter.blocks["cells"][-1, At.fade, 0] == pytest.approx(1.3, abs=0.01)
    assert gauge._filter.blocks["cells"][-1, At.soc, 0] == pytest.approx(0.5, abs=0.01)


def test_a_swapped_cell_is_found_alone():
    rest_s = np.arange(30.0)
    gauge, before_v = estimator(5), respond(rest_s, 0 * rest_s, 0.5)[1]
    follow(gauge, rest_s, 0 * rest_s, *[before_v] * 5)
    gauge = resumed(gauge, 5)
    found = follow(gauge, rest_s, 0 * rest_s, *[before_v] * 4, before_v + 0.3)
    assert found.soc[-1] == pytest.approx([0.5] * 4 + [0.8], abs=0.01)
    assert gauge.counts["soc_reset"] == 1


def test_an_lfp_pack_that_may_have_moved_along_its_plateau_is_unsure():
    tables, rest_s = sample(load_cell("a123-lfp")), np.arange(60.0)
    gauge = JointEstimator(tables, 1, EstimatorSettings())
    follow(gauge, rest_s, 0 * rest_s, np.full(60, 3.55))
    memory = gauge.memory()
    memory.cells["soc"][:] = 0.5
    gauge = JointEstimator(tables, 1, EstimatorSettings())
    gauge.recall(memory)
    found = follow(gauge, rest_s, 0 * rest_s, np.full(60, 3.305))
    assert memory.cells["soc_sigma"][0] < 0.02
    assert found.soc[-1, 0] == pytest.approx(0.5, abs=0.02)
    assert found.soc_sigma[-1, 0] > 0.05


def test_a_module_that_falls_silent_moves_no_other_cell():
    time_s, current_a = drive(1200, -1.0)
    (soc, low_v), (_, high_v) = (respond(time_s, current_a, start) for start in (0.6, 0.8))
    found = follow(
        estimator(8), time_s, current_a, *[low_v] * 4, *[np.where(time_s < 400, high_v, np.nan)] * 4
    )
    assert np.abs(found.soc[60:, 0] - soc[610::10]).max() < 0.01
    assert not reported(found)
