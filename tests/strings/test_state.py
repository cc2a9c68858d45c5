"""Each string's saved state, from the daemon and from a replay."""

import json

import numpy as np
import typer
from typer.testing import CliRunner

from cellgauge.assemble import build_decoder
from cellgauge.bus.frames import Frames
from cellgauge.cli import replay, state
from cellgauge.daemon.service import saved_memory
from cellgauge.daemon.store import read_state
from tests.daemon.rig import Script, running, until
from tests.strings.rig import CONFIG, configured, drive, logged


def cli(folder, command, *arguments):
    options = [*map(str, arguments), "--config", str(folder / "pack.toml")]
    return CliRunner().invoke(command, options)


def replayed(folder, messages):
    (app := typer.Typer()).command()(replay.command)
    same = ("--state", folder / "state", "--save-state", folder / "state")
    assert cli(folder, app, logged(folder, messages), "--out", folder, *same).exit_code == 0


def test_each_string_has_its_own_and_cells_keep_the_packs_numbers(tmp_path):
    config = configured(tmp_path, '[state]\npath = "state"')
    replayed(tmp_path, drive(40, silent=range(40)))
    assert not list(tmp_path.glob("state/b/*"))
    replayed(tmp_path, drive(40))
    assert [round(3600 * read_state(tmp_path / "state" / x).running_h) for x in "ab"] == [80, 40]

    assert cli(tmp_path, state.command, "reset", "--cell", 4).exit_code == 0
    rows = [line.split() for line in cli(tmp_path, state.command, "show").output.splitlines()]
    assert ["4", "2", "B2", "-"] in [row[:4] for row in rows]
    memory = saved_memory(tmp_path / "state", config, build_decoder(config).layout)
    unknown = [np.isnan(own.cells["soc"]).tolist() for own in memory.strings.values()]
    assert unknown == [[False, False], [False, True]]


def test_a_second_strings_alert_stands_over_a_restart(tmp_path):
    configured(tmp_path)
    replayed(tmp_path, drive(150, silent_cell=range(50, 150)))
    replayed(tmp_path, drive(20, silent_cell=range(20)))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["alerts"], [x["cell"] for x in summary["alerts_resumed"]]) == ([], [4])


def test_a_lone_strings_state_is_adopted_when_a_second_joins_it(tmp_path):
    configured(tmp_path, text=CONFIG.split("[strings.b]")[0].replace("strings.a", "signals"))
    replayed(tmp_path, drive(40))
    configured(tmp_path, '[state]\npath = "state"')
    assert "one of a, b" in str(cli(tmp_path, state.command, "adopt", tmp_path / "state").exception)
    assert cli(tmp_path, state.command, "adopt", tmp_path / "state", "--string", "b").exit_code
    assert not cli(tmp_path, state.command, "adopt", tmp_path / "state", "--string", "a").exit_code
    assert read_state(tmp_path / "state/a").running_h == read_state(tmp_path / "state").running_h


def test_the_daemon_saves_and_resumes_each(tmp_path):
    config = configured(tmp_path, '[state]\npath = "state"\n[metrics]\nlisten = "127.0.0.1:0"')
    messages = drive(20)
    for message in messages:
        message.timestamp -= 1.7e9
    for _ in range(2):
        with running(config, script := Script()) as ticker:
            script.add(Frames.from_messages(messages), 20.0)
            until(lambda: ticker.status().snapshot and ticker.status().snapshot.time_s == 20)
            assert ticker.status().skipped["unmapped_frame"] == 40
    assert [round(3600 * read_state(tmp_path / "state" / x).running_h) for x in "ab"] == [40, 40]
