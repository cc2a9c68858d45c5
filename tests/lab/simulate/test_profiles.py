import numpy as np
import pytest

from cellgauge.cell.circuit import voltages_v
from cellgauge.cell.history import PARTS, track
from cellgauge.cell.library import built_in_names, load_cell
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.lab.cycler import read_record
from cellgauge.lab.simulate import PROFILES, find_profile, simulate_cell
from tests.support import shared

CELL = load_cell("samsung-30t")


@pytest.mark.parametrize("temperature_c", [-10, 25])
@pytest.mark.parametrize("name", PROFILES)
def test_every_profile_keeps_within_the_limits_and_counts_charge(name, temperature_c):
    record, soc = simulate_cell(CELL, PROFILES[name], temperature_c=temperature_c, step_s=5)
    assert (record.time_s[0], record.current_a[0], soc[0]) == (0, 0, PROFILES[name].start_soc)
    assert 2.5 - 1e-6 <= record.voltage_v.min() <= record.voltage_v.max() <= 4.2 + 1e-6
    assert record.temperature_c.max() > record.temperature_c[0] == temperature_c
    lost_ah = np.cumsum(record.current_a.clip(0)) * 5 / 3600 * (1 - CELL.coulombic_efficiency)
    np.testing.assert_allclose(soc, soc[0] + (record.charge_ah - lost_ah) / 3.0, atol=1e-9)


@pytest.mark.parametrize("cell", built_in_names())
def test_the_drive_goes_on_through_charge_and_rest(cell):
    record, soc = simulate_cell(load_cell(cell), PROFILES["drive"], duration_s=30_000)
    assert record.time_s[-1] == 30_000
    assert 0.14 < soc[15_000:].min() < 0.3
    assert 0.95 < soc[15_000:].max() < 1.001


def test_the_voltage_is_the_cell_models():
    record, soc = simulate_cell(CELL, PROFILES["drive"], duration_s=300)
    tables, rate = sample(CELL), record.current_a / 3.0
    histories = track(np.zeros(PARTS), rate, np.ones(len(rate)), tables.hysteresis_span)
    before_c = np.r_[25, record.temperature_c[:-1]]
    expected_v = voltages_v(tables, soc.copy(), before_c, rate, histories)
    np.testing.assert_allclose(record.voltage_v, expected_v, atol=1e-9)


def test_cc_cv_holds_the_voltage_while_the_current_tapers():
    record, _ = simulate_cell(CELL, PROFILES["cc-cv"])
    held = record.current_a[1:] < 2.99
    assert held.sum() > 100
    assert record.voltage_v[1:][held] == pytest.approx(4.2, abs=1e-4)
    assert record.current_a[-1] < 1.0


@pytest.mark.parametrize(
    ("name", "low", "high", "duration_s"),
    [
        ("cc-cycling", 0.32, 0.72, 285_000),
        ("high-regime", 0.7, 0.8, 491_000),
        ("low-regime", 0.2, 0.3, 488_000),
    ],
)
def test_cycling_stays_in_its_window(name, low, high, duration_s):
    record, soc = simulate_cell(CELL, PROFILES[name], step_s=10)
    late = soc[len(soc) // 2 :]
    assert (late.min(), late.max()) == pytest.approx((low, high), abs=0.003)
    assert record.time_s[-1] == duration_s


def test_dst_lasts_about_as_long_as_published():
    record, soc = simulate_cell(CELL, PROFILES["dst"])
    assert record.time_s[-1] == pytest.approx(34_400, rel=0.03)
    assert record.current_a.min() == pytest.approx(-6)
    assert soc[-1] < 0.03


def test_the_pulse_train_is_ten_seconds_on_and_five_off():
    record, _ = simulate_cell(CELL, PROFILES["pulse-10c"])
    assert record.current_a[1:31] == pytest.approx(([-30] * 10 + [0] * 5) * 2)


def test_a_recorded_current_is_followed():
    path = next(shared("data/cells/calce_inr18650_20r").glob("fuds*25*"))
    real = read_record(path)
    record, soc = simulate_cell(CELL, find_profile(str(path), CELL.capacity_ah))
    assert record.time_s[-1] == pytest.approx(real.time_s[-1], abs=1)
    assert soc.max() == pytest.approx(1, abs=0.01)
    assert record.charge_ah[-1] == pytest.approx(real.charge_ah[-1], abs=0.05)


def test_a_misspelt_profile_is_named():
    assert find_profile(" CC_CV", 1.0) is PROFILES["cc-cv"]
    with pytest.raises(InputError, match="Did you mean 'hppc'"):
        find_profile("hpcc", 1.0)
