"""Runs the commands of a page in this process, as they stand there, on small made inputs."""

import re
import shlex
import signal
from contextlib import chdir, contextmanager
from unittest.mock import patch

import numpy as np
from typer.testing import CliRunner

from cellgauge import config
from cellgauge.bus.paced import PacedFrames
from cellgauge.cell.library import as_toml
from cellgauge.cli.main import app
from cellgauge.daemon.supervisor import Supervisor
from cellgauge.publish.http import MetricsSettings
from tests.lab import bench
from tests.setup.drive import CONFIG, TIME_S, Drive
from tests.support import ROOT

FENCE = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)
CANNOT_RUN = re.compile(r"# needs ")  # as in "# needs root"


def scripts(page):
    """Each shell block, and each command in the text that has options and so is meant as typed."""
    text = page.read_text()
    blocks = [body.replace("\\\n", " ") for kind, body in FENCE.findall(text) if kind == "sh"]
    spans = re.findall(r"`(cellgauge [^`]*--[^`]*)`", FENCE.sub("", text))
    return [*blocks, *(" ".join(span.split()) for span in spans)]


def runnable(script):
    lines = script.splitlines()
    return [x for x in lines if x.startswith("cellgauge ") and not CANNOT_RUN.search(x)]


def make_inputs(folder):
    """The files that the manual's commands name."""
    (drive := Drive()).write(folder, CONFIG.replace("generic-nmc", "auto"))
    (folder / "bms.dbc").write_text((folder / "pack.dbc").read_text())
    header = "Time (s),Current (A)," + ",".join(f"Cell {k} (V)" for k in range(1, 7))
    table = np.column_stack([TIME_S, drive.current_a, drive.cell_v])
    np.savetxt(folder / "export.csv", table, "%.3f", ",", header=header, comments="")
    for name in ("monday.log", "tuesday.log"):
        (folder / name).write_bytes((folder / "drive.log").read_bytes())
    for name in ("hppc_25C.csv", "drive_25C.csv", "us06_25C.csv"):
        bench.save(bench.record(), folder / name)
    (folder / "cell.toml").write_text(as_toml(bench.model()), encoding="utf-8")
    (folder / "dbc").symlink_to(ROOT / "dbc")


def follow(script, folder):
    """Everything that its `cellgauge` commands print. Each must succeed."""
    printed = ""
    with chdir(folder), _off_the_vehicle():
        for line in runnable(script):
            words = shlex.split(line, comments=True)[1:]
            words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
            done = CliRunner().invoke(app, words, catch_exceptions=False)
            assert done.exit_code == 0, f"{line}\n{done.output}"
            if target:
                (folder / target).write_text(done.stdout, encoding="utf-8")
            printed += done.stdout
    return printed


@contextmanager
def _off_the_vehicle():
    """The daemon gets a virtual bus and a free port. It hurries through a trace, or ticks once."""
    load_config, run = config.load_config, Supervisor.run

    def load_elsewhere(path):
        given = load_config(path)
        can = given.can and given.can.model_copy(update={"interface": "virtual"})
        metrics = MetricsSettings(listen="127.0.0.1:0")
        return given.model_copy(update={"can": can, "metrics": metrics})

    async def run_briefly(daemon, stay=False):
        if isinstance(daemon.ticker.source, PacedFrames):
            daemon.ticker.source.speed = 1000.0
        else:
            daemon.stop()
        await run(daemon)

    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            patch.object(config, "load_config", load_elsewhere),
            patch.object(Supervisor, "run", run_briefly),
        ):
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
