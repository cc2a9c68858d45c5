from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from benchmarks import alerts as benchmark
from benchmarks.alerts import changes, gauge_for, lasting
from benchmarks.particles import CAPACITY_AH
from benchmarks.vehicle import Build
from cellgauge.measurement import Measurements, Quantity
from cellgauge.pack.settings import AlertSettings, LimitSettings
from tests.pack.rig import edited, steady, told, vehicle


@pytest.mark.parametrize("kind", benchmark.FAULTS)
@pytest.mark.parametrize("seed", [2, 3])
def test_each_fault_is_found_in_time_and_gives_one_alert(kind, seed):
    outcome = benchmark.trial(kind, seed, Build(series=48))
    assert np.isfinite(outcome.delay_s)
    assert outcome.others == []


@pytest.mark.parametrize(
    ("build", "generic"),
    [
        (Build(series=1), False),
        (Build(series=2, gradient_c=1.0), False),
        (Build(series=6), True),
        (Build(series=24, period_s=5), False),
        (Build(series=24, period_s=30), False),
        (Build(series=13, balancer="hidden"), False),
        (Build(series=13, chemistry="lfp"), True),
    ],
)
def test_healthy_packs_raise_nothing(build, generic):
    assert benchmark.false_alerts(10, build, generic) == []


def test_a_leak_is_told_in_plain_words_and_not_again_as_imbalance():
    car = vehicle()
    car.cells["leak_a"][6] = CAPACITY_AH / 200
    (alert,) = changes(gauge_for(car), car.rest(12 * 3600))
    assert (alert.kind, alert.cell) == ("self_discharge", 7)
    assert alert.message.startswith("Cell 7 (Cell7) loses 0.")
    assert alert.message.endswith("% an hour more than the others: possible internal short")


def test_a_leak_shows_after_a_night_switched_off():
    car = vehicle()
    car.cells["leak_a"][3] = CAPACITY_AH / 200

    def readings():
        yield from car.rest(300)
        car.park(10 * 3600)
        yield from car.rest(900)

    assert told(car, readings()) == [("self_discharge", 4, True)]


def test_bleeding_is_no_leak_whether_or_not_it_is_mapped():
    def bled(mapped):
        car = vehicle(balancer=mapped)
        car.cells["soc"], car.cells["capacity"] = 0.7, 1.0
        car.cells["soc"][2] += 0.025
        return told(car, car.carry(np.zeros(3 * 3600), balancing=True))

    assert bled("mapped") == bled("hidden") == []


def test_in_a_pair_the_worse_cell_is_named():
    car = vehicle(series=2)
    car.cells["resistance"][1] *= 1.5
    assert told(car, car.drive(900)) == [("high_resistance", 2, True)]


def test_a_busbar_that_is_tightened_clears_once():
    car = vehicle(soc=0.9)

    def readings():
        car.cells["resistance"][4] *= 2.0
        yield from car.drive(600)
        car.cells["resistance"][4] /= 2.0
        yield from car.drive()

    assert told(car, readings()) == [("high_resistance", 5, True), ("high_resistance", 5, False)]


def test_a_cold_end_of_the_pack_is_not_high_resistance():
    car = vehicle(series=48, gradient_c=16.0)
    assert told(car, car.drive()) == []


def test_imbalance_is_one_alert_for_the_furthest_cell_and_clears_when_balanced():
    car = vehicle(soc=0.6)
    car.cells["soc"][[2, 9]] -= 0.06, 0.09

    def readings():
        yield from car.rest(600)
        car.park(48 * 3600)
        car.cells["soc"] = 0.6
        yield from car.rest(2400)

    assert told(car, readings()) == [("imbalance", 10, True), ("imbalance", 10, False)]


def test_thresholds_come_from_the_settings():
    car = vehicle(soc=0.6)
    car.cells["soc"][2] -= 0.06
    assert told(car, car.rest(600), alerts=AlertSettings(imbalance_soc=0.2)) == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda v, c: np.where(c == 4, 3.9, v), "Cell 5 (Cell5) is reading the same"),
        (lambda v, c: np.where(c == 4, 0.0, v), "Cell 5 (Cell5) is reading a voltage that no"),
        (lambda v, c: v + 0.3 * (c == 4) - 0.3 * (c == 5), "Cells 5 and 6 (Cell5 and Cell6) are"),
        (lambda v, c: np.where((c >= 4) & (c < 9), np.nan, v), "Cells 5 to 9 (Cell5 to Cell9) are"),
    ],
)
def test_a_faulty_sensor_is_raised_once_stops_the_limits_and_is_cleared_once(fault, words):
    def edit(value, time_s, channel):
        return np.where((time_s > 300) & (time_s < 700), fault(value, channel), value)

    car = vehicle()
    gauge = gauge_for(car, every_s=10.0)
    readings = edited(car.drive(2400), Quantity.CELL_VOLTAGE, edit)
    snapshots = [s for batch in readings for s in gauge.feed(batch)]
    raised, cleared = (alert for s in snapshots for alert in s.alert_changes)
    assert (raised.kind, raised.cell, raised.message[: len(words)]) == ("sensor_fault", 5, words)
    assert (cleared.active, cleared.message) == (False, raised.message)
    assert snapshots[50].alerts == (raised,)
    assert snapshots[50].limits[0].discharge_a == 0.0 < snapshots[-1].limits[0].discharge_a


