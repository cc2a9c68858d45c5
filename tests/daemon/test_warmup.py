"""The daemon while its kernels compile."""

import json
from types import SimpleNamespace

import can
from numba.core import event

from cellgauge.daemon import service, warmup
from tests.daemon.rig import config, free_port, get, metric, report, until


def test_it_answers_says_so_and_loses_no_frame(tmp_path, monkeypatch):
    monkeypatch.setattr("cellgauge.bus.receiver.BACKLOG_FRAMES", 30)
    monkeypatch.setattr(warmup, "_HOLD_EVERY_S", 0.01)
    port, channel, warm, buses = free_port(), str(tmp_path), service.warm, []
    url, frames = f"http://127.0.0.1:{port}", report(current_a=-5.0)
    hold = warmup.HeldBus.hold
    monkeypatch.setattr(warmup.HeldBus, "hold", lambda bus: (hold(bus), buses.append(bus)))

    def compile_slowly(*arguments):
        with event.trigger_event("numba:compile", {"dispatcher": SimpleNamespace(py_func=get)}):
            assert get(f"{url}/healthz") == (200, "ok\n")
            assert get(f"{url}/readyz") == (503, "compiling kernels\n")
            assert metric(get(f"{url}/metrics")[1], "cellgauge_compiling") == 1
            assert json.loads(get(f"{url}/page/now")[1])["compiling"]
            until(lambda: buses and buses[0]._receivers[0]._bus)
            with can.Bus(channel, "virtual") as bus:
                for sent in range(1, 5):
                    for frame in frames:
                        bus.send(frame)
                    until(lambda n=sent: sum(x.size for x in list(buses[0]._held)) == 25 * n)
        warm(*arguments)

    monkeypatch.setattr(service, "warm", compile_slowly)
    settings = config(tmp_path, bus=f'interface = "virtual"\nchannel = "{channel}"', port=port)
    with service.assembled(settings) as daemon:
        daemon.ticker.tick()
        status = daemon.ticker.status()
        assert (status.counts["frame"], status.skipped["dropped_frame"]) == (100, 0)
        until(lambda: daemon.ticker.tick() or daemon.ticker.status().snapshot)
        assert daemon.ticker.status().snapshot.cells.voltage_v[0] == 3.7
