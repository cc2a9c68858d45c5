import csv
import errno
import io
import json
from dataclasses import fields

import numpy as np
import pyarrow.parquet as pq
import pytest

from cellgauge.errors import CellgaugeError, InputError
from cellgauge.publish import files as files_module
from cellgauge.publish import parquet
from cellgauge.publish import summary as summary_module
from cellgauge.publish.files import Files, result_folder
from cellgauge.publish.summary import AlertHistory, Episode, Summary
from cellgauge.publish.table import Table
from cellgauge.snapshot import Alert, Cells, Limit, Pack, Snapshot
from tests.publish.figures import full_snapshot

SUMMARY = Summary("ev1", ["a.log"], 7, 2.0, None, -0.5, {}, {}, {}, [], [Episode("hot", 2, 1, "!")])


def snapshot(time_s, limits=()):
    unknown = {field.name: np.full(2, np.nan) for field in fields(Cells)}
    known = {"voltage_v": np.array([3.7, np.nan]), "stale": np.array([False, True])}
    return Snapshot(time_s, Pack(current_a=-1.5, limiting_cell=2), Cells(**unknown | known), limits)


def write(path, snapshots, *options):
    with result_folder(path) as folder:
        files = Files(folder, 2, (2, 10), *options)
        for each in snapshots:
            files.write(each)
        files.close(SUMMARY)


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_three_files(tmp_path):
    write(tmp_path, [snapshot(1), snapshot(2.5, (Limit(10, 30, 110, 1, 5, 20, None),))])
    assert {path.name for path in tmp_path.iterdir()} == {"cells.csv", "pack.csv", "summary.json"}
    cells, pack = table(tmp_path / "cells.csv"), table(tmp_path / "pack.csv")
    assert ",".join(cells[0]).startswith(
        "time_s,cell,voltage_v,temperature_c,soc,soc_sigma,r0_ohm,capacity_ah,soh,"
    )
    assert ",".join(pack[0]).startswith(
        "time_s,current_a,voltage_v,soc,soc_sigma,soh,limiting_cell,"
    )
    assert {field.name for field in fields(Cells)} < set(cells[0])
    assert {field.name for field in fields(Pack)} < set(pack[0])
    assert [(row["time_s"], row["cell"], row["voltage_v"], row["stale"]) for row in cells] == [
        ("1", "1", "3.7", "0"),
        ("1", "2", "", "1"),
        ("2.5", "1", "3.7", "0"),
        ("2.5", "2", "", "1"),
    ]
    assert (pack[0]["current_a"], pack[0]["soc"], pack[0]["limiting_cell"]) == ("-1.5", "", "2")
    assert [row["discharge_10s_w"] for row in pack] == ["", "110"]
    assert pack[1]["charge_10s_cell"] == pack[1]["charge_2s_a"] == ""
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["version"], summary["frames"], summary["alerts"][0]["cell"]) == (1, 7, 2)


def test_parquet_holds_what_csv_does(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_VALUES", 100)
    month_s = 30 * 86400.5
    snapshots = [snapshot(1), *(full_snapshot(2, month_s + k) for k in range(20)), snapshot(4e6)]
    for table_format in ("csv", "parquet"):
        write(tmp_path, snapshots, table_format)
    for name in ("cells", "pack"):
        text, binary = table(tmp_path / f"{name}.csv"), pq.read_table(tmp_path / f"{name}.parquet")
        assert binary.column_names == list(text[0])
        for column, values in binary.to_pydict().items():
            wanted = [float(row[column] or -99) for row in text]
            numbers = [-99 if value is None else float(value) for value in values]
            assert numbers == pytest.approx(wanted, rel=0, abs=6e-4 if "_c" in column else 2e-6)
    assert str(binary.schema.field("limiting_cell").type) == "int32"


@pytest.mark.parametrize(
    ("table_format", "share", "said"),
    [
        ("csv", 0.05, True),
        ("csv", 0.8, False),
        ("csv", None, False),
        ("parquet", 0.05, False),
    ],
)
def test_a_large_csv_is_announced_early(tmp_path, monkeypatch, caplog, table_format, share, said):
    monkeypatch.setattr(files_module, "LARGE_CSV_BYTES", 1e6)
    monkeypatch.setattr(files_module, "_SIZED_EVERY_ROWS", 4100)
    write(tmp_path, map(snapshot, range(1, 5000)), table_format, lambda time_s: share)
    assert len(caplog.messages) == said
    assert not said or ("about" in caplog.text and "--format parquet" in caplog.text)


def test_numbers_are_written_as_python_would():
    rng = np.random.default_rng(0)
    values = rng.normal(size=9000) * 10.0 ** rng.integers(-9, 5, 9000)
    values[:6] = 0, -1e-12, 0.99999999, -10, 100, 1e-6
    file = io.BytesIO()
    numbers = Table(file, ["soc", "r0_ohm", "bad"], 3)
    for three in values.reshape(-1, 3):
        numbers.next_tick()[:] = three, three / 1000, (np.nan, np.inf, -1e300)
    numbers.flush()

    def plain(value, decimals):
        return f"{value:z.{decimals}f}".rstrip("0").rstrip(".")

    wanted = [f"{plain(value, 6)},{plain(value / 1000, 9)}," for value in values]
    assert file.getvalue().decode().splitlines() == ["soc,r0_ohm,bad", *wanted]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), CellgaugeError)],
)
@pytest.mark.parametrize("table_format", ["csv", "parquet"])
@pytest.mark.filterwarnings("error")
def test_a_failure_leaves_the_earlier_results_as_they_were(tmp_path, failure, raised, table_format):
    def failing():
        yield from map(snapshot, range(5000))
        raise failure

    write(tmp_path, [snapshot(1)])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(raised):
        write(tmp_path, failing(), table_format)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_file_in_place_of_the_folder(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot make this a folder"):
        write(tmp_path / "out", [])


def test_alerts_are_paired_with_their_clearing_and_bounded(monkeypatch):
    monkeypatch.setattr(summary_module, "MAX_ALERTS", 2)
    history = AlertHistory()
    for cell, time_s, active in ((1, 5, True), (2, 6, True), (1, 7, False), (1, 8, True)):
        history.note(Alert("hot", cell, time_s, "!", active))
    assert history.episodes == [Episode("hot", 1, 5, "!", 7), Episode("hot", 2, 6, "!")]
    assert history.omitted == 1
