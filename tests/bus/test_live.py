"""The live bus. SocketCAN's reader gets real can_frame structs over local datagram sockets."""

import socket
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import can
import numpy as np
import pytest

from cellgauge.bus import receiver as generic
from cellgauge.bus import socketcan
from cellgauge.bus.frames import Frames
from cellgauge.bus.interface import BusUnavailableError
from cellgauge.bus.live import Channels, LiveBus
from cellgauge.bus.settings import CanSettings
from cellgauge.errors import InputError
from tests.daemon.rig import can_frame, until

linux = pytest.mark.skipif(sys.platform != "linux", reason="SocketCAN is Linux's")
MIXED = [
    can.Message(arbitration_id=0x1ABCDEF0, data=range(64), is_fd=True),
    can.Message(arbitration_id=0x123, is_extended_id=False, data=b"\1\2\3"),
    can.Message(arbitration_id=0x123, is_extended_id=False, is_remote_frame=True),
    can.Message(arbitration_id=0x4, is_extended_id=False, is_error_frame=True, data=bytes(8)),
    can.Message(arbitration_id=0x123, data=b""),
]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def started(stack, receiver):
    receiver.problem = "not open yet"
    receiver.start()
    stack.enter_context(closing(receiver))
    until(lambda: receiver.problem is None)
    bus = LiveBus([receiver])
    bus.take()
    return bus


def on_socket(stack, name="can0"):
    """A bus, the socket that it reads, and a function that sends it a message."""
    ours, theirs = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in "ab")
    ours.bind(("127.0.0.1", 0))
    theirs.connect(ours.getsockname())
    opened = SimpleNamespace(socket=ours, shutdown=lambda: None)
    bus = started(stack, socketcan.SocketReceiver(name, lambda: opened))
    return bus, ours, lambda message: theirs.send(can_frame(message))


def on_virtual(stack, name="can0"):
    sender = stack.enter_context(can.Bus(name, "virtual", ignore_config=True))
    bus = started(stack, generic.Receiver(name, lambda: can.Bus(name, "virtual")))
    return bus, None, sender.send


either = pytest.mark.parametrize("connect", [pytest.param(on_socket, marks=linux), on_virtual])


def gather(bus, count):
    """Each frame's time, channel, identifier and data."""
    rows = []

    def enough():
        frames, until_s = bus.take()
        assert (frames.time_s <= until_s).all()
        for time_s, channel, can_id, length, data in zip(*frames[:5], strict=True):
            assert not data[length:].any()
            rows.append((time_s, frames.channels[channel], can_id, bytes(data[:length])))
        return len(rows) + bus.skipped["dropped_frame"] >= count

    until(enough)
    return rows


@either
def test_frames_of_every_kind_arrive_as_sent(stack, connect):
    bus, _, send = connect(stack)
    for batch in (MIXED, MIXED[::-1]):  # the second lands on what the first left behind
        for message in batch:
            send(message)
        sent = Frames.from_messages(batch)
        wanted = [(i, bytes(data[:n])) for i, n, data in zip(*sent[2:5], strict=True)]
        assert [row[2:] for row in gather(bus, 3)] == wanted
    assert bus.skipped == {"remote_frame": 2, "error_frame": 2}


@either
@pytest.mark.parametrize("step_s", [-3600, 86_400])
def test_time_starts_at_the_first_frame_and_ignores_the_wall_clock(
    stack, connect, step_s, monkeypatch
):
    began_s, wall = time.monotonic(), time.time
    bus, _, send = connect(stack)
    send(MIXED[1])
    assert gather(bus, 1)[0][0] == 0.0
    _, promised_s = bus.take()
    monkeypatch.setattr(time, "time", lambda: wall() + step_s)  # the kernel's stamps stay behind
    send(MIXED[1])
    time_s = gather(bus, 1)[0][0]
    assert promised_s <= time_s <= time.monotonic() - began_s
    assert time_s == np.rint(time_s * 1e6) / 1e6


@linux
def test_channels_are_merged_in_order_of_arrival(stack):
    (a, _, to_a), (b, _, to_b) = on_socket(stack, "a"), on_socket(stack, "b")
    bus = LiveBus([*a._receivers, *b._receivers])
    to_b(MIXED[1])
    to_a(MIXED[0])
    rows = gather(bus, 2)
    assert {(row[1], len(row[3])) for row in rows} == {("b", 3), ("a", 64)}
    assert rows[0][0] <= rows[1][0]


