"""Recording, CAN output and paced replay, through the whole daemon."""

import dataclasses
import logging
import threading

import can
import cantools
import numpy as np
import pytest

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.bus.frames import Frames
from cellgauge.bus.paced import PacedFrames
from cellgauge.bus.recorder import Recorder
from cellgauge.bus.traces import TraceReader
from cellgauge.daemon import recording
from cellgauge.daemon.service import assembled, run_live
from cellgauge.errors import InputError
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.lab.simulate.outputs import to_bus
from tests.daemon.rig import PATIENCE_S, Script, config, report, running, until
from tests.support import ROOT

RECORD = '[record]\npath = "recordings"'


def replayed(settings, batches):
    decoder = build_decoder(settings)
    gauge = build_gauge(settings, decoder.layout)
    snapshots = [one for frames in batches for one in gauge.feed(decoder.decode(frames))]
    return [*snapshots, *gauge.finish()]


def assert_same(ours, theirs):
    np.testing.assert_equal(
        [dataclasses.astuple(snapshot) for snapshot in ours],
        [dataclasses.astuple(snapshot) for snapshot in theirs],
    )


def test_a_recording_replays_to_the_daemons_own_figures(tmp_path):
    settings, live = config(tmp_path, RECORD), []
    with running(settings) as ticker, to_bus(settings.can, fd=False) as send:
        ticker.on_snapshot.append(live.append)
        until(lambda: ticker.source._receivers[0]._bus)  # frames sent before it opens are lost
        sent = 0
        for batch in SimulatedPack(settings).run(Scenario(duration_s=PATIENCE_S), 0.5):
            enough = len(live) >= 5
            send(batch.frames)
            sent += batch.frames.size
            if enough:
                break
        until(lambda: ticker.status().counts["frame"] == sent)
    again = replayed(settings, TraceReader([tmp_path / "recordings"]))
    # A replay knows that its last tick is the last, and counts no charge past the last frame.
    assert len(again) >= 6
    for snapshot in live + again:  # a stall can raise this, and it is read once a block of ticks
        del snapshot.counts["current_lost_s"]
    assert_same(live[: len(again) - 1], again[:-1])


def test_a_disk_that_fails_costs_only_the_recording(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cellgauge")
    (obstacle := tmp_path / "recordings").touch()
    with running(config(tmp_path, RECORD), script := Script()) as ticker:
        for _ in range(3):
            script.say()
        until(lambda: ticker.status().counts["unrecorded_frame"] == 75)
        until(lambda: ticker.status().faults["recording"])
        obstacle.unlink()
        script.say()
        until(lambda: not ticker.status().faults["recording"])
    assert ticker.status().counts["tick"] == 4
    assert sum(frames.size for frames in TraceReader([obstacle])) == 25
    assert sum("Fault recording" in message for message in caplog.messages) == 2


def test_a_disk_that_hangs_holds_up_no_tick_and_no_memory(tmp_path, monkeypatch):
    writing, mended = threading.Event(), threading.Event()
    monkeypatch.setattr(Recorder, "write", lambda *_: (writing.set(), mended.wait()))
    with running(config(tmp_path, RECORD), script := Script()) as ticker:
        script.say()
        until(writing.is_set)
        for _ in range(recording.MAX_WAITING + 10):
            script.say()
        until(lambda: ticker.status().counts["unrecorded_frame"] == 250)
        until(lambda: ticker.status().faults["recording"])
        mended.set()
        until(lambda: not ticker.status().faults["recording"])


def drain(bus):
    return list(iter(lambda: bus.recv(0), None))


def test_can_output_says_when_its_figures_are_valid(tmp_path):
    state = cantools.database.load_file(ROOT / "dbc/reference.dbc").get_message_by_name(
        "Gauge_State"
    )
    heard = []

    def latest():
        heard.extend(state.decode(m.data) for m in drain(bus) if m.arbitration_id == state.frame_id)
        return heard[-1] if heard else {}

    with can.Bus("can0", "virtual") as bus:
        with running(config(tmp_path, "[can_output]\nevery_s = 0.1"), script := Script()) as ticker:
            assert not until(latest)["StateValid"]
            until(lambda: script.say() or latest()["StateValid"])
            assert latest()["Soc"] == pytest.approx(100 * ticker.status().snapshot.pack.soc, abs=1)
        assert not latest()["StateValid"]


def trace(seconds):
    return [Frames.from_messages(report(float(s), -5.0, 3.7 - s % 7 / 1000)) for s in seconds]


@pytest.mark.parametrize("transmit", [False, True])
def test_a_live_replay_writes_nothing_and_transmits_only_if_asked(tmp_path, monkeypatch, transmit):
    def batches():
        yield from trace(range(10))
        until(lambda: not (transmit and bus.queue.empty()))  # the channel opens in its own time

    monkeypatch.setattr("cellgauge.daemon.supervisor._CLOSING_S", PATIENCE_S)
    settings = config(tmp_path, f'{RECORD}\n[state]\npath = "state"\n[can_output]\nevery_s = 0.01')
    with can.Bus("can0", "virtual") as bus:
        run_live(settings, batches(), 20.0, transmit=transmit)
        assert bool(drain(bus)) == transmit
    assert [path.name for path in tmp_path.iterdir()] == ["pack.toml"]


def test_a_paced_trace_gives_a_replays_figures_and_skips_a_night(tmp_path, monkeypatch):
    monkeypatch.setattr("cellgauge.bus.paced._LONGEST_SILENCE_S", 0.1)
    settings, paced = config(tmp_path), []
    batches = trace([*range(30), *range(10**7, 10**7 + 30)])
    with assembled(settings, source := PacedFrames(batches, 200.0)) as daemon:
        daemon.ticker.on_snapshot.append(paced.append)
        while not source.ended:
            daemon.ticker.tick()
    assert_same(paced, replayed(settings, batches))


def test_a_bad_trace_or_speed_is_bad_input(tmp_path):
    (junk := tmp_path / "junk.log").write_text("no frames here\n")
    with pytest.raises(InputError, match=r"junk\.log"):
        run_live(config(tmp_path), TraceReader([junk]))
    with pytest.raises(InputError, match="above 0"):
        run_live(config(tmp_path), [], 0.0)
