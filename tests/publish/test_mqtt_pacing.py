"""What the publisher would send, without a broker."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge.publish.mqtt import MqttPublisher
from cellgauge.publish.mqtt_settings import MqttSettings
from cellgauge.publish.payloads import encode
from cellgauge.snapshot import Status
from tests.publish.figures import PACK, full_snapshot


def sent(snapshots, stale=lambda time_s: False, **settings):
    publisher, messages = MqttPublisher(MqttSettings(**settings), "ev1"), {"pack": [], "cells": []}
    for snapshot in snapshots:
        publisher.add(snapshot)
        publisher.update(Status(snapshot, 0.0, stale(snapshot.time_s)))
        for topic, payload in publisher.due()[1].items():
            messages[topic].append(payload)
    return messages


def at(time_s, **pack):
    return replace(full_snapshot(4, time_s), pack=replace(PACK, **pack))


def test_a_metered_link_sends_what_has_changed_and_else_a_heartbeat():
    snapshots = (at(t, soc=0.5 + 0.003 * (t >= 300) + 0.007 * (t >= 400)) for t in range(1600))
    messages = sent(snapshots, metered=True)
    assert [pack["time_s"] for pack in messages["pack"]] == [0, 400, 1300]
    assert len(messages["cells"]) == 1


@pytest.mark.parametrize("series", [16, 1024])
def test_no_unrest_overspends_the_allowance(series):
    rng, days, base = np.random.default_rng(0), 3, full_snapshot(series)
    states = [replace(base.cells, soc=rng.random(series)) for _ in range(7)]
    snapshots = (
        replace(base, time_s=t, pack=replace(PACK, soc=rng.random()), cells=states[t % 7])
        for t in range(0, days * 86_400, 60)
    )
    messages = sent(snapshots, lambda time_s: time_s % 120 < 60, metered=True)
    size = sum(len(encode(payload)) + 200 for topic in messages.values() for payload in topic)
    assert 25e6 < size * 30 / days < 36e6


def test_parking_saves_up_for_a_drive():
    parked = [at(t) for t in range(0, 36_000, 60)]
    drive = [at(36_000 + t, current_a=-100.0 * (t // 10 % 2)) for t in range(1800)]
    times_s = [pack["time_s"] for pack in sent(parked + drive, metered=True)["pack"]]
    assert sum(time_s >= 36_000 for time_s in times_s) == 180


def test_energy_is_counted_each_way_without_the_sensors_offset():
    def hour(current_a, voltage_v):
        return [at(1, current_a=current_a, voltage_v=voltage_v, current_offset_a=0.5)] * 3600

    snapshots = [*hour(10.5, 400.0), *hour(-4.5, None), *hour(None, 400.0), at(2, current_a=None)]
    last = sent(snapshots)["pack"][-1]
    assert (last["energy_in_wh"], last["energy_out_wh"]) == (4000, 2000)


def test_the_lowest_and_highest_cell_leave_out_a_silent_one():
    cells = {"voltage_v": np.array([3.6, 2.0, 3.5, 3.7]), "stale": np.arange(4) == 1}
    snapshots = [full_snapshot(4, time_s, **cells) for time_s in (1, 2)]
    live, silent = sent(snapshots, lambda time_s: time_s == 2)["pack"]
    names = "lowest_cell", "cell_voltage_min_v", "highest_cell", "cell_voltage_max_v"
    assert [live[name] for name in names] == [3, 3.5, 4, 3.7]
    assert [silent[name] for name in names] == [None] * 4
