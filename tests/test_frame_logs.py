"""Owners' and teams' own logs of frames, against values that were decoded independently."""

import json

import numpy as np
import pytest

from cellgauge.bus.traces import TraceReader
from cellgauge.bus.vehicles import vehicle_dbc
from cellgauge.config import load_config
from cellgauge.measurement import Quantity
from cellgauge.replay import Replay
from cellgauge.setup.vehicle import recognise_vehicle, vehicle_toml
from tests.bus.dbc_text import bo, decoder_for, row, sg, write_dbc
from tests.support import shared


def expected(log):
    folder = shared(f"data/logs/{log}")
    return folder, json.loads((folder / "expected.json").read_text())


def replayed(tmp_path, log, config, wanted=None):
    """The last snapshot, the latest voltages and the kinds of alert, once the totals agree."""
    folder, whole = expected(log)
    (tmp_path / "pack.toml").write_text(config.replace("FOLDER", folder.as_posix()))
    replay = Replay(load_config(tmp_path / "pack.toml"), [folder / whole["log"]])
    snapshots = list(replay.snapshots())
    assert replay.reader.frames == whole["frames"]
    assert not replay.reader.skipped
    assert replay.reader.duration_s == pytest.approx(whole["duration_s"], abs=1e-3)
    charge_ah = (wanted or whole)["net_charge_ah"]
    assert snapshots[-1].pack.net_charge_ah == pytest.approx(charge_ah, rel=0.02, abs=5e-6)
    return snapshots[-1], {(a.kind, a.message) for s in snapshots for a in s.alert_changes}


def config(series, capacity_ah, dbc, signals):
    pack = f'name = "log"\ncell = "generic-nmc"\nseries = {series}\ncapacity_ah = {capacity_ah}'
    return f'[pack]\n{pack}\n[can]\ndbc = "{dbc}"\n[signals]\n{signals}'


@pytest.mark.parametrize(
    ("log", "vehicle"), [("env200-isotp", "nissan-leaf"), ("eniro-uds", "hyundai-kona")]
)
def test_polled_packs_are_recognised_and_replay(tmp_path, log, vehicle):
    folder, wanted = expected(log)
    assert recognise_vehicle(TraceReader([folder / wanted["log"]])) == vehicle
    last, alerts = replayed(tmp_path, log, vehicle_toml(vehicle, wanted["capacity_ah"]))
    assert np.round(last.cells.voltage_v, 9).tolist() == wanted["last_voltage_v"]
    assert not alerts


def test_the_kona_description_reads_a_log_that_it_was_not_written_from():
    signals = """
        current = { name = "Kona_Current", positive = "discharge" }
        cell_voltage_min = "Kona_CellVoltageMin"
        pack_voltage = "Kona_PackVoltage"
    """
    decoder = decoder_for(vehicle_dbc("kia-e-niro"), signals, 98)
    (frames, *_) = TraceReader([shared("data/can/formats/canedge_uds.MF4")])
    _, quantity, _, value, _ = decoder.decode(frames)
    lowest_v, pack_v = (
        value[quantity == q] for q in (Quantity.CELL_VOLTAGE_MIN, Quantity.PACK_VOLTAGE)
    )
    assert len(pack_v) > 100
    assert pack_v / 98 == pytest.approx(lowest_v, abs=0.02)
    assert -1 < value[quantity == Quantity.CURRENT].mean() < 0  # a standing car draws a little


def test_another_pack_is_no_known_vehicle():
    folder, wanted = expected("think-city-minmax")
    assert recognise_vehicle(TraceReader([folder / wanted["log"]])) is None


def test_a_teams_csv_with_only_the_pack_voltage(tmp_path):
    signals = """
        current = { name = "Pack_Current", positive = "discharge" }
        pack_voltage = "Pack_Inst_Voltage"
        temperature = ["High_Temperature", "Low_Temperature"]
    """
    wanted = expected("ksu-frame-csv")[1]
    last, alerts = replayed(tmp_path, "ksu-frame-csv", config(60, 20, "FOLDER/pack.dbc", signals))
    assert 60 * last.cells.voltage_v == pytest.approx([wanted["pack_voltage_v"]], abs=1e-9)
    assert last.cells.temperature_c == pytest.approx([wanted["temperature_c"]])
    assert not alerts


def test_lowest_and_highest_cell_after_values_that_are_not_real(tmp_path):
    signals = """
        current = { name = "BMS_Current", positive = "discharge" }
        cell_voltage_min = "Min_CV"
        cell_voltage_max = "Max_CV"
        pack_voltage = "BMS_Voltage"
    """
    log = "think-city-minmax"
    wanted = expected(log)[1]
    last, alerts = replayed(tmp_path, log, config(96, 70, "FOLDER/pack.dbc", signals))
    lowest_v, mean_v, highest_v = last.cells.voltage_v
    assert [lowest_v, highest_v] == pytest.approx(
        [wanted["cell_min_v"], wanted["cell_max_v"]], abs=5e-5
    )
    assert 96 * mean_v == pytest.approx(wanted["pack_voltage_v"], abs=1e-9)
    assert {kind for kind, _ in alerts} <= {"imbalance"}, alerts  # the lowest stays 0.24 V under


@pytest.mark.parametrize("string", [0, 1])
def test_each_string_of_a_vendors_csv_with_reversed_bytes(tmp_path, string):
    log = "prohelion-two-strings"
    wanted = expected(log)[1]["strings"][string]
    base = int(wanted["base_id"], 16)
    text = bo(base + 0xFA, "String", sg("Current", 32, 32, "mA", form="1-"))
    for module, half in np.ndindex(5, 2):
        cells = (f"M{module + 1}_Cell{4 * half + k + 1}" for k in range(4))
        text += bo(base + 2 + 3 * module + half, f"Cells{module}{half}", row(*cells, form="1-"))
    signals = 'current = { name = "Current", positive = "charge" }\ncell_voltage = "M#_Cell#"'
    dbc = write_dbc(tmp_path, text).name
    last, alerts = replayed(tmp_path, log, config(40, 53, dbc, signals), wanted)
    assert np.round(last.cells.voltage_v, 9).tolist() == wanted["last_voltage_v"]
    assert {kind for kind, _ in alerts} <= {"imbalance"}, alerts  # the cells differ by 0.4 V
