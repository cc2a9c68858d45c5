"""Runs the commands of docs/getting-started.md, as they stand there."""

import csv
import re
import shlex
import subprocess

import pytest

from tests.setup.drive import Drive
from tests.support import COMMAND, ROOT, START_S


def test_the_page_leads_from_a_dbc_to_a_replay(tmp_path):
    page = (ROOT / "docs/getting-started.md").read_text()
    Drive().write(tmp_path)
    (tmp_path / "pack.toml").unlink()
    (tmp_path / "pack.dbc").rename(tmp_path / "bms.dbc")
    script = f'cellgauge() {{ {shlex.join(COMMAND)} "$@"; }}\n'
    # The last command would listen on this machine's own can0.
    script += "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace(
        "cellgauge check --config pack.toml\n",
        "sed -i.bak s/can0/absent0/ pack.toml\ncellgauge check --config pack.toml\n",
    )
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=START_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"```text\n(.*?)```", page, re.DOTALL)[1] in done.stdout
    with (tmp_path / "first/cells.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["cell"], float(last["voltage_v"])) == ("6", pytest.approx(3.74, abs=0.005))
    assert 0.3 < float(last["soc"]) < 0.8
