"""What `cell = "auto"` costs on 96 cells: in a replay, in a live tick, and in the daemon.

python -m benchmarks.unknown_cost [--quick]

The daemon's rows are those of benchmarks.daemon, and need what it needs.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import daemon
from benchmarks.ownership.cells import String, traffic
from benchmarks.replay import LAP_S, lap
from benchmarks.table import at_most, show
from cellgauge.cell.library import load_cell
from cellgauge.config import load_config
from cellgauge.gauge import Gauge
from cellgauge.lab.simulate.outputs import messages
from cellgauge.measurement import Layout, interleaved
from cellgauge.replay import Replay
from tests.daemon.rig import can_frame, free_port, write_config
from tests.daemon.servers import Mosquitto

DURATION_S, CELLS, CAPACITY_AH = 1800, 96, 17.4


def learning(config: Path) -> Path:
    """The same pack.toml with no cell model."""
    text = re.sub(r"(?m)^cell = .*", 'cell = "auto"', config.read_text())
    auto = config.with_name("auto.toml")
    auto.write_text(re.sub(r"(?m)^parallel = .*", f"capacity_ah = {CAPACITY_AH}", text))
    return auto


def replaying(fixed: Path):
    """The first half hour, in which most is learnt. Each takes its quickest of three runs."""
    trace, cpu_s = fixed.with_name("drive.log"), {}
    simulate = ["simulate", "--config", fixed, "--out", trace, "--duration", str(DURATION_S)]
    subprocess.run([sys.executable, "-m", "cellgauge", *simulate], check=True, capture_output=True)
    for config in (auto := learning(fixed), fixed) * 3:
        began_s = time.process_time()
        Replay(load_config(config), [trace]).to_folder(fixed.with_name("out"))
        cpu_s[config] = min(cpu_s.get(config, np.inf), time.process_time() - began_s)
    yield at_most("a replay, times the CPU", "a fixed model", cpu_s[auto] / cpu_s[fixed], 1.5)


def ticking():
    """Enough drives and charges to fill the learner's memory, a second at a time.

    The second charge goes unseen, as the stop that it makes needs the longest solution.
    """
    pack, random = String("nmc", CELLS, 0.98), np.random.default_rng(0)
    gauge = Gauge(Layout.plain(CELLS), load_cell("auto"), capacity_ah=CAPACITY_AH)
    parts = []
    for _ in range(3):
        parts += pack.carry(traffic(random, 7200, 0.8), 0.1), pack.carry(np.ones(7200), -1, 0.9)
    rate, voltage_v, temperature_c, _ = map(np.concatenate, zip(*parts, strict=True))
    heard = np.repeat([True, True, True, False, True, False], [len(part.rate) for part in parts])
    time_s = np.flatnonzero(heard).astype(float)
    voltage_v = voltage_v + random.normal(0, 5e-4, voltage_v.shape)
    columns = time_s, CAPACITY_AH * rate[heard], voltage_v[heard], temperature_c[heard]
    spent_s, size = [], 1 + 2 * CELLS
    for batch in interleaved(*columns):
        for start in range(0, len(batch.time_s), size):
            second = [array[start : start + size] for array in batch[:4]]
            began_s = time.process_time()
            list(gauge.feed(type(batch)(*second, second[0][-1] + 1.0)))
            ticked_s = time.process_time()
            gauge.work_ahead()
            spent_s.append((ticked_s - began_s, time.process_time() - ticked_s))
    tick_ms, between_ms = 1000 * np.array(spent_s[1:]).T  # the first loads and solves
    yield at_most("ms of CPU for the gauge's longest tick", "", tick_ms.max(), 10)
    yield at_most("ms of CPU for the longest solution between ticks", "", between_ms.max(), 950)


def rows(quick: bool = False):
    frames, port = [can_frame(message) for message in messages(lap())], free_port()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        tables = f'[mqtt]\nport = {broker.port}\n[state]\npath = "state"'
        fixed = write_config(Path(folder), tables, bus="", port=port)
        yield from replaying(fixed)
        yield from ticking()
        url, ticks = f"http://127.0.0.1:{port}/metrics", 30 if quick else 1000
        yield from daemon.running(learning(fixed), frames, len(frames) / LAP_S, url, ticks)


if __name__ == "__main__":
    sys.exit(not show(rows("--quick" in sys.argv)))
