import json

import cantools
import numpy as np
import pytest

from cellgauge.bus.decoder import Decoder
from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.bus.traces import TraceReader
from cellgauge.config import load_config
from cellgauge.measurement import Quantity
from tests.bus.dbc_text import SHUNT, bo, decoder_for, message, readings, row, sg, write_dbc
from tests.support import ROOT, shared

CELLS = 'cell_voltage = "Cell#"'
J1939 = """BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "J1939PG";
"""


def test_current_comes_first_and_is_positive_when_charging(tmp_path):
    dbc = write_dbc(tmp_path, bo(2, "All", row("Cell1"), sg("Amps", 16, unit="mA", offset=-100)))
    decoder = decoder_for(dbc, CELLS + '\ncurrent = {name="Amps", positive="Discharge"}', 1)
    assert readings(decoder, message(2, [3700, 1600])) == [("Amps", -1.5), ("Cell1", 3.7)]


def test_odd_frames_yield_what_they_hold_and_are_counted(tmp_path):
    dbc = write_dbc(tmp_path, SHUNT + bo(2, "Cells", row("Cell1", "Cell2"), length=4))
    decoder = decoder_for(dbc, CELLS, 2)
    frames = [message(2, [3001]), message(2, [3002, 3003, 9]), message(2 | EXTENDED, [1, 1])]
    assert readings(decoder, *frames) == [("Cell1", 3.001), ("Cell1", 3.002), ("Cell2", 3.003)]
    assert decoder.skipped == {"short_frame": 1, "unmapped_frame": 1}


def test_until_follows_the_last_frame_unless_given(tmp_path):
    decoder = decoder_for(write_dbc(tmp_path, SHUNT + bo(2, "Cells", row("Cell1"))), CELLS, 1)
    assert decoder.decode(Frames.from_messages([message(9, [], 2.5)])).until_s == 2.5
    assert decoder.decode(Frames.from_messages([])).until_s == 2.5
    assert decoder.decode(Frames.from_messages([]), 4.0).until_s == 4.0


@pytest.mark.parametrize("flag", ["{signal}_Bad", "Cell#_Bad"])
@pytest.mark.parametrize("good", [0, 1])
def test_flags_and_sentinels_make_readings_invalid(tmp_path, flag, good):
    flags = sg("Cell1_Bad", 32, 1, ""), sg("Cell2_Bad", 33, 1, "")
    dbc = write_dbc(tmp_path, SHUNT + bo(2, "Cells", row("Cell1", "Cell2", form="1-"), *flags))
    table = f'name="Cell#", invalid_raw=[0xFFFF, -2], valid={{name="{flag}", equals={good}}}'
    decoder = decoder_for(dbc, f"cell_voltage = {{{table}}}", 2)
    frames = [3500, 3600, 0b10 - good], [-1, -2, 0b11 * good], [3500, 3600]
    values = [value for _, value in readings(decoder, *(message(2, words) for words in frames))]
    assert values == [3.5, None, None, None, None, None]


@pytest.mark.parametrize(
    ("index", "sent", "cells"),
    [("", 1, [2, 3]), (", first=1", 1, [0, 1]), (", step=2", 2, [2, 3]), ("", 2, [4]), ("", 3, [])],
)
def test_an_index_says_which_cells_a_frame_holds(tmp_path, index, sent, cells):
    dbc = write_dbc(tmp_path, SHUNT + bo(2, "Cells", row("Id", "V1", "V2")))
    decoder = decoder_for(dbc, f'cell_voltage = {{name="V#", index={{name="Id"{index}}}}}', 5)
    batch = decoder.decode(Frames.from_messages([message(2, [sent, 3100, 3200])]))
    assert batch.channel.tolist() == cells
    assert batch.value == pytest.approx([3.1, 3.2][: len(cells)])


@pytest.mark.parametrize(("form", "start", "data"), [("1+", 6, b"\x40\1"), ("0+", 1, b"\1\x40")])
def test_a_mask_gives_a_balancing_flag_for_each_cell(tmp_path, form, start, data):
    mask = bo(3, "Bleed", sg("Mask", start, 4, "", form=form))
    dbc = write_dbc(tmp_path, SHUNT + bo(2, "Cells", row("Cell1", "Cell2", "Cell3")) + mask)
    decoder = decoder_for(dbc, CELLS + '\nbalancing = {name="Mask", bits=3}', 3)
    assert readings(decoder, message(3, data)) == [("Mask:0", 1), ("Mask:1", 0), ("Mask:2", 1)]


