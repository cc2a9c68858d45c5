"""The daemon on a real vcan0 and a real disk that fills. test_vcan.py gives it a place to run."""

import json
import math
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import can

from cellgauge.bus.socketcan import SocketReceiver
from tests.bus.diagnostics.bms import ASK, CELLS_V, CONFIG, simulated_bms
from tests.daemon.rig import Process, get, report, until, write_config

TABLES = '[state]\npath = "disk/state"\nevery_s = 1\n[can_output]'
ROUNDS = 10


def run(line):
    return subprocess.run(line.split(), check=True, stdout=subprocess.PIPE, text=True).stdout


def write_trace(path):
    messages = [message for k in range(ROUNDS) for message in report(0.2 * k, -2.5, 3.7)]
    lines = (
        f"({1e9 + m.timestamp:.6f}) can0 {m.arbitration_id:X}#{m.data.hex()}\n" for m in messages
    )
    path.write_text("".join(lines))


def expect(daemon, kind, active):
    until(lambda: daemon.metric("cellgauge_fault_active", kind=kind) == active)


def events(daemon, kind):
    return daemon.metric("cellgauge_events_total", kind=kind)


def carries_on(daemon):
    ticks = events(daemon, "tick")
    until(lambda: events(daemon, "tick") > ticks + 1 and get(f"{daemon.url}/readyz")[0] == 200)


@contextmanager
def sending(line):
    with subprocess.Popen(line.split()) as sender:
        try:
            yield
        finally:
            sender.terminate()


def playing(trace):
    return sending(f"canplayer -l i -I {trace} vcan0=can0")


def absent_at_boot(daemon, trace):
    expect(daemon, "can_interface", 1)
    assert daemon.log.count("No such device") == 1
    assert get(f"{daemon.url}/healthz")[0] == 200
    run("ip link add vcan0 type vcan")
    run("ip link set vcan0 up")
    expect(daemon, "can_interface", 0)


def played(daemon, trace):
    run("cansend vcan0 7AB#00")  # which the kernel's filter keeps away
    run(f"canplayer -I {trace} vcan0=can0")
    until(lambda: events(daemon, "frame") >= 25 * ROUNDS)
    assert events(daemon, "frame") == 25 * ROUNDS
    with playing(trace):
        voltage_v = until(lambda: daemon.metric("cellgauge_cell_voltage_volts", cell=96))
        assert math.isclose(voltage_v, 3.7095)
        assert 0.4 < until(lambda: daemon.metric("cellgauge_pack_soc_ratio")) < 0.7


def transmits(daemon, trace):
    assert run("candump -n 1 vcan0").strip()
    assert events(daemon, "frame_sent")


def down_and_up(daemon, trace):
    run("ip link set vcan0 down")
    expect(daemon, "can_interface", 1)
    until(lambda: get(f"{daemon.url}/readyz")[0] == 503)
    until(lambda: daemon.metric("cellgauge_pack_soc_ratio") is None)
    run("ip link set vcan0 up")
    expect(daemon, "can_interface", 0)
    assert daemon.log.count("Fault can_interface:") == 2
    assert daemon.log.count("Fault can_interface has cleared") == 2
    with playing(trace):
        carries_on(daemon)


def bus_off(daemon, trace):
    run("cansend vcan0 20000040#0000000000000000")
    expect(daemon, "bus_off", 1)
    run("cansend vcan0 20000100#0000000000000000")
    expect(daemon, "bus_off", 0)
    # Up but not running, as a controller is that went off the bus before anyone listened.
    run("ip link set vcan0 state dormant")
    expect(daemon, "bus_off", 1)
    run("ip link set vcan0 state up")
    expect(daemon, "bus_off", 0)


def overrun(daemon, trace):
    sent, before = 20_000, events(daemon, "frame")
    daemon.child.send_signal(signal.SIGSTOP)
    run(f"cangen vcan0 -g 0 -I 100 -L 8 -D 0000000000000000 -n {sent}")
    daemon.child.send_signal(signal.SIGCONT)
    expect(daemon, "bus_overrun", 1)
    dropped = daemon.metric("cellgauge_skipped_total", reason="dropped_frame")
    assert events(daemon, "frame") - before + dropped == sent


