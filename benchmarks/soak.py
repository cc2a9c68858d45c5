"""A month of the reference pack through the daemon, as fast as it will go.

    python -m benchmarks.soak [--quick]

One simulated cycle of laps, rest and charge is repeated all day, and the pack is off for what is
left of it. Each message is sent once a second. MQTT, saved state, the page and scrapes are on.
Over the month the filters step every second and hand out a snapshot a minute. Since a leak may
come with each tick, a further day has a wake and a snapshot every second, as in a vehicle.
It needs Linux and Mosquitto.
"""

import asyncio
import ctypes
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.table import Row, show
from cellgauge.assemble import build_gauge
from cellgauge.bus.frames import Frames
from cellgauge.config import Config
from cellgauge.daemon import service
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.snapshot import Memory, Snapshot
from tests.daemon.rig import config
from tests.daemon.servers import Mosquitto

DAY_S, LONGEST_ON_S = 86_400, 79_200
LOOK_S = 600


class Days:
    """A frame source that never waits."""

    speed, ended = 1.0, False

    def __init__(self, batches: Iterator[tuple[Frames, float]]) -> None:
        self.skipped = Counter()
        self._batches = batches

    def take(self) -> tuple[Frames, float]:
        batch = next(self._batches, None)
        self.ended = batch is None
        return batch or (Frames.from_messages([]), 0.0)

    def wait_s(self, tick_s: float) -> float:
        return 0.0

    def problems(self) -> dict[str, str | None]:
        return {}


def one_cycle(settings: Config) -> Frames:
    """From the end of one charge to the end of the next, so that it can be repeated."""
    parts, charges, charging = [], 0, False
    for frames, truth in SimulatedPack(settings).run(Scenario(), batch_s=60):
        resting = not truth.current_a.any()
        charges += charging and resting
        charging = (truth.current_a > 0).all() or (charging and not resting)
        if charges == 2:
            break
        if charges == 1:
            keys = frames.time_s.astype(np.int64) << 32 | frames.can_id
            kept = np.sort(np.unique(keys, return_index=True)[1])
            parts.append([column[kept] for column in frames[:5]])
    time_s, *others = map(np.concatenate, zip(*parts, strict=True))
    return Frames(time_s - time_s[0] // 1, *others, frames.channels)


def repeated(cycle: Frames, days: int, wake_s: int) -> Iterator[tuple[Frames, float]]:
    cycle_s = int(cycle.time_s[-1]) + 1
    for day in range(days):
        for start_s in range(day * DAY_S, day * DAY_S + LONGEST_ON_S - cycle_s, cycle_s):
            for from_s in range(0, cycle_s, wake_s):
                until_s = min(from_s + wake_s, cycle_s)
                due = slice(*np.searchsorted(cycle.time_s, [from_s, until_s]))
                time_s, *others = (column[due] for column in cycle[:5])
                yield Frames(time_s + start_s, *others, cycle.channels), float(start_s + until_s)


def valid_covariances(memory: Memory) -> np.ndarray:
    """For each cell, whether its covariance is finite and positive semi-definite."""
    entries = {n: v for n, v in memory.cells.items() if n.startswith("covariance.")}
    pairs = {tuple(name.split(".")[1:]): values for name, values in entries.items()}
    names = [first for first, second in pairs if first == second]
    p = np.array([[pairs.get((a, b), pairs.get((b, a))) for a in names] for b in names]).T
    sigma = np.sqrt(np.maximum(np.diagonal(p, axis1=1, axis2=2), 1e-30))
    correlation = p / sigma[:, :, None] / sigma[:, None, :]
    finite = np.isfinite(correlation).all(axis=(1, 2))
    return finite & (np.linalg.eigvalsh(np.nan_to_num(correlation))[:, 0] > -1e-9)


def resident_mb() -> float:
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def soak(settings: Config, cycle: Frames, days: int, wake_s: int, every_s: int) -> list[tuple]:
    resident, invalid = [], 0

    def look(snapshot: Snapshot) -> None:
        nonlocal invalid
        if snapshot.time_s % LOOK_S == 0:
            assert daemon._respond("/metrics")
            invalid += int((~valid_covariances(daemon.ticker._gauge.memory())).sum())
            resident.append(resident_mb())

    with (
        patch.object(service, "build_gauge", partial(build_gauge, every_s=every_s)),
        service.assembled(settings, Days(repeated(cycle, days, wake_s))) as daemon,
    ):
        daemon.ticker.on_snapshot.append(look)
        ctypes.CDLL(None).malloc_trim(0)  # or a leak could hide in what the simulator freed
        asyncio.run(daemon.run())
    status = daemon.ticker.status()
    invalid += status.snapshot.counts["filter_restart"]
    settled = resident[len(resident) // 5 :]  # by when every bounded buffer has filled
    growth, soh = max(settled) / settled[0], status.snapshot.cells.soh
    print(
        f"{days} day(s): {settled[0]:.1f} to {max(settled):.1f} MB in {len(resident):,} looks, "
        f"SoH {soh.min():.3f} to {soh.max():.3f}, {status.counts}",
        file=sys.stderr,
    )
    work = f"{days} day(s) of 96 cells with a snapshot every {every_s} s"
    return [
        (f"{work}, times the memory (at most)", "ourselves", growth, 1.02, growth <= 1.02),
        (f"{work}, invalid covariances", "", invalid, 0, invalid == 0),
    ]


def rows(quick: bool = False) -> list[Row]:
    """Work, peer, measured, target, and whether it is met."""
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        topics = "pack.every_s = 10\ncells.every_s = 60"
        tables = f'[mqtt]\nport = {broker.port}\n{topics}\n[state]\npath = "state"'
        settings = config(Path(folder), tables)
        cycle = one_cycle(settings)
        month = soak(settings, cycle, 3 if quick else 30, LOOK_S, 60)
        return month if quick else month + soak(settings, cycle, 1, 1, 1)


if __name__ == "__main__":
    sys.exit(not show(rows("--quick" in sys.argv)))
