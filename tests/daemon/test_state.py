"""Saved state: its file, its folder, and when the daemon writes it."""

import json
import logging
import random
import shutil
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from typer.testing import CliRunner

from cellgauge.assemble import build_decoder
from cellgauge.cli.state import command
from cellgauge.daemon.service import saved_memory
from cellgauge.daemon.state import Identity, State, encode, parse
from cellgauge.daemon.store import LATEST, PREVIOUS, StateInUseError, Store, read_state
from cellgauge.errors import InputError
from cellgauge.snapshot import Memory
from tests.daemon.rig import Script, config, running, until, write_config

PACK = Identity("ev", "cell", 10.0, ["A1", "A2", "B1", "B2"], [1, 1, 2, 2])
STATE = '[state]\npath = "state"'


def state(running_h=0.0, identity=PACK):
    values = np.array([0.1 + 0.2, 1e-300, np.nan, 9.5])
    cells = dict.fromkeys(("soc", "soc_sigma", "capacity_ah", "r0_scale"), values)
    return State(identity, Memory(cells, {"current_offset_a": 0.25}), running_h=running_h)


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        store.lock()
        store.load(PACK)
        for running_h in (1.0, 2.0):
            store.save(state(running_h).chronicled())
        yield store


@pytest.mark.parametrize(
    "resave",
    [
        lambda raw: raw,
        lambda raw: raw.replace(b"\n", b"\r\n"),
        lambda raw: json.dumps(json.loads(raw), indent=4, sort_keys=True).encode("utf-16"),
    ],
)
def test_a_state_comes_back_exactly(resave):
    saved = state(3.0).chronicled()
    loaded = parse(resave(encode(saved)))
    np.testing.assert_equal(loaded.memory.cells, saved.memory.cells)
    assert replace(loaded, memory=None) == replace(saved, memory=None)
    assert loaded.memory.pack == saved.memory.pack


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("corrupt", lambda raw: raw[: len(raw) // 2]),
        ("corrupt", lambda raw: b""),
        ("corrupt", lambda raw: bytes(len(raw))),
        ("corrupt", lambda raw: b"[" * 100_000),
        ("corrupt", lambda raw: raw.replace(b"9.5", b"9.6")),
        ("newer", lambda raw: b'{"format": 2}'),
        ("foreign", lambda raw: encode(state(identity=replace(PACK, name="other")))),
        ("foreign", lambda raw: encode(state(identity=replace(PACK, capacity_ah=20.0)))),
        ("foreign", lambda raw: encode(state(identity=replace(PACK, cell_names="wxyz")))),
    ],
)
def test_an_unusable_state_is_kept_aside_and_the_previous_one_used(store, caplog, kind, spoil):
    latest = store.folder / LATEST
    spoilt = spoil(latest.read_bytes())
    for number in (1, 2):
        latest.write_bytes(spoilt)
        assert store.load(PACK).running_h == 1.0
        assert f"state.{kind}-{number}.json" in caplog.text
    for _ in range(3):
        store.save(state())
    assert [path.read_bytes() for path in store.folder.glob(f"*.{kind}-*")] == [spoilt] * 2


def test_a_state_that_appears_later_is_not_overwritten(store, tmp_path):
    store.folder.rename(tmp_path / "unmounted")
    shutil.copytree(tmp_path / "unmounted", store.folder)
    store.save(state(7.0))
    kept = [parse(path.read_bytes()).running_h for path in store.folder.glob("*.unread-*")]
    assert sorted(kept) == [1.0, 2.0]


def test_nor_is_one_on_a_disk_that_was_missing_at_the_start(store, tmp_path):
    with closing(Store(tmp_path / "late")) as late:
        assert late.load(PACK) is None
        shutil.copytree(store.folder, late.folder)
        late.save(state(7.0))
    assert len(list(late.folder.glob("*.unread-*"))) == 2


def test_a_second_owner_is_refused_and_a_reader_is_not(store):
    with pytest.raises(StateInUseError):
        Store(store.folder).lock()
    assert read_state(store.folder).running_h == 2.0
    assert read_state(store.folder / PREVIOUS).running_h == 1.0
    with pytest.raises(InputError, match="the pack's name was 'ev' and is 'bus'"):
        read_state(store.folder, replace(PACK, name="bus"))


def test_a_state_that_this_user_cannot_read_names_the_cure(store, monkeypatch):
    monkeypatch.setattr("pathlib.Path.open", Mock(side_effect=PermissionError(13, "Denied")))
    with pytest.raises(InputError, match=r"Denied\. Run this as the daemon's user"):
        read_state(store.folder)


def test_ten_years_of_history_stay_short_and_even():
    aged = state()
    for running_h in range(0, 87_600, 50):
        aged = replace(aged, running_h=running_h).chronicled()
    hours = [row.running_h for row in aged.history]
    assert hours[0] == 0
    assert 64 <= len(hours) <= 129
    assert np.diff(hours).max() < 87_600 / 64


