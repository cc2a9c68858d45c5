import gzip
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from cellgauge.bus.traces import source
from cellgauge.errors import InputError
from cellgauge.table.reader import TableReader
from cellgauge.table.settings import TableSettings
from tests.table.rig import SIGNALS, read, readings

PLAIN = "time,cell1,cell2,amps\n5,3.712,3.7,-1.25\n15,3.711,,20\n25,3.71,3.699,0\n"
PLAIN_READINGS = [
    *[(0, "amps", -1.25), (0, "cell1", 3.712), (0, "cell2", 3.7)],
    *[(10, "amps", 20), (10, "cell1", 3.711)],
    *[(20, "amps", 0), (20, "cell1", 3.71), (20, "cell2", 3.699)],
]
LINES = PLAIN.splitlines()
LONG = "time,signal,value\n" + "".join(
    f"{time_s},{name},{value}\n"
    for time_s, name, value in sorted(PLAIN_READINGS, key=lambda r: r[0])
)


def values(found):
    return [(time_s, value) for time_s, _, value in found]


SAVED = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "no last line end": PLAIN.rstrip(),
    "Windows": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "decimal commas": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "quoted": "".join('"' + line.replace(",", '";"') + '";\r\n' for line in LINES),
    "title and blank rows": "Drive 7,,,\nStart time,2025-01-05\n\n" + "\n,,,\n".join(LINES),
    "aligned": PLAIN.replace(",,", ",-,").replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "row of units": PLAIN.replace("amps\n", "amps\ns,V,V,A\n"),
    "units in the fields": PLAIN.replace("3.712", "3.712 V").replace("-1.25", "\u22121.25A"),
    "exponents": PLAIN.replace("3.712", "3712e-3").replace("20", "+2.0E+01"),
    "words for nothing": PLAIN.replace(",,", ",N/A,"),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "joined logs": "\n".join([*LINES[:2], LINES[0], *LINES[2:]]),
    "capitals": PLAIN.upper(),
    "a reading per row": LONG,
    "a signal at a time": "\n".join(
        ["time,signal,value", *sorted(LONG.splitlines()[1:], key=lambda x: x.split(",")[1])]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    table, found = read(tmp_path, SAVED[form])
    assert values(found) == values(PLAIN_READINGS)
    assert not table.reader.skipped


def test_workbooks_and_parquet_read_as_text_does(tmp_path):
    rows = [[float(x) if x else None for x in line.split(",")] for line in LINES[1:]]
    rows = [[datetime(2025, 1, 2, 23, 59, 45) + timedelta(seconds=r[0]), *r[1:]] for r in rows]
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [["Drive 7"], LINES[0].split(","), *rows]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    columns = dict(zip(LINES[0].split(","), zip(*rows, strict=True), strict=True))
    columns["time"] = pa.array(columns["time"], pa.timestamp("ns", "UTC"))
    parquet.write_table(pa.table(columns), tmp_path / "log.parquet")
    assert readings(tmp_path, tmp_path / "log.xlsx") == PLAIN_READINGS
    table, found = read(tmp_path, tmp_path / "log.parquet")
    assert (found, table.reader.start_unix_s) == (PLAIN_READINGS, 1735862390)


def test_numbers_that_a_workbook_keeps_as_text(tmp_path):
    book = openpyxl.Workbook()
    for line in LINES:
        book.active.append(line.replace(",", ";").replace(".", ",").split(";"))
    book.save(tmp_path / "log.xlsx")
    assert readings(tmp_path, tmp_path / "log.xlsx") == PLAIN_READINGS


@pytest.mark.parametrize("page", ["utf-8", "cp1251", "gbk", "cp932", "cp949"])
def test_a_degree_sign_in_any_code_page(tmp_path, page):
    text = "time,amps,cell1,cell2,T (°C),note\n0,1,3.7,3.7,20,ночь\n1,1,3.7,3.7,21,ночь\n"
    found = readings(tmp_path, text.encode(page), signals=SIGNALS + 'temperature = "T"')
    assert found[-1] == (1, "T (°C)", 21)


def test_no_result_depends_on_where_blocks_end(tmp_path, monkeypatch):
    rows = [
        f'{t // 3},"{name}",{t}\n' for t in range(0, 600, 3) for name in ("cell1", "cell2", "amps")
    ]
    rows.insert(300, '100,"a note of\ntwo lines",1\n')
    whole = readings(tmp_path, "time,name,value\n" + "".join(rows))
    monkeypatch.setattr(source, "BLOCK_BYTES", 67)
    assert readings(tmp_path, "time,name,value\n" + "".join(rows)) == whole
    assert [name for _, name, _ in whole] == ["amps", "cell1", "cell2"] * 200


def test_numbers_are_read_to_the_bit(tmp_path):
    random = np.random.default_rng(1)
    texts = [
        f"{x:.{n}f}"
        for x, n in zip(random.normal(0, 300, 500), random.integers(0, 12, 500), strict=True)
    ]
    (tmp_path / "n.csv").write_text(
        "time,amps\n" + "".join(f"{k},{x}\n" for k, x in enumerate(texts))
    )
    batches = TableReader([tmp_path / "n.csv"], TableSettings())
    assert [x for rows in batches for x in rows.value[:, 0]] == [float(text) for text in texts]


def test_damaged_rows_are_counted_and_never_misread(tmp_path):
    rows = [f"{t},3.7,3.6,1\n" for t in range(60)]
    rows[5], rows[9], rows[12] = "5,3.7,3\n", "9,3.7,310,3.7,3.6,1\n", "12,3.7,3.6.1,1\n"
    table, found = read(tmp_path, f"{LINES[0]}\n{''.join(rows)}Mean,3.7,3.6,1\n60,3.7,3")
    assert table.reader.skipped == {"malformed_record": 3, "cut_off_record": 1}
    assert {value for *_, value in found} == {3.7, 3.6, 1, None}


def test_files_are_joined_by_date_and_by_the_names_of_their_columns(tmp_path):
    later = "time,amps,cell2,cell1\n2025-03-02 00:00:10,2,3.2,3.1\n"
    earlier = "time,cell1,cell2,amps\n2025-03-01 23:59:50,3.5,3.6,1\n"
    assert readings(tmp_path, later, earlier)[3:] == [
        (20, "amps", 2),
        (20, "cell2", 3.2),
        (20, "cell1", 3.1),
    ]


def test_every_feature_of_the_signal_map_serves_columns(tmp_path):
    signals = """
    current = { name = "I [mA]", positive = "discharge", valid = { name = "ok", equals = 1 } }
    cell_voltage = { name = "U", scale = 0.1, unit = "mV", invalid_raw = 65535, index = { name = "no", first = 1 } }
    temperature = { name = "[BMS] T.# (°F)", exclude = "[BMS] T.#1" }
    balancing = { name = "mask", bits = 2 }
    """  # noqa: E501
    text = (
        "t,no,U,I [mA],ok,mask,[BMS] T.#1 (°F),[BMS] T.#11 (°F)\n"
        "0,2,37000,1500,true,2,0,68\n0,1,65535,9,false,,,\n"
    )
    assert [reading[1:] for reading in readings(tmp_path, text, signals=signals)] == [
        *[("I [mA]", -1.5), ("U@2", 3.7), ("mask:0", 0), ("mask:1", 1), ("[BMS] T.#11 (°F)", 20)],
        *[("I [mA]", None), ("U@1", None)],
    ]


@pytest.mark.parametrize(
    ("text", "options", "says"),
    [
        ("", {}, "the file is empty"),
        ("time,amps\n", {}, "no rows of numbers"),
        (bytes(range(1, 9)) * 99, {}, "binary file"),
        (b"PAR1 and no more", {}, "as Parquet"),
        (PLAIN, {"table": 'time = "tme"'}, "no column is called 'tme'. Did you mean 'time'"),
        (PLAIN, {"table": 'value = "amps"'}, "table.name is missing"),
        (PLAIN.replace("time", "x"), {}, "none of the columns 'x', .* holds times"),
        (PLAIN.replace(".", ",") + "35,3,7,3,7,1\n", {}, "row 2 has more values"),
        ("time\tamps\tcell1\n1\t2\t3,712\n", {}, "'3,712' may mark decimals or thousands"),
        (PLAIN + "time,amps,cell1,cell2\n35,1,2,3\n", {}, "row 5 is a header with other columns"),
        (PLAIN.replace("cell2", "cell1"), {}, "no signal in .* matches 'cell#'"),
        (PLAIN, {"signals": SIGNALS.replace(', unit = "V"', "")}, "has no unit in its header"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, text, options, says):
    with pytest.raises(InputError, match=says):
        readings(tmp_path, text, **options)
