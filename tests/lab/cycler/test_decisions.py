"""What the reader works out: sign, charge, temperature and which rows to keep."""

import numpy as np
import pytest

from cellgauge.errors import InputError
from cellgauge.lab.cycler.temperature import temperature_in_name
from tests.lab.cycler.files import (
    CHARGE_AH,
    CURRENT_A,
    PLAIN,
    STEP,
    TIME_S,
    VOLTAGE_V,
    assert_is_the_test,
    read,
    refusal,
    said,
    text,
    voltage_v,
)

# A counter that reads 2 % above the integral shows which of the two was used.
COUNTED_AH = 1.02 * CHARGE_AH
IN_STEP_AH = COUNTED_AH - np.append(0, COUNTED_AH)[np.searchsorted(STEP, STEP)]


def changed(column, row, value):
    values = list(PLAIN[column])
    values[row] = value
    return PLAIN | {column: values}


def test_discharge_positive_is_turned_round(tmp_path):
    record = read(tmp_path, PLAIN | {"current_a": -CURRENT_A, "charge_ah": -CHARGE_AH})
    assert_is_the_test(record)
    assert said(record, "Positive current is discharge")


@pytest.mark.parametrize("written_a", [0.1, -0.1])
def test_sign_of_a_constant_current(tmp_path, written_a):
    falling_v = voltage_v(np.full(len(STEP), -0.1))
    record = read(tmp_path, PLAIN | {"current_a": [written_a] * len(STEP), "voltage_v": falling_v})
    assert np.all(record.current_a == -0.1)


def test_flag_settles_or_overrides_the_sign(tmp_path):
    flat = PLAIN | {"voltage_v": [3.3] * len(STEP)}
    assert "--positive" in refusal(tmp_path, flat)
    assert np.array_equal(read(tmp_path, flat, positive="charge").current_a, CURRENT_A)
    overridden = read(tmp_path, PLAIN, positive="discharge")
    assert np.array_equal(overridden.current_a, -CURRENT_A)
    assert said(overridden, "although")


@pytest.mark.parametrize("more", [{}, {"MD": np.array(list("RDRCR"))[STEP]}])
def test_unsigned_current(tmp_path, more):
    assert_is_the_test(read(tmp_path, PLAIN | {"current_a": np.abs(CURRENT_A)} | more))


