from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from cellgauge.cell.circuit import voltages_v
from cellgauge.cell.history import PARTS, track
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.account import summary
from cellgauge.lab.fit.design import solve_above
from cellgauge.lab.fit.error import allowing_for_long_loads
from cellgauge.lab.fit.model import Given, fit
from tests.cell.simple import drive, respond


def record(name, seconds, mean_a, start, seed=0):
    time_s, current_a = drive(seconds, mean_a, seed)
    soc, voltage_v = respond(time_s, current_a, start)
    # A cycler's row holds the current of the interval before it.
    before_a = np.r_[0.0, current_a[:-1]]
    voltage_v += 0.02 * (before_a - current_a)
    return Record(name, time_s, before_a, voltage_v, np.full_like(soc, 25), 2 * (soc - start))


@pytest.fixture(scope="module")
def fitted():
    records = [record("from full", 5000, -1.0, 1.0), record("from 0.55", 2000, 1.0, 0.55, 1)]
    return fit(records, Given(capacity_ah=2.0))


def test_the_model_predicts_a_drive_that_it_has_not_seen(fitted):
    unseen, tables = record("unseen", 3000, -1.2, 0.9, 2), sample(fitted.model)
    rate = unseen.current_a / 2
    histories = track(np.zeros(PARTS), rate, np.full_like(rate, 0.1), tables.hysteresis_span)
    model_v = voltages_v(tables, 0.9 + unseen.charge_ah / 2, unseen.temperature_c, rate, histories)
    assert np.sqrt(np.mean((model_v - unseen.voltage_v) ** 2)) < 0.002


def test_a_run_that_is_never_full_is_placed_by_its_voltage(fitted):
    assert fitted.runs[1].soc(1.0)[0] == pytest.approx(0.55, abs=0.005)


def test_what_the_data_did_not_reach_is_named_and_uncertain(fitted):
    assert fitted.uncovered[0].startswith("SoC 0% to 2")
    error_v = fitted.model.surfaces.error_v[0]
    assert error_v[1] > 10 * error_v[15]


def test_a_model_that_never_saw_a_long_load_admits_more_error(fitted):
    assert fitted.model.load_error < 0.1
    pulsed = [replace(r, rate=r.rate * (r.time_s % 1500 < 60)) for r in fitted.runs]
    model = allowing_for_long_loads(fitted.model, pulsed)
    assert model.load_error > 0.1
    assert np.min(model.surfaces.error_v) > 0.003 > np.min(fitted.model.surfaces.error_v)


def test_only_temperatures_that_were_measured_are_called_covered(fitted):
    cool, warm = fitted.runs
    warming = replace(warm, temperature_c=np.linspace(25, 33, len(warm.time_s)))
    runs = [replace(cool, temperature_c=cool.temperature_c - 35), warming]
    said = " ".join(summary(Given(), replace(fitted, runs=runs)))
    assert "Temperatures: -10, 25 to 33 °C in the data, 25 °C in the tables." in said
    assert "Not covered: any other temperature" in said


def test_the_hardest_duty_is_noted_and_a_missing_charge_is_said(fitted):
    current_a = np.full(2500, -2.0)
    current_a[:10], current_a[500:510], current_a[900:902] = 0.0, -8.0, 6.0
    time_s = np.arange(2500.0)
    soc, voltage_v = respond(time_s, current_a, 1.0)
    before_a = np.r_[0.0, current_a[:-1]]
    voltage_v += 0.02 * (before_a - current_a)
    pulsed = Record("pulsed", time_s, before_a, voltage_v, np.full_like(soc, 25), 2 * (soc - 1))
    found = fit([pulsed], Given(capacity_ah=2.0))
    assert found.model.tested.discharge_rate == [4.0, 4.0, 2.0]
    assert found.model.tested.charge_rate == [3.0, 0.0, 0.0]
    assert found.model.tested.steady_charge_rate == [0.0]
    assert "a long charge at 0.2C or more, at 25 °C" in " ".join(summary(Given(), found))
    assert 0.3 < fitted.model.tested.steady_charge_rate[0] < 0.6
    assert "a long charge" not in " ".join(summary(Given(), fitted))


def test_capacity_is_the_deepest_discharge_when_not_given():
    whole = record("whole", 3600, -2.0, 1.0)
    assert fit([whole], Given()).model.capacity_ah == pytest.approx(-whole.charge_ah.min())


def test_a_suspect_fit_says_so(fitted):
    def cautions(fit, **given):
        return " ".join(line for line in summary(Given(**given), fit) if "Caution" in line)

    assert "give --voltage-min and --capacity-ah" in cautions(fitted)
    assert not cautions(fitted, voltage_min_v=3.0)
    stray = replace(fitted.runs[1], voltage_v=fitted.runs[1].voltage_v + 0.1)
    assert "mV off in from 0.55." in cautions(replace(fitted, runs=[fitted.runs[0], stray]))
    assert "--voltage-max" in cautions(replace(fitted, runs=fitted.runs[1:]))


def test_unusable_records_are_refused_with_the_cure():
    good = record("test.csv", 3000, -1.0, 1.0)
    level = np.full_like(good.time_s, -1.0)
    for bad, given, message in (
        (good, Given(capacity_ah=100), "too little to fit, as only .* of 100 Ah"),
        (replace(good, current_a=np.abs(good.current_a)), Given(), "never discharged"),
        (record("a minute", 60, -0.1, 0.5), Given(), "the voltage stays between"),
        (good, Given(capacity_ah=0.2), "--capacity-ah is 0.2"),
        (replace(good, voltage_v=6 * good.voltage_v), Given(), "not one cell's"),
        (replace(good, current_a=level), Given(), "never steps"),
        (good, Given(voltage_min_v=4.5), "--voltage-min"),
    ):
        with pytest.raises(InputError, match=message):
            fit([bad], given)


def test_the_bounded_solver_agrees_with_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(90, 40)), rng.normal(size=90)
    found = solve_above(a.T @ a, a.T @ b, np.zeros(40), np.zeros(40, bool))
    np.testing.assert_allclose(found, nnls(a, b)[0], atol=1e-9)
