"""slcan on a pseudo-terminal, and socketcand on loopback."""

import os
import select
import socket
import tomllib
from contextlib import ExitStack, closing

import can
import pytest

from cellgauge.bus import receiver as generic
from cellgauge.bus.interface import BusUnavailableError, open_bus
from cellgauge.bus.live import Channels, LiveBus
from cellgauge.bus.settings import CanSettings
from cellgauge.errors import InputError
from cellgauge.setup import listen
from tests.bus.test_live import gather
from tests.daemon.rig import PATIENCE_S, until
from tests.support import ROOT

GARBLED = [
    b"t12G2AABB",  # a wrong character
    b"t1238AABB",  # lost bytes
    b"t1232AABBt1232CCDD",  # a lost line end
    b"2AABB",
    b"t123",
    b"t1232\xff\xfeBB",
    b"tF232AABB",  # no 11-bit identifier
]


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


class Slcan:
    """The adapter's end of the serial line."""

    def __init__(self, stack, **options):
        self.line, port = os.openpty()
        for end in (self.line, port):
            stack.callback(os.close, end)
        self.channel = os.ttyname(port)
        options = {"sleep_after_open": 0} | options
        self.settings = CanSettings(
            dbc="x", interface="slcan", channel=self.channel, bitrate=500_000, options=options
        )
        self._heard = b""

    def commands(self):
        while select.select([self.line], [], [], 0)[0]:
            self._heard += os.read(self.line, 1000)
        return self._heard.decode().split()

    def say(self, *lines):
        os.write(self.line, b"".join(line + b"\r" for line in lines))


def test_garbled_slcan_lines_are_counted_and_the_link_stays_open(stack):
    adapter = Slcan(stack)
    bus = LiveBus(
        [stack.enter_context(closing(Channels(adapter.settings))).receiver(adapter.channel)]
    )
    until(lambda: adapter.commands().count("O") == 2)
    whole = [b"t1232AABB", b"T1ABCDEF01CC1F40", b"b0079" + b"11" * 12]
    adapter.say(b"", b"\az", whole[0], *GARBLED, b"r1238", *whole[1:])
    assert [row[2:] for row in gather(bus, 3)] == [
        (0x123, b"\xaa\xbb"),
        (0x9ABCDEF0, b"\xcc"),
        (7, b"\x11" * 12),
    ]
    assert bus.skipped == {"garbled_frame": len(GARBLED), "remote_frame": 1}
    assert adapter.commands().count("S6") == 1


def test_check_reads_past_a_garbled_line(stack, monkeypatch):
    adapter = Slcan(stack)

    def open_and_feed(*arguments, **options):
        bus = open_bus(*arguments, **options)
        adapter.say(*GARBLED, b"t1232AABB")
        return bus

    monkeypatch.setattr(listen, "open_bus", open_and_feed)
    monkeypatch.setattr(listen, "_BATCH", 1)
    with closing(listen.listen(adapter.settings, PATIENCE_S, fd=False)) as batches:
        assert next(batches).can_id.tolist() == [0x123]


def test_check_names_an_adapter_that_is_unplugged(stack, monkeypatch):
    adapter = Slcan(stack)

    def open_and_unplug(*arguments, **options):
        bus = open_bus(*arguments, **options)
        os.dup2(stack.enter_context(open(os.devnull)).fileno(), adapter.line)  # noqa: PTH123, SIM115
        return bus

    monkeypatch.setattr(listen, "open_bus", open_and_unplug)
    with pytest.raises(BusUnavailableError, match="cannot use"):
        list(listen.listen(adapter.settings, PATIENCE_S, fd=False))


def test_slcan_is_given_the_data_rate(stack):
    adapter = Slcan(stack, data_bitrate=2_000_000)
    with open_bus(adapter.settings, adapter.channel):
        until(lambda: "O" in adapter.commands())
        assert adapter.commands()[:4] == ["C", "S6", "Y2", "O"]


def test_a_data_rate_that_slcan_lacks_is_bad_input(stack):
    adapter = Slcan(stack, data_bitrate=3_000_000)
    with pytest.raises(InputError, match="Give one of 2000000, 5000000"):
        open_bus(adapter.settings, adapter.channel)


def test_the_vehicle_install_can_use_serial_and_usb_adapters():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(need.startswith("pyserial") for need in needs)
    unit = (ROOT / "deploy/systemd/cellgauge.service").read_text().splitlines()
    (families,) = (line for line in unit if line.startswith("RestrictAddressFamilies="))
    assert "AF_NETLINK" in families


def socketcand_at(server):
    options = dict(zip(("host", "port"), server.getsockname(), strict=True))
    return CanSettings(dbc="x", interface="socketcand", options=options)


def test_a_socketcand_server_that_closes_is_connected_to_again(stack, monkeypatch):
    monkeypatch.setattr(generic, "_REOPEN_S", 0.01)
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    server.settimeout(PATIENCE_S)
    receiver = stack.enter_context(closing(Channels(socketcand_at(server)))).receiver("can0")
    bus = LiveBus([receiver])
    for _ in range(2):
        with server.accept()[0] as client:
            client.sendall(b"< hi >")
            assert client.recv(100) == b"< open can0 >"
            client.sendall(b"< ok >")
            assert client.recv(100) == b"< rawmode >"
            # On a busy bus, the first frames come in one piece with the answer.
            client.sendall(b"< ok >< frame 12G 1.0 AA >< frame 123 1.0 AA")
            client.sendall(b"BB >")
            assert gather(bus, 1)[0][2:] == (0x123, b"\xaa\xbb")
            assert not bus.problems()["can_interface"]
            receiver.send([can.Message(arbitration_id=5, is_extended_id=False, data=b"\x11")])
            assert client.recv(100) == b"< send 005 1 11 >"
        assert "closed the connection" in until(lambda: bus.problems()["can_interface"])
    assert bus.skipped["garbled_frame"] == 2
    server.close()


def test_a_socketcand_server_that_refuses_is_named_as_such():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(BusUnavailableError, match="refused"):
            open_bus(socketcand_at(silent), "can0")
