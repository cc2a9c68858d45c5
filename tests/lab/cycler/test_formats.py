"""However a file is laid out and saved, it gives the same record."""

import gzip
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import scipy.io

from cellgauge.lab.cycler import sources
from tests.lab.cycler.files import (
    CURRENT_A,
    PLAIN,
    TIME_S,
    VOLTAGE_V,
    assert_is_the_test,
    read,
    refusal,
    said,
    text,
)

CSV = text(PLAIN)
HEADER, BODY = CSV.split("\n", 1)
MILLI = {"Time (s)": TIME_S, "I (mA)": CURRENT_A * 1e3, "U (mV)": VOLTAGE_V * 1e3}
GROUPED = {name: [f"{value:,.0f}" for value in values] for name, values in MILLI.items()}
ROWS = np.column_stack(list(PLAIN.values())).tolist()
START = datetime(2024, 2, 1, 23, 0)

SAVED = {
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "utf-16 with tabs": text(PLAIN, "\t").encode("utf-16"),
    "decimal comma": text(PLAIN, ";").replace(".", ","),
    "commas in names": "Time, s\tCurrent, A\tVoltage, V\n"
    + BODY.replace(",", "\t").replace(".", ","),
    "quoted decimal comma": "".join(
        f'"{line}"\n' for line in text(PLAIN, '","').replace(".", ",").split()
    ),
    "thousands commas": text(GROUPED, "\t"),
    "thousands points": text(GROUPED, ";").replace(",", "."),
    "thousands spaces": text(GROUPED, ";").replace(",", "\u202f"),
    "titles and blanks": "Cell 7, run 2\nLimits,2.5,4.2\n\n" + CSV.replace("\n", ",\r\n\r\n"),
    "unit row": "Time,Current,Voltage\n[s],[mA],[mV]\n" + text(MILLI).split("\n", 1)[1],
    "names on two lines": '"Time\n(s)","Current\n(A)","Voltage\n(V)"\n' + BODY,
    "aligned": "# Time [s]  Current [A]  Voltage [V]\n" + BODY.replace(",", "    "),
    "units on values": text(PLAIN | {"voltage_v": [f"{v} V" for v in VOLTAGE_V]}),
    "typographic minus": CSV.replace("-", "−"),
    "newest first": "\n".join([HEADER, *reversed(BODY.split())]),
    "a stray byte": "时间(s),电流(A),电压(V),n".encode() + b"\xb0\n" + BODY.encode(),
    "cut short": CSV + "7800,0",
}


@pytest.mark.parametrize("how", SAVED)
def test_ways_of_saving_text(tmp_path, how):
    assert_is_the_test(read(tmp_path, SAVED[how], "misleading.xlsx"))


@pytest.mark.parametrize(
    ("headers", "scales"),
    [
        (("Test_Time(s)", "Current(A)", "Voltage(V)"), (1, 1, 1)),
        (("time/h", "<I>/mA", "Ewe/V"), (1 / 3600, 1e3, 1)),
        (("Test (Min)", "Amps", "Volts"), (1 / 60, 1, 1)),
        (("millis", "current_mA", "Vbat_mV"), (1e3, 1e3, 1e3)),
        (("Zeit in s", "Strom in µA", "Spannung in V"), (1, 1e6, 1)),
        (("t", "Current_measured", "Voltage_measured"), (1, 1, 1)),
        (("test_time_millisecond", "current_milliampere", "voltage_millivolt"), (1e3, 1e3, 1e3)),
        (("Durée (min)", "Intensité (mA)", "Tension (V)"), (1 / 60, 1e3, 1)),
        (("总时间(s)", "电流(mA)", "电压(V)"), (1, 1e3, 1)),
        (("Время (мин)", "Ток (мА)", "Напряжение (мВ)"), (1 / 60, 1e3, 1e3)),
        (("Logger time [min]", "Shunt (mA)", "Sense (V)"), (1 / 60, 1e3, 1)),
    ],
)
def test_headers_and_units(tmp_path, headers, scales):
    columns = {h: v * k for h, v, k in zip(headers, PLAIN.values(), scales, strict=True)}
    decoys = {"Step Time (s)": TIME_S % 600, "dV/dt(V/s)": TIME_S, "Current limit (A)": TIME_S}
    assert_is_the_test(read(tmp_path, decoys | columns))


