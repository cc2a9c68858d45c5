"""The daemon's cost: receiving a saturated bus, running, and starting.

    python -m benchmarks.daemon [--quick]

No CAN interface is needed. Both cellgauge and its peer read real can_frame structs, with the
kernel's time stamps, from a local socket pair that stands in for the CAN socket. The kernel's CAN
code is thus in neither figure. It needs Linux and Mosquitto.
"""

import os
import re
import select
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from benchmarks.table import Row, at_most, show

# The processes under test run this file too, so each role imports only what it needs.

SATURATED_PER_S = 8000
SO_TIMESTAMPNS = 35
IMPORTS = "import numba, can, cantools"
# The daemon does without these, and they would double the peer's time.
AS_ON_A_VEHICLE = "import sys; sys.modules.update(asammdf=None, scipy=None)"


def use_socket_pair() -> None:
    """Make python-can's SocketCAN bus read standard input, a socket, in place of an interface."""
    from can.interfaces.socketcan import socketcan

    class Paired(socket.socket):
        def setsockopt(self, level: int, *option: object) -> None:
            if level == socket.SOL_SOCKET:
                super().setsockopt(level, *option)

    socketcan.create_socket = lambda: Paired(fileno=os.dup(0))
    socketcan.bind_socket = lambda *_: None


def receive_as_peer(config: str) -> None:
    import can
    import cantools

    from benchmarks.replay import DBC

    messages = {message.frame_id: message for message in cantools.database.load_file(DBC).messages}
    count = 0

    def decode(frame: can.Message) -> None:
        nonlocal count
        messages[frame.arbitration_id].decode(frame.data, decode_choices=False)
        count += 1

    with can.Bus("can0", "socketcan") as bus, can.Notifier(bus, [decode]):
        meter(lambda: count)


def receive_as_cellgauge(config: str) -> None:
    from cellgauge.assemble import build_decoder
    from cellgauge.bus.live import Channels, LiveBus
    from cellgauge.config import load_config

    settings = load_config(config)
    decoder = build_decoder(settings)
    bus = LiveBus([Channels(settings.can).receiver("can0", filters=decoder.can_ids)])
    count = 0

    def tick() -> int:
        nonlocal count
        frames, until_s = bus.take()
        decoder.decode(frames, until_s)
        count += frames.size
        return count

    tick()
    meter(tick)


def meter(count) -> None:
    """Count each second until the frames stop, and print how many and the CPU time they took."""
    print("ready", flush=True)
    began_s, before, now = time.process_time(), -1, 0
    while now == 0 or now > before:
        time.sleep(1)
        before, now = now, count()
    print(now, time.process_time() - began_s)


def run_daemon(config: str) -> None:
    """`cellgauge run`, printing when each tick was done, and how long after it was due."""
    from cellgauge.cli.main import main
    from cellgauge.daemon import systemd

    before = None

    # Through the watchdog's call, as importing the ticker here would change the order of a start.
    def timed(message: str) -> None:
        nonlocal before
        done_s, ticker = time.monotonic(), sys._getframe(1).f_locals["self"].ticker
        snapshot = ticker.status().snapshot
        if snapshot is not before and snapshot.pack.soc is not None:
            print(done_s, done_s - ticker.source._first_s - snapshot.time_s, flush=True)
        before = snapshot

    systemd.notify = timed
    sys.argv[1:] = "run", "--config", config
    main()


ROLES = {role.__name__: role for role in (receive_as_peer, receive_as_cellgauge, run_daemon)}


class Subject:
    """A process in one of the roles, and the bus that feeds it."""

    def __init__(self, role, config: Path, frames: list[bytes]) -> None:
        self._bus, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        # Here it is the sender's buffer that holds what a CAN socket's would.
        self._bus.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        self._bus.setblocking(False)
        self._frames, self.sent = frames, 0
        self.began_s = time.monotonic()
        command = [sys.executable, "-m", "benchmarks.daemon", role.__name__, config]
        self.child = subprocess.Popen(command, stdin=theirs, stdout=subprocess.PIPE, text=True)
        self._theirs = theirs

    def feed(self, per_s: float, duration_s: float) -> None:
        """Send evenly, a millisecond's worth at a time. What finds no room is lost."""
        began_s, first = time.monotonic(), self.sent
        while (elapsed_s := time.monotonic() - began_s) < duration_s:
            while self.sent - first < elapsed_s * per_s:
                with suppress(BlockingIOError):
                    self._bus.send(self._frames[self.sent % len(self._frames)])
                self.sent += 1
            time.sleep(max(0.001, 1 / per_s))

    def feed_until_it_speaks(self, per_s: float) -> None:
        while not select.select([self.child.stdout], [], [], 0.002)[0]:
            # A CAN socket holds nothing from before it was opened, so neither may this one.
            if self._theirs.getsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS):
                self.feed(per_s, 0.1)

    def stop(self) -> list[list[float]]:
        self.child.terminate()
        return [[*map(float, line.split())] for line in self.child.communicate()[0].splitlines()]


