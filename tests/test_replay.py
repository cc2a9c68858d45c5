import csv
import json
import os
import pty
import re
import shutil
import struct
import subprocess
from contextlib import nullcontext, suppress

import can
import pyarrow.parquet as pq
import pytest

from cellgauge.cli import replay as replay_command
from cellgauge.config import load_config
from cellgauge.errors import InputError
from cellgauge.replay import Replay
from tests.bus.traces.samples import write
from tests.daemon.rig import Process, until
from tests.lab.bench import invoke
from tests.support import COMMAND, START_S, cellgauge, shared

DBC = """VERSION ""
BO_ 256 Shunt: 2 Board
 SG_ Current : 0|16@1- (0.01,0) [0|0] "A" Vector__XXX
BO_ 257 Cells: 4 Board
 SG_ Cell1 : 0|16@1+ (0.001,0) [0|0] "V" Vector__XXX
 SG_ Cell2 : 16|16@1+ (0.001,0) [0|0] "V" Vector__XXX
"""
CONFIG = """
pack = { name = "two", series = 2, cell = "generic-nmc", capacity_ah = 50 }
can = { dbc = "pack.dbc" }
[signals]
current = { name = "Current", positive = "discharge" }
cell_voltage = { name = "Cell#", invalid_raw = [0] }
"""
SHUNT, CELLS = f"100#{struct.pack('<h', 360).hex()}", f"101#{struct.pack('<2H', 3700, 3710).hex()}"


def trace(frames=(SHUNT, CELLS), seconds=range(101)):
    return "".join(f"({1_700_000_000 + s}.0) can0 {frame}\n" for s in seconds for frame in frames)


@pytest.fixture
def folder(tmp_path):
    for name, text in (("pack.dbc", DBC), ("pack.toml", CONFIG), ("drive.log", trace())):
        (tmp_path / name).write_text(text)
    return tmp_path


def replay(folder, text, every_s=1):
    (folder / "drive.log").write_text(text)
    config = load_config(folder / "pack.toml")
    return Replay(config, [folder / "drive.log"], every_s).to_folder(folder / "out")


def column(path, name):
    return [float(row[name] or "nan") for row in csv.DictReader(path.read_text().splitlines())]


def test_summary_accounts_for_everything(folder):
    extra = ["7FF#00", "100#R", "20000004#0000000000000000", "100#zz"]
    summary = replay(folder, trace() + trace(extra, [100]) + "(17000")
    assert (summary.frames, summary.duration_s, summary.start_unix_s) == (205, 100, 1_700_000_000)
    assert summary.net_charge_ah == pytest.approx(-0.1, abs=0.0011)  # 3.6 A for 100 s
    reasons = "unmapped_frame remote_frame error_frame malformed_record cut_off_record"
    assert summary.skipped == dict.fromkeys(reasons.split(), 1)
    assert column(folder / "out/cells.csv", "voltage_v")[-2:] == [3.7, 3.71]


def test_parquet_in_place_of_csv(folder):
    cellgauge(
        "replay", "drive.log", "-c", "pack.toml", "-o", ".", "--format", "parquet", cwd=folder
    )
    assert {path.name for path in folder.glob("[cp]*.[cp]*")} == {"cells.parquet", "pack.parquet"}
    assert pq.read_table(folder / "cells.parquet")["cell"].to_pylist() == [1, 2] * 101


def test_a_large_csv_is_announced_at_about_its_size(folder, monkeypatch, caplog):
    monkeypatch.setattr("cellgauge.publish.files.LARGE_CSV_BYTES", 1e6)
    monkeypatch.setattr("cellgauge.publish.files._SIZED_EVERY_ROWS", 4200)
    replay(folder, trace(seconds=[*range(4000), *range(90_000, 94_000)]))
    (said_mb,) = re.findall(r"about (\S+) MB", caplog.text)
    assert float(said_mb) * 1e6 == pytest.approx((folder / "out/cells.csv").stat().st_size, rel=0.2)


