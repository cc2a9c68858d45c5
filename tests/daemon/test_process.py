"""`cellgauge run` as a process."""

import json
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.daemon.rig import Process, free_port, get, until, write_config
from tests.daemon.servers import Mosquitto, prometheus, socketcand, subscriber
from tests.support import START_S, cellgauge, tool


def query(server, expression):
    status, text = get(f"{server}/api/v1/query?query={expression}")
    series = json.loads(text)["data"]["result"] if status == 200 else []
    return {one["metric"].get("cell"): float(one["value"][1]) for one in series}


def every_cell(server, expression):
    """A stall leaves figures stale or missing for a while, so wait for whole ones."""
    return until(lambda: len(found := query(server, expression)) == 96 and found)


def whole(cells):
    return cells and not any(cells["stale"]) and cells


def sound(pack):
    return pack["current_a"] is not None and not pack["stale"] and pack["faults"] == []


def test_mosquitto_and_prometheus_get_the_figures(tmp_path):
    port = free_port()
    with (
        socketcand(-2.5, 3.7) as bus,
        Mosquitto(tmp_path) as broker,
        subscriber(broker) as heard,
        prometheus(tmp_path, port) as server,
    ):
        tables = f'[mqtt]\nport = {broker.port}\n[state]\npath = "state"'
        path = write_config(tmp_path, tables, bus=bus, port=port)
        with Process(path) as daemon:
            until(lambda: get(f"{daemon.url}/readyz")[0] == 200)
            soc = every_cell(server, "cellgauge_cell_soc_ratio")
            voltage_v = every_cell(server, "cellgauge_cell_voltage_volts")
            pack = until(lambda: [one for one in heard["pack"] if sound(one)])[-1]
            cells = until(lambda: [one for one in heard["cells"] if whole(one)])[-1]
            scrape, page = daemon.page("/metrics"), daemon.page("/")
            now = until(lambda: whole(json.loads(daemon.page("/page/now")).get("cells")))
            second = cellgauge("run", "--config", path, status=1)
            daemon.stop()
        until(lambda: heard["status"] == ["online", "offline"])

    sent_v = [3.7 + 0.0001 * cell for cell in range(96)]
    assert cells["voltage_v"] == pytest.approx(sent_v)
    assert [voltage_v[str(cell)] for cell in range(1, 97)] == pytest.approx(sent_v)
    assert [soc[str(cell)] for cell in range(1, 97)] == pytest.approx(cells["soc"], abs=0.02)
    assert pack["current_a"] == -2.5
    assert 0.4 < pack["soc"] < 0.7
    assert "<title>reference" in page
    assert now["voltage_v"] == cells["voltage_v"]
    assert "another cellgauge is using this state" in second.stderr
    assert (tmp_path / "state/state.json").is_file()
    check = [tool("promtool", "prometheus"), "check", "metrics"]
    checked = subprocess.run(check, input=scrape, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout, checked.stderr) == (0, "", "")


def test_a_silent_bus_feeds_the_watchdog_and_a_kill_leaves_the_will(tmp_path):
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        Mosquitto(tmp_path) as broker,
        subscriber(broker) as heard,
    ):
        systemd.bind(address := str(tmp_path / "notify"))
        systemd.settimeout(START_S)
        path = write_config(tmp_path, f"[mqtt]\nport = {broker.port}")
        with Process(path, NOTIFY_SOCKET=address) as daemon:
            assert [systemd.recv(100) for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
            assert get(f"{daemon.url}/healthz")[0] == 200
            assert get(f"{daemon.url}/readyz")[0] == 503
            assert daemon.metric("cellgauge_pack_soc_ratio") is None
            until(lambda: heard["status"])
        until(lambda: heard["status"] == ["online", "offline"])
    assert list(heard) == ["status"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_sigterm_during_a_compilation_is_clean(tmp_path):
    with Process(write_config(tmp_path), CELLGAUGE_CACHE_DIR=str(tmp_path / "cold")) as daemon:
        until(lambda: "llvmlite" in Path(f"/proc/{daemon.child.pid}/maps").read_text())
        daemon.stop()
    assert "Gauging" not in daemon.log


def test_a_crashed_task_ends_the_process_with_a_failure(tmp_path):
    broken = (
        "from cellgauge.daemon.keeper import Keeper\n"
        "async def crash(self): raise ZeroDivisionError\n"
        "Keeper.run = crash\n"
        "from cellgauge.cli.main import main; main()"
    )
    path = write_config(tmp_path, '[state]\npath = "state"')
    with Process(path, [sys.executable, "-c", broken, "run", "--config"]) as daemon:
        assert daemon.child.wait(START_S) == 1
    assert re.search(r"ZeroDivisionError\n$", daemon.log)
