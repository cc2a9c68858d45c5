"""One drive in the CSVs that teams write for themselves."""

import math
import random
import struct
from datetime import datetime, timedelta

import cantools
import pytest

from cellgauge.bus.settings import CsvSettings
from cellgauge.bus.traces import TraceReader
from cellgauge.errors import InputError
from tests.bus.dbc_text import HEADER, bo, message, row
from tests.bus.traces.samples import drive, expected, listed, read_text, write
from tests.bus.traces.test_formats import RESAVED, mutated, outcome

DBC = HEADER + bo(0x100, "A", row(*"abcd")) + bo(0x210, "B", row(*"efgh"))
MESSAGES = cantools.database.load_string(DBC, "dbc").messages


def frames(can_ids=(0x100, 0x210, 0x6B2, 0x98FF50E5), step_s=0.005):
    rng = random.Random(1)
    return [
        message(
            can_ids[k % len(can_ids)],
            [3700 + rng.randrange(9) for _ in range(2 if k % 4 == 2 else 4)],
            round(k * step_s, 3),
        )
        for k in range(80)
    ]


def fields(m):
    us, data = round(m.timestamp * 1e6), bytes(m.data)
    return {
        "n": us // 5000 + 1,
        "s": m.timestamp,
        "ms": 7000 + us // 1000,
        "us": 1_700_000_000 + us,  # 28 minutes after a logger's start, and also a Unix time
        "unix_ms": 1_700_000_000_000 + us // 1000,
        "unix_ns": 1_700_000_000 * 10**9 + 1000 * us,
        "comma": f"{m.timestamp:.3f}".replace(".", ","),
        "at": datetime(2024, 1, 31, 23, 59, 59, 900_000) + timedelta(microseconds=us),
        "id": m.arbitration_id,
        "len": len(data),
        "run": data.hex(),
        "spaced": data.hex(" "),
        "columns": data.hex(","),
        "padded": data.ljust(8, b"\0").hex(","),
        "short": ",".join(f"{byte:X}" for byte in data),
        "list": list(data),
        "decimal": ",".join(map(str, data)),
        "number": int.from_bytes(data, "little"),
        "big": int.from_bytes(data),
        "float": struct.unpack_from("<f", data)[0],
    }


def text(header, line, sent):
    return "".join(f"{own}\n" for own in [header, *(line.format(**fields(m)) for m in sent)])


def read(folder, content, messages=MESSAGES, **stated):
    (folder / "trace").write_bytes(content if isinstance(content, bytes) else content.encode())
    reader = TraceReader([folder / "trace"], CsvSettings(**stated), messages)
    found = listed(reader)
    assert not reader.skipped
    return found


