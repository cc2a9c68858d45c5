"""The filter's logic, on a cell whose truth is known. Accuracy is tested on real cells."""

import numpy as np
import pytest

from cellgauge.cell import model
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.joint.state import At, entry
from cellgauge.estimate.sampler import Bounds, Sampler
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.measurement import Layout, interleaved
from cellgauge.snapshot import Memory
from cellgauge.ticks import Estimates, Ticks
from tests.cell.simple import CAPACITY_AH, drive, respond, simple_cell


def estimator(cells=1, **settings):
    return JointEstimator(sample(simple_cell()), cells, EstimatorSettings(**settings))


def follow(gauge, time_s, current_a, *voltages_v, block=None):
    sampler = Sampler(Layout.plain(len(voltages_v)), Bounds(1.0, 5.0, 100.0), None)
    found = []
    table = np.column_stack(voltages_v), np.empty((len(time_s), 0))
    for batch in interleaved(time_s, current_a, *table):
        for ticks in sampler.feed(batch):
            size = block or len(ticks.time_s)
            for start in range(0, len(ticks.time_s), size):
                part = Ticks(*(column[start : start + size] for column in ticks))
                found.append(empty_estimates(len(part.time_s), len(voltages_v)))
                gauge.run(part, found[-1])
    return Estimates(*map(np.concatenate, zip(*found, strict=True)))


def cycles(count):
    halves = [drive(4000, 1.0 if k % 2 else -1.0, k)[1] for k in range(2 * count)]
    current_a = np.concatenate(halves)
    return np.arange(len(current_a)) * 0.1, current_a


@pytest.mark.parametrize("seed", range(5))
def test_soc_resistance_time_constant_and_capacity_converge_from_a_fifth_off(seed):
    off = 1 + 0.2 * np.random.default_rng(seed).choice([-1, 1], 4)
    time_s, current_a = cycles(3)
    truth = CAPACITY_AH * off[1], 0.02 * off[2], 10 * off[3]
    soc, voltage_v = respond(time_s, current_a, 0.8, *truth)
    gauge = estimator(initial_soc=0.8 * off[0])
    found = follow(gauge, time_s, current_a, voltage_v)
    assert found.soc[-1, 0] == pytest.approx(soc[-10], abs=0.005)
    assert found.capacity_ah[-1, 0] == pytest.approx(truth[0], rel=0.02)
    assert found.r0_ohm[-1, 0] == pytest.approx(truth[1], rel=0.03)
    assert 10 * np.exp(gauge.memory().cells["tau_shift"][0]) == pytest.approx(truth[2], rel=0.07)


@pytest.mark.parametrize(
    ("start", "mean_a", "guess"), [(0.8, -2, 0.1), (0.1, 2, 0.9), (1, -1, 0.1)]
)
def test_soc_converges_from_the_far_off_guesses_of_ahrens(start, mean_a, guess):
    time_s, current_a = drive(600, mean_a)
    if abs(mean_a) == 2:  # his first two cases hold 1C from the first instant
        current_a[:] = mean_a
    soc, voltage_v = respond(time_s, current_a, start)
    found = follow(estimator(initial_soc=guess), time_s, current_a, voltage_v)
    assert np.abs(found.soc[60:, 0] - soc[610::10]).max() < 0.015


def test_a_charge_faster_than_the_model_was_fitted_to_is_counted_more_than_believed():
    time_s, current_a = np.arange(2500.0), np.r_[np.zeros(60), np.full(2440, 2.0)]
    soc, voltage_v = respond(time_s, current_a, 0.2)
    voltage_v += 0.03 * -np.expm1(-(time_s - 60).clip(0) / 300)  # that the model knows nothing of

    def last(fitted_rate):
        cell = simple_cell().model_copy(
            update={"tested": model.Tested(steady_charge_rate=[fitted_rate])}
        )
        gauge = JointEstimator(sample(cell), 1, EstimatorSettings())
        found = follow(gauge, time_s, current_a, voltage_v)
        return abs(found.soc[-1, 0] - soc[-1]), found.soc_sigma[-1, 0]

    (trusting, _), (wary, sigma) = last(1.0), last(0.0)
    assert wary < 0.5 * trusting
    assert wary < 2 * sigma


def test_the_string_learns_one_sensor_offset_and_is_no_surer_than_one_cell():
    time_s, current_a = cycles(2)
    _, voltage_v = respond(time_s, current_a, 0.8)
    one, many = (follow(estimator(n), time_s, current_a + 0.05, *[voltage_v] * n) for n in (1, 8))
    assert many.offset_a[-1] == pytest.approx(0.05, abs=0.005)
    assert many.soc_sigma[-1] == pytest.approx(one.soc_sigma[-1, 0])


def test_a_cell_is_unknown_before_its_first_reading_and_less_sure_without_more():
    time_s, current_a = drive(2000, -1.0)
    soc, voltage_v = respond(time_s, current_a, 0.8)
    patchy_v = np.where((time_s >= 50) & (time_s < 500), voltage_v, np.nan)
    found = follow(estimator(2), time_s, current_a, voltage_v, patchy_v)
    assert all(np.isnan(column[:50, 1]).all() for column in found.by_cell)
    assert found.soc_sigma[-1, 1] > 1.5 * max(found.soc_sigma[499, 1], found.soc_sigma[-1, 0])
    assert abs(found.soc[-1, 1] - soc[-10]) < 2 * found.soc_sigma[-1, 1]