def receiving(config: Path, frames: list[bytes], duration_s: float) -> list[tuple]:
    cpu_s, lost = {}, {}
    for role in (receive_as_peer, receive_as_cellgauge):
        subject = Subject(role, config, frames)
        subject.child.stdout.readline()
        subject.feed(SATURATED_PER_S, duration_s)
        count, cpu_s[role] = map(float, subject.child.communicate()[0].split())
        lost[role] = subject.sent - count
        share = f"{100 * cpu_s[role] / duration_s:.1f} % of a core, {lost[role]:.0f} lost"
        print(f"{role.__name__}: {share}", file=sys.stderr)
    ratio = cpu_s[receive_as_cellgauge] / cpu_s[receive_as_peer]
    work = f"receiving and decoding {SATURATED_PER_S:,} frames a second"
    return [
        at_most(f"{work}, times the CPU", "Notifier, cantools", ratio, 0.5),
        at_most(f"{work}, frames lost", "", lost[receive_as_cellgauge], 0),
    ]


def starting(config: Path, frames: list[bytes], per_s: float) -> list[tuple]:
    """By the wall clock, with the second of frames that a first estimate needs. Best of three."""
    own_s, peer_s = [], []
    for _ in range(3):
        began_s = time.monotonic()
        subprocess.run([sys.executable, "-c", f"{AS_ON_A_VEHICLE}; {IMPORTS}"], check=True)
        peer_s.append(time.monotonic() - began_s)
        subject = Subject(run_daemon, config, frames)
        subject.feed_until_it_speaks(per_s)
        own_s.append(subject.stop()[0][0] - subject.began_s)
    print(f"start: {min(own_s):.2f} s beside {min(peer_s):.2f} s", file=sys.stderr)
    return [at_most("start to first estimate, times as long", IMPORTS, min(own_s) / min(peer_s), 3)]


def running(config: Path, frames: list[bytes], per_s: float, url: str, ticks: int) -> list[tuple]:
    import numpy as np

    from tests.daemon.rig import get

    def scrape() -> None:
        # A little slower than the ticks, so that scrapes fall at every phase of them.
        while not done.wait(1.013):
            assert "cellgauge_cell_soc_ratio" in get(url)[1]

    subject, done = Subject(run_daemon, config, frames), threading.Event()
    subject.feed_until_it_speaks(per_s)
    process = Path(f"/proc/{subject.child.pid}")
    with ThreadPoolExecutor() as pool:
        scraping, before_s = pool.submit(scrape), cpu_time_s(process)
        subject.feed(per_s, ticks)
        share = (cpu_time_s(process) - before_s) / ticks
        done.set()
        scraping.result()
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1]) * 1024 / 1e6
    late_ms = 1000 * np.array(subject.stop())[1:, 1]
    print(f"ticks are done {np.median(late_ms):.1f} ms after they are due", file=sys.stderr)
    work = "the daemon with MQTT, saved state and scrapes"
    slowest = f"{work}, ms within which 99.9 % of {len(late_ms):,} ticks are done"
    return [
        at_most(f"{work}, % of a core", "one core", 100 * share, 3),
        at_most(slowest, "", np.quantile(late_ms, 0.999), 10),
        at_most(f"{work}, MB resident", "", peak_mb, 220),
    ]


def cpu_time_s(process: Path) -> float:
    user, system = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def rows(quick: bool = False) -> list[Row]:
    """Work, peer, measured, target, and whether it is met."""
    from benchmarks.replay import LAP_S, lap
    from cellgauge.lab.simulate.outputs import messages
    from tests.daemon.rig import can_frame, free_port, write_config
    from tests.daemon.servers import Mosquitto

    frames = [can_frame(message) for message in messages(lap())]
    per_s, port = len(frames) / LAP_S, free_port()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        tables = f'[mqtt]\nport = {broker.port}\n[state]\npath = "state"'
        config = write_config(Path(folder), tables, bus="", port=port)
        url = f"http://127.0.0.1:{port}/metrics"
        return [
            *receiving(config, frames, 5 if quick else 30),
            *running(config, frames, per_s, url, 30 if quick else 1000),
            *starting(config, frames, per_s),
        ]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        exec(AS_ON_A_VEHICLE)
        use_socket_pair()
        ROLES[sys.argv[1]](sys.argv[2])
    else:
        show(rows("--quick" in sys.argv))
