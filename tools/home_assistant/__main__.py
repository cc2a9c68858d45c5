"""Runs the daemon, Mosquitto and Home Assistant on loopback, and checks what the last one shows.

    python -m tools.home_assistant

It needs a Debian host with mosquitto and gcc. The first run installs Home Assistant in
build/home-assistant, which takes some minutes.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tests.daemon.rig import PATIENCE_S, Script, config, running
from tests.daemon.servers import Mosquitto
from tests.support import ROOT
from tools.home_assistant.install import VERSION, install

PREFIX = "cellgauge_reference_"
ABOUT_THE_DAEMON = {"stale", "fault", "faults", "latest_alert"}


class Watcher:
    """What Home Assistant shows, by entity."""

    def __init__(self, child: subprocess.Popen[str]) -> None:
        self._child = child
        self.entities: dict[str, dict[str, Any]] = {}
        self.warnings: list[str] = []

    def __getitem__(self, key: str) -> str:
        return self.entities.get(key, {}).get("state", "absent")

    def near(self, key: str, wanted: float, within: float) -> bool:
        known = self[key] not in ("absent", "unknown", "unavailable")
        return known and abs(float(self[key]) - wanted) <= within

    def unavailable(self) -> set[str]:
        return {key for key in self.entities if self[key] == "unavailable"}

    def expect(
        self, what: str, holds: Callable[[], object], meanwhile: Callable[[], None] = lambda: None
    ) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while self._look() or not holds():
            if time.monotonic() > deadline_s:
                states = {key: self[key] for key in self.entities if not key[5:6].isdigit()}
                raise SystemExit(f"FAILED: {what}\n{states}\n" + "\n".join(self.warnings))
            meanwhile()
            time.sleep(0.2)
        print(f"ok: {what}", flush=True)

    def _look(self) -> None:
        print(file=self._child.stdin, flush=True)
        seen = json.loads(self._child.stdout.readline())
        self.entities = {key.removeprefix(PREFIX): e for key, e in seen["entities"].items()}
        self.warnings = seen["warnings"]


def a_drive(ha: Watcher, script: Script) -> None:
    ha.expect(
        "a drive shows its current, limits, and lowest and highest cell",
        lambda: (
            ha.near("current_a", -10, 0.01)
            and ha.near("soc", 50, 25)
            and ha.near("discharge_10s_a", 500, 499)
            and (ha["lowest_cell"], ha["highest_cell"], ha["stale"]) == ("1", "96", "off")
            and ha.near("cell_voltage_max_v", 3.7095, 1e-4)
        ),
        lambda: script.say(-10.0),
    )
    ha.expect(
        "energy out rises, in the form that the energy dashboard takes",
        lambda: (
            ha.near("energy_out_wh", 1000, 998)
            and ha.near("energy_in_wh", 0, 0)
            and ha.entities["energy_out_wh"]["state_class"] == "total_increasing"
            and ha.entities["energy_out_wh"]["device_class"] == "energy"
        ),
        lambda: script.say(-10.0),
    )
    ha.expect(
        "a silent module is a fault and an alert",
        lambda: (
            ha["fault"] == "on"
            and "silent_module" in ha["faults"]
            and ha["latest_alert"] not in ("No alert", "unknown")
        ),
        lambda: script.say(-10.0, silent=[2]),
    )
    ha.expect(
        "on a silent bus readings are unavailable, and estimates remain",
        lambda: (
            {"current_a", "lowest_cell", "charge_10s_w"} <= ha.unavailable()
            and ha["stale"] == "on"
            and ha.near("soc", 50, 25)
        ),
        script.fall_silent,
    )


def check(ha: Watcher, folder: Path, port: int) -> None:
    ha.expect("Home Assistant starts, with no entities", lambda: not ha.entities)
    table = f"[mqtt]\nport = {port}\nhome_assistant = true\n"
    with running(config(folder, table + "home_assistant_cells = true"), script := Script()):
        ha.expect(
            "each cell has its entities",
            lambda: ha.near("cell_96_voltage_v", 3.7095, 1e-4) and ha.near("cell_1_soh", 100, 10),
            lambda: script.say(-10.0),
        )
        ha.expect(
            "every figure has its display precision",
            lambda: all(
                "suggested_display_precision" in entity
                for key, entity in ha.entities.items()
                if key not in ABOUT_THE_DAEMON
            ),
        )
        a_drive(ha, script)
    ha.expect("without the daemon all is unavailable", lambda: ha.unavailable() == set(ha.entities))
    with running(config(folder, table + "metered = true"), script := Script()):
        ha.expect(
            "after a restart on a silent bus no figure is available",
            lambda: ha["stale"] == "on" and ha.unavailable() == set(ha.entities) - ABOUT_THE_DAEMON,
        )
        ha.expect(
            "a metered link brings them back, and the cells' entities go with their option",
            lambda: ha.near("current_a", 5, 0.01) and ha["cell_96_voltage_v"] == "absent",
            lambda: script.say(5.0),
        )
    if ha.warnings:
        raise SystemExit("FAILED: Home Assistant logged warnings\n" + "\n".join(ha.warnings))
    print(f"ok: Home Assistant {VERSION} logged no warning")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--work", type=Path, default=ROOT / "build/home-assistant", metavar="DIR")
    python = install(parser.parse_args().work.resolve())
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        command = [python, Path(__file__).with_name("inside.py"), folder, str(broker.open_port)]
        Path(folder, "configuration.yaml").touch()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env={}, **pipes) as child:
            check(Watcher(child), Path(folder), broker.port)


if __name__ == "__main__":
    main()
