"""One made-up drive in every format: by python-can's writers where it has one."""

import random
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

import can
import numpy as np

from cellgauge.bus.frames import EXTENDED
from cellgauge.bus.traces import TraceReader

START_S = 1_700_000_000


def drive(count=60, seed=1, fd=False):
    """Data frames of every length and both sizes of id, on whole milliseconds, over minutes."""
    rng = random.Random(seed)
    lengths = [*range(9), 12, 20, 64] if fd else range(9)
    messages, time_ms = [], 0
    for number in range(count):
        extended, length = rng.random() < 0.4, rng.choice(lengths) if number < count - 1 else 8
        message = can.Message(
            timestamp=START_S + time_ms / 1000,
            arbitration_id=rng.randrange(2**29 if extended else 2**11),
            is_extended_id=extended,
            is_fd=length > 8,
            data=rng.randbytes(length),
            channel=rng.choice([1, 2]),
        )
        messages.append(message)
        time_ms += rng.choice([0, 1, 17, 250, 9000])
    return messages


def _id(m):
    return f"{m.arbitration_id:08X}" if m.is_extended_id else f"{m.arbitration_id:03X}"


def _hex(m, gap=" "):
    return m.data.hex(gap).upper()


def _ms(m):
    return round((m.timestamp - START_S) * 1000)


def _screen(m):
    return f" ({m.timestamp:.6f})  can0  {_id(m):>8}   [{len(m.data)}]  {_hex(m)}"


def _emulator(m):
    return f"({_ms(m) / 1000:.3f}) RX0 {_id(m)} [{len(m.data)}] {_hex(m)}"


def _savvycan(m):
    extended = str(m.is_extended_id).lower()
    return f"{_ms(m) * 1000},{m.arbitration_id:08X},{extended},Rx,0,{len(m.data)},{_hex(m, ',')},"


def _busmaster(m):
    seconds, ms = divmod((_ms(m) + 86_380_000) % 86_400_000, 1000)  # through midnight
    time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{ms:03}0"
    return f"{time} Rx 1 0x{_id(m)} {'x' if m.is_extended_id else 's'} {len(m.data)} {_hex(m)}"


def _crtd(m):
    return f"{m.timestamp:.6f} 1R{29 if m.is_extended_id else 11} {_id(m)} {_hex(m)}"


def _canhacker(m):
    time = f"{_ms(m) // 1000 % 60:02},{_ms(m) % 1000:03}000"
    return f"{time}\t1\t{4 + m.is_extended_id:08X}\t{_id(m)}\t{len(m.data)}\t{_hex(m):23}\t00000000"


def _old_canhacker(m):
    return f"{_ms(m) % 60_000 / 1000:06.3f} {_id(m)} {len(m.data)} {_hex(m)}"


def _canking(m):
    flag = "X" if m.is_extended_id else ""
    frame = f"{m.arbitration_id:08X} {flag:7} {len(m.data)}  {_hex(m).replace(' ', '  '):32}"
    return f" 0    {frame} {_ms(m) / 1000:12.6f} R"


def _canedge(m):
    size = len(m.data)
    return f"{m.timestamp:.6f};1;{_id(m)};{m.is_extended_id:d};{size};{size};0;0;0;{m.data.hex()}"


def _clx000(m):
    time = datetime(2024, 1, 31, 23, 59, 40) + timedelta(milliseconds=_ms(m))
    stamp = f"{time:%dT%H%M%S%f}"[:-3]
    return f"{stamp};{m.is_extended_id:d};{m.arbitration_id:x};{m.data.hex()}"


_BY_HAND = {
    "canking": ("Chn Identifier Flg   DLC  D0...1...2...3...4...5...6..D7  Time  Dir\n", _canking),
    "canedge": (
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;DataBytes\n",
        _canedge,
    ),
    "clx000": ("# Logger type: CL2000\n# Time format: 4\nTimestamp;Type;ID;Data\n", _clx000),
    "screen": ("", _screen),
    "emulator": ("=~=~= PuTTY log 2025.01.01 =~=~=\n", _emulator),
    "savvycan": ("Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n", _savvycan),
    "busmaster": ("***BUSMASTER Ver 3.2.2***\n***HEX***\n***SYSTEM MODE***\n", _busmaster),
    "crtd": ("1700000000.0 CXX OVMS CRTD\n", _crtd),
    "canhacker": ("@ TEXT @ 3 @ 64 @ 0 @ 60 @ 0 @ 00:00:00.000 @\n", _canhacker),
    "old_canhacker": ("Time   ID     DLC Data                    Comment\n", _old_canhacker),
}
PYTHON_CAN = ["log", "asc", "trc", "csv", "blf", "mf4", "db"]
TEXT = [*PYTHON_CAN[:4], *_BY_HAND]
ALL = [*PYTHON_CAN, *_BY_HAND]


def write(folder, kind, messages):
    path = folder / f"trace.{kind}"
    if kind in _BY_HAND:
        header, line = _BY_HAND[kind]
        path.write_text(header + "".join(line(m) + "\n" for m in messages))
    elif kind == "db":  # python-can's writer would keep a thread and the test waiting
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("CREATE TABLE messages (ts, id, extended, remote, error, dlc, data)")
            flags = "is_extended_id", "is_remote_frame", "is_error_frame", "dlc", "data"
            rows = [
                (m.timestamp, m.arbitration_id, *(getattr(m, f) for f in flags)) for m in messages
            ]
            db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    else:
        with can.Logger(path) as logger:
            for message in messages:
                logger.on_message_received(message)
    return path


def listed(batches):
    """(microseconds, id, data) for each frame, after checking what `Frames` promises."""
    frames = []
    for batch in batches:
        assert batch.data.shape == (batch.size, 64 if batch.length.max() > 8 else 8)
        assert batch.channel.max() < len(batch.channels)
        assert not batch.data[np.arange(batch.data.shape[1]) >= batch.length[:, None]].any()
        for time_s, _, can_id, length, data in zip(*batch[:5], strict=True):
            frames.append((round(time_s * 1e6), int(can_id), data[:length].tobytes()))
    times = [frame[0] for frame in frames]
    assert times == sorted(times)
    assert times[0] == 0
    return frames


def read(*paths):
    reader = TraceReader(paths)
    return listed(reader), reader


def read_text(folder, text):
    path = folder / "trace"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(path)


def expected(messages):
    """The same list from python-can's messages."""
    kept = [m for m in messages if not (m.is_error_frame or m.is_remote_frame)]
    return [
        (
            round((m.timestamp - kept[0].timestamp) * 1e6),
            m.arbitration_id | EXTENDED * (m.is_extended_id or m.arbitration_id > 0x7FF),
            bytes(m.data),
        )
        for m in kept
    ]
