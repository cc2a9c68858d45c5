"""The routes of docs/getting-started.md give what that page promises."""

import csv
import re

import pytest

from cellgauge.config import load_config
from tests.manual import follow, make_inputs
from tests.support import ROOT

PAGE = (ROOT / "docs/getting-started.md").read_text()
ROUTES = dict(re.findall(r"### ([^\n]*)\n.*?```sh\n(.*?)```", PAGE, re.DOTALL))


@pytest.fixture
def folder(tmp_path):
    make_inputs(tmp_path)
    (tmp_path / "pack.toml").unlink()
    return tmp_path


def test_the_page_begins_by_asking_and_every_answer_is_tried_here():
    assert re.search("## (.*)", PAGE)[1] == "What do you have?"
    assert [*ROUTES] == ["A table", "A trace and a DBC", "A known car", "A simulated pack"]


@pytest.mark.parametrize("route", ["A table", "A trace and a DBC"])
def test_a_log_leads_to_a_replay(folder, route):
    assert re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1] in follow(ROUTES[route], folder)
    with (folder / "first/cells.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["cell"], float(last["voltage_v"])) == ("6", pytest.approx(3.74, abs=0.005))
    assert 0.3 < float(last["soc"]) < 0.8


def test_a_known_car_needs_no_edit(folder):
    follow(ROUTES["A known car"], folder)
    assert load_config(folder / "pack.toml").pack.series == 96


def test_a_simulated_pack_leads_to_a_report(folder):
    assert "alerts 0" in follow(ROUTES["A simulated pack"], folder)
    assert (folder / "first/report.html").exists()