LAYOUTS = {
    "time,msg.id,msg.len,data": "{unix_ms},{id:X},{len},{run}",
    "Time (s);CAN ID;Data": "{comma};0x{id:03X};{spaced}",
    "millis,id,dlc,b0,b1,b2,b3,b4,b5,b6,b7": "{ms},{id},{len},{decimal}",
    "timestamp,id,len,data": "{us},{id:X},{len},{short}",
    "timestamp,can_id,data": '{unix_ns},{id},"{list}"',
    "No.\tTime\tID\tDLC\tD0\tD1": "{n}\t{s}\t{id:X}h\t{len}\t{spaced}",
    "\tt\tid\tpayload": "{n}\t{s}\t{id:x}\t{run}",
    "Bus|Frame ID|Data Length|Data Bytes|Time": "can0|{id:08X}|{len}|{spaced}|{at:%H:%M:%S.%f}",
    "stamp,id,length,byte1,byte2,byte3,byte4,byte5,byte6,byte7,byte8": "{ms},{id:X},{len},{padded}",
    "datetime,arbitration_id,data": "{at:%Y-%m-%dT%H:%M:%S.%f}+02:00,{id:#x},{run}",
    "Date,Time,Identifier,Message": "{at:%m/%d/%Y},{at:%I:%M:%S.%f %p},{id:X},{spaced}",
    "time,id,dlc,data": "{s},{id:X},{len},{number:#x}",
    "time_s,id,dlc,data": "{s},{id:X},{len},{number}",
    "time_us,id,len,data": "{us},{id:X},{len},{number:016x}",
    "time,id,size,raw": "{s},{id:X},{len},{big:#x}",
    "": "{s},can0,{id:X},{len},{columns}",
    "Test day 3": "{n},{ms},{id:X},{run}",
    "time id len data": "{ms} {id:X} {len} {spaced}",
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_the_layout_is_worked_out(tmp_path, header):
    content = text(header, LAYOUTS[header], frames())
    if "D1" in header:
        content = content.replace(" ", "\t")
    assert read(tmp_path, content) == expected(frames())


@pytest.mark.parametrize("header", list(LAYOUTS)[:4])
def test_resaved_and_restarted(tmp_path, header):
    first, second = (text(header, LAYOUTS[header], part) for part in (frames()[:9], frames()[9:]))
    for name, change in (RESAVED | {"upper": str.upper}).items():
        assert read(tmp_path, change(f"Logger 2\n{first}{second}")) == expected(frames()), name


def test_a_float_that_repeats_the_bytes_shows_their_order(tmp_path):
    sent = frames()[::2][::2]
    line = "{at:%H:%M:%S.%f} , 0x0x{id:X} , , {number:#018x}, {float:E}"
    content = text("Recv time , ID , flags, data , float[0]", line, sent)
    assert read(tmp_path, content, ()) == expected(sent)


@pytest.mark.parametrize(
    ("line", "sent", "stated"),
    [
        ("{s},{id:X},{run}", frames((0x100, 0x210)), {"id_base": 16}),
        ("{s},{id},{run}", frames((0x100, 0x210)), {"id_base": 10}),
        ("{ms},{id:X},{run}", frames(step_s=0.25), {"time_unit": "ms"}),
        ("{s},{id:X},{number:#018x}", frames()[3::4], {"reverse_bytes": True}),
    ],
)
def test_what_is_ambiguous_is_asked_for(tmp_path, line, sent, stated):
    content = text("time,id,data", line, sent)
    with pytest.raises(InputError, match=rf"\[can.csv\] table: {next(iter(stated))}"):
        read(tmp_path, content, ())
    assert read(tmp_path, content, (), **stated) == expected(sent)
    if "id_base" in stated:
        assert read(tmp_path, content) == expected(sent)  # the DBC settles it


def test_the_dbcs_cycle_time_shows_the_unit(tmp_path):
    cycle = 'BA_DEF_ BO_ "GenMsgCycleTime" INT 0 9999;\nBA_ "GenMsgCycleTime" BO_ 256 1000;\n'
    messages, sent = cantools.database.load_string(DBC + cycle, "dbc").messages, frames(step_s=0.25)
    assert read(tmp_path, text("time,id,data", "{ms},{id:X},{run}", sent), messages) == expected(
        sent
    )


def test_columns_can_be_stated_by_name_or_number(tmp_path):
    content = text("Wann,Was,Wer", "{s},{run},{id:X}", frames())
    assert read(tmp_path, content, time="wann", id=3, data="Was") == expected(frames())
    with pytest.raises(InputError, match=r"can.csv.id is 'Wre'.*Did you mean 'Wer'"):
        read(tmp_path, content, time="wann", id="Wre", data="Was")


def test_a_short_file_is_read_as_the_one_before_it(tmp_path):
    for name, part in (("1", frames()[:76]), ("2", frames()[76:77])):
        (tmp_path / name).write_text(text("time,id,data", "{ms},{id:X},{run}", part))
    assert listed(TraceReader([tmp_path])) == expected(frames()[:77])


def test_one_spoilt_row_does_not_change_the_layout(tmp_path):
    content = text("time_s,id,len,data", "{s},{id:X},{len}.0,{number:#x}", frames())
    (tmp_path / "trace").write_text(content + "1,5,8,card is full\n1,5,8,0x1 2\n")
    reader = TraceReader([tmp_path / "trace"], None, MESSAGES)
    assert (listed(reader), reader.skipped) == (expected(frames()), {"malformed_record": 2})


def test_other_frames_and_a_cut_off_one_are_counted(tmp_path):
    content = text("time_s,id,type,dlc,data", "{s},{id:X},Data,{len},{run}", frames())
    found, reader = read_text(tmp_path, content + "1,5,Remote,2,\n1,0,Error,0,\n1,5,Data,2,AA")
    assert found == expected(frames())
    assert reader.skipped == {"remote_frame": 1, "error_frame": 1, "cut_off_record": 1}


@pytest.mark.parametrize("line", ["1.7E+12,1A,00AA", "1.5,1A,4.404E+15"])
def test_what_a_spreadsheet_rounded_is_refused(tmp_path, line):
    with pytest.raises(InputError, match="a spreadsheet"):
        read_text(tmp_path, f"time_s,id,data\n1.0,1A,00AA\n{line}\n")


@pytest.mark.parametrize("header", ["time,current,cell1,cell2", ""])
def test_a_table_of_readings_is_not_taken_for_frames(tmp_path, header):
    rows = (f"{k / 10},{round(50 * math.sin(k)) + 60},{3700 + k},{3701 + k}\n" for k in range(99))
    with pytest.raises(InputError, match="no line is a CAN frame"):
        read_text(tmp_path, header + "\n" + "".join(rows))


def test_mutated_files_give_frames_or_a_clean_error(tmp_path):
    rng = random.Random(0)
    for header, line in LAYOUTS.items():
        raw = text(header, line, frames()[:12]).encode()
        for _ in range(15):
            outcome(tmp_path, mutated(raw, rng))


def test_gvret_calls_the_length_dlc(tmp_path):
    content = write(tmp_path, "savvycan", drive()).read_text().replace("LEN", "DLC")
    assert read_text(tmp_path, content)[0] == expected(drive())


def test_savvycan_with_tabs_is_not_taken_for_a_trc(tmp_path):
    sent = frames((0x100, 0x210))
    line = "{us},{id:X},0,0,{len},{columns}".replace(",", "\t")
    content = text("Time Stamp,ID,Extended,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8", line, sent)
    assert read_text(tmp_path, content.replace(",", "\t"))[0] == expected(sent)


def test_an_id_that_a_spreadsheet_took_for_a_power_of_ten(tmp_path):
    content = "Time Stamp,ID,Extended,Bus,DLC,D1\n0,2.00E+08,FALSE,0,1,A\n1,0.00E+00,FALSE,0,1,A\n"
    found, reader = read_text(tmp_path, content)
    assert (found, reader.skipped) == ([(0, 0x2E8, b"\x0a")], {"malformed_record": 1})


@pytest.mark.parametrize("time", ["14 Nov 2022 23:35:25.418", '"1,000.250"', "1000.250 s"])
def test_a_time_that_cannot_be_read_is_named(tmp_path, time):
    with pytest.raises(InputError, match="its times, such as '1"):
        read_text(tmp_path, "Timestamp,CAN ID,DLC,Data\n" + f"{time},0x100,2,0A 0B\n" * 20)


def test_a_spreadsheets_error_is_counted_and_a_comment_is_not(tmp_path):
    times = ["#DIV/0!", "#N/A", "# a remark", *(f"{k / 100:.2f}" for k in range(40))]
    path = tmp_path / "drive.csv"
    path.write_text("Time (s),ID,Data\n" + "".join(f"{t},0x100,0A 0B\n" for t in times))
    list(reader := TraceReader([path]))
    assert (reader.frames, reader.skipped) == (40, {"malformed_record": 2})
