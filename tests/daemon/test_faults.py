"""Faults that show in the frames: each is survived, logged once and cleared once."""

import logging
import math
from contextlib import ExitStack

import numpy as np
import pytest

from cellgauge.bus.frames import Frames
from cellgauge.estimate.joint.state import At
from cellgauge.publish import payloads
from cellgauge.publish.prometheus import exposition
from tests.daemon.rig import Script, assembled, config, metric, report


class Bench:
    def __init__(self, ticker, caplog):
        self.ticker, self.clock, self._caplog = ticker, ticker.source.clock, caplog

    def drive(self, seconds, *arguments, **options):
        for _ in range(seconds):
            self.ticker.source.say(*arguments, **options)
            self._tick()
        return self.ticker.status().snapshot

    def park(self, seconds):
        for _ in range(seconds):
            self.ticker.source.add(Frames.from_messages([]))
            self._tick()

    def _tick(self):
        self.clock.steady_s += 1.0
        self.ticker.tick()

    @property
    def active(self):
        status = self.ticker.status()
        text = exposition(self.ticker._decoder.layout, status).decode()
        return [k for k in status.faults if metric(text, "cellgauge_fault_active", kind=k)]

    @property
    def logged(self):
        return [text.split(":")[0] for text in self._caplog.messages if text.startswith("Fault")]


@pytest.fixture
def bench(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cellgauge")
    with ExitStack() as stack:
        yield Bench(stack.enter_context(assembled(config(tmp_path), Script())).ticker, caplog)


def test_a_silent_module(bench):
    bench.drive(20)
    snapshot = bench.drive(10, silent=[3])
    assert bench.active == ["silent_module"]
    voltage_v = payloads.cells(snapshot)["voltage_v"]
    assert [cell for cell, v in enumerate(voltage_v, 1) if v is None] == list(range(25, 37))
    bench.drive(10, silent=[3, 5])
    bench.drive(3, silent=[5])
    assert bench.active == ["silent_module"]
    bench.drive(3)
    assert bench.active == []
    cleared = [f"Fault silent_module has cleared in module {module}." for module in (3, 5)]
    assert bench.logged == ["Fault silent_module"] * 2 + cleared


def test_a_module_that_never_speaks_is_given_time(bench, caplog):
    bench.drive(40, silent=[8])
    assert bench.active == []
    bench.drive(10, silent=[8])
    assert bench.active == ["silent_module"]
    assert "cells of module 8 give no good voltage" in caplog.text


def test_parking_is_no_fault_even_if_boards_wake_late(bench):
    bench.drive(20)
    bench.park(100)
    bench.drive(3, None, silent=[1, 2])
    bench.drive(10)
    assert bench.logged == []


def test_a_tick_that_is_closed_late_is_not_fresh(bench):
    bench.ticker.source.take = lambda: (Frames.from_messages(report()), 30.0)
    bench.ticker.tick()
    assert bench.ticker.status().snapshot
    assert bench.ticker.status().stale


def test_a_lost_current_sensor(bench):
    bench.drive(20, -1.0)
    assert bench.drive(20, None).pack.soc is not None
    assert bench.active == ["current_lost"]
    bench.drive(3, -1.0)
    assert bench.logged == ["Fault current_lost", "Fault current_lost has cleared."]


def test_a_stuck_current_sensor(bench):
    for voltage_v in (3.7, 3.6) * 6:
        bench.drive(2, -1.0, voltage_v)
    assert bench.active == ["current_stuck"]
    bench.drive(3, -1.1, 3.6)
    assert bench.logged == ["Fault current_stuck", "Fault current_stuck has cleared."]


def test_a_filter_gone_non_finite_restarts_alone(bench):
    before = bench.drive(20).cells
    bench.ticker._gauge._estimator._filter.blocks["cells"][0, At.soc, 4] = math.nan
    after = bench.drive(3)
    assert bench.active == ["filter_restart"]
    assert after.counts["filter_restart"] == 1
    assert after.cells.soc == pytest.approx(before.soc, abs=0.01)
    assert np.delete(after.cells.soc - before.soc, 4) == pytest.approx(0, abs=0.001)
    bench.drive(61)
    assert bench.logged == ["Fault filter_restart", "Fault filter_restart has cleared."]


def test_dropped_frames(bench):
    for _ in range(3):
        bench.ticker.source.skipped["dropped_frame"] += 5
        bench.drive(1)
    assert bench.active == ["bus_overrun"]
    assert bench.ticker.status().skipped["dropped_frame"] == 15
    bench.drive(60)
    assert bench.logged == ["Fault bus_overrun", "Fault bus_overrun has cleared."]


@pytest.mark.parametrize("step_s", [-1e6, 1e9])
def test_a_step_of_the_wall_clock(bench, step_s):
    bench.drive(3)
    bench.clock.wall_offset_s += step_s
    assert bench.drive(3).time_s == 6.0
    assert bench.active == ["clock_step"]
    assert not bench.ticker.status().stale
    bench.drive(60)
    assert bench.logged == ["Fault clock_step", "Fault clock_step has cleared."]


def test_a_stall_between_reading_the_two_clocks_is_no_step(bench):
    def stalled():
        del bench.clock.time
        unix_s = bench.clock.time()
        bench.clock.steady_s += 2.0
        return unix_s

    bench.clock.time = stalled
    bench.drive(3)
    assert bench.clock.steady_s == 5.0
    assert bench.logged == []
