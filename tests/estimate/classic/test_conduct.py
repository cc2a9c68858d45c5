"""What the gauge needs of every method, however untidy the bus."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cellgauge.cell.history import PARTS, track
from cellgauge.cell.library import built_in_names, load_cell
from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.settings import validate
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
MODEL = CELL.model()
VARIANTS = [
    {"method": "coulomb", "health": "joint-ls"},
    {"method": "ekf", "health": "klintberg"},
    {"method": "ekf", "model": "rint", "health": "klintberg"},
    {"method": "ekf", "process_noise": "mapped", "ocv": "polynomial"},
    {"method": "aekf", "health": "window-ls"},
    {"method": "ukf", "health": "ekf"},
]
AVERAGE = {"method": "ekf", "scope": "average"}


def each(*variants):
    return pytest.mark.parametrize("settings", variants, ids=lambda v: "-".join(v.values()))


def pair(current_a):
    voltage_v, soc = CELL.respond(current_a, 0.9)
    return ticks_of(current_a, noisy(voltage_v), noisy(voltage_v, seed=2)), soc


@each(*VARIANTS, AVERAGE)
def test_results_do_not_depend_on_where_blocks_end(settings):
    ticks, _ = pair(cycles_a(1, rest_s=1000))
    ticks.voltage_v[np.random.default_rng(0).random(ticks.voltage_v.shape) < 0.2] = np.nan
    ticks.current_a[500:520] = ticks.paired_a[500:520] = np.nan
    ticks.off_s[2500], ticks.phase[:, 1] = 600.0, 0.4
    whole, estimator = estimate(MODEL, ticks, **settings), build(MODEL, 2, **settings)
    edges = [*range(50), 510, 2500, 2501, 4000, None]
    blocks = [run(estimator, part(ticks, *edges[k : k + 2])) for k in range(len(edges) - 1)]
    for expected, pieces in zip(whole, zip(*blocks, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(pieces), expected)
    assert all(np.isfinite(figure[50:]).all() for figure in whole if figure is not whole.verdict)


@each(*VARIANTS)
def test_a_cell_is_unknown_until_it_reports_and_less_sure_while_it_does_not(settings):
    ticks, soc = pair(drive_a(900, -10.0))
    ticks.voltage_v[1:, 1], ticks.voltage_v[:20, 0] = np.nan, np.nan
    out = estimate(MODEL, ticks, **settings)
    assert all(np.isnan(figure[:20, 0]).all() for figure in out.by_cell)
    assert all(np.isfinite(figure[20:]).all() for figure in out if figure is not out.verdict)
    assert (np.diff(out.soc_sigma[1:, 1]) > 0).all()
    assert out.soc[:, 1] == pytest.approx(soc, abs=0.005)


@each(*VARIANTS)
def test_an_unknown_current_holds_the_soc_and_widens_its_sigma(settings):
    ticks, _ = pair(drive_a(900, -10.0))
    ticks.current_a[600:] = ticks.paired_a[600:] = np.nan
    out = estimate(MODEL, ticks, **settings)
    assert (out.soc[600:] == out.soc[599]).all()
    assert (out.soc_sigma[-1] ** 2 - out.soc_sigma[599] ** 2 > 0.04**2).all()


@each(*VARIANTS)
def test_bleed_current_is_counted_for_its_cell(settings):
    current_a = np.zeros(3000)
    voltage_v, soc = CELL.respond(current_a - 0.5, 0.9)
    ticks = ticks_of(current_a, voltage_v, CELL.respond(current_a, 0.9)[0])
    ticks.bleed_a[:, 0] = 0.5
    out = estimate(MODEL, ticks, **settings)
    assert out.soc[-1] == pytest.approx([soc[-1], 0.9], abs=0.002)


def test_a_reading_is_held_against_its_own_instant():
    current_a = drive_a(600, -20.0)
    voltage_v, soc = CELL.respond(current_a, 0.9, early=True)
    ticks = ticks_of(current_a, voltage_v, phase=0.0)
    assert estimate(MODEL, ticks, method="ekf", ocv="spline").soc[:, 0] == pytest.approx(soc, 1e-5)


@each(*VARIANTS)
def test_a_cell_charged_during_a_silence_is_found_again(settings):
    current_a = np.r_[drive_a(900, -40.0), np.zeros(10)]
    ticks, soc = pair(current_a)
    ticks.off_s[900] = 7200.0
    ticks.voltage_v[900:] = np.polyval(CELL.ocv, [soc[-1], 0.95])
    estimator = build(MODEL, 2, **settings)
    out = run(estimator, ticks)
    assert out.soc[-1, 1] == pytest.approx(0.95, abs=0.005)
    if settings.get("model") != "rint":  # which has strayed by then
        assert out.soc[-1, 0] == pytest.approx(soc[-1], abs=0.03)
        assert estimator.counts == {"filter_restart": 0, "soc_reset": 1}


@each(*VARIANTS)
def test_a_cell_gone_non_finite_restarts_alone(settings):
    ticks, _ = pair(drive_a(60, -10.0))
    untouched, estimator = estimate(MODEL, ticks, **settings), build(MODEL, 2, **settings)
    run(estimator, part(ticks, 0, 30))
    estimator.filter.cells["u1"][0] = np.inf
    out = run(estimator, part(ticks, 30))
    assert estimator.counts["filter_restart"] == 1
    assert np.isnan(out.soc[0, 0])
    assert out.soc[1:, 0] == pytest.approx(untouched.soc[31:, 0], abs=0.05)
    np.testing.assert_array_equal(out.soc[:, 1], untouched.soc[30:, 1])


@each(VARIANTS[1], VARIANTS[4], {**AVERAGE, "health": "klintberg"})
def test_what_was_learnt_carries_over_a_restart(settings):
    current_a = cycles_a(1)
    voltage_v = Cell(capacity_ah=23.0, r0_ohm=0.0011).respond(current_a, 0.95)[0]
    ticks = ticks_of(current_a, voltage_v, voltage_v)
    first, second = (build(MODEL, 2, initial_soc=0.9, **settings) for _ in range(2))
    before = run(first, part(ticks, 0, -2))
    second.recall(first.memory())
    ticks.voltage_v[-2] = np.nan
    after = run(second, part(ticks, -2))
    assert np.isnan(after.soc[0]).all()
    assert before.capacity_ah[-1, 0] < 25.0
    for name in ("soc", "capacity_ah", "capacity_sigma_ah", "r0_scale"):
        assert getattr(after, name)[1] == pytest.approx(getattr(before, name)[-1], rel=0.002)


def test_a_cell_that_never_reported_starts_afresh_after_a_restart():
    ticks, _ = pair(np.zeros(2))
    ticks.voltage_v[0, 1] = np.nan
    first, second = (build(MODEL, 2, **VARIANTS[1]) for _ in range(2))
    run(first, part(ticks, 0, 1))
    second.recall(first.memory())
    assert run(second, part(ticks, 1)).soc[0] == pytest.approx(0.9, abs=0.005)
    assert second.counts == {"filter_restart": 0, "soc_reset": 0}


def test_the_history_is_the_full_models():
    ticks, _ = pair(drive_a(100, -10.0))
    expected = track(np.zeros(PARTS), ticks.current_a / 26.0, np.ones(100), 0.1)
    np.testing.assert_allclose(estimate(MODEL, ticks, method="ekf").history, expected, atol=1e-12)


def test_the_average_cell_is_the_filter_on_the_mean_voltage():
    current_a = drive_a(300, -10.0)
    cells_v = [CELL.respond(current_a, soc)[0] for soc in (0.5, 0.6, 0.8)]
    out = estimate(MODEL, ticks_of(current_a, *cells_v), **AVERAGE)
    of_mean = estimate(MODEL, ticks_of(current_a, np.mean(cells_v, axis=0)), method="ekf")
    np.testing.assert_allclose(out.soc, of_mean.soc.repeat(3, axis=1), atol=1e-12)


def test_the_average_waits_for_cells_that_report_in_turn_but_not_for_a_stale_one():
    ticks = ticks_of(np.zeros(40), *np.tile([3.6, 3.8, np.nan], (40, 1)).T)
    ticks.voltage_v[::2, 0] = ticks.voltage_v[1::2, 1] = np.nan
    ticks.stale[:, 2] = True
    out = estimate(MODEL, ticks, process_noise="loose", **AVERAGE)
    assert np.polyval(CELL.ocv, out.soc[1:, :2]) == pytest.approx(3.7, abs=0.001)
    assert np.isnan(out.soc[:, 2]).all()


@pytest.mark.parametrize("name", built_in_names())
@each(*VARIANTS)
def test_a_model_without_plain_circuits_is_reduced(settings, name):
    model = load_cell(name).model_copy(update={"plain": None})
    ticks = ticks_of(np.zeros(20), np.full(20, model.ocv.at(0.15)))
    assert estimate(model, ticks, **settings).soc[-1, 0] == pytest.approx(0.15, abs=0.03)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": "1rc"}, "`model` is for the papers' methods"),
        ({"method": "coulomb", "process_noise": "fixed"}, "no filter to tune"),
        ({"method": "aekf", "process_noise": "fixed"}, "EKF with adaptive process noise"),
        ({"method": "ekf", "model": "rint", "process_noise": "mapped"}, '"rint" has none'),
        ({"method": "ekf", "model": "2rc", "health": "joint-ls"}, "one RC branch"),
        ({"method": "ekf", "ocv_degree": 3}, 'needs ocv = "polynomial"'),
        ({"method": "kalman"}, "'joint', 'coulomb', 'ekf', 'aekf' or 'ukf'"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        validate(EstimatorSettings, table, Path("pack.toml"))


def test_the_gauge_imports_no_baseline_unless_one_is_chosen():
    check = "import sys, cellgauge.gauge; sys.exit('cellgauge.estimate.classic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