@pytest.mark.parametrize(
    "spell",
    [
        lambda s: f"{23 + s // 3600}:{s // 60 % 60:02}:{s % 60:02}.000",
        lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}:000",
        lambda s: f"{(23 + s // 3600) // 24}d {START + timedelta(seconds=s):%T}.00",
        lambda s: f"{s // 60 % 60:02}:{s % 60:02}.0",
        lambda s: f"{START + timedelta(seconds=s):%T}",
        lambda s: f"{START + timedelta(seconds=s):%FT%T}+01:00",
        lambda s: f"{START + timedelta(seconds=s):%d/%m/%Y %T}",
        lambda s: f"{START + timedelta(seconds=s):%d.%m.%Y %T}",
        lambda s: f"{START + timedelta(seconds=s):%m/%d/%Y %I:%M:%S %p}",
        lambda s: f"{START + timedelta(seconds=s):%d-%b-%y %T}",
        lambda s: str(1_700_000_000_000 + 1000 * s),
        lambda s: repr(45323.9 + s / 86400),
    ],
)
def test_clocks(tmp_path, spell):
    columns = {"Timestamp": [spell(int(s)) for s in TIME_S], "I/A": CURRENT_A, "U/V": VOLTAGE_V}
    assert_is_the_test(read(tmp_path, columns))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_workbook_with_a_test_that_runs_over_two_sheets(tmp_path):
    names = list(PLAIN)
    content = workbook(Info=[["Report"]], A=[["Title"], names, *ROWS[:99]], B=[names, *ROWS[99:]])
    assert_is_the_test(read(tmp_path, content))


@pytest.mark.parametrize("zero", [START, timedelta(hours=23)])
def test_workbook_with_typed_times(tmp_path, zero):
    rows = [[zero + timedelta(seconds=s), *rest] for s, *rest in ROWS]
    assert_is_the_test(read(tmp_path, workbook(Data=[["Time", "Amps", "Volts"], *rows])))


def test_workbook_with_two_tests_needs_a_sheet(tmp_path):
    content = workbook(Short=[list(PLAIN), *ROWS[:50]], Whole=[list(PLAIN), *ROWS])
    assert "--sheet" in refusal(tmp_path, content)
    assert "Did you mean 'Whole'" in refusal(tmp_path, content, sheet="Hole")
    assert_is_the_test(read(tmp_path, content, sheet="whole"))


def test_matlab_struct(tmp_path):
    scipy.io.savemat(file := io.BytesIO(), {"meas": PLAIN | {"note": "new cell"}})
    assert_is_the_test(read(tmp_path, file.getvalue()))


def test_matlab_file_with_two_tests_needs_a_name(tmp_path):
    short = {name: values[:50] for name, values in PLAIN.items()}
    scipy.io.savemat(file := io.BytesIO(), {"data": {"Whole": PLAIN, "short": short}})
    assert "'data.Whole', 'data.short' each hold a test" in refusal(tmp_path, file.getvalue())
    assert_is_the_test(read(tmp_path, file.getvalue(), sheet="whole"))


def test_matlab_matrix(tmp_path):
    scipy.io.savemat(file := io.BytesIO(), {"data": ROWS})
    assert "--column time=" in refusal(tmp_path, file.getvalue())
    flags = ("time=1", "current=2", "voltage=3")
    assert_is_the_test(read(tmp_path, file.getvalue(), columns=flags))


@pytest.mark.parametrize(
    ("headers", "states", "encoding"),
    [
        (("测试时间", "电流/A", "电压/V", "状态"), ("搁置", "恒流充电", "恒流放电"), "gbk"),
        (("Programmdauer", "Strom", "Spannung", "Zustand"), ("PAU", "LAD", "ELA"), "cp1252"),
    ],
)
def test_directions_in_other_languages(tmp_path, headers, states, encoding):
    values = TIME_S, abs(CURRENT_A), VOLTAGE_V, [states[int(a)] for a in np.sign(CURRENT_A)]
    record = read(tmp_path, text(dict(zip(headers, values, strict=True))).encode(encoding))
    assert_is_the_test(record)
    assert said(record, f"direction from {headers[3]!r}")


