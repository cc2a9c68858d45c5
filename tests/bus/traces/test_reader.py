"""Clocks, several files, standard input, and files that yield nothing."""

import gzip
import sys
from pathlib import Path

import pytest

from cellgauge.bus.traces import TraceReader, source
from cellgauge.errors import InputError
from tests.bus.traces.samples import START_S, drive, expected, read, read_text, write

WRAP_S = 2**32 / 1e6


def log(stamps_s, channels=("can0",)):
    return "".join(
        f"({stamp_s:.6f}) {channels[n % len(channels)]} {n % 2048:03X}#00\n"
        for n, stamp_s in enumerate(stamps_s)
    )


def times(frames):
    return [frame[0] / 1e6 for frame in frames]


CLOCKS = {
    "32-bit microseconds": ([WRAP_S - 0.25, 0.5, 1], [0, 0.75, 1.25], {"wrap": 1}),
    "the same, signed": ([2147.4, 2147.5 - WRAP_S], [0, 0.1], {"wrap": 1}),
    "the same, on a date": ([START_S, START_S + 0.5 - WRAP_S], [0, 0.5], {"wrap": 1}),
    "16-bit milliseconds": ([65.5, 0.064], [0, 0.1], {"wrap": 1}),
    "slcan's minute": ([59.9, 0.1], [0, 0.2], {"wrap": 1}),
    "midnight": ([86399, 1], [0, 2], {"wrap": 1}),
    "straggler at a wrap": ([59.9, 0.1, 59.95, 0.2], [0, 0.2, 0.2, 0.3], {"wrap": 1}),
    "restart": ([700, 701, 3, 4], [0, 1, 1, 2], {"step": 1}),
    "set back": ([START_S, START_S - 3600, START_S - 3599], [0, 0, 1], {"step": 1}),
    "set from 1970": ([20, 21, START_S, START_S + 1], [0, 1, 1, 2], {"step": 1}),
    "stray early stamp": ([500, 501, 0, 502, 503], [0, 1, 1, 2, 3], {"step": 1}),
    "stray late stamp": ([500, 501, 90502, 502, 503], [0, 1, 1, 2, 3], {"step": 1}),
    "stamps seconds late": ([7, 10.3, 10.3, 7.5, 8], [0, 0, 0, 0.5, 1], {"step": 1}),
    "switched off": ([5, 6, 90006, 90007], [0, 1, 90001, 90002], {"gap": 1}),
    "slow bus": ([0, 40, 80], [0, 40, 80], {}),
    "jitter": ([1, 1.2, 1.1, 1.3], [0, 0.2, 0.2, 0.3], {"out_of_order": 1}),
    "negative": ([-1.5, -0.5, 0.5], [0, 1, 2], {"negative_start": 1}),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_clock(tmp_path, name):
    stamps_s, steady_s, counts = CLOCKS[name]
    frames, reader = read_text(tmp_path, log(stamps_s))
    assert times(frames) == steady_s
    assert reader.clock_counts == counts
    assert {event.kind for event in reader.clock_events} == set(counts) - {"out_of_order"}


def test_microseconds_survive_a_date(tmp_path):
    text = "(4000000000.000001) can0 001#\n(4000000000.000002) can0 001#\n"
    assert read_text(tmp_path, text)[1].duration_s == 1e-6


def test_start_is_dated_once_the_clock_is_set(tmp_path):
    assert read_text(tmp_path, log([20, 21]))[1].start_unix_s is None
    assert read_text(tmp_path, log([20, 21, START_S]))[1].start_unix_s == START_S - 1


@pytest.mark.parametrize("block_bytes", [100, 2**20])
def test_a_lagging_channel_is_merged(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    stamps_s = [10 + n / 10 - n % 2 * 0.55 for n in range(100)]
    frames, reader = read_text(tmp_path, log(stamps_s, ("can0", "can1")))
    assert [frame[1] for frame in frames] == sorted(range(100), key=stamps_s.__getitem__)
    assert reader.duration_s == pytest.approx(max(stamps_s) - min(stamps_s))
    assert not reader.clock_events


def test_two_adapters_with_clocks_of_their_own(tmp_path):
    stamps_s = [n / 10 + n % 2 * 5000 for n in range(1000)]
    reader = read_text(tmp_path, log(stamps_s, ("can0", "can1")))[1]
    assert reader.duration_s == pytest.approx(99.9, abs=0.11)
    assert reader.clock_counts["step"] == 1


def test_a_stray_stamp_is_seen_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 30)
    assert read_text(tmp_path, log([1, 2, 9000, 3, 4]))[1].duration_s == 3


def test_dated_files_are_put_in_order_whatever_their_format(tmp_path):
    messages = drive()
    parts = write(tmp_path, "blf", messages[30:]), write(tmp_path, "log.gz", messages[:30])
    assert read(*parts)[0] == expected(messages)


def test_files_of_two_buses_are_merged(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 200)
    lines = [f"({START_S + n / 8}) can0 {100 + (n % 3 == 0)}#{n:02X}\n" for n in range(200)]
    for name, can_id, part in (("a", 100, lines[90:]), ("b", 101, lines), ("c", 100, lines[:90])):
        (tmp_path / name).write_text("".join(line for line in part if f" {can_id}#" in line))
    frames, reader = read(tmp_path)
    assert [(time_us, data[0]) for time_us, _, data in frames] == [
        (n * 125_000, n) for n in range(200)
    ]
    assert (reader.clock_counts, reader.progress) == ({}, 1)


def test_two_drives_that_share_a_date_are_not_merged(tmp_path):
    for name, first_s in (("a", START_S), ("b", START_S + 1)):
        (tmp_path / name).write_text(log([first_s, first_s + 5, first_s + 10]))
    assert times(read(tmp_path)[0]) == [0, 5, 10, 10, 15, 20]


def test_a_folder_of_files_that_each_count_from_zero(tmp_path, caplog):
    for number, text in ((2, log([0, 5])), (10, log([0, 7])), (11, "")):
        (tmp_path / f"part{number}.log").write_text(text)
    frames, reader = read(tmp_path)
    assert times(frames) == [0, 5, 5, 12]
    assert reader.skipped == {"unreadable_file": 1}
    assert "part11.log: it is empty" in caplog.text
    assert "steps 1 time(s), first by -5.0 s at 5.0 s" in caplog.text


def test_standard_input(tmp_path, monkeypatch):
    with write(tmp_path, "asc.gz", drive()).open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        frames, reader = read(Path("-"))
    assert (frames, reader.progress) == (expected(drive()), None)


def test_a_malformed_line_is_counted_and_named(tmp_path, caplog):
    frames, reader = read_text(tmp_path, log([1, 2]) + "\r\n(3.0) can0 12#XY\r\n" + log([4]))
    assert (len(frames), reader.frames, reader.skipped) == (3, 3, {"malformed_record": 1})
    assert "line 4: '(3.0) can0 12#XY'" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,voltage\n0,3.7\n", "known format; it begins 'time,voltage'"),
        ("Time Stamp,ID,Extended,LEN,D1\n", "no CAN frames in it"),
        ("Time Stamp,ID,Extended,LEN,D1\n#N/A,1,false,1,0\n", "only 1 malformed.*line 2: '#N/A"),
        ("x" * 3_000_000, "known format"),
        ("  can0  123   [2]  01 02\n", "no time stamps"),
        ("(1.0) can0 20000004#0000000000000000\n", "only 1 error_frame. Check the logger's bit"),
        ("1.0 1 BMS_Cells Rx d 1 00\n", "line 1: it names the message BMS_Cells"),
        ("Time Stamp;ID;Extended;LEN;D1\n1,76706E+15;12;false;1;0\n", "line 2: a spreadsheet"),
        (gzip.compress(b"(1.0) can0 123#00\n", mtime=0)[:12], "compression is damaged"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (b"PK\3\4....", "cannot unzip"),
        (b"LOGG", "header is cut off"),
        (b"SQLite format 3\0" + bytes(100), "cannot read it as SQLite"),
        (b"MDF     4.10    " + bytes(100), "cannot read it as MF4"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_file_without_frames_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path, content)


def test_paths_are_checked_before_anything_is_read(tmp_path):
    with pytest.raises(InputError, match="holds no files"):
        TraceReader([tmp_path])
    path = write(tmp_path, "log", drive())
    with pytest.raises(InputError, match="No such file"):
        TraceReader([path, tmp_path / "missing.log"])
    with pytest.raises(InputError, match="named twice"):
        TraceReader([path, tmp_path])
