import asyncio
import re
import socket
from contextlib import ExitStack, suppress

from cellgauge.daemon.service import assembled
from cellgauge.lab.demo.show import run_demo
from tests.support import cellgauge


def test_plain_lines_converge_on_the_truth_though_the_usual_port_is_taken(tmp_path):
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(socket.create_server(("127.0.0.1", 9586)))
        output = cellgauge("demo", "--duration", 4, cwd=tmp_path).stdout
    assert re.match(r"Page http://127\.0\.0\.1:(?!9586)\d+/", output)
    assert float(re.findall(r"96 cells: SoC off by (\S+) points", output)[-1]) < 1
    assert "\x1b" not in output


def test_a_terminal_shows_every_cell_within_80_by_24(monkeypatch, capsys):
    for name, value in {"TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("LINES", "24")
    asyncio.run(run_demo(assembled, 2))
    screen = re.sub(r"\x1b\[[\d;?]*\w", "", capsys.readouterr().out).rpartition(" cellgauge ")[2]
    modules = [line for line in screen.splitlines() if re.match(r" M\d ", line)]
    assert [len(re.findall(r"8\d\.\d", line)) for line in modules] == [12] * 8
    assert "Page http://127.0.0.1:" in screen
    assert "…" not in screen
