import numpy as np
import pytest

from cellgauge.cell.circuit import voltages_v
from cellgauge.cell.history import PARTS, History, track
from cellgauge.cell.tables import sample
from tests.cell.simple import simple_cell


def after(seconds, rate, start=None, span=0.1):
    start = np.zeros(PARTS) if start is None else np.array(start)
    return History(*track(start, np.array([rate], float), np.array([seconds], float), span)[0])


def voltage(model, soc=0.5, temperature_c=25.0, rate=0.0, history=None, capacity_ah=None):
    columns = (np.array([value], float) for value in (soc, temperature_c, rate))
    histories = np.array([history or History()], float)
    return voltages_v(sample(model, capacity_ah), *columns, histories)[0]


def test_a_pulse_by_hand():
    # 2 A out for one time constant: 3.7 V, less 40 mV at once and 63 % of another 20 mV
    expected_v = 3.7 - 0.04 - 0.02 * (1 - np.exp(-1))
    assert voltage(simple_cell(), rate=-1, history=after(10, -1)) == pytest.approx(expected_v)


def test_a_larger_cell_gives_the_same_voltage_at_the_same_rate():
    assert voltage(simple_cell(), rate=1, capacity_ah=50) == pytest.approx(3.74)


def test_resistance_follows_arrhenius_beyond_the_table():
    colder = np.exp(2500 * (1 / 273.15 - 1 / 298.15))
    assert voltage(simple_cell(), temperature_c=0, rate=1) == pytest.approx(3.7 + 0.04 * colder)


def test_kinetics_level_off():
    model = simple_cell(k0_ohm=0.01)
    assert voltage(model, rate=3) == pytest.approx(3.7 + 0.12 + 0.02 * 0.75)


def test_the_surface_runs_ahead_of_the_bulk():
    model = simple_cell(dynamics={"lag_50s": 0.03})
    assert voltage(model, history=History(rate_50s=-2.0)) == pytest.approx(3.64)


def test_a_heated_core_has_the_resistance_of_a_warmer_cell():
    heated = voltage(simple_cell(dynamics={"heating_c": 2.5}), rate=1, history=History(heat=4.0))
    assert heated == pytest.approx(voltage(simple_cell(), temperature_c=35, rate=1))


def test_brief_regeneration_barely_moves_hysteresis():
    discharged = after(3600, -0.5)
    assert discharged.hysteresis == -1
    assert after(9, 1, discharged).hysteresis == pytest.approx(-0.95)


def test_ocv_as_a_polynomial():
    model = simple_cell(ocv={"polynomial": [0.4, 0.5, 3.3]})
    assert voltage(model, soc=0.25) == pytest.approx(3.45)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e300])
def test_wild_inputs_stay_inside_the_tables(wild):
    assert 2.9 < voltage(simple_cell(), soc=wild, temperature_c=wild) < 4.4
