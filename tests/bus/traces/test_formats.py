"""One suite over every format, and then what is peculiar to each."""

import bz2
import gzip
import lzma
import random
import re
import zipfile

import can
import pytest

from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.bus.traces import TraceReader, blf, candump_text, source
from cellgauge.bus.traces.asc import Asc
from cellgauge.bus.traces.candump import CandumpLog
from cellgauge.errors import InputError
from tests.bus.traces.samples import (
    ALL,
    PYTHON_CAN,
    START_S,
    TEXT,
    drive,
    expected,
    listed,
    read,
    read_text,
    write,
)


@pytest.mark.parametrize("kind", ALL)
def test_reads_what_was_written_whatever_the_name(tmp_path, kind):
    frames, reader = read(write(tmp_path, kind, drive()).rename(tmp_path / "misnamed.txt"))
    assert frames == expected(drive())
    assert (reader.frames, reader.progress) == (60, 1)
    assert reader.duration_s == frames[-1][0] / 1e6
    assert not reader.skipped
    assert not reader.clock_events


@pytest.mark.parametrize("kind", ["log", "asc", "csv", "blf", "mf4", "screen", "savvycan"])
def test_can_fd(tmp_path, kind):
    assert read(write(tmp_path, kind, drive(fd=True)))[0] == expected(drive(fd=True))


@pytest.mark.parametrize("kind", PYTHON_CAN)
def test_agrees_with_python_can(tmp_path, kind):
    messages = drive()
    for place, flag in ((9, "is_remote_frame"), (30, "is_error_frame")):
        stamp_s = messages[place].timestamp
        messages.insert(place, can.Message(stamp_s, 5, channel=1, **{flag: True}))
    path = write(tmp_path, kind, messages)
    with can.LogReader(path) as oracle:
        theirs = list(oracle)
    frames, reader = read(path)
    assert frames == expected(theirs)
    assert reader.frames == len(theirs)
    assert reader.skipped["error_frame"] == sum(m.is_error_frame for m in theirs)
    assert reader.skipped["remote_frame"] == sum(m.is_remote_frame for m in theirs)
    if kind != "asc":  # python-can's header bears the time of writing
        assert reader.start_unix_s == pytest.approx(theirs[0].timestamp, abs=1e-5)


@pytest.mark.parametrize("kind", [*TEXT, "blf"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, kind):
    messages = drive(3000 if kind == "blf" else 300)
    path = write(tmp_path, kind, messages)
    monkeypatch.setattr(source, "BLOCK_BYTES", 1501)
    monkeypatch.setattr(blf, "BLOCK_BYTES", 1501)
    assert read(path)[0] == expected(messages)


@pytest.mark.parametrize("kind", ["log", "blf", "mf4", "db"])
@pytest.mark.parametrize("packer", [gzip, bz2, lzma, zipfile])
def test_compressed(tmp_path, kind, packer):
    plain, packed = write(tmp_path, kind, drive()), tmp_path / "packed"
    if packer is zipfile:
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(plain)
    else:
        packed.write_bytes(packer.compress(plain.read_bytes()))
    assert read(packed)[0] == expected(drive())


RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16_unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank_lines": lambda text: text.replace("\n", "\n\n"),
    "no_final_line_end": str.rstrip,
    "trailing_spaces": lambda text: text.replace("\n", "  \n"),
    "quoted_lines": lambda text: "".join(f'"{line}"\n' for line in text.splitlines()),
}


@pytest.mark.parametrize("kind", TEXT)
def test_resaved(tmp_path, kind):
    text = write(tmp_path, kind, drive()).read_text()
    recased = {} if kind == "csv" else {"upper": str.upper, "lower": str.lower}  # not base64
    for name, change in (RESAVED | recased).items():
        frames, reader = read_text(tmp_path, change(text))
        assert (frames, reader.skipped) == (expected(drive()), {}), name


@pytest.mark.parametrize("kind", ["csv", "savvycan"])
@pytest.mark.parametrize("separator", [";", "\t", '","'])
def test_through_a_spreadsheet(tmp_path, kind, separator):
    text = write(tmp_path, kind, drive()).read_text().replace(",", separator)
    if separator == ";":
        text = text.replace(".", ",").replace("true", "WAHR").replace(";000", ";0")
    assert read_text(tmp_path, "Test day\n\n" + text)[0] == expected(drive())


@pytest.mark.parametrize("kind", TEXT)
@pytest.mark.parametrize("zeros", [0, 5000])
def test_last_line_cut_off(tmp_path, kind, zeros):
    last = can.Message(drive()[-1].timestamp, 5, False, data=b"\x9a\xbc" * 4, channel=1)
    text = write(tmp_path, kind, [*drive(), last]).read_text()
    cut = text.upper().rindex("MRYA" if kind == "csv" else "9A") + (4 if kind == "csv" else 2)
    frames, reader = read_text(tmp_path, text[:cut] + "\0" * zeros)
    assert frames == expected(drive())
    assert (reader.frames, reader.skipped) == (60, {"cut_off_record": 1})


