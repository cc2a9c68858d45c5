import tomllib

import numpy as np
import pytest

from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.bus.decoder import Decoder
from cellgauge.bus.frames import Frames
from cellgauge.bus.traces import TraceReader
from cellgauge.config import load_config
from cellgauge.errors import InputError
from cellgauge.setup.pack_toml import pack_toml
from cellgauge.setup.proposal import propose
from tests.bus.dbc_text import bo, message, row, sg, write_dbc
from tests.setup.drive import DBC, TIME_S, Drive
from tests.support import ROOT, cellgauge, shared


def proposed(*dbcs, trace=None):
    return tomllib.loads(pack_toml(propose(load_dbc(dbcs), trace)))


def filled_in(folder, dbcs, trace=None, series=96):
    """The decoder that a user gets by filling in the blanks."""
    text = pack_toml(propose(load_dbc(dbcs), trace))
    blanks = {"series": series, "cell": "generic-nmc", "capacity_ah": 50, "positive": "charge"}
    for key, value in blanks.items():
        text = text.replace(f'{key} = "FILL_IN"', f"{key} = {value!r}")
    (folder / "pack.toml").write_text(text)
    config = load_config(folder / "pack.toml")
    return Decoder(config.can, config.signals, series=config.pack.series, name=config.pack.name)


@pytest.mark.parametrize(
    ("dbc", "series", "cells", "current", "temperature"),
    [
        ("dbc/ESS-LFP-48S-can", 48, "CellV_#_V", "FILL_IN", "Temp_#_C"),
        ("dbc/Geely-SEA-platform", "FILL_IN", "cellvoltages", "FILL_IN", None),
        ("dbc/Model3CAN_2020", 108, "Cell#", "RawBattCurrent132", None),
        ("dbc/VW-GTE-HV-Battery", 96, "CMC_#_CellVoltage_#", "FILL_IN", "CMC_#_Temperature_#"),
        ("dbc/blfpy_PTCAN", 108, "VBU_BMS_BattCellNum#Vol", "VBU_BMS_PackI", "SensorNum#"),
        ("dbc/foxbms", 216, "f_CellVoltages.CellVoltage_#", "f_PackValuesP0.Current", "ture_#"),
        ("dbc/ubc_brightside", 32, "Voltage#", "PackCurrent", "Temp#"),
        ("dbc/uwaterloo_2024CAR", 140, "VoltageCell#", "CurrentDCBatteryHV", "TempChannel#"),
        ("packs/chevy-bolt/pack", 96, "Voltage_#_#_[A-C]", "Pack_Current", "Temp_[A-I]"),
    ],
)
def test_real_dbcs(dbc, series, cells, current, temperature):
    table = proposed(shared(f"data/can/{dbc}.dbc"))
    names = {key: entry["name"] for key, entry in table["signals"].items()}
    assert (table["pack"]["series"], names["cell_voltage"]) == (series, cells)
    assert (names["current"], table["signals"]["current"]["positive"]) == (current, "FILL_IN")
    assert names["temperature"].endswith(temperature) if temperature else "temperature" not in names


@pytest.mark.parametrize("name", ["IVT-S_12082020", "LEM_CAB500", "imiev"])
def test_a_dbc_without_cells_is_said_to_have_none(name):
    with pytest.raises(InputError, match=r"no cell voltages found.* It does have a current"):
        proposed(shared(f"data/can/dbc/{name}.dbc"))


@pytest.mark.parametrize(
    ("dbc", "carrier", "values_of"),
    [
        ("foxbms", "f_CellVoltages", lambda k: {f"CellVoltage_{k:03}": 3000 + k}),
        ("Model3CAN_2020", "ID401CellVoltages", lambda k: {f"Cell{k}": 3 + k / 1000}),
        (
            "Geely-SEA-platform",
            "BMS_voltages",
            lambda k: {"cellvoltages": 3000 + k, "cellvoltage_number": k + 1},
        ),
    ],
)
def test_frames_from_cantools_come_back_as_the_right_cells(tmp_path, dbc, carrier, values_of):
    dbcs = [shared(f"data/can/dbc/{name}.dbc") for name in (dbc, "LEM_CAB500")]
    decoder = filled_in(tmp_path, dbcs)
    [sender] = [each for each in load_dbc(dbcs).messages if each.name == carrier]
    for cell in range(decoder.layout.series):
        values = values_of(cell)
        signal = sender.get_signal_by_name(next(iter(values)))
        values |= {signal.multiplexer_signal: signal.multiplexer_ids[0]}
        values |= {f"{signal.name}_invalidFlag": 1}
        data = sender.encode({s.name: 0 for s in sender.signals} | values, strict=False)
        batch = decoder.decode(Frames.from_messages([message(dbc_id(sender), data)]))
        assert batch.channel[batch.value > 0].tolist() == [cell]
        assert np.nanmax(batch.value) == pytest.approx(3 + cell / 1000)


@pytest.mark.parametrize(
    ("pack", "trace", "positive"),
    [
        ("imiev", "parked.log.gz", "FILL_IN"),
        ("ingo-13s", "charge.log.gz", "charge"),
        ("tesla-model-s", "candump.log", "charge"),
        ("valence-lfp", "load_steps.log", "charge"),
    ],
)
def test_a_real_trace_settles_cells_chemistry_and_sign(tmp_path, pack, trace, positive):
    folder = shared("data/can/packs") / pack
    frames, known = list(TraceReader([folder / trace])), load_config(folder / "pack.toml")
    table = proposed(folder / "pack.dbc", trace=frames)
    assert table["pack"]["cell"] == known.pack.cell
    assert table["signals"]["current"]["positive"] == positive
    right = Decoder(known.can, known.signals, series=known.pack.series, name=pack)
    ours = filled_in(tmp_path, [folder / "pack.dbc"], frames)
    assert ours.layout.cell_names == right.layout.cell_names