# Forks a writer for each line of input, so that Python starts once and not 200 times.
WRITERS = """
import itertools, os, pathlib, signal, sys, time
from dataclasses import replace
from cellgauge.daemon.store import Store, read_state
folder = pathlib.Path(sys.argv[1])
for line in sys.stdin:
    ready, say_ready = os.pipe()
    if not (writer := os.fork()):
        store = Store(folder)
        store.lock()
        state = store.load(read_state(folder).identity)
        os.write(say_ready, b".")
        for count in itertools.count(int(state.running_h) + 1):
            store.save(replace(state, running_h=count))
            os.write(1, b"%d " % count)
    os.close(say_ready)
    assert os.read(ready, 1)
    os.close(ready)
    time.sleep(float(line))
    os.kill(writer, signal.SIGKILL)
    os.waitpid(writer, 0)
    print(flush=True)
"""


def test_200_kills_lose_no_finished_save(store):
    began_s = time.monotonic()
    store.save(state(2.0))
    save_s, chance = time.monotonic() - began_s, random.Random(0)
    store.close()
    finished, torn, kills = 2, 0, 0
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITERS, store.folder], **pipes) as writers:
        # On a busy machine many kills land before the writer has begun, and prove nothing.
        while kills < 200 or torn < 10 or finished <= 10:
            kills += 1
            assert kills < 5000, (torn, finished)
            print(chance.uniform(0, min(5 * save_s, 0.05)), file=writers.stdin, flush=True)
            finished = max([finished, *map(int, writers.stdout.readline().split())])
            torn += (store.folder / "state.unfinished").exists()
            loaded = read_state(store.folder).running_h
            assert loaded in (finished, finished + 1)
            finished = loaded
    assert writers.returncode == 0
    assert not list(store.folder.glob("*corrupt*"))


def saves(ticker):
    return ticker.status().counts["state_save"]


def say(script, ticker, seconds, *arguments):
    for _ in range(seconds):
        script.say(*arguments)
    until(lambda: ticker.status().snapshot and ticker.status().snapshot.time_s == script.time_s)


def test_it_saves_by_time_by_charge_at_parking_and_at_the_end(tmp_path):
    def saved_s():
        return round(3600 * read_state(tmp_path / "state").running_h)

    with running(config(tmp_path, STATE), script := Script()) as ticker:
        say(script, ticker, 50)
        until(lambda: saves(ticker) == 1)
        say(script, ticker, 15)
        until(lambda: saves(ticker) == 2)
        say(script, ticker, 20, -35.0, 3.5)
        until(lambda: saves(ticker) > 2)
        say(script, ticker, 2)
        script.fall_silent()
        until(lambda: saved_s() == 87)
        say(script, ticker, 1)
    assert saved_s() == 88


def test_a_full_disk_is_a_fault_until_there_is_room(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cellgauge")
    (tmp_path / "state").mkdir()
    (full := tmp_path / "state/state.unfinished").symlink_to("/dev/full")
    with running(config(tmp_path, f"{STATE}\nevery_s = 1"), script := Script()) as ticker:
        until(lambda: script.say() or ticker.status().faults.get("state"))
        say(script, ticker, 10)
        full.unlink()
        until(lambda: script.say() or not ticker.status().faults["state"])
    assert "No space left" in caplog.text
    assert caplog.text.count("Fault state") == 2


def test_cells_can_be_shown_and_reset_and_then_start_afresh(tmp_path):
    def cli(*arguments):
        return CliRunner().invoke(command, [*arguments, "--config", str(path)])

    path, settings = write_config(tmp_path, STATE), config(tmp_path, STATE)
    assert "no saved state" in str(cli("show").exception)
    with running(settings, script := Script()) as ticker:
        say(script, ticker, 5)
        until(lambda: saves(ticker))
        assert isinstance(cli("reset", "--cell", "1").exception, StateInUseError)
    assert "has cells 1 to 96" in str(cli("reset", "--cell", "97").exception)
    assert cli("reset", "--cell", "1", "--module", "8").exit_code == 0

    rows = [line.split() for line in cli("show").output.splitlines() if "_Cell" in line]
    assert [int(row[0]) for row in rows if row[3] == "-"] == [1, *range(85, 97)]
    for copy in (LATEST, PREVIOUS):
        memory = saved_memory(tmp_path / "state" / copy, settings, build_decoder(settings).layout)
        assert np.isnan(memory.cells["capacity_ah"]).sum() == 13
    with running(settings, script := Script()) as ticker:
        say(script, ticker, 2)
        assert np.isfinite(ticker.status().snapshot.cells.soc).all()
    assert round(3600 * read_state(tmp_path / "state").running_h) == 7
