"""Home Assistant from PyPI, on the Python of Debian 13, in a folder of its own."""

import os
import subprocess
from pathlib import Path

from tools import debian

VERSION = "2026.2.3"  # the last for Python 3.13
# Its MQTT integration imports these, which Home Assistant would otherwise fetch as it starts.
_INTEGRATIONS = ("paho-mqtt==2.1.0",)


def install(work: Path) -> Path:
    """A program that runs Python with Home Assistant importable. It is made once."""
    architecture = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    packages = "python3.13", "libpython3.13-dev", "python3-pip", "libstdc++6"
    usr = debian.unpack(work, "trixie", architecture, *packages) / "usr"
    loader = next(usr.glob("lib/*/ld-linux*"))  # the host's C library may be too old
    python, site = work / "python", work / f"site-{VERSION}"
    python.write_text(
        f"#!/bin/sh\nexport PYTHONHOME='{usr}' PYTHONPATH=\"$PYTHONPATH:{site}\"\n"
        f"exec '{loader}' --argv0 \"$0\" --library-path '{loader.parent}' "
        f"'{usr}/bin/python3.13' \"$@\"\n"
    )
    python.chmod(0o755)
    if not site.is_dir():
        pip = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--target", site]
        environment = os.environ | {"CPPFLAGS": f"-idirafter {usr}/include", "PYTHONPATH": ""}
        subprocess.run(
            [*pip, f"homeassistant=={VERSION}", *_INTEGRATIONS], check=True, env=environment
        )
    return python
