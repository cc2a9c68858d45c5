"""Runs on_vcan.py: in namespaces of its own where this kernel has vcan, and otherwise in QEMU."""

import os
import subprocess
import sys

import pytest

from tests.daemon.qemu import run_in_qemu
from tests.daemon.rig import Process, write_config
from tests.support import ROOT, tool

# python-can would import asammdf, which takes half a minute in QEMU.
START = "import sys; sys.modules['asammdf'] = None; from tests.daemon.on_vcan import main; main()"
SCENARIO = [sys.executable, "-c", START]


@pytest.mark.system
def test_the_daemon_on_vcan(tmp_path, cache):
    tool("canplayer", "can-utils")
    environment = {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
    apart = [tool("unshare", "util-linux"), "--map-root-user", "--net", "--mount"]
    probe = [*apart, tool("ip", "iproute2"), "link", "add", "vcan0", "type", "vcan"]
    if subprocess.run(probe, capture_output=True).returncode == 0:
        environment = os.environ | environment | {"TMPDIR": str(tmp_path)}
        done = subprocess.run(
            apart + SCENARIO, cwd=ROOT, env=environment, capture_output=True, text=True
        )
        output = done.stdout + done.stderr
    else:
        # Compiled here, for any x86: emulated, it would take twenty times as long.
        kernels = str(cache.mkdir("generic-kernels"))
        environment |= {"NUMBA_CPU_NAME": "generic", "CELLGAUGE_CACHE_DIR": kernels}
        with Process(write_config(tmp_path), **environment) as daemon:
            assert daemon.url
        output = run_in_qemu([*SCENARIO, "--own-clock"], ROOT, environment, tmp_path)
    print(output)
    assert "passed all" in output
