"""`init` and `check` on tables and on packs that do not tell every cell, and wrong maps."""

import os
import tomllib

import numpy as np
import pytest

from cellgauge.cli import check, init, replay
from cellgauge.errors import InputError
from cellgauge.setup.draft import Given
from cellgauge.setup.first_config import first_config
from tests.bus.dbc_text import bo, row, sg, write_dbc
from tests.lab.bench import invoke
from tests.setup.drive import CONFIG, DBC, STEPS_A, TIME_S, Drive
from tests.setup.test_init import proposed

CELL_V = 3.8 + 0.002 * STEPS_A


def cells(count, name="Cell {} (V)", scale=1):
    return {name.format(k + 1): scale * (CELL_V + k % 5 / 1000) for k in range(count)}


class Log:
    """A table, and the config that `init` writes for it."""

    def __init__(self, folder, columns, time_s=TIME_S):
        self.path, self._config = folder / "log.csv", folder / "pack.toml"
        table = np.column_stack([time_s, *columns.values()])
        np.savetxt(self.path, table, "%.4f", ",", header=",".join(["time", *columns]), comments="")
        self.text, self.problems = first_config([], [self.path], Given("auto", 50))
        self.toml = tomllib.loads(self.text)

    def check(self, *change, status=0):
        self._config.write_text(self.text.replace(*change) if change else self.text)
        said = invoke(check, "-c", self._config, "--trace", self.path, status=status)
        return " ".join(said.split())


def test_units_and_sign_come_from_the_values(tmp_path):
    columns = {"index": np.arange(len(TIME_S)), "I": -1000 * STEPS_A, **cells(6, "U{}", 1000)}
    log = Log(tmp_path, columns | {"Voltage": 60 * CELL_V, "T1": CELL_V + 295, "T2": CELL_V + 296})
    assert log.toml["signals"] == {
        "cell_voltage": {"name": "U#", "unit": "mV"},
        "current": {"name": "I", "unit": "mA", "positive": "discharge"},
        "temperature": {"name": "T#", "unit": "K"},
        "pack_voltage": {"name": "Voltage", "unit": "0.1V"},
    }
    assert log.check().endswith("Nothing looks wrong.")


@pytest.mark.parametrize(
    ("told", "in_series", "says"),
    [
        (67, 72, "That fits 72 cells, so 5 are missing"),
        (151, 152, "That fits 152 cells"),
        (12, 152, "That fits 152 cells"),
        (80, 40, "That fits 2 parallel strings of 40 cells"),
    ],
)
def test_a_pack_voltage_that_disagrees_is_the_finding(tmp_path, told, in_series, says):
    pack = {"Pack voltage (V)": in_series * (CELL_V + 0.002), "Current (A)": STEPS_A}
    log = Log(tmp_path, cells(told) | pack)
    assert says in log.problems[0]
    assert says in log.check(status=1)
    unmapped = '[signals.pack_voltage]\nname = "Pack voltage (V)"', ""
    assert says in log.check(*unmapped, status=1)


def test_open_contactors_are_no_disagreement(tmp_path):
    pack_v = np.where(TIME_S < 90, 0.3, 12 * (CELL_V + 0.002))
    log = Log(tmp_path, cells(12) | {"Pack voltage (V)": pack_v, "Current (A)": STEPS_A})
    assert "pack_voltage" in log.toml["signals"]
    assert log.check().endswith("Nothing looks wrong.")


@pytest.mark.parametrize("step_s", [2.0, 17.0])
def test_the_capacity_by_the_bms_comes_with_its_caveats(tmp_path, step_s):
    soc = 95 + np.cumsum(STEPS_A) * step_s / 3600 / 25 * 100
    columns = {"Current (A)": STEPS_A, **cells(6), "SoC (%)": soc}
    log = Log(tmp_path, columns, np.arange(len(soc)) * step_s)
    assert "holds roughly" in log.text
    assert ("may be far off" in " ".join(log.text.replace("#", "").split())) == (step_s > 5)
    said = log.check()
    assert "Caution: The charge counted" in said
    assert "Nothing looks wrong" not in said
    assert log.check("capacity_ah = 50", "capacity_ah = 27").endswith("Nothing looks wrong.")


def extremes(spread_v):
    return {
        "Current (A)": STEPS_A,
        "Min cell voltage (V)": CELL_V - spread_v / 2,
        "Max cell voltage (V)": CELL_V + spread_v / 2,
        "Max cell voltage limit (V)": 0 * CELL_V + 4.2,
        "Average cell voltage (V)": CELL_V,
        "Battery voltage (V)": 96 * CELL_V,
    }


def test_the_lowest_highest_and_pack_voltage_give_the_count(tmp_path):
    log = Log(tmp_path, extremes(0.01))
    assert log.toml["pack"]["series"] == 96
    assert log.toml["signals"]["cell_voltage_max"] == {"name": "Max cell voltage (V)"}
    assert log.check().endswith("Nothing looks wrong.")
    assert "fits 96 such cells, not 95" in log.check("series = 96", "series = 95", status=1)
    assert "Stuck: Max cell voltage limit" in log.check(
        'name = "Max cell voltage (V)"', 'name = "Max cell voltage limit (V)"', status=1
    )
    log.text = log.text.replace("_min]", "_was]").replace("_max]", "_min]")
    assert "Swapped" in log.check("_was]", "_max]", status=1)


def test_a_count_that_the_voltages_leave_open_stays_blank(tmp_path):
    log = Log(tmp_path, extremes(0.1))
    assert log.toml["pack"]["series"] == "FILL_IN"
    assert "95 to 97" in log.text


