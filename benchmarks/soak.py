"""Thirty days of the reference pack through the daemon, as fast as it will go.

    python -m benchmarks.soak [DAYS]

Every second is a tick of its own, with the page's history, MQTT and saved state on, and a scrape
each simulated minute. The pack laps, rests and charges for 22 hours a day and is off for two.
To save time, each message is sent once a second. It needs Linux and Mosquitto.
"""

import asyncio
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from cellgauge.bus.frames import Frames
from cellgauge.daemon.service import assembled
from cellgauge.daemon.store import read_state
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.snapshot import Memory
from tests.daemon.rig import config
from tests.daemon.servers import Mosquitto

DAY_S, ON_S = 86_400, 79_200


class Days:
    """A frame source that never waits."""

    speed, ended = 1.0, False

    def __init__(self, seconds: Iterator[tuple[Frames, float]]) -> None:
        self.skipped = Counter()
        self._seconds = seconds

    def take(self) -> tuple[Frames, float]:
        second = next(self._seconds, None)
        self.ended = second is None
        return second or (Frames.from_messages([]), 0.0)

    def wait_s(self, tick_s: float) -> float:
        return 0.0

    def problems(self) -> dict[str, str | None]:
        return {}


def seconds(pack: SimulatedPack, days: float) -> Iterator[tuple[Frames, float]]:
    for frames, _ in pack.run(Scenario(duration_s=days * ON_S), batch_s=60):
        night_s = frames.time_s[frames.size // 2] // ON_S * (DAY_S - ON_S)
        whole_s = frames.time_s.astype(np.int64)
        kept = np.sort(np.unique(whole_s << 32 | frames.can_id, return_index=True)[1])
        columns = [frames.time_s[kept] + night_s, *(column[kept] for column in frames[1:5])]
        edges = np.flatnonzero(np.diff(whole_s[kept], prepend=-1, append=-1)).tolist()
        for start, end in pairwise(edges):
            second = Frames(*(column[start:end] for column in columns), frames.channels)
            yield second, second.time_s[0] // 1 + 1


def valid_covariances(memory: Memory) -> np.ndarray:
    """For each cell, whether its covariance is finite and positive semi-definite."""
    pairs = {tuple(n.split(".")[1:]): v for n, v in memory.cells.items() if "covariance." in n}
    names = [first for first, second in pairs if first == second]
    p = np.array([[pairs.get((a, b), pairs.get((b, a))) for a in names] for b in names]).T
    sigma = np.sqrt(np.maximum(np.diagonal(p, axis1=1, axis2=2), 1e-30))
    correlation = p / sigma[:, :, None] / sigma[:, None, :]
    finite = np.isfinite(correlation).all(axis=(1, 2))
    return finite & (np.linalg.eigvalsh(np.nan_to_num(correlation))[:, 0] > -1e-9)


def resident_mb() -> float:
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def rows(quick: bool = False, days: float = 30) -> list[tuple[str, str, float, float, bool]]:
    """Work, peer, measured, target, and whether it is met."""
    days = 0.5 if quick else days
    resident, invalid = [], 0

    def watch(snapshot) -> None:
        nonlocal invalid
        if snapshot.time_s % 60 == 0:
            daemon._respond("/metrics")
        if snapshot.time_s % 600 == 0:
            invalid += int((~valid_covariances(daemon.ticker._gauge.memory())).sum())
            resident.append(resident_mb())
        if snapshot.time_s % DAY_S == ON_S - 1:
            print(f"day {snapshot.time_s // DAY_S + 1:.0f}: {resident[-1]:.1f} MB", file=sys.stderr)

    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        topics = "pack.every_s = 10\ncells.every_s = 60"
        tables = f'[mqtt]\nport = {broker.port}\n{topics}\n[state]\npath = "state"'
        settings = config(Path(folder), tables)
        with assembled(settings, Days(seconds(SimulatedPack(settings), days))) as daemon:
            daemon.ticker.on_snapshot.append(watch)
            asyncio.run(daemon.run())
        status, state = daemon.ticker.status(), read_state(settings.state.path)
    print(f"{status.counts}, {len(state.history)} rows of history", file=sys.stderr)
    invalid += status.snapshot.counts["filter_restart"]
    # From the end of the first tenth, by when every bounded buffer has filled.
    growth = max(resident[-len(resident) // 10 :]) / resident[len(resident) // 10]
    work = f"{days:g} simulated days of 96 cells"
    return [
        (f"{work}, times the memory (at most)", "ourselves", growth, 1.02, growth <= 1.02),
        (f"{work}, invalid covariances", "", invalid, 0, invalid == 0),
    ]


if __name__ == "__main__":
    for work, _, measured, target, met in rows(days=float(sys.argv[1]) if sys.argv[1:] else 30):
        print(f"{work:62} {measured:7.3f} {target:5g}  {'met' if met else 'MISSED'}")
