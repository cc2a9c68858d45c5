"""The routes of docs/getting-started.md give what that page promises."""

import csv
import re

import pytest

from cellgauge.config import load_config
from tests.manual import follow, make_inputs
from tests.support import ROOT

PAGE = (ROOT / "docs/getting-started.md").read_text()
ROUTES = dict(re.findall(r"## ([^\n]*)\n.*?```sh\n(.*?)```", PAGE, re.DOTALL))


@pytest.fixture
def folder(tmp_path):
    make_inputs(tmp_path)
    (tmp_path / "pack.toml").unlink()
    return tmp_path


def test_every_route_is_tried_here():
    assert [*ROUTES] == ["From a log", "From a known car", "From a simulated pack"]


@pytest.mark.parametrize("is_table", [True, False])
def test_a_log_leads_to_a_replay(folder, is_table):
    script = ROUTES["From a log"]
    if is_table:
        script = script.replace("--dbc bms.dbc", "").replace("drive.log", "export.csv")
    assert re.search(r"says `(.*?)`", PAGE)[1] in follow(script, folder)
    with (folder / "first/cells.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["cell"], float(last["voltage_v"])) == ("6", pytest.approx(3.74, abs=0.005))
    assert 0.3 < float(last["soc"]) < 0.8


def test_a_known_car_needs_no_edit(folder):
    follow(ROUTES["From a known car"], folder)
    assert load_config(folder / "pack.toml").pack.series == 96


def test_a_simulated_pack_leads_to_a_report(folder):
    assert "alerts 0" in follow(ROUTES["From a simulated pack"], folder)
    assert (folder / "first/report.html").exists()
