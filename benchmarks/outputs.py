"""What the outputs cost: a replay's tables, a scrape, and MQTT on a metered link.

    python -m benchmarks.outputs [--quick]

All three take the same simulated drive of the reference pack's 96 cells, at every tick. Times are
CPU times.
"""

import asyncio
import math
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from benchmarks.table import Row, at_most, show
from cellgauge.config import load_config
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.lab.simulate.outputs import to_trace
from cellgauge.measurement import Layout
from cellgauge.publish import http, mqtt, payloads, prometheus
from cellgauge.publish.files import Files, result_folder
from cellgauge.publish.mqtt_settings import MqttSettings
from cellgauge.publish.summary import Summary
from cellgauge.reference import REFERENCE_CONFIG
from cellgauge.replay import Replay
from cellgauge.snapshot import HORIZONS_S, Snapshot, Status

DAY_S = 86_400
# Around an MQTT packet: a TLS 1.3 record, and TCP with time stamps over IPv6.
TLS_BYTES, SEGMENT_BYTES, SEGMENT_PAYLOAD_BYTES = 22, 72, 1200
HANDSHAKE_BYTES = 8000  # with a certificate each way
CONNECTIONS_A_DAY = 10


def repeated(drive: list[Snapshot], ticks: int) -> Iterator[Snapshot]:
    """The drive is longer than a Parquet row group, so compression gains nothing by this."""
    for time_s, snapshot in zip(range(1, ticks + 1), cycle(drive)):
        yield replace(snapshot, time_s=float(time_s))


def tables(
    folder: Path, day: list[Snapshot], summary: Summary, gauge_s: float, series: int
) -> list[Row]:
    """Each format counts at its quickest of three turns, as the machine's speed varies."""
    cpu_s, size = {"csv": math.inf, "parquet": math.inf}, {}
    for table_format in list(cpu_s) * 3:
        began_s = time.process_time()
        with result_folder(folder) as results:
            files = Files(results, series, HORIZONS_S, table_format)
            for snapshot in day:
                files.write(snapshot)
            files.close(summary)
        cpu_s[table_format] = min(cpu_s[table_format], time.process_time() - began_s)
        size[table_format] = sum(path.stat().st_size for path in folder.glob(f"*.{table_format}"))
    print(f"tables: {size} bytes, {cpu_s} s, after {gauge_s:.1f} s of gauging", file=sys.stderr)
    work = f"{len(day):,} ticks of 96 cells as Parquet"
    whole = (gauge_s + cpu_s["parquet"]) / (gauge_s + cpu_s["csv"])
    return [
        at_most(f"{work}, times the bytes", "CSV", size["parquet"] / size["csv"], 0.2),
        at_most(f"{work}, times the time to write", "CSV", cpu_s["parquet"] / cpu_s["csv"], 0.5),
        (f"{work}, times the whole replay's time", "CSV", whole, math.nan, True),
    ]


async def scrape(layout: Layout, snapshot: Snapshot) -> Row:
    def respond(_: str) -> http.Response:
        body = prometheus.exposition(layout, Status(snapshot, 0.0, stale=False))
        return http.Response(prometheus.CONTENT_TYPE, body)

    def size(encoding: str) -> int:
        request = urllib.request.Request(url, headers={"Accept-Encoding": encoding})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return len(answer.read())

    listener = http.bind(http.MetricsSettings(listen="127.0.0.1:0"))
    url = http.url(listener)
    server = asyncio.create_task(http.HttpServer(listener, respond, lambda: asyncio.sleep(0)).run())
    plain, packed = [await asyncio.to_thread(size, name) for name in ("identity", "gzip")]
    server.cancel()
    print(f"a scrape: {packed:,} bytes beside {plain:,}", file=sys.stderr)
    return at_most("a scrape of 96 cells with gzip, times the bytes", "plain", packed / plain, 0.2)


def on_the_wire(packet_bytes: int) -> int:
    """With an acknowledgement for each segment."""
    sent = packet_bytes + TLS_BYTES
    return sent + 2 * SEGMENT_BYTES * -(-sent // SEGMENT_PAYLOAD_BYTES)


def metered(day: list[Snapshot]) -> Row:
    """The worst case: a pack that is driven day and night."""
    publisher = mqtt.MqttPublisher(MqttSettings(metered=True), "reference")
    messages = 0
    for snapshot in day:
        publisher.add(snapshot)
        publisher.update(Status(snapshot, 0.0, stale=False))
        for topic, payload in publisher.due()[1].items():
            header = 5 + len(f"cellgauge/reference/{topic}")
            messages += on_the_wire(header + len(payloads.encode(payload)))
    pings = DAY_S / mqtt.METERED_KEEPALIVE_S * 2 * on_the_wire(2)
    a_day = messages * DAY_S / len(day) + pings + CONNECTIONS_A_DAY * HANDSHAKE_BYTES
    work = "metered MQTT, 96 cells always driven, MB a month with TLS, TCP and IP"
    return at_most(work, "", 30 * a_day / 1e6, 50)


def rows(quick: bool = False) -> list[Row]:
    config = load_config(REFERENCE_CONFIG)
    with tempfile.TemporaryDirectory() as name:
        trace = Path(name, "drive.log")
        with to_trace(trace) as write:
            for batch in SimulatedPack(config).run(Scenario(duration_s=1800)):
                write(batch.frames)
        summary = Replay(config, [trace], 600).to_folder(Path(name, "warm"))
        began_s, replay = time.process_time(), Replay(config, [trace])
        drive = list(replay.snapshots())
        tick_s = (time.process_time() - began_s) / len(drive)
        day = list(repeated(drive, DAY_S // 4 if quick else DAY_S))
        return [
            *tables(Path(name, "out"), day, summary, tick_s * len(day), replay.layout.series),
            asyncio.run(scrape(replay.layout, drive[-1])),
            metered(day),
        ]


if __name__ == "__main__":
    show(rows("--quick" in sys.argv))
