"""What tests in every folder need: real data, system tools and the command itself."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
START_S = 1200  # enough to compile every kernel on a busy machine, or to load them in QEMU


def shared(relative):
    """A path in the real data beside the checkout; skips the test where there is none."""
    if not SHARED.is_dir():
        pytest.skip("needs the real data in ../shared")
    return SHARED / relative


def tool(name, package):
    """The path of a program; skips the test where its Debian package is not installed."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        pytest.skip(f"needs {name}, from Debian's {package}")
    return path


COMMAND = [sys.executable, "-m", "cellgauge"]


def cellgauge(*arguments, status=0, **options):
    """Run the command as a process and check how it ends."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=START_S, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
