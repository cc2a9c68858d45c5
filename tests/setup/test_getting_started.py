"""Runs the commands of docs/getting-started.md, as they stand there."""

import csv
import re
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from cellgauge.cli.main import app
from cellgauge.config import load_config
from tests.setup.drive import TIME_S, Drive
from tests.support import ROOT

PAGE = (ROOT / "docs/getting-started.md").read_text()
ROUTES = dict(re.findall(r"### ([^\n]*)\n.*?```sh\n(.*?)```", PAGE, re.DOTALL))


def follow(route, folder):
    """Everything that the route's commands print."""
    printed = ""
    for line in ROUTES[route].splitlines():
        command, _, target = line.partition(" > ")
        done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        if target:
            (folder / target).write_text(done.stdout, encoding="utf-8")
        printed += done.stdout
    return printed


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_page_begins_by_asking_and_every_answer_is_tried_here():
    assert re.search("## (.*)", PAGE)[1] == "What do you have?"
    assert [*ROUTES] == ["A table", "A trace and a DBC", "A known car", "A simulated pack"]


@pytest.mark.parametrize("route", ["A table", "A trace and a DBC"])
def test_a_log_leads_to_a_replay(folder, route):
    (drive := Drive()).write(folder)
    (folder / "pack.toml").unlink()
    (folder / "pack.dbc").rename(folder / "bms.dbc")
    header = "Time (s),Current (A)," + ",".join(f"Cell {k} (V)" for k in range(1, 7))
    table = np.column_stack([TIME_S, drive.current_a, drive.cell_v])
    np.savetxt(folder / "export.csv", table, "%.3f", ",", header=header, comments="")
    assert re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1] in follow(route, folder)
    with (folder / "first/cells.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["cell"], float(last["voltage_v"])) == ("6", pytest.approx(3.74, abs=0.005))
    assert 0.3 < float(last["soc"]) < 0.8


def test_a_known_car_needs_no_edit(folder):
    follow("A known car", folder)
    assert load_config(folder / "pack.toml").pack.series == 96


def test_a_simulated_pack_leads_to_a_report(folder):
    (folder / "dbc").symlink_to(ROOT / "dbc")
    assert "alerts 0" in follow("A simulated pack", folder)
    assert (folder / "first/report.html").exists()
