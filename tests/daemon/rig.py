"""What the daemon's tests share: the reference pack's frames, and ways to run the daemon."""

import asyncio
import atexit
import http.client
import json
import os
import re
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import Counter, deque
from contextlib import contextmanager
from unittest.mock import patch
from urllib.parse import urlsplit

import can

from cellgauge.bus.frames import Frames
from tests.support import COMMAND, ROOT, START_S

PATIENCE_S = 120


def until(condition, patience_s=PATIENCE_S):
    """The condition's first true value."""
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.05)
    return value


def free_port():
    """A port for a server that cannot choose its own, or that must come back on the same one."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    # Linux lets a server share a port with a socket that does not listen, and gives it to no other.
    if sys.platform == "linux":
        atexit.register(holder.close)
    else:
        holder.close()
    return port


def write_config(folder, extra="", *, bus='interface = "virtual"', port=0, name="reference"):
    """The reference pack's pack.toml, with other [can] lines and more tables."""
    text = (ROOT / "dbc/pack.toml").read_text()
    text = text.replace('"reference.dbc"', json.dumps(str(ROOT / "dbc/reference.dbc")))
    text = text.replace('interface = "socketcan"\nchannel = "can0"', bus)
    text = text.replace('name = "reference"', f"name = {json.dumps(name)}")
    path = folder / "pack.toml"
    path.write_text(f'{text}\n[metrics]\nlisten = "127.0.0.1:{port}"\n\n{extra}\n')
    return path


def config(folder, extra="", **options):
    from cellgauge.config import load_config

    return load_config(write_config(folder, extra, **options))


def report(time_s=0.0, current_a=0.0, voltage_v=3.7, *, silent=()):
    """One round of the reference pack's messages. Cell n reads (n - 1) / 10 mV above the first."""
    payloads = {}
    if current_a is not None:
        payloads[0x100] = struct.pack("<iI", round(-1000 * current_a), round(96_000 * voltage_v))
    for module in (m for m in range(1, 9) if m not in silent):
        for part in range(3):
            first = round(10_000 * voltage_v) + 12 * (module - 1) + 4 * part
            payloads[0x200 + 16 * module + part] = struct.pack("<4H", *range(first, first + 4))
    return [
        can.Message(time_s + 0.001 * k, can_id, is_extended_id=False, data=data)
        for k, (can_id, data) in enumerate(payloads.items())
    ]


def can_frame(message):
    """The message as SocketCAN's can_frame or canfd_frame."""
    can_id = message.arbitration_id | message.is_extended_id << 31
    can_id |= message.is_remote_frame << 30 | message.is_error_frame << 29
    layout = "=IB3x64s" if message.is_fd else "=IB3x8s"
    return struct.pack(layout, can_id, len(message.data), bytes(message.data))


class Clock:
    """Stands in for the `time` module, and moves only when the test moves it."""

    def __init__(self):
        self.steady_s, self.wall_offset_s = 0.0, 1.7e9

    def monotonic(self):
        return self.steady_s

    def time(self):
        return self.steady_s + self.wall_offset_s


class Script:
    """A frame source that the test feeds, a second at a time and as fast as it likes."""

    speed, ended = 1.0, False

    def __init__(self):
        self.skipped = Counter()
        self.clock = Clock()
        self.time_s = 0.0
        self._seconds = deque()
        self._until_s = 0.0

    def say(self, *arguments, **options):
        """A second in which the pack reports once."""
        self.add(Frames.from_messages(report(self.time_s, *arguments, **options)))

    def fall_silent(self):
        """Let the figures so far go stale."""
        self.clock.steady_s += 4.0

    def add(self, frames, until_s=None):
        self.time_s = until_s or self.time_s + 1.0
        self._seconds.append((frames, self.time_s))

    def take(self):
        if not self._seconds:
            return Frames.from_messages([]), self._until_s
        frames, self._until_s = self._seconds.popleft()
        return frames, self._until_s

    def wait_s(self, tick_s):
        return 0.002 if self._seconds else 0.02

    def problems(self):
        return {}


@contextmanager
def assembled(settings, script=None):
    """The daemon. It keeps a script's clock, so that no stall of the machine reads as silence."""
    from cellgauge.daemon import service  # not above: in QEMU, numba takes long to load

    with (
        patch("cellgauge.daemon.ticker.time", script.clock if script else time),
        service.assembled(settings, script) as daemon,
    ):
        yield daemon


@contextmanager
def on_a_thread(work, stop):
    """Runs a coroutine until `stop` ends it. Yields its loop."""
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(work)
        thread = threading.Thread(target=loop.run_until_complete, args=[task])
        thread.start()
        try:
            yield loop
        finally:
            loop.call_soon_threadsafe(stop)
            thread.join()
    task.result()


@contextmanager
def running(settings, script=None, closing_s=PATIENCE_S):
    """The daemon on a thread of this process. Yields its ticker, never seen in mid-tick."""
    turn = threading.RLock()

    def in_turn(method):
        def call():
            with turn:
                return method()

        return call

    with (
        patch("cellgauge.daemon.supervisor._CLOSING_S", closing_s),
        assembled(settings, script) as daemon,
    ):
        ticker = daemon.ticker
        ticker.tick, ticker.status = in_turn(ticker.tick), in_turn(ticker.status)
        with on_a_thread(daemon.run(), daemon.stop):
            yield ticker


def get(url):
    """The status and text of a page; (None, "") if nothing listens."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request("GET", f"{parts.path}?{parts.query}".rstrip("?"))
        response = connection.getresponse()
        return response.status, response.read().decode()
    except ConnectionError:
        return None, ""
    finally:
        connection.close()


def metric(text, name, **labels):
    """The value of the first series of that name with those labels."""
    for found, value in re.findall(rf"^{name}{{(.*)}} (\S+)$", text, re.MULTILINE):
        if all(f'{key}="{label}"' in found for key, label in labels.items()):
            return float(value)
    return None


class Process:
    """`cellgauge run`, with its log in a file."""

    def __init__(self, path, command=(*COMMAND, "run", "--config"), **environment):
        self._log = path.with_suffix(f".{time.monotonic_ns()}.log")
        with self._log.open("w") as log:
            self.child = subprocess.Popen(
                [*command, path], stderr=log, env=os.environ | environment
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.child.kill()
        self.child.wait()

    @property
    def log(self):
        return self._log.read_text()

    @property
    def url(self):
        def announced():
            assert self.child.poll() is None, self.log
            return re.search(r"See (http://\S+)/\n", self.log)

        return until(announced, START_S)[1]

    def page(self, path):
        """Its text, once it is served."""

        def served():
            status, text = get(self.url + path)
            return status == 200 and text

        return until(served)

    def metric(self, name, **labels):
        return metric(self.page("/metrics"), name, **labels)

    def stop(self):
        self.child.terminate()
        assert self.child.wait(PATIENCE_S) == 0, self.log
        assert "Traceback" not in self.log
