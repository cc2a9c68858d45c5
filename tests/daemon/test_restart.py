"""Restarts in the middle of real drive cycles, which no built-in cell was fitted on."""

import shutil

import numpy as np
import pytest

from cellgauge.bus.frames import Frames
from cellgauge.config import load_config
from tests.daemon.rig import Script, assembled, write_config
from tests.support import shared

CYCLES = {
    "panasonic-18650pf": "panasonic_18650pf/us06_25C.csv.gz",
    "samsung-30t": "samsung_30t/us06_25C.csv.gz",
}
RESTARTS = 8
WATCHED_S = 60


def one_cell(folder, cell):
    """The reference pack's first cell, alone."""
    path = write_config(folder, '[state]\npath = "state"')
    text = path.read_text().replace("series = 96", "series = 1").replace("parallel = 6", "")
    text = text.replace("panasonic-18650pf", cell).replace("M#_Cell#", "M1_Cell1")
    lines = text.replace("M#_Temp#", "M1_Temp1").splitlines()
    path.write_text("\n".join(x for x in lines if not x.startswith(("balancing", "pack_voltage"))))
    return load_config(path)


def seconds(cycle):
    """The frames of each second under load, timed from that second's start."""
    rows = np.loadtxt(shared(f"data/cells/{cycle}"), delimiter=",", skiprows=1, usecols=range(4))
    rows = rows[: np.flatnonzero(rows[:, 1] < -1)[-1]]
    time_s = np.repeat(rows[:, 0] - rows[0, 0], 3)
    data = np.rint(rows[:, 1:] * [-1000, 10_000, 100]).astype("<i8").view("u1").reshape(-1, 8)
    can_id = np.tile(np.uint32([0x100, 0x210, 0x214]), len(rows))
    columns = time_s % 1, np.zeros(len(data), "u1"), can_id, np.full(len(data), 8, "u1"), data
    edges = np.searchsorted(time_s, np.arange(1, time_s[-1]))
    return [Frames(*parts) for parts in zip(*(np.split(c, edges) for c in columns), strict=True)]


def drive(settings, record):
    """Each second, the SoC and a function that saves as a clean stop would."""
    with assembled(settings, script := Script()) as daemon:
        (keeper,) = daemon.ticker.outlets

        def save():
            keeper._work.clear()
            keeper._store.save(keeper._captured())

        for frames in record:
            script.add(frames._replace(time_s=frames.time_s + script.time_s))
            daemon.ticker.tick()
            if keeper._work.is_set():
                save()
            yield daemon.ticker.status().snapshot.cells.soc[0], save


def moves(folder, cell):
    """How far each restart takes the SoC from an unbroken run's, after a cut and a clean stop."""
    settings, record = one_cell(folder, cell), seconds(CYCLES[cell])
    times_s = np.linspace(300, len(record) - 200, RESTARTS).astype(int).tolist()
    unbroken = []
    for time_s, (soc, save) in enumerate(drive(settings, record), 1):
        unbroken.append(soc)
        if time_s in times_s:
            shutil.copytree(folder / "state", folder / f"cut{time_s}")
            save()
            shutil.copytree(folder / "state", folder / f"stop{time_s}")
    found = {"cut": [], "stop": []}
    for how in found:
        for time_s in times_s:
            shutil.rmtree(folder / "state")
            (folder / f"{how}{time_s}").rename(folder / "state")
            watched = slice(time_s, time_s + WATCHED_S)
            resumed = [soc for soc, _ in drive(settings, record[watched])]
            found[how].append(np.nanmax(np.abs(np.subtract(resumed, unbroken[watched]))))
    return found


@pytest.mark.parametrize("cell", CYCLES)
def test_restarts_move_soc_by_under_half_a_point(tmp_path, cell):
    found = moves(tmp_path, cell)
    print({how: np.round(100 * np.array(moved), 2) for how, moved in found.items()})
    assert np.max([*found.values()]) < 0.005
