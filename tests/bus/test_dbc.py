import random
import re

import cantools
import pytest

from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.frames import EXTENDED
from cellgauge.errors import InputError
from tests.bus.dbc_text import HEADER, SHUNT, bo, decoder_for, message, readings, row, sg, write_dbc
from tests.support import shared

CELLS = 'cell_voltage = "Cell#"'
GOOD = SHUNT + bo(2, "Cells", row("Cell1", "Cell2"))  # ends on line 9


def test_every_real_dbc_loads_with_all_its_messages():
    paths = sorted(shared("data/can/dbc").glob("*.dbc"))
    assert len(paths) >= 11
    for path in paths:
        written = re.findall(rb"(?m)^BO_ \d+ (?!VECTOR__)", path.read_bytes())
        assert len(load_dbc([path]).messages) == len(written), path.name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "gbk"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    # In GBK, the comment's last byte is a backslash.
    unit, comment = ("℃", "温度淺") if encoding == "gbk" else ("°C", "Kühlung")
    text = HEADER + bo(2, "Temps", sg("Temp", unit=unit)) + f'CM_ BO_ 2 "{comment}";\n'
    path = tmp_path / "pack.dbc"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    [loaded] = load_dbc([path]).messages
    assert (loaded.signals[0].unit, loaded.comment) == (unit, comment)


@pytest.mark.parametrize(
    ("fault", "mend"),
    [
        ('VAL_ 9 Gone 0 "x";\n', "line 10: ignored a stale or malformed VAL_"),
        ("SIG_VALTYPE_ 2 Gone : 1;\n", "line 10: ignored a stale or malformed SIG_VALTYPE_"),
        ('BA_DEF_ "X" BO_ INT 0 1;\n', "line 10: ignored a stale or malformed BA_DEF_"),
        ('CM_ BO_ 2 "a 5" screen";\n', "line 10: ignored a stale or malformed CM_"),
        (bo(3, "0x3", sg("12V")), "lines 10, 11: put _ before a name"),
        (bo(3, "Other", sg("Fan", scale="0,5")), "line 11: left out a message"),
    ],
)
def test_harmless_faults_are_mended_with_one_warning(tmp_path, caplog, fault, mend):
    path = write_dbc(tmp_path, GOOD + fault)
    for _ in range(2):
        decoded = readings(decoder_for(path, CELLS, 2), message(2, [3100, 3200]))
        assert decoded == [("Cell1", 3.1), ("Cell2", 3.2)]
    [warning] = caplog.messages
    assert mend in warning


@pytest.mark.parametrize(
    ("old", "new", "mend"),
    [
        ("BO_ 26", "BO_ 0x1A", "line 7: read an identifier as hexadecimal"),
        ('"V" Node', '"V"', "lines 8, 9: ignored missing or malformed receivers"),
        ('"V" Node', '"V" Node Dash', "lines 8, 9: ignored missing or malformed receivers"),
        ("Cells: 8 Node", "Cells: 8", "line 7: ignored a missing or malformed sender"),
        ("Cells:", "Cells_1-2:", "line 7: put _ for"),
        ("(0.001", "(.001", "lines 8, 9: put 0 before a decimal point"),
        (' [0|0] "V"', ' "V"', "lines 8, 9: did without a range"),
        ("BO_ 26", "# the cells\nBO_ 26", "line 6: ignored a comment"),
        ('"a";', '"a"', "line 10: added a semicolon"),
        ('"a";', '"C:\\";', "ignored the comments"),
    ],
)
def test_slips_of_a_dbc_written_by_hand(tmp_path, caplog, old, new, mend):
    text = SHUNT + bo(26, "Cells", row("Cell1", "Cell2", unit="V", scale=0.001))
    text += 'CM_ BO_ 1 "a";\nCM_ SG_ 1 Current "b";\n'
    decoder = decoder_for(write_dbc(tmp_path, text.replace(old, new)), CELLS, 2)
    assert readings(decoder, message(26, [3100, 3200])) == [("Cell1", 3.1), ("Cell2", 3.2)]
    [warning] = caplog.messages
    assert mend in warning


