import pytest

from cellgauge.errors import InputError
from tests.table.rig import read


def timed(folder, stamps, header="time", **options):
    rows = "".join(f"{stamp};1;3.7;3.7\n" for stamp in stamps.split("|"))
    table, found = read(folder, f"{header};amps;cell1;cell2\n{rows}", **options)
    return [time_s for time_s, name, _ in found if name == "amps"], table.reader


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", "7|37|67"),
        ("Time (ms)", "7000|37000|67000"),
        ("millis", "7000|37000|67000"),
        ("t_min", "0|0,5|1"),
        ("timestamp", "1735862370|1735862400|1735862430"),
        ("timestamp", "1735862370000|1735862400000|1735862430000"),
        ("timestamp", "1735862370000000000|1735862400000000000|1735862430000000000"),
        ("time", "23:59:30.5|00:00:00.5|00:00:30.5"),
        ("time", "11:59:30 PM|12:00:00 AM|12:00:30 AM"),
        ("time", "59:30.0|00:00.0|00:30.0"),
        ("SECONDS", "86370|0|30"),
        ("when", "2025-01-02T23:59:30Z|2025-01-03T01:00:00+01:00|2025-01-03T00:00:30Z"),
        ("Date/Time", "02/01/2025 23:59:30|03/01/2025|03/01/2025 00:00:30"),
        ("Date/Time", "1/2/25 11:59:30 PM|1/3/25 12:00:00 AM|1/3/25 12:00:30 AM"),
        ("Datum;Zeit", "31.01.2025;23:59:30|01.02.2025;00:00:00|01.02.2025;00:00:30"),
        ("Device Time", "02-Jan-2025 23:59:30.0|03-Jan-2025 00:00:00.0|03-Jan-2025 00:00:30.0"),
        ("time", "Thu Jan 02 10:00:00 GMT+01:00 2025|Thu Jan 02 10:00:30 GMT+01:00 2025|Thu Jan 02 10:01:00 GMT+01:00 2025"),  # noqa: E501
        ("time", "20250102235930|20250103000000|20250103000030"),
        ("time", "2025-01-02_23-59-30|2025-01-03_00-00-00|2025-01-03_00-00-30"),
        ("date", "45659.5|45659.500347222222|45659.500694444444"),
        ("Date/Time;epoch time", "2/1/2025 8:24;1735806240|2/1/2025 8:24;1735806270|2/1/2025 8:25;1735806300"),  # noqa: E501
    ],
)  # fmt: skip
def test_every_spelling_of_a_minute(tmp_path, header, stamps):
    assert timed(tmp_path, stamps, header)[0] == pytest.approx([0, 30, 60], abs=1e-4)


@pytest.mark.parametrize(
    ("stamps", "key", "answer", "last_s"),
    [
        ("01/02/2025 10:00:00|01/03/2025 10:00:00", "dates", "month-first", 86400),
        ("01/02/2025 10:00:00|01/03/2025 10:00:00", "dates", "day-first", 28 * 86400),
        ("0|500|1000", "time_unit", "ms", 1),
        ("12:30|12:31", "time_unit", "min", 60),
    ],
)
def test_what_is_ambiguous_is_asked(tmp_path, stamps, key, answer, last_s):
    with pytest.raises(InputError, match=f"{key} = "):
        timed(tmp_path, stamps)
    assert timed(tmp_path, stamps, table=f'{key} = "{answer}"')[0][-1] == last_s


def test_one_ambiguous_day_is_replayed_without_a_date(tmp_path):
    time_s, reader = timed(tmp_path, "01/02/2025 10:00:00|01/02/2025 10:00:09")
    assert (time_s, reader.start_unix_s) == ([0, 9], None)


@pytest.mark.parametrize(
    ("stamps", "time_s", "counts"),
    [
        ("0|10|9000000|9000010", [0, 10, 9_000_000, 9_000_010], {"gap": 1}),
        ("0|10|9000000|30", [0, 10, 10, 30], {"out_of_order": 1}),
        ("50|60|0|80", [0, 10, 10, 30], {"out_of_order": 1}),
        ("50|60|70|0|10", [0, 10, 20, 30, 40], {"step": 1}),
        ("18:00:00|18:00:10|07:00:10|07:00:20", [0, 10, 46810, 46820], {"wrap": 1}),
    ],
)
def test_the_clock_is_made_steady(tmp_path, stamps, time_s, counts):
    found, reader = timed(tmp_path, stamps)
    assert (found, reader.clock_counts) == (time_s, counts)