@pytest.mark.parametrize("every", [(), ("--every", 1)])
def test_a_bulky_csv_brings_a_hint_unless_it_was_asked_for(folder, monkeypatch, caplog, every):
    monkeypatch.setattr("cellgauge.cli.replay._HINTED_CSV_BYTES", 1000)
    monkeypatch.setattr("cellgauge.cli.replay.quick_imports", nullcontext)
    monkeypatch.chdir(folder)
    caplog.set_level("INFO", "cellgauge")
    invoke(replay_command, "drive.log", "-c", "pack.toml", "--out", "out", *every)
    assert ("`--every 60`" in caplog.text) == (not every)


def test_every_keeps_some_ticks_and_the_last_unchanged(folder):
    replay(folder, trace())
    all_ticks = (folder / "out/pack.csv").read_text().splitlines()
    replay(folder, trace(), every_s=30)
    kept = (folder / "out/pack.csv").read_text().splitlines()
    assert set(kept) < set(all_ticks)
    assert kept[-1] == all_ticks[-1]
    assert len(kept[1:]) in (4, 5)


def test_no_rows_while_the_bus_is_silent(folder):
    summary = replay(folder, trace(seconds=[*range(20), *range(90_000, 90_020)]))
    assert not [s for s in column(folder / "out/pack.csv", "time_s") if 200 < s < 90_000]
    assert summary.clock_events == [{"kind": "gap", "time_s": 90_000, "jump_s": 89_981}]


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (
            ["7FF#00", "00000100#00"],
            "no current and no cell voltage: .* needs 0x100, .* 0x7FF, 0x0",
        ),
        ([SHUNT], "no cell voltage: signals.cell_voltage needs 0x101, and the trace has 0x100"),
        ([SHUNT, "101#00000000"], "no cell voltage: all are marked invalid"),
        (["100#00", CELLS], "no current, though 0x100 is there .* 101 short_frame"),
    ],
)
def test_a_trace_that_does_not_match_says_why_and_writes_nothing(folder, frames, cause):
    with pytest.raises(InputError, match=cause):
        replay(folder, trace(frames))
    assert not list((folder / "out").iterdir())


def test_command_reads_a_pipe(folder):
    replay(folder, trace())  # or with a cold cache the command would say that it compiles
    shutil.rmtree(folder / "out")
    done = cellgauge("replay", "-", "-c", "pack.toml", "--out", "out", input=trace(), cwd=folder)
    assert "202 frames over 0:01:40" in done.stdout
    assert done.stderr == ""
    assert json.loads((folder / "out/summary.json").read_text())["frames"] == 202


def test_command_reads_mf4_though_it_starts_without_asammdf(folder):
    with can.LogReader(folder / "drive.log") as frames:
        path = write(folder, "mf4", frames)
    done = cellgauge("replay", path, "-c", "pack.toml", "--out", "out", cwd=folder)
    assert "202 frames" in done.stdout


def test_command_refuses_a_bad_interval(folder):
    arguments = "drive.log", "-c", "pack.toml", "--out", "out", "--every", "nan"
    assert "--every nan" in cellgauge("replay", *arguments, cwd=folder, status=2).stderr


def test_command_shows_progress_on_a_terminal(folder):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "replay", "drive.log", "-c", "pack.toml", "--out", "out"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how a terminal says that the other end has closed
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    assert process.returncode == 0
    assert b"202 frames" in shown
    assert b"100%" in shown


@pytest.mark.parametrize("pack", ["imiev", "ingo-13s", "tesla-model-s", "valence-lfp"])
def test_real_packs(tmp_path, pack):
    data = shared(f"data/can/packs/{pack}")
    wanted = json.loads((data / "expected.json").read_text())
    for name in wanted["traces"] + wanted.get("more_traces", []):
        summary = Replay(load_config(data / "pack.toml"), [data / name], 60).to_folder(tmp_path)
        assert summary.frames == wanted["frames"]
        assert summary.net_charge_ah == pytest.approx(wanted["net_charge_ah"], rel=0.02, abs=0.01)
        last_v = column(tmp_path / "cells.csv", "voltage_v")[-len(wanted["last_voltage_v"]) :]
        assert last_v == pytest.approx(wanted["last_voltage_v"], abs=0.008)