def test_a_message_that_two_dbcs_define_alike_counts_once(tmp_path):
    paths = [write_dbc(tmp_path, GOOD), write_dbc(tmp_path, SHUNT, "shunt.dbc")]
    assert readings(decoder_for(paths, CELLS, 2), message(1, [10])) == [("Current", 1.0)]
    write_dbc(tmp_path, SHUNT.replace("0.1", "0.2"), "shunt.dbc")
    with pytest.raises(InputError, match="2 signals match"):
        decoder_for(paths, CELLS, 2)


def test_a_long_identifier_keeps_what_refers_to_it(tmp_path):
    text = bo(0x1234, "Cells", sg("Cell1", bits=32, unit="V")) + "SIG_VALTYPE_ 4660 Cell1 : 1;\n"
    decoder = decoder_for(write_dbc(tmp_path, SHUNT + text), CELLS, 1)
    assert readings(decoder, message(0x1234 | EXTENDED, [0, 0x4060])) == [("Cell1", 3.5)]


@pytest.mark.parametrize(
    ("fault", "line"),
    [
        (bo(3, "More", sg("Cell0", scale="0,001")), 11),
        (bo(3, "More", sg("Cell0").replace("SG_", "sg_")), 11),
        (bo("3h", "More", sg("Cell0")), 10),
        ("# " + bo(3, "More", sg("Cell0")), 10),
        (bo(3, "More", sg("Cell0", bits=32)) + "SIG_VALTYPE_ 3 OldName : 1;\n", 12),
        (bo(3, "More", sg("Cell0 m1")), 11),
    ],
)
def test_a_fault_that_touches_a_signal_in_use_names_its_line(tmp_path, fault, line):
    with pytest.raises(InputError, match=f"pack.dbc, line {line}: "):
        decoder_for(write_dbc(tmp_path, GOOD + fault), 'cell_voltage={name="Cell#", take=2}', 2)


@pytest.mark.parametrize("content", [b"", b"time,voltage\n0,3.7\n", bytes(range(256))])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "pack.dbc").write_bytes(content)
    with pytest.raises(InputError, match="not a DBC"):
        load_dbc([tmp_path / "pack.dbc"])


ARXML = """<?xml version="1.0"?><AUTOSAR xmlns="http://autosar.org/schema/r4.0"></AUTOSAR>"""
OLD_SYM = """FormatVersion=5.0 // Do not edit this line!
Title="BMS"
{ENUMS}
enum State(0="off", 1="on")
{SENDRECEIVE}

[Shunt]
ID=001h
DLC=2
Var=Current signed 0,16 /u:A /f:0.1

[Cells]
ID=002h
DLC=4
Var=Cell1 unsigned 0,16 /u:mV
Var=Cell2 unsigned 16,16 /u:mV"""


@pytest.mark.parametrize("kind", ["sym", "kcd", "old sym"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_other_databases_go_where_a_dbc_does(tmp_path, kind, encoding):
    database = cantools.database.load_string(HEADER + GOOD, "dbc")
    text = OLD_SYM if kind == "old sym" else getattr(database, f"as_{kind}_string")()
    (tmp_path / "any name").write_text(text, encoding)
    decoder = decoder_for(tmp_path / "any name", CELLS, 2)
    frames = message(1, [-25]), message(2, [3700, 3701])
    assert readings(decoder, *frames) == [("Current", -2.5), ("Cell1", 3.7), ("Cell2", 3.701)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OLD_SYM.replace("ID=002h", "ID 2"), "this SYM file: .*line 13"),
        (ARXML[:-3], "this ARXML file"),
        (ARXML, "ARXML file"),
    ],
)
def test_a_faulty_database_of_another_kind_is_named(tmp_path, text, cause):
    (tmp_path / "bms").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_dbc([tmp_path / "bms"])


def test_mutated_dbcs_decode_or_give_a_clean_error(tmp_path):
    rng, outcomes = random.Random(1), set()
    paged = bo(3, "Paged", sg("Page M", bits=8), sg("Cell3 m1", 8)) + 'VAL_ 3 Page 1 "a";\n'
    for _ in range(300):
        text = list(GOOD + paged)
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", "9" * 30, "e999", *'09-M"\n;|'])
        try:
            decoder = decoder_for(write_dbc(tmp_path, "".join(text)), CELLS, 3)
            outcomes.add(bool(readings(decoder, message(2, [1, 2]), message(3, [1, 2]))))
        except InputError:
            outcomes.add("refused")
    assert outcomes >= {True, "refused"}
