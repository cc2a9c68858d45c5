"""Packs that tell only their lowest, highest or pack voltage."""

import re

import numpy as np
import pytest

from benchmarks.particles import CAPACITY_AH, fitted_model
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.measurement import ROLES, Layout, Measurements, Quantity, interleaved
from cellgauge.publish import metrics, mqtt_messages, payloads
from tests.pack.rig import replayed, vehicle

ALL = tuple(ROLES)


def told_by(roles, current_a, voltage_v, model, **options):
    """Replay [second, cell] as a BMS would send it that tells only these roles."""
    (seconds, series), signals = voltage_v.shape, {ROLES[role]: role for role in roles}
    told = {"weakest": voltage_v.min(1), "mean": voltage_v.sum(1), "fullest": voltage_v.max(1)}
    rows = np.column_stack([current_a, *(told[role] for role in roles)])
    quantity = np.tile(np.array([Quantity.CURRENT, *signals], "u1"), seconds)
    time_s = np.arange(float(seconds)).repeat(rows.shape[1])
    batch = Measurements(time_s, quantity, np.zeros(rows.size, "u2"), rows.ravel(), time_s[-1])
    return replayed(Gauge(Layout.extremes("p", series, signals), model, **options), [batch])


@pytest.fixture(scope="module")
def drive():
    car, found = vehicle(series=24, soc=0.7, gradient_c=0.0), []
    car.cells["soc"][5] -= 0.02
    car.tamper = lambda voltage_v: found.append(voltage_v) or voltage_v
    car._phase[:] = 0.0
    amps = [b.value[b.quantity == Quantity.CURRENT][::10] for b in car.drive(1200)]
    current_a, voltage_v = np.concatenate(amps), np.concatenate(found)
    layout = Layout("p", tuple(map(str, range(24))), (1,) * 24)
    gauge = Gauge(layout, fitted_model(), capacity_ah=CAPACITY_AH, every_s=600.0)
    rows = interleaved(np.arange(len(current_a)), current_a, voltage_v, voltage_v[:, :0])
    return current_a, voltage_v, replayed(gauge, rows)[0][-1]


@pytest.mark.parametrize("roles", [ALL, ("weakest", "fullest"), ("mean",), ("weakest",)])
def test_the_packs_figures_are_near_those_from_every_cell_and_name_none(drive, roles):
    current_a, voltage_v, whole = drive
    options = {"capacity_ah": CAPACITY_AH, "every_s": 600.0}
    snapshots, history = told_by(roles, current_a, voltage_v, fitted_model(), **options)
    last, limit = snapshots[-1], snapshots[-1].limits[1]
    assert (last.roles, history.episodes) == (roles, [])
    assert abs(last.pack.soc - whole.pack.soc) < min(2 * last.pack.soc_sigma, 0.025)
    assert last.pack.energy_left_wh == pytest.approx(whole.pack.energy_left_wh, rel=0.08)
    assert 0.8 < limit.discharge_w / whole.limits[1].discharge_w < 1.1
    assert last.pack.limiting_cell is last.pack.fullest_cell is limit.discharge_cell is None
    assert last.pack.voltage_v == (pytest.approx(voltage_v[-1].sum()) if "mean" in roles else None)


def test_alerts_name_a_role_and_no_number():
    voltage_v = np.tile([4.0, 4.1, 4.1, 4.25], (600, 1))
    _, history = told_by(ALL, np.zeros(600), voltage_v, load_cell("samsung-30t"))
    high, apart = history.episodes
    assert high.message == "The fullest cell (fullest) is at 4.250 V, above the limit of 4.2 V"
    assert (high.cell, apart.cell, apart.kind) == (None, None, "imbalance")


def test_open_contactors_are_no_empty_pack():
    voltage_v = 3.9 * np.exp(-np.maximum(np.arange(400) - 60, 0) / 8)[:, None] * np.ones(96)
    snapshots, history = told_by(("mean",), np.zeros(400), voltage_v, load_cell("samsung-30t"))
    assert snapshots[-1].pack.soc == pytest.approx(snapshots[50].pack.soc, abs=0.005)
    assert history.episodes == []


def test_metrics_and_topics_say_roles_in_place_of_numbers():
    roles, voltage_v = ("weakest", "mean"), np.tile([3.9, 4.0], (5, 1))
    last = told_by(roles, np.zeros(5), voltage_v, load_cell("samsung-30t"))[0][-1]
    layout = Layout.extremes("p", 2, {ROLES[role]: role for role in roles})
    label_sets = [s for family in metrics.figures(layout, last) for s in family.labels]
    assert set(re.findall(r'cell="(\w+)"', " ".join(label_sets))) == set(roles)
    assert payloads.cells(last)["roles"] == list(roles)
    told = mqtt_messages.pack(last, False, mqtt_messages.PACK_FIELDS, mqtt_messages.EnergyMeter())
    assert (told["cell_voltage_min_v"], told["cell_voltage_max_v"]) == (3.9, None)
    assert told["lowest_cell"] is None