@either
def test_a_full_backlog_drops_the_oldest_and_counts_them(stack, connect, monkeypatch):
    monkeypatch.setattr(generic, "BACKLOG_FRAMES", 100)
    monkeypatch.setattr(socketcan, "BACKLOG_FRAMES", 100)
    monkeypatch.setattr(socketcan, "_SLOTS", 10)
    bus, _, send = connect(stack)
    for number in range(200):
        send(can.Message(arbitration_id=number, is_extended_id=False))
    until(lambda: bus._receivers[0]._skipped["dropped_frame"] >= 100)
    kept = [row[2] for row in gather(bus, 200)]
    assert kept == list(range(bus.skipped["dropped_frame"], 200))


@linux
def test_what_the_kernel_drops_is_counted(stack):
    bus, ours, send = on_socket(stack)
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    for _ in range(1000):
        send(MIXED[1])
    received = len(gather(bus, 1000))
    assert 0 < received == 1000 - bus.skipped["dropped_frame"] < 1000


@linux
@pytest.mark.parametrize("sign_of_life", [0x100, None])
def test_bus_off_lasts_until_a_restart_or_a_frame(stack, sign_of_life):
    def error(can_id):
        return can.Message(arbitration_id=can_id, is_extended_id=False, is_error_frame=True)

    bus, _, send = on_socket(stack)
    for message in (MIXED[1], error(0x40), error(0x4)):
        send(message)
    until(lambda: bus.take() and bus.skipped["error_frame"] == 2)
    assert "can0 is off the bus" in bus.problems()["bus_off"]
    send(error(sign_of_life) if sign_of_life else MIXED[1])
    until(lambda: bus.take() and not bus.problems()["bus_off"])


@linux
def test_a_controller_that_was_off_before_we_came_is_noticed(stack, monkeypatch):
    flags = 0x1  # up, but not running
    monkeypatch.setattr(socketcan, "_interface_flags", lambda _: flags)
    bus, _, _ = on_socket(stack)
    assert "can0 is off the bus" in bus.problems()["bus_off"]
    flags = 0x41
    until(lambda: not bus.problems()["bus_off"])


@linux
def test_a_controller_that_keeps_being_restarted_is_noticed(stack, monkeypatch):
    bus, _, send = on_socket(stack)
    for can_id in (0x40, 0x100) * 3:
        send(can.Message(arbitration_id=can_id, is_extended_id=False, is_error_frame=True))
    until(lambda: bus.take() and bus.skipped["error_frame"] == 6)
    assert "keeps going off the bus" in bus.problems()["bus_off"]
    monkeypatch.setattr(socketcan, "_REPEATS_WITHIN_S", 0.0)
    assert not bus.problems()["bus_off"]


def test_an_adapter_that_is_absent_or_fails_is_opened_again(stack, monkeypatch):
    monkeypatch.setattr(generic, "_REOPEN_S", 0.01)
    plugged_in, opened = False, []

    def open_bus():
        if not plugged_in:
            raise BusUnavailableError("no such device.")
        opened.append(can.Bus("adapter", "virtual"))
        return opened[-1]

    receiver = stack.enter_context(closing(generic.Receiver("adapter", open_bus)))
    receiver.start()
    bus, sender = LiveBus([receiver]), stack.enter_context(can.Bus("adapter", "virtual"))
    for _ in range(2):
        until(lambda: "no such device" in (bus.problems()["can_interface"] or ""))
        with pytest.raises(OSError, match="not open"):
            receiver.send(MIXED)
        plugged_in = True
        until(lambda: not bus.problems()["can_interface"])
        sender.send(MIXED[1])
        assert len(gather(bus, 1)) == 1
        plugged_in = False
        opened[-1].shutdown()


def test_an_unknown_interface_is_bad_input(stack):
    settings = CanSettings(dbc="any.dbc", interface="socketcam")
    bus = LiveBus([stack.enter_context(closing(Channels(settings))).receiver("x")])
    with pytest.raises(InputError, match="Did you mean 'socketcan'"):
        until(lambda: not bus.take())