@pytest.mark.parametrize(
    ("kind", "reason"), [("log.gz", "damaged_archive"), ("blf", "cut_off_record")]
)
def test_binary_file_cut_off(tmp_path, kind, reason):
    whole = write(tmp_path, kind, drive(500)).read_bytes()
    frames, reader = read_text(tmp_path, whole[: len(whole) // 2])
    assert len(frames) > 150
    assert frames == expected(drive(500))[: len(frames)]
    assert reader.skipped[reason] == 1


def test_blf_goes_on_after_a_damaged_container(tmp_path):
    raw = bytearray(write(tmp_path, "blf", drive(9000)).read_bytes())
    raw[len(raw) // 2 : len(raw) // 2 + 100] = bytes(100)
    frames, reader = read_text(tmp_path, bytes(raw))
    assert frames[-1] == expected(drive(9000))[-1]
    assert set(frames) < set(expected(drive(9000)))
    assert reader.skipped["malformed_record"]


def repeatable(path):
    """The file without its folder and time of writing, so that a seed always mutates it alike."""
    raw = path.read_bytes().replace(bytes(path.parent), b"")
    if path.suffix == ".gz":
        return raw[:4] + bytes(4) + raw[8:]
    return re.sub(rb"\Adate [^\r\n]*", b"date Tue Nov 14 22:13:20.000 2023", raw)


def mutated(raw, rng):
    raw = bytearray(raw)
    for _ in range(rng.choice([1, 3, 20])):
        at, size = rng.randrange(len(raw) + 1), rng.choice([0, 1, 1, 1, 4, 40])
        pieces = [b"", rng.randbytes(size), b"9" * 30, b"\xff" * size, raw[at // 2 :][:size]]
        raw[at : at + size] = rng.choice([*pieces, bytes([rng.choice(b"\n\0 #.,-x0fR")])])
    return bytes(raw[: rng.randrange(len(raw) + 1)] if rng.random() < 0.2 else raw)


def outcome(folder, raw):
    try:
        frames, reader = read_text(folder, raw)
    except InputError as error:
        return str(error)
    assert all(can_id < 0x800 or can_id >> 29 == 4 for _, can_id, _ in frames)
    return frames, reader.skipped


@pytest.mark.parametrize("kind", [*TEXT, "blf", "plain blf", "log.gz", "db"])
def test_mutated_files_give_frames_or_a_clean_error(tmp_path, kind):
    messages = drive(15, fd=kind in ("log", "asc", "plain blf"))
    if kind == "plain blf":
        with can.BLFWriter(path := tmp_path / "plain", compression_level=0) as writer:
            for message in messages:
                writer(message)
    else:
        path = write(tmp_path, kind, messages)
    raw, rng = repeatable(path), random.Random(kind)
    outcomes = [outcome(tmp_path, mutated(raw, rng)) for _ in range(100)]
    assert any(isinstance(result, tuple) for result in outcomes)


@pytest.mark.parametrize(("kind", "line_format"), [("log", CandumpLog), ("asc", Asc)])
def test_scanner_and_parser_agree_on_mutated_files(tmp_path, monkeypatch, kind, line_format):
    raw, rng = repeatable(write(tmp_path, kind, drive(15, fd=True))), random.Random(kind)
    files = [mutated(raw, rng) for _ in range(300)]
    with_scanner = [outcome(tmp_path, file) for file in files]
    monkeypatch.setattr(line_format, "scanner", property(lambda _: None, lambda *_: None))
    for file, result in zip(files, with_scanner, strict=True):
        assert outcome(tmp_path, file) == result


A, B = (0, 0x123, b"\x01\xab"), (250_000, 0x1F4 | EXTENDED, b"\x10")
DIALECTS = {
    "candump -tA": " (2024-05-01 12:00:59.900000)  can0  123   [2]  01 AB\n"
    " (2024-05-01 12:01:00.150000)  can0  000001F4   [1]  10\n",
    "candump -tz -x -a": " (000.000000)  can0  RX - -  123   [2]  01 AB   '..'\n"
    " (000.250000)  can0  TX - -  000001F4  [01]  10   '.'\n",
    "candump -c": " (1.00)  \x1b[31mcan0\x1b[0m  123   [2]  01 AB\n"
    " (1.25)  \x1b[32mcan1\x1b[0m  000001F4   [1]  10\n",
    "savvycan through pandas": ",Time Stamp,ID,Extended,LEN,D1,D2\n0,7.0,123,False,2,1,AB\n"
    "1,250007.0,1F4,True,1,10,\n",
    "nanoseconds": "(5.000000001) can0 123#01AB\n(5.250000999) can0 000001F4#10 T\n",
    "asc in decimal": "base dec  timestamps absolute\n1.0 1 291 Rx d 2 1 171\n"
    "1.25 1 500x Rx d 1 16\n",
    "asc with deltas": "base hex  timestamps relative\n1.0 1 123 Rx d 2 01 AB\n"
    "0.2 1 Statistic: D 0 R 0\n0.05 1 1F4x Rx d 1 10\n",
    "asc with names": "1.0 1 Cells_1 Rx d 2 01 AB Length = 1 BitCount = 2 ID = 291\n"
    "1.1 1 123 TxRq d 2 01 AB\n1.25 1 Shunt Rx d 1 10 Length = 1 BitCount = 2 ID = 500x\n",
    "trc 1.0": ";####\n 1) 100 0123 2 01 AB\n 2) 200 FFFFFFFF 4 00 00 00 08 -- BUSHEAVY\n"
    " 3) 350 000001F4 1 10\n",
    "trc 1.1 without its header": " 7) 100.0 Rx 0123 2 01 AB\n 8) 350.0 Rx 000001F4 1 10\n",
    "trc 2.1 without its header": "7 100.000 DT 1 0123 Rx - 2 01 AB\n"
    "8 350.000 DT 1 000001F4 Rx - 1 10\n",
    "crtd without padding": "1.0 R11 123 1 ab\n1.25 R29 1f4 10\n",
    "canking in decimal": " 0  291    2   1 171   1.00 R\n 0  500 X  1  16   1.25 R\n",
    "trc 1.2": ";$FILEVERSION=1.2\n 1) 100.000 1 Rx 0123 2 01 AB\n 2) 350.000 1 Rx 000001F4 1 10\n",
    "trc 2.0": ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n 1 100.000 DT 0123 Rx 2 01 AB\n"
    " 2 200.000 ST Rx 00 00 00 08\n 3 350.000 FD 000001F4 Rx 1 10\n",
    "busmaster in decimal, with deltas": "***DEC***\n***RELATIVE MODE***\n"
    "00:00:07:0000 Rx 1 291 s 2 001 171\n00:00:00:2500 Rx 1 500 x 1 016\n",
    "savvycan's busmaster": "***HEX***\n1:2:3:2 Rx 0 00000123 s 2 01 AB \n"
    "1:2:3:252 Rx 0 000001F4 x 1 10 \n",
}


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(tmp_path, name):
    frames, reader = read_text(tmp_path, DIALECTS[name])
    assert (frames, reader.skipped) == ([A, B], {})


def test_a_csv_is_not_taken_for_a_clx000s_by_its_columns_alone(tmp_path):
    with pytest.raises(InputError, match="known format"):
        read_text(tmp_path, "Timestamp,Type,ID,Data\n123456.789,0,123,01AB\n")


def test_half_a_byte_ends_no_padded_crtd_frame(tmp_path):
    frames, reader = read_text(tmp_path, "1.0 R11 123 01 AB\n1.1 R11 123 01 A")
    assert (frames, reader.skipped) == ([A], {"cut_off_record": 1})


def test_candump_with_deltas(tmp_path):
    deltas_ms = 0, 5, 1, 9, 2, 7
    text = "".join(f" ({ms / 1000:010.6f})  can0  123   [1]  01\n" for ms in deltas_ms)
    assert read_text(tmp_path, text)[1].duration_s == sum(deltas_ms) / 1000


def test_bus_off_is_not_data(tmp_path):
    text = "(1.0) can0 123#01AB\n(1.1) can0 20000040#0000000000000000\n(1.2) can0 123#R2\n"
    frames, reader = read_text(tmp_path, text)
    assert (frames, reader.frames) == ([A], 3)
    assert reader.skipped == {"error_frame": 1, "remote_frame": 1}


def test_short_last_line_is_whole_if_its_id_is_always_short(tmp_path):
    assert read_text(tmp_path, "(1.0) can0 123#01AB\n(1.0) can0 123#01AB")[0] == [A, A]


@pytest.mark.parametrize("fd", [False, True])
def test_python_can_reads_our_candump_text(tmp_path, fd):
    frames = Frames.from_messages(drive(fd=fd))
    path = tmp_path / "ours.log"
    path.write_bytes(candump_text(frames._replace(time_s=frames.time_s - START_S), START_S))
    with can.LogReader(path) as oracle:
        theirs = list(oracle)
    assert all(a.equals(b, 1e-6) for a, b in zip(theirs, drive(fd=fd), strict=True))
    assert listed(TraceReader([path])) == expected(theirs)
    assert candump_text(Frames.from_messages([])) == b""
