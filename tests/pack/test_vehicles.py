"""Stretches of real cars' logs, with a generic cell. What they bear out is model-labelled."""

import numpy as np
import pandas as pd

from cellgauge.config import load_config
from cellgauge.replay import Replay
from tests.support import shared

CONFIG = """[pack]
name = "car"
series = {series}
cell = "generic-nmc"
capacity_ah = {capacity_ah}
[table]
time = "time_s"
[signals]
current = {{ name = "current_a", positive = "charge", unit = "A" }}
temperature = {{ name = ["temp_min", "temp_max"], unit = "degC" }}
"""
EVERY_CELL = 'cell_voltage = { name = "cell_#_v", unit = "V" }'
EXTREMES = 'cell_voltage_min = "low_v"\ncell_voltage_max = "high_v"\npack_voltage = "pack_v"'


def car(name, rows):
    return pd.read_csv(shared(f"data/vehicles/cars/{name}.csv.gz")).iloc[rows].copy()


def replayed(folder, log, capacity_ah, signals=EVERY_CELL):
    """The alerts, and pack.csv."""
    series = log.filter(regex=r"cell_\d").shape[1]
    log.to_csv(folder / "log.csv", index=False)
    config = folder / "pack.toml"
    config.write_text(CONFIG.format(series=series, capacity_ah=capacity_ah) + signals)
    summary = Replay(load_config(config), [folder / "log.csv"], 600.0).to_folder(folder / "out")
    return summary.alerts, pd.read_csv(folder / "out/pack.csv")


def test_a_logger_that_refreshes_five_cells_a_row_is_no_fault(tmp_path):
    alerts, _ = replayed(tmp_path, car("car1", slice(7000, 12000)), 130)
    assert {alert.kind for alert in alerts} <= {"imbalance"}  # its cells span 80 mV


def test_the_sinking_cell_is_named_and_none_that_is_like_the_others(tmp_path):
    rows = car("car2", slice(-2500, None))
    alerts, _ = replayed(tmp_path, rows, 120)
    cells_v = rows.filter(like="cell_").tail(20)
    apart_v = cells_v.sub(cells_v.median(axis=1), axis=0).median().abs()
    assert alerts[0].cell == 83
    assert all(apart_v[f"cell_{alert.cell}_v"] > 0.05 for alert in alerts)


def test_a_fire_is_told_and_stays_told(tmp_path):
    alerts, pack = replayed(tmp_path, car("car4", slice(-300, None)), 140)
    assert len(alerts) <= 12
    (hot,) = (alert for alert in alerts if alert.message.startswith("Thermistor temp_max is at 10"))
    assert (hot.cell, hot.cleared_s) == (None, None)
    assert pack["soc"].iloc[-8:].min() > 0.6  # a cell's collapse to 2 V is no empty pack
    assert pack["discharge_10s_a"].iloc[-1] == 0


def test_the_extremes_give_the_soc_that_every_cell_gives(tmp_path):
    log = car("car4", slice(1500))
    cells_v = log.filter(regex=r"cell_\d")
    log = log.assign(low_v=cells_v.min(axis=1), high_v=cells_v.max(axis=1))
    log["pack_v"] = cells_v.sum(axis=1).round()
    whole = replayed(tmp_path, log, 140)[1]
    alerts, pack = replayed(tmp_path, log, 140, EXTREMES)
    assert np.sqrt(np.mean((pack["soc"] - whole["soc"]) ** 2)) < 0.02
    assert alerts == []
    cells = pd.read_csv(tmp_path / "out/cells.csv")
    assert cells["role"][:3].tolist() == ["weakest", "mean", "fullest"]
    assert cells["cell"].isna().all()
    assert pack["limiting_cell"].isna().all()
