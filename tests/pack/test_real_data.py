import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import forecast
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.lab.cycler import read_record
from cellgauge.lab.evaluate.sensors import Readings, batches
from cellgauge.lab.fit.model import Given, fit
from cellgauge.measurement import Layout
from tests.support import cellgauge, shared


@cache
def leaf_model():
    files = sorted(shared("data/cells/nissan_leaf_cell").glob("hppc_*"))
    return fit([read_record(file) for file in files], Given()).model


@pytest.mark.parametrize(
    ("rate", "fitted", "named_for"),  # this share of the discharge
    [("0p3c", True, 1.0), ("1p0c", True, 1.0), ("0p3c", False, 1.0), ("1p0c", False, 0.3)],
)
def test_the_leaf_packs_first_cell_limits_it_and_is_out_of_balance(rate, fitted, named_for):
    model = leaf_model() if fitted else load_cell("generic-nmc")
    record = read_record(shared(f"data/cells/nissan_leaf_pack_6s2p/discharge_{rate}_roomC.csv.gz"))
    layout = replace(Layout.plain(6), thermistor_names=("Temp",), thermistors=((0,),) * 6)
    gauge = Gauge(layout, model, capacity_ah=60.0, every_s=30.0)
    readings = Readings(
        record.time_s, record.current_a, record.cell_voltages_v, record.temperature_c
    )
    snapshots = [snapshot for batch in batches(readings) for snapshot in gauge.feed(batch)]
    (alert,) = (alert for snapshot in snapshots for alert in snapshot.alert_changes)
    half_s = record.time_s[np.argmax(record.charge_ah < 0.5 * record.charge_ah.min())]
    assert (alert.kind, alert.cell) == ("imbalance", 1)
    assert alert.time_s < half_s
    until_ah = named_for * min(s.pack.net_charge_ah for s in snapshots)
    assert {s.pack.limiting_cell for s in snapshots if s.pack.net_charge_ah >= until_ah} == {1}
    assert snapshots[-1].pack.limiting_cell == 1


@pytest.mark.parametrize(
    ("trace", "kinds"),
    [
        ("imiev/parked.log.gz", []),
        ("ingo-13s/charge.log.gz", ["limit_exceeded"]),  # its charger takes cells to 4.24 V
        ("tesla-model-s/candump.log", []),
        ("valence-lfp/load_steps.log", []),
    ],
)
def test_real_traces_raise_only_what_their_data_bears_out(trace, kinds, tmp_path):
    path = shared(f"data/can/packs/{trace}")
    config = path.with_name("pack.toml")
    cellgauge("replay", path, "--config", config, "--out", tmp_path, "--every", 60)
    alerts = json.loads((tmp_path / "summary.json").read_text())["alerts"]
    assert [alert["kind"] for alert in alerts] == kinds, alerts


@pytest.mark.parametrize("cycle", forecast.CYCLES)
def test_forecasts_hold_on_drive_cycles(cycle):
    """Guards the figures in docs/pack.md."""
    record = read_record(shared(f"data/cells/samsung_30t/{cycle}.csv.gz"))
    model = load_cell("samsung-30t")
    assert forecast.voltage_rmse_v(record, model) < 0.025
    errors = np.abs(forecast.energy_errors(cycle, model))
    assert errors[300:].max() < 0.03
    assert errors.max() < 0.07