def test_the_bms_soc_gives_the_sign_and_checks_the_capacity(tmp_path):
    time_s = 30.0 * np.arange(len(TIME_S))
    columns = {"Current (A)": 0 * time_s + 10, "SOC": 90 - time_s / 180}
    log = Log(tmp_path, columns | {name: 0 * v + 3.8 for name, v in cells(4).items()}, time_s)
    assert log.toml["signals"]["current"]["positive"] == "discharge"
    assert log.toml["signals"]["bms_soc"] == {"name": "SOC", "unit": "%"}
    assert "gives 50 Ah" in log.check("capacity_ah = 50", "capacity_ah = 5", status=1)


def test_a_bms_that_is_half_full_at_a_full_cells_voltage_gives_no_capacity(tmp_path):
    time_s = 30.0 * np.arange(len(TIME_S))
    columns = {"Current (A)": 0 * time_s + 4, "SOC (%)": 32 + time_s / 450}
    log = Log(tmp_path, columns | dict.fromkeys(cells(4), 4.05 + time_s / 40_000), time_s)
    assert "holds roughly" not in log.text
    assert "Caution: The BMS's SoC reads 4" in log.check()


def test_a_slow_log_whose_voltages_trail_the_current_gives_the_sign(tmp_path):
    current_a = np.convolve(np.random.default_rng(0).normal(0, 40, 901), [0.5, 0.5], "valid")
    cell_v = 3.8 + 0.001 * (np.roll(current_a, 1) + current_a / 4)
    columns = {"Current (A)": current_a, "Cell 1 (V)": cell_v, "Cell 2 (V)": cell_v}
    log = Log(tmp_path, columns, 30.0 * np.arange(900))
    assert log.toml["signals"]["current"]["positive"] == "charge"


def test_the_pack_voltage_alone_gives_the_sign_but_not_the_count(tmp_path):
    log = Log(tmp_path, {"I_bat": -STEPS_A, "U_bat": 14 * CELL_V})
    assert log.toml["signals"]["current"]["positive"] == "discharge"
    assert log.toml["pack"]["series"] == "FILL_IN"


@pytest.mark.parametrize(("name", "series"), [("cell_id", 4), ("cycle number", 1)])
def test_a_column_is_an_index_only_if_it_is_of_cells(tmp_path, name, series):
    columns = {name: np.arange(len(TIME_S)) % 4, "Ecell/V": CELL_V, "I/A": STEPS_A}
    log = Log(tmp_path, columns)
    assert (log.toml["pack"]["series"], log.problems) == (series, [])


def test_of_currents_whose_names_say_nothing_the_one_that_moves_the_cells(tmp_path):
    other_a = np.random.default_rng(0).normal(5, 2, len(TIME_S))
    log = Log(tmp_path, {"Ток 1 (A)": other_a, "Ток 2 (A)": STEPS_A} | cells(4))
    assert log.toml["signals"]["current"] == {"name": "Ток 2 (A)", "positive": "charge"}


def test_rows_that_are_minutes_apart_are_too_slow(tmp_path):
    log = Log(tmp_path, cells(4) | {"Current (A)": STEPS_A}, 1000 * TIME_S)
    assert "Too slow" in log.check('"FILL_IN"', '"s"', status=1)


def test_what_a_table_leaves_open_is_a_blank(tmp_path):
    log = Log(tmp_path, cells(4) | {"Current (A)": STEPS_A}, 1000 * TIME_S)
    assert log.toml["table"]["time_unit"] == "FILL_IN"
    assert log.check('"FILL_IN"', '"ms"').endswith("Nothing looks wrong.")


def test_frames_without_a_dbc_ask_for_one(tmp_path):
    Drive().write(tmp_path)
    with pytest.raises(InputError, match=r"these are CAN frames\. Add --dbc"):
        invoke(init, "--trace", tmp_path / "drive.log")


def test_a_label_that_says_not_balancing_is_a_reading(tmp_path):
    flags = "".join(sg(f"Balancing{k}", k, 1, "") for k in range(1, 7))
    labels = 'VAL_ 9 Balancing1 0 "Not balancing" 1 "Balancing";\nVAL_ 2 Cell1 0 "Not available";\n'
    signals = proposed(write_dbc(tmp_path, DBC + bo(9, "BMS_Flags", flags) + labels))["signals"]
    assert signals["balancing"] == {"name": "Balancing#"}
    assert signals["cell_voltage"]["invalid_raw"] == [0]


def test_a_dbc_with_only_the_extremes(tmp_path):
    table = proposed(write_dbc(tmp_path, bo(2, "BMS", row("MinCellVoltage", "MaxCellVoltage"))))
    assert table["pack"]["series"] == "FILL_IN"
    assert table["signals"]["cell_voltage_min"] == {"name": "MinCellVoltage"}


def test_file_names_that_are_not_utf8(tmp_path):
    odd = os.fsdecode(b"Pr\xfcfung")
    Drive().write(tmp_path, CONFIG)
    dbc, trace = tmp_path / "pack.dbc", (tmp_path / "drive.log").rename(tmp_path / f"{odd}.log")
    assert "series = 6" in invoke(init, "--dbc", dbc, "--trace", trace)
    said = invoke(replay, trace, "-c", tmp_path / "pack.toml", "-o", tmp_path / "out")
    assert "Results are in" in said
    with pytest.raises(InputError, match=r"not UTF-8\. Rename it"):
        invoke(init, "--dbc", dbc.rename(tmp_path / f"{odd}.dbc"))
    table = Log(tmp_path, cells(4) | {"Current (A)": STEPS_A}).path.rename(tmp_path / f"{odd}.csv")
    assert 'name = "Pr-fung"' in invoke(init, "--trace", table)