def disk_full_and_read_only(daemon, trace):
    disk = trace.with_name("disk")

    def full():  # again and again, since a save that is under way frees room
        with suppress(OSError), (disk / "ballast").open("ab") as ballast:
            ballast.write(bytes(2**20))
        return daemon.metric("cellgauge_fault_active", kind="state")

    with playing(trace):
        until(full)
        assert "No space left" in daemon.log
        (disk / "ballast").unlink()
        expect(daemon, "state", 0)
        until(lambda: subprocess.run(["mount", "-o", "remount,ro", disk]).returncode == 0)
        expect(daemon, "state", 1)
        carries_on(daemon)
        run(f"mount -o remount,rw {disk}")
        expect(daemon, "state", 0)


def clock_steps(daemon, trace):
    # Not canplayer, which would wait for the wall clock to come round again.
    with sending("cangen vcan0 -g 100 -I 100 -L 8 -D 0000000000000000"):
        for count, step_s in enumerate((86_400, -2 * 86_400), 1):
            time.clock_settime(time.CLOCK_REALTIME, time.time() + step_s)
            until(lambda count=count: events(daemon, "clock_step") == count)
            carries_on(daemon)
            assert json.loads(daemon.page("/page/now"))["pack"]["time_s"] < 3600


STEPS = (absent_at_boot, played, transmits, down_and_up, bus_off, overrun, disk_full_and_read_only)


def down_is_noticed_though_a_send_hears_of_it_first():
    run("ip link add vcan1 up type vcan")
    receiver = SocketReceiver("vcan1", lambda: can.Bus("vcan1", "socketcan", ignore_config=True))
    receiver.problem = "not open yet"
    receiver.start()
    with closing(receiver):
        until(lambda: receiver.problem is None)
        with receiver._lock, suppress(OSError):  # which keeps the reader waiting
            run("ip link set vcan1 down")
            receiver.send(report())
        assert "Network is down" in until(lambda: receiver.problem)


def through_mishaps(bms, daemon):
    def reads_every_cell():
        answered = events(daemon, "poll_answered")
        until(lambda: events(daemon, "poll_answered") > answered + 5)
        for cell in (1, 33, 65, 98):
            read_v = until(lambda n=cell: daemon.metric("cellgauge_cell_voltage_volts", cell=n))
            assert math.isclose(read_v, CELLS_V[cell - 1])
        assert until(lambda: daemon.metric("cellgauge_pack_current_amperes")) == -12.5

    reads_every_cell()
    bms.frames_to_lose = 2
    until(lambda: (daemon.metric("cellgauge_skipped_total", reason="broken_answer") or 0) >= 2)
    assert events(daemon, "poll_lost")
    bms.awake = False
    until(lambda: get(f"{daemon.url}/readyz")[0] == 503)
    heard = bms.heard[ASK]
    until(lambda: "to let the vehicle sleep" in daemon.log)
    expect(daemon, "poll", 0)
    assert bms.heard == {ASK: heard}
    bms.awake = True
    reads_every_cell()
    bms.refusing = True
    expect(daemon, "poll", 1)
    assert "the BMS refuses (conditions not correct)" in daemon.log
    bms.refusing = False
    expect(daemon, "poll", 0)


def polls(folder):
    run("ip link add vcan2 up type vcan")
    (path := folder / "kona.toml").write_text(f'{CONFIG}channel = "vcan2"\n[poll]\n')
    with simulated_bms("vcan2", "socketcan") as bms, Process(path) as daemon:
        try:
            through_mishaps(bms, daemon)
            daemon.stop()
        finally:
            print(daemon.log)
    print("passed polls", flush=True)


def main():
    folder = Path(tempfile.mkdtemp())
    run("ip link set lo up")
    down_is_noticed_though_a_send_hears_of_it_first()
    (folder / "disk").mkdir()
    run(f"mount -t tmpfs -o size=1m none {folder / 'disk'}")
    write_trace(trace := folder / "pack.log")
    with Process(write_config(folder, TABLES, bus='channel = "vcan0"')) as daemon:
        try:
            for step in STEPS + (clock_steps,) * ("--own-clock" in sys.argv):
                step(daemon, trace)
                print(f"passed {step.__name__}", flush=True)
            daemon.stop()
        finally:
            print(daemon.log)
    polls(folder)
    print("passed all")
