import math
from dataclasses import replace

import numpy as np
import pytest

from cellgauge.cell.library import load_cell
from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.gauge import Gauge
from cellgauge.lab.cycler import read_record
from cellgauge.lab.evaluate import Faults, evaluate, overall, scenario, sensors, trial
from cellgauge.lab.evaluate.run import follow
from cellgauge.lab.evaluate.score import score
from cellgauge.measurement import Layout
from tests.lab.bench import DRIVE, PULSES, model, record
from tests.support import shared

COUNTING = EstimatorSettings(method="coulomb")


def pack(*start_soc):
    cells = [record([(30, 0), *PULSES * 12], soc) for soc in start_soc]
    cells_v = np.column_stack([cell.voltage_v for cell in cells])
    return replace(cells[0], voltage_v=cells_v.sum(axis=1), cell_voltages_v=cells_v)


def test_the_figures_are_those_of_a_known_error():
    elapsed_s = np.arange(1000.0)
    error = np.select([elapsed_s < 100, elapsed_s < 650], [0.5, 0.01], -0.03)[:, None]
    found = score(elapsed_s, error, np.full_like(error, 0.01))
    assert found == pytest.approx((math.sqrt(5e-4), -0.01, 0.02, 0.03, 100, 0.5, 0.01, 0))
    both = overall([found, found._replace(rmse=0, worst=0, settling_s=0)])
    assert (both.rmse, both.worst, both.settling_s) == (found.rmse / 2, 0.03, 100)


def test_passing_through_the_truth_is_not_settling():
    error = np.linspace(-0.1, 0.1, 1000)[:, None]
    assert score(np.arange(1000.0), error, np.ones_like(error)).settling_s == math.inf


def test_ticks_without_an_estimate_are_counted_and_never_pass_for_accuracy():
    elapsed_s, error = np.arange(1300.0), np.full((1300, 1), 0.01)
    error[-100:] = np.nan
    found = score(elapsed_s, error, error)
    assert (found.rmse, found.blank) == pytest.approx((0.01, 0.1))
    assert score(elapsed_s, error * np.nan, error).rmse == math.inf


def test_the_estimates_are_the_gauges_own():
    readings = sensors.read(trial(pack(0.9, 0.8), model()), scenario("sensor-high", 3.0))
    layout, settings = Layout.plain(2), EstimatorSettings(initial_soc=0.3)
    track, _ = follow(sensors.batches(readings), layout, model(), 3.2, settings)
    gauge = Gauge(layout, model(), capacity_ah=3.2, estimator=settings)
    snapshots = [each for batch in sensors.batches(readings) for each in gauge.feed(batch)]
    snapshots += gauge.finish()
    np.testing.assert_array_equal(track.time_s, [each.time_s for each in snapshots])
    for name in track._fields[1:]:
        expected = [getattr(each.cells, name) for each in snapshots]
        np.testing.assert_array_equal(getattr(track, name), expected)


@pytest.mark.parametrize(
    ("faults", "last_error"),
    [
        (Faults(), 0.0),
        (Faults(initial_soc=0.9), -0.1),
        (Faults(current_offset_a=0.3), 0.1 * 2870 / 3600),
        (Faults(current_gain=1.1), -0.1 * 24 * 110 / 3600),
        (Faults(capacity_factor=1.25), 0.2 * 24 * 110 / 3600),
    ],
)
def test_each_fault_misleads_a_counter_by_what_it_should(faults, last_error):
    told_full = COUNTING.model_copy(update={"initial_soc": 1.0})
    result = evaluate(trial(record(), model()), model(), faults, told_full)
    assert (result.track.soc - result.reference)[-1, 0] == pytest.approx(last_error, abs=0.001)


def test_voltage_faults_have_the_size_asked_for():
    drive = trial(record(), model())
    clean_v, noisy_v, coarse_v = (
        sensors.read(drive, faults).voltage_v
        for faults in (Faults(), Faults(voltage_noise_v=0.004), Faults(voltage_step_v=0.02))
    )
    assert np.std(noisy_v - clean_v) == pytest.approx(0.004, rel=0.1)
    assert np.diff(np.unique(coarse_v)).min() == pytest.approx(0.02)


def test_a_late_start_is_measured_from_the_top_of_the_discharge():
    charge_first = trial(record([(30, 0), (720, 1), *DRIVE], 0.7), model(), start_soc=0.7)
    result = evaluate(charge_first, model(), Faults(skip_depth=0.3))
    assert result.reference[0, 0] == pytest.approx(0.6, abs=0.002)
    with pytest.raises(InputError, match="smaller --skip-depth"):
        evaluate(charge_first, model(), Faults(skip_depth=0.9))


def test_unlogged_charge_is_counted_and_an_unlogged_night_is_silent():
    whole = record([(30, 0), (600, -1), (600, 0), (40_000, 0), (600, -1)], step_s=10)
    time_s = whole.time_s
    logged = whole.rows((time_s < 30) | ((time_s > 700) & (time_s < 1200)) | (time_s > 41_000))
    readings = sensors.read(trial(logged, model()), Faults())
    assert readings.current_a.sum() / 3600 == pytest.approx(logged.charge_ah[-1], abs=0.002)
    assert np.isnan(readings.voltage_v[30:700]).all()
    assert len(readings.time_s) < 2500


def test_no_ramp_is_made_up_where_the_current_steps_between_sparse_rows():
    sparse = record([(60, 0), (600, -1)], step_s=10)
    readings = sensors.read(trial(sparse, model()), Faults())
    known = ~np.isnan(readings.voltage_v[:, 0])
    assert readings.time_s[~known].tolist() == list(range(51, 60))
    assert readings.current_a[[50, 60]] == pytest.approx(sparse.current_a[5:7])
    assert readings.voltage_v[[50, 60], 0] == pytest.approx(sparse.voltage_v[5:7])


def test_a_record_over_the_limit_is_refused_before_it_is_sampled():
    years = record([(1e8, -1e-5)], step_s=3000)
    with pytest.raises(InputError, match="Split the file"):
        sensors.read(trial(years, model(), start_soc=1.0), Faults())


@pytest.mark.parametrize(
    ("test", "start_soc", "words"),
    [
        (lambda: record(), [1.0], "starts full"),
        (lambda: record(start_soc=0.8), [0.8], "from the voltage"),
        (lambda: record(PULSES * 20, 0.8), [0.8], "from the voltage"),
        (lambda: pack(0.95, 0.9, 0.7), [0.95, 0.9, 0.7], "from the voltage"),
    ],
)
def test_the_start_is_worked_out_and_said(test, start_soc, words):
    found = trial(test(), model())
    assert found.soc[0] == pytest.approx(start_soc, abs=0.02)
    assert words in found.basis


def test_a_real_file_that_charges_first_is_full_when_the_charge_ends():
    fuds = read_record(shared("data/cells/calce_inr18650_20r/fuds_25C.csv.gz"))
    found = trial(fuds, load_cell("generic-nmc"), 2.0)
    assert found.soc.max() == pytest.approx(1.0, abs=0.001)
    assert found.soc[0, 0] < 0.05


def test_a_model_that_cannot_be_the_cell_is_refused():
    for cell, capacity_ah, cure in (
        ("a123-lfp", 3.0, "Check --cell"),
        ("generic-nmc", None, "--capacity-ah"),
        ("samsung-30t", 1.0, "SoC would run from"),
    ):
        with pytest.raises(InputError, match=cure):
            trial(record(DRIVE[:40]), load_cell(cell), capacity_ah and capacity_ah / 1.5)
