"""Alerts that a person will keep switched on: each fault is told once, and no quirk at all."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from benchmarks.alerts import gauge_for
from benchmarks.particles import CAPACITY_AH, fitted_model
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout, Quantity
from tests.pack.rig import Table, edited, replayed, told, vehicle


def test_a_fault_that_comes_and_goes_is_one_alert_with_a_count():
    table = Table.resting(2600, cells=8)
    for start in range(200, 2600, 120):
        table.voltage_v[start : start + 8, 3:5] += (-0.6, 0.6)
    run = table.run(every_s=10.0)
    (episode,) = run.history.episodes
    assert (episode.cell, episode.count, episode.cleared_s) == (4, 20, None)
    assert [a.active for s in run.snapshots for a in s.alert_changes] == [True, False, True]
    assert run.limits_a[-1, 0] > 0  # between its visits


def test_an_alert_survives_a_restart_and_is_not_raised_again():
    hot = Table.resting(200)
    hot.temperature_c[:, 2] = 70.0
    first = hot.run()
    again = hot.run(memory=first.gauge.memory())
    assert again.snapshots[0].alerts == tuple(
        replace(alert, time_s=0.0) for alert in first.snapshots[-1].alerts
    )
    assert again.snapshots[-1].alerts == again.snapshots[0].alerts
    assert (again.found, len(again.history.resumed)) == ([], 2)

    cooled = Table.resting(200).run(memory=again.gauge.memory())
    assert cooled.snapshots[-1].alerts == ()
    assert all(episode.cleared_s for episode in cooled.history.resumed)


def test_dropped_frames_and_holes_raise_nothing():
    table = Table.resting(1500, cells=8)
    table.current_a[:] = -0.5
    table.voltage_v[200:220, :4] = table.current_a[300:320] = table.temperature_c[400:420] = np.nan
    holes = [np.arange(start, start + s) for start, s in [(500, 5), (600, 50), (800, 300)]]
    assert table.rows(~np.isin(table.time_s, np.concatenate(holes))).run().found == []


@pytest.mark.parametrize("period_s", [1, 10, 30])
@pytest.mark.parametrize(("rows_behind", "sign"), [(1, 1), (0, -1)])
def test_a_voltage_that_trails_the_current_is_no_reversed_sign(period_s, rows_behind, sign):
    table = Table.resting(300)
    table.time_s *= period_s
    current_a = np.random.default_rng(2).normal(0, 50, 300)
    table.voltage_v += 1e-3 * np.roll(current_a, rows_behind)[:, None]
    table.current_a[:] = sign * current_a
    found = table.run("generic-nmc", capacity_ah=100.0, every_s=600.0).found
    assert found == [("current_sign", None)] * (sign < 0)


@pytest.mark.parametrize("modules_are_named", [True, False])
def test_busbars_that_repeat_in_every_module_are_no_fault_but_a_loose_one_is(modules_are_named):
    car = vehicle(series=24 if modules_are_named else 48)
    if not modules_are_named:
        car.layout = replace(car.layout, modules=(1,) * 48)
    car.cells["resistance"][4::12] *= 1.35
    car.cells["resistance"][8::12] *= 1.25
    car.cells["resistance"][20] *= 1.6
    assert told(car, car.drive(900)) == [("high_resistance", 21, True)]


@pytest.mark.parametrize("household_a", [12.0, 30.0])
def test_a_loose_joint_is_found_at_a_home_batterys_load(household_a):
    table = Table.resting(7200, 3.28, cells=8)
    table.current_a[:] = household_a * np.array([0, -1, 0, 1])[np.arange(7200) // 120 % 4]
    table.voltage_v += table.current_a[:, None] * np.where(np.arange(8) == 3, 1.2e-3, 2e-4)
    run = table.run("generic-lfp", Layout.plain(8), capacity_ah=280.0, every_s=600.0)
    assert run.found == [("high_resistance", 4)]


@pytest.mark.parametrize("mapped", [True, False])
@pytest.mark.parametrize("soc_per_hour", [0.01, 0.1])
def test_an_active_balancer_is_no_leak(mapped, soc_per_hour):
    """It moves charge from the highest cell to the lowest, far faster than `bleed_ohm` says."""
    car = vehicle(soc=0.7, balancer="mapped" if mapped else "none")
    car.cells["soc"][[2, 7]] += 0.028, -0.02
    flags = np.zeros(13)

    def readings():
        for _ in range(180):
            soc = car.cells["soc"]
            flags[:] = 0
            if np.ptp(soc) > 0.012:
                ends = [soc.argmax(), soc.argmin()]
                soc[ends] += np.array([-1, 1]) * soc_per_hour / 60
                flags[ends] = 1
            yield from edited(car.rest(60), Quantity.BALANCING, lambda v, t, c: flags[c])

    assert replayed(gauge_for(car), readings())[1].episodes == []


def test_cells_far_larger_than_stated_are_an_alert_and_no_health():
    car = vehicle(series=4, soc=0.9)
    gauge = Gauge(car.layout, fitted_model(), capacity_ah=CAPACITY_AH / 1.7, every_s=600.0)
    snapshots, history = replayed(gauge, chain(car.drive(), car.rest(600)))
    assert "implausible_capacity" in {episode.kind for episode in history.episodes}
    assert snapshots[-1].pack.soh is None


def test_imbalance_moves_on_to_a_cell_that_is_far_worse():
    car = vehicle(soc=0.6)
    car.cells["soc"][2] -= 0.06

    def readings():
        yield from car.rest(600)
        car.park(48 * 3600)
        car.cells["soc"][9] += 0.15
        yield from car.rest(900)

    assert [(cell, active) for _, cell, active in told(car, readings())] == [
        (3, 1),
        (3, 0),
        (10, 1),
    ]