def test_two_buses_may_use_one_identifier(tmp_path):
    dbcs = [write_dbc(tmp_path, SHUNT), write_dbc(tmp_path, bo(1, "Cells", row("Cell1")), "b.dbc")]
    signals = """current = {name="Current", positive="charge", channel="can1"}
    cell_voltage = {name="Cell#", channel=0}"""
    decoder = decoder_for(dbcs, signals, 1)
    frames = [message(1, [3000], channel=channel) for channel in ("can1", 0, "can2")]
    assert readings(decoder, *frames) == [("Current", 300), ("Cell1", 3)]
    assert decoder.skipped == {"other_channel": 1}


def test_j1939_follows_one_sender_at_any_address_and_priority(tmp_path):
    dbc = write_dbc(tmp_path, SHUNT + bo(0x98FF10FE, "Cells", row("Cell1")) + J1939)
    decoder = decoder_for(dbc, CELLS, 1)
    sent = [(0x98FF1080, 0), (0x98FF1081, 1), (0x8CFF1080, 2), (0x98FF1081, 99), (0x98FF1180, 99)]
    frames = [message(can_id, [3000 + k], time_s) for k, (can_id, time_s) in enumerate(sent)]
    assert [value for _, value in readings(decoder, *frames)] == [3.0, 3.002, 3.003]
    assert decoder.skipped == {"other_sender": 1, "unmapped_frame": 1}
    assert decoder.can_ids == [
        {"can_id": 1, "can_mask": 0x7FF, "extended": False},
        {"can_id": 0xFF1000, "can_mask": 0x3FFFF00, "extended": True},
    ]


def test_j1939_modules_that_differ_only_in_address_stay_apart(tmp_path):
    modules = bo(0x98FF1001, "A", row("Cell1")) + bo(0x98FF1002, "B", row("Cell2"))
    decoder = decoder_for(write_dbc(tmp_path, SHUNT + modules + J1939), CELLS, 2)
    frames = message(0x8CFF1002, [3200]), message(0x98FF1003, [3300])
    assert readings(decoder, *frames) == [("Cell2", 3.2)]


def test_a_wrong_offset_can_be_replaced():
    dbcs = [shared("data/can/dbc") / name for name in ("LEM_CAB500.dbc", "ESS-LFP-48S-can.dbc")]
    signals = """cell_voltage = "CellV_#_V"
    [current]
    name = "current_mA"
    positive = "charge"
    offset = -2147483648
    valid = {name="errorFlag", equals=0}"""
    frames = [message(962, bytes.fromhex(data)) for data in ("800003E800", "FFFFFFFF01")]
    decoded = readings(decoder_for(dbcs, signals, 48), *frames)
    assert decoded == [("current_mA", 1.0), ("current_mA", None)]


@pytest.mark.parametrize("pack", ["imiev", "ingo-13s", "tesla-model-s", "valence-lfp"])
def test_real_packs_end_at_the_expected_voltages(pack):
    folder = shared("data/can/packs") / pack
    expected = json.loads((folder / "expected.json").read_text())
    config = load_config(folder / "pack.toml")
    decoder = Decoder(config.can, config.signals, series=config.pack.series, name=pack)
    last_v = np.zeros(config.pack.series)
    for batch in map(decoder.decode, TraceReader([folder / expected["traces"][0]])):
        cells = batch.quantity == Quantity.CELL_VOLTAGE
        last_v[batch.channel[cells]] = batch.value[cells]
    assert last_v == pytest.approx(expected["last_voltage_v"], abs=1e-4)


def test_the_reference_pack_is_eight_modules_of_twelve():
    config = load_config(ROOT / "dbc/pack.toml")
    decoder = Decoder(config.can, config.signals, series=96, name="reference")
    assert decoder.layout.cell_names[36] == "M4_Cell1"
    assert decoder.layout.modules == tuple(1 + cell // 12 for cell in range(96))
    assert decoder.layout.thermistors == tuple((cell,) for cell in range(96))
    strict = cantools.database.load_file(config.can.dbc[0], strict=True)
    assert all(each.cycle_time for each in strict.messages)
