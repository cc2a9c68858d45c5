import asyncio
import gc
import logging
import os
import re
import socket
import subprocess
from contextlib import contextmanager
from functools import partial

import pytest

from cellgauge.lab.demo import show
from cellgauge.lab.simulate.outputs import to_bus
from tests.daemon.rig import PATIENCE_S, Script, assembled, write_config
from tests.support import COMMAND

SOC_ERROR = re.compile(r"96 cells: SoC off by (\S+) points")


@pytest.fixture
def demo(tmp_path, monkeypatch, capsys, caplog):
    """Runs the demo and returns its output. Frames keep their times, whatever delays them."""
    script = Script()
    caplog.set_level(logging.WARNING, "cellgauge")  # to have it put back: the demo changes it

    @contextmanager
    def to_script(settings, fd):
        with to_bus(settings, fd=fd) as send:
            yield lambda frames: (send(frames), script.add(frames, float(frames.time_s[-1])))

    def run(duration_s, port=0):
        monkeypatch.setattr(show, "REFERENCE_CONFIG", write_config(tmp_path, port=port))
        asyncio.run(show.run_demo(partial(assembled, script=script), duration_s))
        return capsys.readouterr().out

    monkeypatch.setattr(show, "to_bus", to_script)
    yield run
    gc.collect()  # asyncio logs what the broker leaves behind, so not in some later test


def test_plain_lines_converge_on_the_truth_though_the_usual_port_is_taken(demo):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        output = demo(4, port := taken.getsockname()[1])
    assert re.match(rf"Page http://127\.0\.0\.1:(?!{port}/)\d+/", output)
    assert float(SOC_ERROR.findall(output)[-1]) < 1
    assert "\x1b" not in output


def test_a_terminal_shows_every_cell_within_80_by_24(demo, monkeypatch):
    for name, value in {"TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("LINES", "24")
    screen = re.sub(r"\x1b\[[\d;?]*\w", "", demo(2)).rpartition(" cellgauge ")[2]
    modules = [line for line in screen.splitlines() if re.match(r" M\d ", line)]
    assert [len(re.findall(r"8\d\.\d", line)) for line in modules] == [12] * 8
    assert "Page http://127.0.0.1:" in screen
    assert "…" not in screen


def test_the_command_converges_over_its_own_bus_and_ends_cleanly(tmp_path):
    command = [*COMMAND, "demo", "--duration", str(PATIENCE_S)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as child:
        errors = (float(error) for line in child.stdout for error in SOC_ERROR.findall(line))
        converged = any(error < 1 for error in errors)
        child.terminate()
        _, log = child.communicate()
    assert (converged, child.returncode) == (True, 0), log
    assert "Traceback" not in log


def test_a_first_start_shows_progress_and_ends_cleanly_while_it_compiles(tmp_path):
    cold = os.environ | {"CELLGAUGE_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([*COMMAND, "demo"], env=cold, stderr=subprocess.PIPE, text=True) as child:
        assert child.stderr.readline().startswith("Starting")
        assert any(re.match(r" +\d+ s  \w", line) for line in child.stderr)
        child.terminate()
        assert "Traceback" not in child.communicate()[1]
    assert child.returncode == 0
