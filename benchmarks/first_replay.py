"""The first replay after an install, with an empty cache, beside release 2184dca.

    python -m benchmarks.first_replay

The release is taken from git. Both replay two minutes of the reference pack's bus, so nearly all
of the cost is compilation. The machine's speed drifts, so ours runs before and after the release.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from unittest.mock import patch

from benchmarks.replay import CONFIG, lap, measure, write_candump
from benchmarks.table import Row, at_most, show

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "2184dca"


def check_out(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE, "service", "dbc"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    # Its report embeds two files of a package that is no longer a dependency.
    (carrier := folder / "service/youplot/vendor").mkdir(parents=True)
    for name in ("../__init__.py", "uplot.min.css", "uplot.iife.min.js"):
        (carrier / name).touch()
    return folder


def first_replay(tree: Path, trace: Path) -> tuple[float, float]:
    """CPU seconds, and peak resident megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        options = "--config", tree / CONFIG.relative_to(ROOT), "--out", Path(folder, "out")
        with patch.dict(os.environ, PYTHONPATH=str(tree / "service"), CELLGAUGE_CACHE_DIR=folder):
            cpu_s, kibibytes = measure("-m", "cellgauge", "replay", trace, *options)
    return cpu_s, kibibytes * 1024 / 1e6


def rows(quick: bool = False) -> list[Row]:
    if quick:
        return []
    with tempfile.TemporaryDirectory() as folder:
        one = lap()
        trace = write_candump(Path(folder, "drive.log"), one, 2 * one.size)
        before = first_replay(ROOT, trace)
        peer_s, peer_mb = first_replay(check_out(Path(folder)), trace)
        after = first_replay(ROOT, trace)
    own_s, own_mb = (before[0] + after[0]) / 2, max(before[1], after[1])
    beside = f"{own_s:.0f} s and {own_mb:.0f} MB beside {peer_s:.0f} s and {peer_mb:.0f} MB"
    print(f"first replay: {beside}", file=sys.stderr)
    work = "the first replay, with an empty cache"
    return [
        at_most(f"{work}, times the CPU", f"release {RELEASE}", own_s / peer_s, 0.5),
        at_most(f"{work}, MB resident", "", own_mb, 330),
    ]


if __name__ == "__main__":
    show(rows())
