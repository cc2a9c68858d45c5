"""cellgauge as users get it: from a wheel or from git, and outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, cellgauge, tool

NOBODY = 65534

# The daemon's whole path, for long enough that whatever it does seldom has its turn.
GAUGE_A_DRIVE = """
import sys, can
from cellgauge.bus.frames import Frames
from cellgauge.config import load_config
from cellgauge.daemon.service import run_live
frames = Frames.from_messages(list(can.LogReader("drive.log")))
run_live(load_config("quiet.toml"), [frames._replace(time_s=frames.time_s - frames.time_s[0])], 100)
"""


class Install:
    """A new virtual environment, and a folder to work in."""

    def __init__(self, folder):
        self.folder, self.kernels = folder, folder / "kernels"
        self.bin = folder / "venv/bin"
        self._environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        self._environment["CELLGAUGE_CACHE_DIR"] = str(self.kernels)
        self.run(sys.executable, "-m", "venv", "venv")

    def run(self, *command, status=0, **variables):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self._environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=1200,
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def pip(self, *arguments):
        return self.run(self.bin / "pip", "--disable-pip-version-check", *arguments).stdout

    def cellgauge(self, *arguments, **options):
        return self.run(self.bin / "cellgauge", *arguments, **options)

    def replays(self, out):
        (config,) = self.folder.glob("venv/lib/*/site-packages/cellgauge/dbc/pack.toml")
        self.cellgauge("replay", "drive.log", "--config", config, "--out", out)
        assert json.loads((self.folder / out / "summary.json").read_text())["frames"] > 10_000
        assert (self.folder / out / "report.html").stat().st_size > 1000
        return (self.folder / out / "cells.csv").read_bytes()

    def demonstrates(self):
        assert "SoC" in self.cellgauge("demo", "--duration", "3").stdout

    def loads_a_read_only_cache(self):
        shutil.copy(ROOT / "dbc/reference.dbc", self.folder)
        text = (ROOT / "dbc/pack.toml").read_text() + '[metrics]\nlisten = "127.0.0.1:0"\n'
        (self.folder / "quiet.toml").write_text(text)
        cache = [self.kernels, *self.kernels.rglob("*")]
        assert all(path.stat().st_mode & 0o004 for path in cache)
        if os.geteuid() == 0:
            # The one capability is to read, since this Python may be in root's home.
            user = [tool("setpriv", "util-linux"), f"--reuid={NOBODY}", f"--regid={NOBODY}"]
            user += ["--clear-groups", "--inh-caps=+dac_read_search"]
            user += ["--ambient-caps=+dac_read_search"]
        else:
            user = []
            self.kernels.chmod(0o555)
        refusal = self.run(*user, self.bin / "cellgauge", "compile", status=2)
        assert "cannot write the kernels" in refusal.stderr
        done = self.run(*user, self.bin / "python", "-c", GAUGE_A_DRIVE)
        assert "kernels cannot be kept" not in done.stderr  # as it would say after compiling one
        self.kernels.chmod(0o755)


def repository(folder):
    """The files that git would ship, committed or not, as a repository of their own."""
    git = tool("git", "git")
    listing = [git, "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    who = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*who, "commit", "--message=test"]):
        subprocess.run([git, *words], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.system
def test_from_a_wheel_and_from_git(tmp_path):
    """One test, because its steps share an environment and its kernels, which are slow to make."""
    source = repository(tmp_path / "source")
    (tmp_path / "work").mkdir()
    install = Install(tmp_path / "work")
    cellgauge("simulate", "--duration", 130, "--out", install.folder / "drive.log")

    install.pip("wheel", "--no-deps", source)
    (wheel,) = install.folder.glob("cellgauge-*.whl")
    install.pip("install", "--no-compile", wheel)
    names = {
        package["name"].lower() for package in json.loads(install.pip("list", "--format=json"))
    }
    assert not names & {"scipy", "matplotlib", "pandas", "amqtt"}
    install.cellgauge("compile")
    install.loads_a_read_only_cache()
    from_wheel = install.replays("from-wheel")
    assert "[demo]" in install.cellgauge("demo", status=1).stderr
    install.pip("install", "--no-compile", f"{wheel}[demo]")
    install.demonstrates()

    install.pip("uninstall", "--yes", "cellgauge")
    install.pip("install", "--no-compile", f"git+{source.as_uri()}")
    assert install.replays("from-git") == from_wheel
    install.demonstrates()