def test_voltages_in_the_wrong_unit_are_an_error(folder):
    (folder / "pack.dbc").write_text(DBC.replace("(0.001,0)", "(1,0)"))
    with pytest.raises(InputError, match="Correct `unit` or `scale`"):
        replay(folder, trace())


def test_the_command_writes_a_report_and_openmetrics(folder):
    options = "--out", "out", "--openmetrics", "drive.om"
    cellgauge("replay", "drive.log", "-c", "pack.toml", *options, cwd=folder)
    assert "<title>two" in (folder / "out/report.html").read_text()
    assert 'cellgauge_cell_soc_ratio{pack="two",cell="2"}' in (folder / "drive.om").read_text()


@pytest.mark.parametrize("name", ["drive.log", "pack.toml", "out/pack.csv", "out"])
def test_openmetrics_takes_the_place_of_no_other_file(folder, name):
    options = "--out", "out", "--openmetrics", name
    done = cellgauge("replay", "drive.log", "-c", "pack.toml", *options, cwd=folder, status=2)
    assert done.stderr.startswith(f"cellgauge: {name}: ")


def test_a_live_replay_ends_with_its_trace_and_saves_nothing(folder):
    tables = '[metrics]\nlisten = "127.0.0.1:0"\n[state]\npath = "state"\n'
    (folder / "pack.toml").write_text(CONFIG + tables)
    done = cellgauge("replay", "drive.log", "-c", "pack.toml", "--live", "--speed", 500, cwd=folder)
    assert "Gauging 2 cells" in done.stderr
    assert "500 times real time, which will take about 1 s. --speed" in done.stderr
    assert not (folder / "state").exists()


def test_a_live_replay_says_when_a_fault_began_and_counts_unreported_cells(folder):
    config = CONFIG.replace("series = 2", "series = 24").partition("cell_voltage")[0]
    extremes = 'cell_voltage_min = "Cell1"\ncell_voltage_max = "Cell2"\n'
    (folder / "pack.toml").write_text(config + extremes + '[metrics]\nlisten = "127.0.0.1:0"\n')
    (folder / "drive.log").write_text(trace(seconds=range(70)) + trace([SHUNT], range(70, 90)))
    done = cellgauge("replay", "drive.log", "-c", "pack.toml", "--live", "--speed", 500, cwd=folder)
    assert "Gauging 24 cells" in done.stderr
    assert re.search(r"Fault silent_module: .* \(1 min 1\d s into the run\)", done.stderr)


def test_a_live_replay_can_stay_with_its_last_figures(folder):
    (folder / "pack.toml").write_text(CONFIG + '[metrics]\nlisten = "127.0.0.1:0"\n')
    command = *COMMAND, "replay", folder / "drive.log", "--live", "--speed", "500", "--stay", "-c"
    with Process(folder / "pack.toml", command) as replay:
        until(lambda: "Its page stays" in replay.log, START_S)
        now = json.loads(replay.page("/page/now"))
        assert (now["ended"], now["cells"]["voltage_v"]) == (True, [3.7, 3.71])
        replay.stop()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "either --out"),
        (("--live", "--out", "out"), "either --out"),
        (("--out", "out", "--speed", 2), "--speed goes with --live"),
        (("--live", "--every", 2), "--every goes with --out"),
        (("--out", "out", "--state", "none"), "none"),
    ],
)
def test_options_that_do_not_go_together(folder, options, message):
    done = cellgauge("replay", "drive.log", "-c", "pack.toml", *options, cwd=folder, status=2)
    assert message in done.stderr
