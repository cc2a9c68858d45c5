"""`cellgauge replay` as a whole process, beside python-can and cantools, which only decode.

    python -m benchmarks.replay [--quick]

The trace is the reference pack's bus at the rates in its DBC, so every frame is decoded by both.
Times are CPU times, user and system. --quick takes a tenth of the frames: starting up is then
most of our time, so the targets do not apply.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import can
import cantools
import numpy as np

from benchmarks.table import Row, show
from cellgauge.bus.frames import Frames
from cellgauge.bus.traces import candump_text

DBC = Path(__file__).resolve().parent.parent / "dbc" / "reference.dbc"
CONFIG = DBC.with_name("pack.toml")
FRAMES = 3_000_000
START_UNIX_S = 1_700_000_000
LAP_S = 60

PEER = """
import sys
sys.modules["asammdf"] = None  # as in the replay: it is slow to import, and not used
import can, cantools
messages = {m.frame_id: m for m in cantools.database.load_file(sys.argv[1]).messages}
for frame in can.LogReader(sys.argv[2]):
    messages[frame.arbitration_id].decode(frame.data, decode_choices=False)
"""
# A child's peak memory is never below its parent's, so a small process stands between.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def lap() -> Frames:
    """A minute of driving that gives back the charge it takes, so that it can be repeated."""
    rng = np.random.default_rng(0)
    sent = []
    for message in cantools.database.load_file(DBC).messages:
        if message.name.startswith("Gauge_"):
            continue
        period_s = message.cycle_time / 1000
        for time_s in np.arange(0, LAP_S, period_s) + rng.uniform(0, period_s):
            discharge_a = 25 * np.sin(time_s * 2 * np.pi / 20) + 10 * np.sign(time_s % 6 - 3)
            cell_v = 3.75 - 0.006 * discharge_a
            means = {"A": discharge_a, "degC": 30, "V": cell_v}
            values = {
                signal.name: means[signal.unit] + rng.normal(0, 0.001) if signal.unit else 0
                for signal in message.signals
            }
            if "PackVoltage" in values:
                values["PackVoltage"] *= 96
            data = message.encode(values)
            sent.append(can.Message(time_s, message.frame_id, False, channel="can0", data=data))
    return Frames.from_messages(sorted(sent, key=lambda message: message.timestamp))


def laps(one: Frames, count: int) -> Iterator[Frames]:
    for number, done in enumerate(range(0, count, one.size)):
        frames = Frames(*(column[: count - done] for column in one[:5]), one.channels)
        yield frames._replace(time_s=frames.time_s + number * LAP_S)


def write_candump(path: Path, one: Frames, count: int) -> Path:
    with path.open("wb") as file:
        file.writelines(candump_text(frames, START_UNIX_S) for frames in laps(one, count))
    return path


def convert(log: Path, suffix: str) -> Path:
    with can.LogReader(log) as frames, can.Logger(log.with_suffix(suffix)) as writer:
        for frame in frames:
            writer(frame)
    return log.with_suffix(suffix)


def measure(*arguments: object) -> tuple[float, int]:
    """The CPU seconds and peak resident memory of Python with these arguments."""
    command = [sys.executable, "-c", METER, sys.executable, *map(str, arguments)]
    cpu_s, memory = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()
    return float(cpu_s), int(memory)


def replay_once(trace: Path) -> tuple[float, int]:
    options = "--config", CONFIG, "--out", trace.parent / "out", "--every", 60
    return measure("-m", "cellgauge", "replay", trace, *options)


def replay(trace: Path) -> tuple[float, int]:
    """The median of three runs, which also leaves out the one that may have had to compile."""
    return sorted(replay_once(trace) for _ in range(3))[1]


def beside_peer(trace: Path) -> tuple[tuple[float, int], float]:
    """Our median cost, and the peer's CPU seconds. The machine's speed drifts, so ours is taken
    both before and after the peer's long run."""
    before = [replay_once(trace) for _ in range(3)]
    peer_s = measure("-c", PEER, DBC, trace)[0]
    return sorted([*before, *(replay_once(trace) for _ in range(4))])[3], peer_s


def rows(quick: bool = False) -> list[Row]:
    """Work, peer, measured ratio, target, and whether it is met."""
    count = FRAMES // 10 if quick else FRAMES
    table = []
    with tempfile.TemporaryDirectory() as folder:
        one = lap()
        log = write_candump(Path(folder, "long.log"), one, count)
        costs = {}
        for name, suffix, target in (("candump", "", 18), ("ASC", ".asc", 2), ("BLF", ".blf", 2)):
            trace = convert(log, suffix) if suffix else log
            costs[name], peer_s = beside_peer(trace)
            own_s = costs[name][0]
            print(f"{name}: {own_s:.2f} s beside {peer_s:.2f} s", file=sys.stderr)
            work = f"replay --every 60 of {count:,} {name} frames, times faster"
            table.append(
                (work, "python-can, cantools", peer_s / own_s, target, peer_s >= target * own_s)
            )
        short = replay(write_candump(Path(folder, "short.log"), one, count // 10))
    for what, whole, tenth, most in zip(
        ("time", "memory"), costs["candump"], short, (10, 1.1), strict=True
    ):
        work = f"10 times the trace, times the {what} (at most)"
        table.append((work, "ourselves", whole / tenth, most, whole <= most * tenth))
    return table


if __name__ == "__main__":
    show(rows("--quick" in sys.argv))
