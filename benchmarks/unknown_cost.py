"""What `cell = "auto"` costs beside a fixed model, on the reference pack's first half hour.

python -m benchmarks.unknown_cost
"""

import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from benchmarks.table import at_most, show
from cellgauge.cell.library import pack_cell
from cellgauge.config import load_config
from cellgauge.reference import REFERENCE_CONFIG
from cellgauge.replay import Replay

DURATION_S = 1800


def replay_s(config, trace, out):
    """CPU seconds in all, and the most between two ticks."""
    replay, stamps = Replay(config, [trace]), [time.process_time()]
    replay.on_snapshot.append(lambda *_: stamps.append(time.process_time()))
    replay.to_folder(out)
    return time.process_time() - stamps[0], max(b - a for a, b in pairwise(stamps[1:]))


def rows():
    fixed = load_config(REFERENCE_CONFIG)
    capacity_ah = pack_cell(fixed.pack)[1]
    pack = fixed.pack.model_copy(update={"cell": "auto", "capacity_ah": capacity_ah, "parallel": 1})
    auto = fixed.model_copy(update={"pack": pack})
    with tempfile.TemporaryDirectory() as scratch:
        trace, out = Path(scratch, "drive.log"), Path(scratch, "out")
        simulate = ["simulate", "--config", REFERENCE_CONFIG, "--out", trace]
        command = [sys.executable, "-m", "cellgauge", *simulate, "--duration", str(DURATION_S)]
        subprocess.run(command, check=True, capture_output=True)
        # The first of each loads the kernels.
        _, learning, _, known = (replay_s(c, trace, out) for c in (auto, auto, fixed, fixed))
    yield at_most("Replay while learning", "a fixed model", learning[0] / known[0], 1.5)
    yield at_most("Longest tick while learning, s", "the tick", learning[1], 1.0)


if __name__ == "__main__":
    sys.exit(not show(rows()))