def test_unknown_names_are_listed_and_not_their_units(tmp_path):
    assert "'Aika [s]'" in refusal(tmp_path, "Aika,Virta,Jännite\ns,A,V\n" + BODY)


@pytest.mark.parametrize(
    ("other", "cell"),
    [
        ("Ambient temperature [K]", "X-averaged cell temperature [degC]"),
        ("Umgebungstemperatur [°C]", "Zelltemperatur [°C]"),
        ("Chamber Temperature 1 (C)", "Thermocouple on can (C)"),
        ("T_chamber", "T_surf_mid"),
        ("Temp_amb", "Temp_cell_top"),
        ("Circuit Temperature (°C)", "Climate chamber temp (°C)"),
        ("Jump", "Auxiliary channel TU1 T(°C)"),
    ],
)
def test_the_sensor_nearest_the_cell_gives_the_temperature(tmp_path, other, cell):
    record = read(tmp_path, PLAIN | {other: 0 * TIME_S + 20, cell: 0 * TIME_S + 31})
    assert said(record, f"Temperature is {cell!r}")
    assert (record.temperature_c == 31).all()


def test_columns_named_by_flags(tmp_path):
    columns = {"x": TIME_S / 60, "Shunt": CURRENT_A * 1e3, "y": VOLTAGE_V}
    assert "--column time=" in refusal(tmp_path, columns)
    flags = ("time=x:min", "current=shunt:mA", "voltage=3")
    assert_is_the_test(read(tmp_path, columns, columns=flags))
    assert_is_the_test(read(tmp_path, BODY, columns=("time=1", "current=2", "voltage=3")))


def test_comma_that_could_be_either_needs_the_flag(tmp_path):
    content = text(dict(zip(("t/s", "I/mA", "Voltage"), GROUPED.values(), strict=True)), ";")
    assert "--decimal" in refusal(tmp_path, content)
    record = read(tmp_path, content, decimal="point")
    assert_is_the_test(record)
    assert said(record, "taken as mV")


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        (b"", "empty"),
        (HEADER, "no rows of numbers"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(CSV.encode(), mtime=0)[:200], "damaged"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (CSV.replace(".", ","), "semicolons"),
        (CSV.replace("\n600,", '\n"600,'), "line 22 is never closed"),
        (PLAIN | {"Voltage (V)": VOLTAGE_V}, "--column voltage="),
        ({"t/s": TIME_S, "Current": CURRENT_A * 1e3, "U/V": VOLTAGE_V}, "current=Current:UNIT"),
        ({"Time": TIME_S / 3600, "I/A": CURRENT_A, "U/V": VOLTAGE_V}, "time=Time:UNIT"),
        ({"Time": TIME_S * 1000, "I/A": CURRENT_A, "U/V": VOLTAGE_V}, "time=Time:UNIT"),
        ({"Time": ["1:00", "1:01", "1:02"], "I/A": [1, 1, 1], "U/V": [3, 3, 3]}, "Time:min"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_the_cure(tmp_path, content, cure):
    assert cure in refusal(tmp_path, content)


@pytest.mark.parametrize(
    ("flag", "cure"),
    [("curent=x", "'current'"), ("time=time_s:weeks", "min"), ("time=tim_s", "mean 'time_s'")],
)
def test_mistyped_column_flags(tmp_path, flag, cure):
    assert cure in refusal(tmp_path, PLAIN, columns=(flag,))


def test_size_limits(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(file := io.BytesIO())
    assert "ZZ100000" in refusal(tmp_path, file.getvalue())
    monkeypatch.setattr(sources, "LIMIT_MB", 1)
    assert "1 MB limit" in refusal(tmp_path, gzip.compress(b"0" * 2**21))
