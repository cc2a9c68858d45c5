"""What one vehicle sends to the centre, and what the centre stores. Takes about 13 minutes.

The shipped configs run at their real intervals, with a relay in each link that counts its bytes.
"""

import re
import select
import socket
import subprocess
import tempfile
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.config import load_config
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.publish.metrics import labels
from cellgauge.publish.openmetrics import openmetrics_file
from cellgauge.publish.summary import Summary
from tests.daemon.rig import get
from tests.deploy.stack import Stack
from tests.support import ROOT

SETTLING_S, MEASURED_S, DRIVE_S = 150, 480, 7000
VEHICLES = 1000
MQTT_RATES = """
[mqtt.pack]
every_s = 15
[mqtt.cells]
every_s = 120
fields = ["voltage_v", "temperature_c", "soc", "soh"]
"""


class Relay:
    """Passes connections on to a port on loopback, and counts the bytes both ways."""

    def __init__(self, target_port):
        self.bytes = 0
        self._target = "127.0.0.1", target_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            threading.Thread(
                target=self._pass, args=self._listener.accept()[:1], daemon=True
            ).start()

    def _pass(self, near):
        with near, socket.create_connection(self._target) as far:
            while True:
                ready = select.select([near, far], [], [])[0][0]
                if not (data := ready.recv(65536)):
                    return
                self.bytes += len(data)
                (far if ready is near else near).sendall(data)


def on_the_wire(folder):
    with Stack(folder, hurried=False) as stack:
        stack.start_centre()
        relays = {name: Relay(stack.ports[name]) for name in ("central", "central_broker")}
        stack.start_vehicle(MQTT_RATES, {name: relay.port for name, relay in relays.items()})
        time.sleep(SETTLING_S)
        for relay in relays.values():
            relay.bytes = 0
        time.sleep(MEASURED_S)
        write_mb, bridge_mb = (r.bytes * 3600 / MEASURED_S / 1e6 for r in relays.values())

        everything = '{vehicle!=""}'
        found = stack.ask("central", query=f"{everything}[{MEASURED_S}s]", time=time.time() - 30)
        samples = sum(len(series["values"]) for series in found["result"])
    print(f"series: {len(found['result'])}\nsamples a second: {samples / MEASURED_S:.1f}")
    print(f"remote write: {write_mb:.2f} MB an hour\nbridge: {bridge_mb:.2f} MB an hour")
    return [series["metric"] for series in found["result"]]


def in_memory(folder, series):
    """One Prometheus that holds a vehicle's series a thousand times, scraped from a file."""
    lines = (f"{one.pop('__name__')}{labels(**one)} 1\n" for one in series)
    (folder / "metrics").write_text("".join(lines))
    handler = type("Quiet", (SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=folder))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    address = f"127.0.0.1:{server.server_port}"
    copies = [{"targets": [address], "labels": {"copy": str(n)}} for n in range(VEHICLES)]
    job = {"job_name": "fleet", "honor_labels": True, "static_configs": copies}
    (folder / "copies.yml").write_text(yaml.safe_dump({"scrape_configs": [job]}))
    with Stack(folder) as stack:
        stack.start_prometheus("prometheus", folder / "copies.yml")

        def own(name):
            page = get(f"http://127.0.0.1:{stack.ports['prometheus']}/metrics")[1]
            return float(re.search(rf"^{name} (\S+)", page, re.MULTILINE)[1])

        while own("prometheus_tsdb_head_series") < VEHICLES * len(series):
            time.sleep(5)
        memory_gb = own("process_resident_memory_bytes") / 1e9
    print(f"memory for {VEHICLES} vehicles: {memory_gb:.1f} GB")


def on_disk(folder):
    """A whole two-hour block for each scrape job, since chunks compress poorly until they fill."""
    config = load_config(ROOT / "dbc/pack.toml")
    vehicle = yaml.safe_load((ROOT / "deploy/fleet/vehicle-prometheus.yml").read_text())
    total_bytes = 0
    for job in vehicle["scrape_configs"]:
        interval, (rule,) = job["scrape_interval"], job["metric_relabel_configs"]
        every_s = int(interval[:-1]) * {"s": 1, "m": 60}[interval[-1]]
        decoder, path = build_decoder(config), folder / "drive.om"
        gauge = build_gauge(config, decoder.layout, every_s=every_s)
        with openmetrics_file(path, decoder.layout) as sink:
            for batch in SimulatedPack(config).run(Scenario(duration_s=DRIVE_S)):
                for snapshot in gauge.feed(decoder.decode(batch.frames)):
                    sink.write(snapshot)
            sink.close(Summary("", [], 0, DRIVE_S, 0.0, 0.0, {}, {}, {}, [], []))
        matched = re.compile(f"({rule['regex']}){{").match
        lines = path.read_text().splitlines(keepends=True)
        keep = rule["action"] == "keep"
        path.write_text("".join(x for x in lines if x[0] == "#" or bool(matched(x)) == keep))
        blocks = folder / job["job_name"]
        command = ["promtool", "tsdb", "create-blocks-from", "openmetrics", path, blocks]
        subprocess.run(command, check=True, capture_output=True)
        total_bytes += sum(file.stat().st_size for file in blocks.rglob("*") if file.is_file())
    print(f"stored: {total_bytes * 3600 / DRIVE_S / 1e6:.3f} MB an hour")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in range(3)]
        in_memory(folders[0], on_the_wire(folders[1]))
        on_disk(folders[2])