def test_cells_read_every_forty_seconds_at_their_own_instants():
    time_s, current_a = cycles(1)
    soc, voltage_v = respond(time_s, current_a, 0.8, r0_ohm=0.026)
    sparse = [np.where(np.arange(len(soc)) % 400 == at, voltage_v, np.nan) for at in (3, 177)]
    found = follow(estimator(2), time_s, current_a, *sparse)
    assert found.soc[-1] == pytest.approx(soc[-10], abs=0.01)
    assert found.r0_ohm[-1] == pytest.approx(0.026, rel=0.05)


def test_without_a_current_the_voltage_keeps_soc_within_its_error_bar():
    time_s, current_a = drive(3000, -1.0)
    soc, voltage_v = respond(time_s, current_a, 0.9)
    found = follow(estimator(), time_s, np.where(time_s < 500, current_a, np.nan), voltage_v)
    assert (np.abs(found.soc[:, 0] - soc[10::10]) < 2.5 * found.soc_sigma[:, 0]).all()
    assert found.soc_sigma[-1, 0] < 0.1
    assert found.capacity_ah[-1, 0] == pytest.approx(CAPACITY_AH, rel=0.05)


def test_results_do_not_depend_on_the_blocks():
    time_s, current_a = drive(300, -1.0)
    voltages_v = [respond(time_s, current_a, soc)[1] for soc in (0.5, 0.6)]
    live, replayed = (follow(estimator(2), time_s, current_a, *voltages_v, block=b) for b in (1, 0))
    for got, expected in zip(live, replayed, strict=True):
        np.testing.assert_array_equal(got, expected)


def test_reused_resistance_gains_are_those_of_each_cell_alone():
    time_s, current_a = drive(600, -1.0)
    _, voltage_v = respond(time_s, current_a, 0.8, r0_ohm=0.03)
    skewed_v = np.where(np.arange(len(time_s)) % 20 == 7, voltage_v, np.nan)
    together, cells_v = estimator(4), (voltage_v, voltage_v, skewed_v, voltage_v)
    follow(together, time_s, current_a, *cells_v)
    for covariance, cell_v in zip(together.memory().cells["r0_covariance"], cells_v, strict=True):
        follow(alone := estimator(), time_s, current_a, cell_v)
        assert covariance == pytest.approx(alone.memory().cells["r0_covariance"][0], rel=1e-4)


def test_a_filter_gone_non_finite_restarts_alone():
    time_s, current_a = drive(200, -1.0)
    soc, voltage_v = respond(time_s, current_a, 0.8)
    gauge, early = estimator(2), time_s < 100
    follow(gauge, time_s[early], current_a[early], voltage_v[early], voltage_v[early])
    gauge._filter.blocks["cells"][0, entry(At.soc, At.error_1250s_v), 0] = np.nan
    found = follow(gauge, time_s[~early], current_a[~early], voltage_v[~early], voltage_v[~early])
    assert gauge.counts["filter_restart"] == 1
    assert np.isfinite(found.soc[:, 1]).all()
    assert found.soc[-1] == pytest.approx(soc[-10], abs=0.015)


@pytest.mark.parametrize("charged_by", [0.0, 0.4])
def test_memory_is_weighed_against_the_voltage(charged_by):
    time_s, current_a = drive(4000, -1.0)
    soc, voltage_v = respond(time_s, current_a, 0.9, capacity_ah=1.8)
    before, after = estimator(), estimator()
    learnt = follow(before, time_s, current_a, voltage_v)
    after.recall(before.memory())
    rest_s, now = np.arange(0, 20, 0.1), soc[-1] + charged_by
    found = follow(after, rest_s, 0 * rest_s, respond(rest_s, 0 * rest_s, now)[1])
    assert found.soc[0, 0] == pytest.approx(now, abs=0.01)
    assert found.capacity_ah[-1, 0] == pytest.approx(learnt.capacity_ah[-1, 0], rel=0.005)
    assert after.counts["soc_reset"] == bool(charged_by)


def test_a_cell_silent_for_days_is_found_afresh():
    time_s = np.arange(0, 2 * 86400.0, 5)
    voltage_v = np.select([time_s < 10, time_s > time_s[-10]], [3.5, 4.0], np.nan)
    found = follow(estimator(), time_s, 0 * time_s, voltage_v)
    assert found.soc_sigma.max() == 0.5
    assert found.soc[-1, 0] == pytest.approx(0.8, abs=0.005)


def test_a_count_that_runs_past_full_raises_the_capacity():
    time_s = np.arange(0, 7000.0, 0.5)
    current_a = np.where(time_s > 5, 1.0, 0.0)
    _, voltage_v = respond(time_s, current_a, 0.1, capacity_ah=2.2)
    voltage_v[(time_s > 5) & (time_s < 6990)] = np.nan
    found = follow(estimator(), time_s, current_a, voltage_v)
    assert found.soc.max() <= 1.005
    assert found.capacity_ah[-1, 0] > 2.1


def test_what_another_method_learnt_is_taken_over():
    saved = {"soc": 0.6, "soc_sigma": 1e-4, "capacity_ah": 1.5, "r0_scale": 1.4}
    gauge = estimator(2)
    gauge.recall(Memory({name: np.array([value, np.nan]) for name, value in saved.items()}, {}))
    time_s, current_a = drive(300, -1.0)
    soc, voltage_v = respond(time_s, current_a, 0.6, 1.5, 0.028)
    found = follow(gauge, time_s, current_a, voltage_v, voltage_v)
    assert found.capacity_ah[2] == pytest.approx([1.5, CAPACITY_AH], rel=0.01)
    assert found.r0_scale[2] == pytest.approx([1.4, 1.0])
    assert found.soc[-1, 0] == pytest.approx(soc[-10], abs=0.005)
    assert gauge.counts == {"filter_restart": 0, "soc_reset": 0}
