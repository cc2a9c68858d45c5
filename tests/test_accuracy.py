"""Guards the figures of docs/accuracy.md, on real cells and real vehicles' traces."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.accuracy import TUNED_ON, WITH_CHARGES, scores, whole_file
from cellgauge.lab.evaluate import overall
from tests.support import shared


@pytest.mark.parametrize("group", TUNED_ON[:4], ids=lambda group: group.title)
def test_soc_and_its_error_bar_on_drive_cycles(group):
    found, (clean, faulted, mid_drive) = scores(group, shared("data/cells")), group.targets
    for name, score in found.items():
        assert 100 * score.rmse <= {"clean": clean, "mid-drive": mid_drive}.get(name, faulted), name
    whole = overall(list(found.values()))
    assert whole.coverage >= 0.9
    assert whole.sigma <= 2.5 * whole.rmse


@pytest.mark.parametrize("group", WITH_CHARGES[:2], ids=lambda group: group.cell)
def test_the_error_bar_holds_in_a_charge_that_the_fit_never_saw(group):
    assert whole_file(group, shared("data/cells")).coverage >= 0.9


@pytest.mark.parametrize(
    ("script", "arguments", "says"),
    [
        ("packs.py", ["--all-formats"], "replayed correctly"),
        ("soh.py", ["nasa-b0005"], "SoH MAE"),
        ("mishaps.py", [], "all right"),
    ],
)
def test_through_the_installed_command(script, arguments, says):
    command = {"CELLGAUGE": str(Path(sys.executable).with_name("cellgauge"))}
    done = subprocess.run(
        [sys.executable, "-B", shared("accept") / script, *arguments],
        capture_output=True,
        text=True,
        env=os.environ | command,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert says in done.stdout
