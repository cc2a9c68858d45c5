"""Ways of naming and indexing cells that the real DBCs at hand do not use."""

import pytest

from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.frames import Frames
from cellgauge.errors import InputError
from cellgauge.setup.pack_toml import pack_toml
from cellgauge.setup.proposal import propose
from tests.bus.dbc_text import SHUNT, bo, decoder_for, message, readings, row, sg, write_dbc
from tests.setup.test_init import filled_in, proposed

FOUR = range(1, 5)


def boards(message_name, signal_name, **options):
    """Three boards of four cells, at identifiers 1A9 to 1AB."""
    text = SHUNT
    for k, (letter, side) in enumerate(zip("ABC", ("Front", "Mid", "Rear"), strict=True)):
        place = {"m": k + 1, "letter": letter, "side": side, "id": f"{0x1A9 + k:X}"}
        names = [signal_name.format(c=c, n=4 * k + c, x="abcd"[c - 1], **place) for c in FOUR]
        text += bo(0x1A9 + k, message_name.format(**place), row(*names, **options))
    return text


@pytest.mark.parametrize(
    ("message_name", "signal_name", "modules"),
    [
        ("Volts{m}", "Seg{letter}_Cell{c}_V", 3),
        ("Volts{m}", "{side}_Cell{c}", 3),
        ("Volts{m}", "Cell{c}_Module{m}", 3),
        ("Volts{m}", "Cell{n}_{id}", 1),
        ("Volts{m}", "cell_{m}_{x}", 1),
        ("BMS_{letter}_Volts", "Cell{c}", 3),
        ("BMS_0x{id}", "Cell{c}", 3),
        ("Data{m}", "Minion{m}_{c}", 3),
    ],
)
def test_every_board_is_found_and_in_order(tmp_path, message_name, signal_name, modules):
    decoder = filled_in(tmp_path, [write_dbc(tmp_path, boards(message_name, signal_name))])
    frames = [message(0x1A9 + k, [3000 + 4 * k + c for c in range(4)]) for k in range(3)]
    batch = decoder.decode(Frames.from_messages(frames))
    assert batch.channel.tolist() == [*range(12)] == [round(v * 1e3) - 3000 for v in batch.value]
    assert decoder.layout.modules[-1] == modules


@pytest.mark.parametrize(("unit", "name"), [("", "Cell{n}_100uV"), ("0.1 мВ", "Cell{n}")])
def test_a_unit_in_the_name_or_in_cyrillic(tmp_path, unit, name):
    decoder = filled_in(tmp_path, [write_dbc(tmp_path, boards("Volts{m}", name, unit=unit))])
    assert readings(decoder, message(0x1A9, [37000] * 4))[0][1] == 3.7


def test_extremes_and_thresholds_are_not_taken_for_cells(tmp_path):
    text = boards("Extremes{m}", "Max{n}") + bo(9, "X", row(*(f"Cell{c}_Limit" for c in FOUR)))
    with pytest.raises(InputError, match="no cell voltages found"):
        proposed(write_dbc(tmp_path, text))


def test_a_hole_in_the_numbering_is_pointed_out(tmp_path):
    text = boards("Volts{m}", "Cell{n}_Volt").replace("Cell7_Volt", "Cell7_Vlot")
    assert "None is numbered 7." in pack_toml(propose(load_dbc([write_dbc(tmp_path, text)])))


TWO_INDEXES = bo(2, "Cells", row("ModuleID", "CellID", unit=""), sg("CellVoltage", 32))
EACH_BOARD = "".join(
    bo(m, f"Slave{m}", sg("CellIndex", unit=""), sg("CellVoltage", 16)) for m in (2, 3, 4)
)
BOARD_INDEX = "".join(
    bo(k, f"Cells{k}", sg("Board", unit=""), sg(f"Cell{2 * k - 3}", 16), sg(f"Cell{2 * k - 2}", 32))
    for k in (2, 3)
)
PAGED = bo(2, "Cells", sg("FrameNumber", unit=""), sg("Volt1", 16), sg("Volt2", 32))


@pytest.mark.parametrize(
    ("text", "frame"),
    [
        (TWO_INDEXES, lambda k: (2, [1 + k // 4, k % 4, 3000 + k])),
        (TWO_INDEXES, lambda k: (2, [1 + k // 4, 1 + k % 4, 3000 + k])),
        (EACH_BOARD, lambda k: (2 + k // 4, [1 + k % 4, 3000 + k])),
        (BOARD_INDEX, lambda k: (2 + k // 2 % 2, [k // 4, 3000 + k // 2 * 2, 3001 + k // 2 * 2])),
        (PAGED, lambda k: (2, [1 + k // 2, 3000 + k // 2 * 2, 3001 + k // 2 * 2])),
    ],
)
def test_a_trace_settles_indexes_of_boards_and_cells(tmp_path, text, frame):
    frames = Frames.from_messages([message(*frame(k), time_s=k) for k in range(12)])
    decoder = filled_in(tmp_path, [write_dbc(tmp_path, SHUNT + text)], [frames])
    batch = decoder.decode(frames)
    assert decoder.layout.series == len(set(batch.channel)) == 12
    assert batch.channel.tolist() == [round(v * 1e3) - 3000 for v in batch.value]
    assert decoder.layout.modules[-1] == (1 if text is PAGED else 3)


def test_a_cell_index_that_runs_through_the_pack_needs_no_module(tmp_path):
    frames = Frames.from_messages([message(2, [k // 12, k, 3700], k) for k in range(48)])
    table = proposed(write_dbc(tmp_path, TWO_INDEXES), trace=[frames])
    assert table["signals"]["cell_voltage"]["index"] == {"name": "CellID", "first": 0}
    assert table["pack"]["series"] == 48


def test_the_cells_of_a_board_must_be_counted(tmp_path):
    dbc = write_dbc(tmp_path, SHUNT + TWO_INDEXES)
    assert proposed(dbc)["signals"]["cell_voltage"]["index"][1]["count"] == "FILL_IN"
    indexes = '[{ name = "ModuleID" }, { name = "CellID" }]'
    with pytest.raises(InputError, match="the cell's with its `count`"):
        decoder_for(dbc, f'cell_voltage = {{ name = "CellVoltage", index = {indexes} }}', 12)


def test_a_faulty_line_among_the_cells_is_given_as_the_cause(tmp_path):
    text = boards("Volts{m}", "Cell{n}", scale="0,001")
    with pytest.raises(InputError, match=r"^\S+pack.dbc, line 8: 'SG_ Cell1 "):
        proposed(write_dbc(tmp_path, text))
