"""Replays a trace on an emulated Raspberry Pi 4 processor, and compares it with the native result.

    python -m tools.aarch64 TRACE --config pack.toml

It needs a Debian host with qemu-user-static. Debian's arm64 Python and the aarch64 wheels are kept
in build/aarch64. The first run compiles the kernels under emulation, which takes many minutes.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from tools import debian

ROOT = Path(__file__).resolve().parent.parent
# The two processors fuse different multiplications, so a figure may round the other way.
RELATIVE_TOLERANCE = 1e-5
LAST_DIGITS = 1.5


def install(target: Path) -> Path:
    """The project as pip would install it on Raspberry Pi OS Bookworm, from wheels alone."""
    shutil.rmtree(target, ignore_errors=True)
    options = "--quiet --no-compile --only-binary :all: --python-version 3.11"
    platforms = "--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64"
    pip = [sys.executable, "-m", "pip", "install", *options.split(), *platforms.split()]
    subprocess.run([*pip, "--target", target, ROOT], check=True)
    return target


def emulated_python(work: Path) -> tuple[list[str], dict[str, str]]:
    """The command and its environment."""
    qemu = shutil.which("qemu-aarch64-static") or shutil.which("qemu-aarch64")
    if qemu is None:
        raise SystemExit("This needs QEMU: sudo apt install qemu-user-static")
    root = debian.unpack(work, "bookworm", "arm64", "python3", "libstdc++6")
    environment = {
        "PYTHONHOME": str(root / "usr"),
        "PYTHONPATH": str(install(work / "site")),
        "CELLGAUGE_CACHE_DIR": str(work / "kernels"),
        "NUMBA_CPU_NAME": "cortex-a72",
        "NUMBA_CPU_FEATURES": "",
    }
    return [qemu, "-cpu", "cortex-a72", "-L", str(root), str(root / "usr/bin/python3")], environment


def differences(native: Path, emulated: Path) -> list[str]:
    """What differs between two folders of results by more than rounding."""
    found = []
    for name in ("cells.csv", "pack.csv"):
        ours, theirs = (
            np.loadtxt(folder / name, str, delimiter=",", ndmin=2) for folder in (native, emulated)
        )
        if ours.shape != theirs.shape:
            found.append(f"{name}: {ours.shape} rows and columns against {theirs.shape}")
            continue
        print(f"{name}: {(ours != theirs).sum():,} of {ours[1:].size:,} figures differ at all")
        for column, other in zip(ours.T, theirs.T, strict=True):
            if not _agree(column[1:], other[1:]):
                found.append(f"{name}: {column[0]}")
    ours, theirs = (
        json.loads((folder / "summary.json").read_text(), parse_float=lambda x: round(float(x), 6))
        for folder in (native, emulated)
    )
    return found + [f"summary.json: {key}" for key in ours if ours[key] != theirs.get(key)]


def _agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
    decimals = max((len(text.partition(".")[2]) for text in ours), default=0)
    rounding = LAST_DIGITS * 10.0**-decimals if decimals else 0.0
    numbers = [np.where(texts == "", "nan", texts).astype(float) for texts in (ours, theirs)]
    return np.allclose(*numbers, rtol=RELATIVE_TOLERANCE, atol=rounding, equal_nan=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("trace", type=Path)
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--work", type=Path, default=ROOT / "build/aarch64", metavar="DIR")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    python, environment = emulated_python(work)
    replay = ["-m", "cellgauge", "replay", arguments.trace, "--config", arguments.config, "--out"]
    subprocess.run([sys.executable, *replay, work / "native"], check=True)
    subprocess.run([*python, "-c", "import os; print('On', os.uname().machine)"], env=environment)
    environment["HOME"] = os.fspath(work)
    subprocess.run([*python, *replay, work / "emulated"], check=True, env=environment)
    if found := differences(work / "native", work / "emulated"):
        raise SystemExit("The results differ in " + "; ".join(found))
    print("The results agree.")


if __name__ == "__main__":
    main()