def test_unsigned_drive_cycle_is_not_guessed_at(tmp_path):
    current_a = np.random.default_rng(0).choice([-3.0, -2.0, -0.5, 1.0], len(STEP) // 4).repeat(4)
    columns = PLAIN | {"current_a": np.abs(current_a), "voltage_v": voltage_v(current_a)}
    assert "--column state=" in refusal(tmp_path, columns)


def test_unsigned_current_that_turns_without_a_rest(tmp_path):
    current_a = np.where(STEP < 2, -2.0, 2.0)
    columns = PLAIN | {"current_a": np.abs(current_a), "voltage_v": voltage_v(current_a)}
    assert "--column state=" in refusal(tmp_path, columns)
    assert np.array_equal(read(tmp_path, columns | {"Step": STEP // 2}).current_a, current_a)


@pytest.mark.parametrize(
    "counters",
    [
        {"Ah": COUNTED_AH + 7},
        {"Ah": -COUNTED_AH},
        {"Capacity": IN_STEP_AH * 1e3},
        {"Capacity(mAh)": np.abs(IN_STEP_AH) * 1e3},
        {"Chg. Cap.(Ah)": IN_STEP_AH.clip(0), "DChg. Cap.(Ah)": (-IN_STEP_AH).clip(0)},
    ],
)
def test_counters(tmp_path, counters):
    np.testing.assert_allclose(read(tmp_path, PLAIN | counters).charge_ah, COUNTED_AH, atol=1e-9)


def test_counter_keeps_charge_that_moved_while_nothing_was_logged(tmp_path):
    logged = STEP != 1
    columns = {name: values[logged] for name, values in (PLAIN | {"Ah": CHARGE_AH}).items()}
    np.testing.assert_allclose(read(tmp_path, columns).charge_ah, CHARGE_AH[logged], atol=1e-9)


def test_counter_that_disagrees_is_not_used(tmp_path):
    record = read(tmp_path, PLAIN | {"Capacity (Ah)": [3.0] * len(STEP)})
    assert_is_the_test(record)
    assert said(record, "does not agree")


def test_counter_exposes_a_wrongly_assumed_unit(tmp_path):
    columns = {"t/s": TIME_S, "Current": CURRENT_A * 100, "U/V": VOLTAGE_V, "Ah": CHARGE_AH / 10}
    assert "current=Current:UNIT" in refusal(tmp_path, columns)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [
        ("voltage_v", 8.39, "glitch"),
        ("voltage_v", 3.0, "glitch"),
        ("current_a", 999, "glitch"),
        ("voltage_v", "#N/A", "cannot be read"),
        ("current_a", "", "cannot be read"),
        ("time_s", 1e6, "out of sequence"),
        ("time_s", 0, "out of sequence"),
        ("time_s", TIME_S[49], "repeated"),
    ],
)
def test_a_bad_row_is_dropped_and_reported(tmp_path, column, value, reason):
    record = read(tmp_path, changed(column, 50, value))
    assert np.array_equal(record.time_s, np.delete(TIME_S, 50))
    assert any(reason in line and "(row 52)" in line for line in record.decisions)


def test_a_one_row_pulse_is_no_glitch(tmp_path):
    columns = changed("current_a", 50, -30) | {
        "voltage_v": changed("voltage_v", 50, 2.6)["voltage_v"]
    }
    assert read(tmp_path, columns).current_a[50] == -30


def test_restarting_clock_is_chained(tmp_path):
    record = read(tmp_path, PLAIN | {"time_s": TIME_S - 30 * np.searchsorted(STEP, STEP)})
    assert_is_the_test(record)
    assert said(record, "restarts")


def test_rows_exported_twice_count_once(tmp_path):
    lines = text(PLAIN).splitlines()
    assert_is_the_test(read(tmp_path, "\n".join(lines[:100] + lines[60:])))


def test_coarse_clock_loses_no_rows(tmp_path):
    assert_is_the_test(read(tmp_path, PLAIN | {"time_s": TIME_S // 120 * 120}))


def test_shuffled_rows_are_refused(tmp_path):
    shuffled = np.random.default_rng(0).permutation(TIME_S)
    assert "Sort the rows" in refusal(tmp_path, PLAIN | {"time_s": shuffled})


@pytest.mark.parametrize(
    ("columns", "flag", "expected_c"),
    [
        ({"Chamber temp": 20, "Cell temp (°C)": 31}, None, 31),
        ({"T/K": 304.15}, None, 31),
        ({"Temperature": 304.15}, None, 31),
        ({"Temp (F)": 87.8}, None, 31),
        ({"Temp 1": -273, "Temp 2": 31}, None, 31),
        ({"temperature_c": ""}, None, -10),
        ({"temperature_c": 0}, None, -10),
        ({"temperature_c": 31}, 5, 5),
    ],
)
def test_temperature_sources(tmp_path, columns, flag, expected_c):
    columns = PLAIN | {name: [value] * len(STEP) for name, value in columns.items()}
    record = read(tmp_path, columns, "run_-10C.csv", temperature_c=flag)
    np.testing.assert_allclose(record.temperature_c, expected_c)


def test_unknown_temperature_is_assumed_aloud(tmp_path):
    record = read(tmp_path, PLAIN)
    assert np.all(record.temperature_c == 25)
    assert said(record, "assumed 25 °C")


@pytest.mark.parametrize(
    ("name", "expected_c"),
    [
        ("us06_25C.csv.gz", 25),
        ("-10C.csv", -10),
        ("dis1c_0C.csv", 0),
        ("dyn_5C.csv", 5),
        ("dis_5C_40C.csv", 40),
        ("03-11-17_08.47 n10degC_HPPC_Pan18650PF.mat", -10),
        ("cell-a-10C.csv", 10),
        ("run10degC.csv", 10),
        ("discharge_0p3c_roomC.csv", 25),
        ("551_Cap_1C.csv", None),
        ("dis10c.csv", None),
        ("rate_0.5C.csv", None),
        ("549_C20DisCh.csv", None),
        ("INR18650C.csv", None),
    ],
)
def test_temperature_in_name(name, expected_c):
    assert temperature_in_name(name) == expected_c


@pytest.mark.parametrize("name", ["hppc-10C.csv", "ramp_25C_40C.csv"])
def test_ambiguous_name(name):
    with pytest.raises(InputError, match="--temperature-c"):
        temperature_in_name(name)


def test_pack_with_a_column_per_cell(tmp_path):
    cells = {"Cell10 (mV)": VOLTAGE_V * 1e3 + 10, "Cell2 (mV)": VOLTAGE_V * 1e3}
    record = read(tmp_path, {"time_s": TIME_S, "current_a": CURRENT_A} | cells)
    np.testing.assert_allclose(record.cell_voltages_v.T, [VOLTAGE_V, VOLTAGE_V + 0.01])
    np.testing.assert_allclose(record.voltage_v, 2 * VOLTAGE_V + 0.01)
    part = record.rows(STEP == 3)
    assert (part.time_s[0], part.charge_ah[0], part.cell_voltages_v.shape) == (0, 0, (100, 2))