def test_the_reference_dbc_gives_the_reference_config():
    ours = proposed(ROOT / "dbc/reference.dbc")["signals"]
    known = tomllib.loads((ROOT / "dbc/pack.toml").read_text())["signals"]
    for key, entry in known.items():
        assert ours[key]["name"] == entry["name"].removeprefix("Shunt.")


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        (
            bo(2, "Broadcast", sg("CellId", 0, 8, ""), sg("CellOpenVoltage", 8))
            + sg("CellVoltage", 24)
            + sg("CellResistance", 40, unit="mOhm"),
            {"name": "CellVoltage", "index": {"name": "CellId", "first": 0}},
        ),
        (
            bo(2, "A", row("Cell_1_Voltage", "Cell_2_voltage", "Cell_Voltage_Max")),
            {"name": "Cell_#_[Vv]oltage"},
        ),
        (
            bo(2, "Slave1", row("U1", "U2")) + bo(3, "Slave2", row("U1", "U2")),
            {"name": "Slave#.U#"},
        ),
        (
            bo(2, "A", row("Zelle1", "Zelle2", "Zelle3", "Zelle4", unit="")),
            {"name": "Zelle#", "unit": "mV"},
        ),
        (
            bo(2, "A", row("Cell1", "Cell2"), sg("Ok1", 32, 1, ""), sg("Ok2", 33, 1, ""))
            + 'VAL_ 2 Cell1 65535 "SNA";\n',
            {"name": "Cell#", "invalid_raw": [65535], "valid": {"name": "Ok#", "equals": 1}},
        ),
    ],
)
def test_other_layouts(tmp_path, text, entry):
    assert proposed(write_dbc(tmp_path, text))["signals"]["cell_voltage"] == entry


def test_a_trace_settles_an_index_and_a_wrong_unit(tmp_path):
    text = bo(2, "Cells", sg("CellIndex", unit=""), sg("Volt1", 16), sg("Volt2", 32))
    trace = Frames.from_messages([message(2, [k, 37000, 37000 * (k < 5)], k) for k in (1, 3, 5)])
    table = proposed(write_dbc(tmp_path, text), trace=[trace])
    assert table["pack"]["series"] == 5
    assert table["signals"]["cell_voltage"] == {
        "name": "Volt#",
        "index": {"name": "CellIndex", "first": 1, "step": 2},
        "unit": "0.1mV",
        "take": 5,
    }


@pytest.mark.parametrize(
    ("current_a", "drift_v", "positive"),
    [
        (None, 0 * TIME_S, "discharge"),
        (np.full_like(TIME_S, 10), TIME_S / 500, "discharge"),
        (np.full_like(TIME_S, -1), 0.15 * -np.expm1(-TIME_S / 30), "FILL_IN"),  # recovering
        (np.random.default_rng(1).normal(0, 0.01, len(TIME_S)), 0 * TIME_S, "FILL_IN"),
    ],
)
def test_the_sign_is_given_only_on_evidence(tmp_path, current_a, drift_v, positive):
    drive = Drive() if current_a is None else Drive(current_a)
    drive.current_a *= -1
    drive.cell_v += drift_v[:, None]
    table = proposed(write_dbc(tmp_path, DBC), trace=[drive.frames()])
    assert table["signals"]["current"]["positive"] == positive


@pytest.mark.parametrize(("current_a", "positive"), [(-0.7, "charge"), (0.7, "discharge")])
def test_an_open_sign_comes_with_the_current_that_was_seen(tmp_path, current_a, positive):
    frames = Drive(np.full_like(TIME_S, current_a)).frames()
    text = pack_toml(propose(load_dbc([write_dbc(tmp_path, DBC)]), [frames])).replace("\n# ", " ")
    assert f"reads {current_a:+.2f} to {current_a:+.2f} A" in text
    assert f'electronics, set `positive` to "{positive}"' in text


def test_a_trace_from_another_bus_is_refused(tmp_path):
    with pytest.raises(InputError, match="no frame with the cell voltages"):
        proposed(write_dbc(tmp_path, DBC), trace=[Frames.from_messages([message(9, [1])])])


def test_the_command_takes_several_dbcs_and_its_blanks_are_refused_by_name(tmp_path):
    cut = DBC.index("BO_ 2")
    dbcs = write_dbc(tmp_path, DBC[:cut], "shunt.dbc"), write_dbc(tmp_path, DBC[cut:])
    (tmp_path / "pack.toml").write_text(cellgauge("init", "--dbc", *dbcs).stdout)
    with pytest.raises(InputError) as raised:
        load_config(tmp_path / "pack.toml")
    blanks = [line.split("'")[1] for line in str(raised.value).splitlines()[1:]]
    assert blanks == ["pack.capacity_ah", "signals.current.positive"]


@pytest.mark.parametrize("span", ["[0|0]", "[-400|200]"])
def test_a_current_that_the_dbc_wrongly_calls_unsigned(tmp_path, span):
    dbc = write_dbc(tmp_path, DBC.replace("@1- (0.1,0) [0|0]", f"@1+ (0.1,0) {span}"))
    frames = Drive().frames()
    decoder = filled_in(tmp_path, [dbc], [frames] if span == "[0|0]" else None)
    assert decoder.decode(frames).value.min() == pytest.approx(-30)
