"""`replay --state` and `--save-state`."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from cellgauge.cell.library import load_cell
from cellgauge.cli import state as state_commands
from cellgauge.cli.replay import command
from cellgauge.daemon.state import encode, parse
from cellgauge.daemon.store import StateInUseError, Store, read_state
from cellgauge.errors import InputError
from cellgauge.snapshot import Alert
from tests.daemon.test_state import state
from tests.test_replay import CONFIG, DBC, SHUNT, trace

SAME = ("--state", "state", "--save-state", "state")


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pack.dbc").write_text(DBC)
    (tmp_path / "pack.toml").write_text(CONFIG)
    (app := typer.Typer()).command()(command)

    def run(*options, text=None):
        (tmp_path / "drive.log").write_text(text or trace())
        arguments = ["drive.log", "--config", "pack.toml", "--out", "out", *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_one_command_line_carries_state_from_log_to_log(replay, tmp_path):
    replay(*SAME)
    first = read_state(tmp_path / "state")
    replay(*SAME, "--every", "60")
    second = read_state(tmp_path / "state")
    assert first.running_h == pytest.approx(100 / 3600, rel=0.02)
    assert first.throughput_ah == pytest.approx(0.1, rel=0.02)
    assert first.unix_s == pytest.approx(1_700_000_100, abs=2)
    assert second.running_h == pytest.approx(2 * first.running_h)
    assert second.throughput_ah == pytest.approx(2 * first.throughput_ah)
    assert files(tmp_path / "state").keys() == {"state.json", "state.previous.json"}


def test_a_state_that_the_replay_did_not_start_from_is_kept(replay, tmp_path):
    replay(*SAME)
    good = files(tmp_path / "state")["state.json"]
    for _ in range(3):
        replay("--save-state", "state", text=trace(seconds=range(20)))
    assert files(tmp_path / "state")["state.replaced-1.json"] == good


def test_a_failed_or_refused_replay_changes_nothing(replay, tmp_path):
    replay(*SAME)
    before = files(tmp_path / "state")
    with pytest.raises(InputError, match="no cell voltage"):
        replay(*SAME, text=trace([SHUNT]))
    with closing(Store(tmp_path / "state")) as daemon:
        daemon.lock()
        with pytest.raises(StateInUseError):
            replay(*SAME)
        replay("--state", "state", "--save-state", "copy")
    with pytest.raises(InputError, match="is a file"):
        replay("--save-state", "state/state.json")
    assert files(tmp_path / "state") == before


def state_command(*arguments):
    options = ["--config", "pack.toml", "--state", "state"]
    return CliRunner().invoke(state_commands.command, [*arguments, *options])


def test_a_learnt_cell_is_exported_and_the_state_follows_it(replay, tmp_path):
    replay(*SAME)
    assert "auto" in str(state_command("export", "--out", "cell.toml").exception)
    (tmp_path / "pack.toml").write_text(CONFIG.replace("generic-nmc", "auto"))
    replay(*SAME, text=trace(seconds=range(600)))
    assert "of a sweep" in state_command("export", "--out", "cell.toml").output
    assert "exists" in str(state_command("export", "--out", "cell.toml").exception)
    assert load_cell(tmp_path / "cell.toml").capacity_ah == 50
    (tmp_path / "pack.toml").write_text(CONFIG.replace("generic-nmc", "cell.toml"))
    replay(*SAME)
    assert read_state(tmp_path / "state").running_h == pytest.approx(800 / 3600, rel=0.02)


def test_a_pack_known_by_its_extremes_is_shown_without_cell_numbers(replay, tmp_path):
    extremes = 'cell_voltage_min = "Cell1"\ncell_voltage_max = "Cell2"\n#'
    (tmp_path / "pack.toml").write_text(CONFIG.replace("cell_voltage", extremes))
    replay(*SAME)
    rows = [line.split()[:2] for line in state_command("show").output.splitlines()]
    assert ["weakest", "Cell1"] in rows
    assert "no numbers" in str(state_command("reset", "--cell", "1").exception)


def test_arrays_and_alerts_come_back():
    arrays = {"grid": np.array([[1.5, np.nan], [0.0, -2.0]]), "none": np.empty((0, 3))}
    alerts = (Alert("weak_cell", 2, 5.0, "Cell 2 is weak."), Alert("current_sign", None, 9.0, "?"))
    saved = replace(state(), memory=replace(state().memory, arrays=arrays, alerts=alerts))
    loaded = parse(encode(saved))
    np.testing.assert_equal(loaded.memory.arrays, arrays)
    assert loaded.memory.alerts == alerts
    assert loaded.without([2]).memory.alerts == alerts[1:]