def test_a_wire_that_was_broken_before_the_start_is_found():
    (alert,) = steady([3.7, 3.7, 4.1, 3.3, 3.7, 3.7], seconds=10)[-1].alerts
    assert (alert.kind, alert.cell) == ("sensor_fault", 3)


def test_a_whole_pack_of_impossible_voltages_is_blamed_on_the_unit():
    (alert,) = steady([3700.0] * 4, seconds=10)[-1].alerts
    assert "check the unit" in alert.message
    (alert,) = steady([3.7, 3700.0, 3700.0, 3.7], seconds=10)[-1].alerts
    assert "sense wire" in alert.message


def test_single_glitches_raise_nothing():
    def edit(value, time_s, channel):
        return np.where((channel == 2) & (time_s % 100 < 1), 4.6, value)

    car = vehicle()
    assert told(car, edited(car.drive(900), Quantity.CELL_VOLTAGE, edit)) == []


def test_a_lost_current_is_the_packs_fault_and_no_cells():
    def edit(value, time_s, channel):
        return np.where((time_s > 300) & (time_s < 600), np.nan, value)

    car = vehicle()
    readings = edited(car.drive(1200), Quantity.CURRENT, edit)
    assert told(car, readings) == [("sensor_fault", None, True), ("sensor_fault", None, False)]


@pytest.mark.parametrize("doing", ["drive", "charge"])
def test_a_reversed_current_is_one_alert(doing):
    car = vehicle(soc=0.7 if doing == "drive" else 0.3)
    readings = edited(getattr(car, doing)(), Quantity.CURRENT, lambda value, *_: -value)
    assert told(car, readings) == [("current_sign", None, True)]


def test_cells_on_one_hot_thermistor_share_an_alert():
    def edit(value, time_s, channel):
        return value + 15.0 * ((channel == 2) & (time_s < 600))

    car = vehicle(series=24)
    readings = edited(car.drive(1500), Quantity.TEMPERATURE, edit)
    raised, cleared = changes(gauge_for(car), readings)
    assert (raised.kind, raised.cell, cleared.active) == ("hot_spot", 9, False)
    assert raised.message.startswith("Cells 9 to 12 (Cell9 to Cell12) are 1")


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"voltages_v": [4.24, 4.25]}, "Cell 2 (Cell2) is at 4.250 V, above the limit of 4.2 V"),
        ({"voltages_v": [2.9, 2.95]}, "Cell 1 (Cell1) is at 2.900 V, below the limit of 3 V"),
        ({"current_a": -12}, "The pack is discharging at 12.0 A, above the limit of 10 A"),
        ({"current_a": 6}, "The pack is charging at 6.0 A, above the limit of 5 A"),
        ({"temperature_c": 65}, "Cell 1 (Cell1) is at 65.0 °C, above the limit of 60 °C"),
        ({"temperature_c": -35, "current_a": 1}, "is at -35.0 °C, below the limit of -30 °C"),
        ({"temperature_c": -5, "current_a": 1}, "0 °C: risk of lithium plating"),
    ],
)
def test_each_limit_has_one_alert(readings, message):
    limits = LimitSettings(voltage_min_v=3.0, discharge_max_a=10, charge_max_a=5)
    (alert,) = steady(**{"voltages_v": [3.7, 3.7], **readings}, limits=limits)[-1].alerts
    assert alert.kind == "limit_exceeded"
    assert alert.message.endswith(message)


def test_a_reading_that_hovers_at_a_limit_is_raised_once_and_cleared_once():
    temperature_c = np.r_[60.0 + np.sin(np.arange(300) / 5), np.full(100, 50.0)]
    snapshots = steady([3.7], seconds=400, temperature_c=temperature_c)
    assert [a.active for s in snapshots for a in s.alert_changes] == [True, False]


def test_evidence_of_low_capacity_survives_a_restart():
    car = vehicle(soc=0.9)
    car.shrink(3, 0.88)
    gauge = gauge_for(car)
    assert [a.kind for a in changes(gauge, car.drive())] == ["low_capacity"]
    car.park(3600)
    untold = replace(gauge.memory(), alerts=())
    assert told(car, car.rest(600), memory=untold) == [("low_capacity", 4, True)]


def test_nothing_depends_on_batches_or_on_which_ticks_are_kept():
    car = vehicle()
    car.cells["resistance"][4] *= 1.6
    car.cells["soc"][8] -= 0.08
    whole = list(lasting(chain(car.drive(600), car.rest(400)), 1000))
    pieces = [
        Measurements(*(column[k : k + 17] for column in batch[:4]), batch.time_s[k : k + 17][-1])
        for batch in whole
        for k in range(0, len(batch.time_s), 17)
    ]

    def run(readings, every_s):
        gauge = gauge_for(car, every_s=every_s)
        snapshots = [*chain.from_iterable(map(gauge.feed, readings)), *gauge.finish()]
        last = snapshots[-1]
        return [a for s in snapshots for a in s.alert_changes], last.pack, last.limits, last.alerts

    assert len(run(whole, 1.0)[0]) == 2
    assert run(whole, 1.0) == run(whole, 450.0) == run(pieces, 1.0)
