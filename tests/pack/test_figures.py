from dataclasses import fields
from itertools import chain

import numpy as np
import pytest

from benchmarks import particles
from benchmarks.alerts import gauge_for
from cellgauge.cell import model
from cellgauge.cell.library import load_cell
from cellgauge.errors import InputError
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout, Quantity, interleaved
from cellgauge.pack.figures import Figures
from cellgauge.pack.settings import LimitSettings
from cellgauge.snapshot import Cells, Memory
from tests.pack.rig import edited, steady, vehicle


def watch(car, readings, **options):
    gauge = gauge_for(car, **{"every_s": 1.0, **options})
    return [*chain.from_iterable(map(gauge.feed, readings)), *gauge.finish()]


def test_the_cells_arrays_are_read_only_and_in_their_places():
    cells = steady([3.6, 3.9], temperature_c=30.0)[-1].cells
    assert not any(getattr(cells, field.name).flags.writeable for field in fields(Cells))
    assert cells.voltage_v.tolist() == [3.6, 3.9]
    assert cells.temperature_c.tolist() == [30.0, 30.0]
    assert cells.capacity_ah == pytest.approx(3.0 * cells.soh)
    assert cells.soc_sigma[0] < 0.1 < cells.soc[0] < cells.soc[1]
    assert cells.r0_ohm == pytest.approx(0.012, abs=0.006)
    assert cells.voltage_age_s == pytest.approx(1.0, abs=0.01)


def test_limits_name_the_weakest_cell_and_fall_with_the_horizon():
    limits = steady([3.7, 3.55, 3.85, 3.7], limits=LimitSettings(voltage_min_v=3.2))[-1].limits
    assert [limit.horizon_s for limit in limits] == [2, 10, 30]
    assert {(limit.discharge_cell, limit.charge_cell) for limit in limits} == {(2, 3)}
    assert limits[0].discharge_a > limits[1].discharge_a > limits[2].discharge_a > 0
    assert limits[0].charge_w > limits[1].charge_w > limits[2].charge_w > 0


@pytest.mark.parametrize("soc", [0.3, 0.6])
@pytest.mark.parametrize("sign", [-1, 1])
def test_drawing_the_limit_comes_close_to_a_voltage_limit_without_crossing_it(soc, sign):
    car, low_v, high_v = vehicle(soc=soc + 0.1), 3.1 + 0.5 * soc, 3.65 + 0.7 * soc
    limits = LimitSettings(voltage_min_v=low_v, voltage_max_v=high_v)
    limit = watch(car, chain(car.drive(600), car.rest(20)), limits=limits)[-1].limits[1]
    current_a = np.full(11, limit.charge_a if sign > 0 else -limit.discharge_a)
    late, none = np.full(13, 0.999), np.zeros(13)
    voltage_v, _ = particles.carry(car.cells, particles.POTENTIALS_V["nmc"], current_a, late, none)
    assert 0.0 < (high_v - voltage_v.max() if sign > 0 else voltage_v.min() - low_v) < 0.06


@pytest.mark.parametrize(
    ("name", "voltage_v"), [("samsung-30t", 4.17), ("panasonic-18650pf", 4.1), ("a123-lfp", 3.33)]
)
def test_a_colder_cell_is_allowed_less(name, voltage_v):
    def limits_a(temperature_c):
        last = steady([voltage_v], temperature_c=temperature_c, model=load_cell(name))[-1]
        return np.array([limit.discharge_a for limit in last.limits])

    warm_a, cool_a, cold_a = map(limits_a, (25, 0, -15))
    assert cold_a[0] < cool_a[0] < warm_a[0]
    assert (cold_a < warm_a).all()


def test_the_cold_lessens_the_electrolytes_allowance():
    def limit_a(temperature_c):
        options = {"limits": LimitSettings(voltage_min_v=0.6), "temperature_c": temperature_c}
        return steady([4.0], **options)[-1].limits[2].discharge_a

    assert 0.5 * limit_a(25) < limit_a(5) < 0.8 * limit_a(25)


def test_a_low_polarisation_alone_earns_a_charge_no_credit(monkeypatch):
    usual, at = steady([4.0])[-1].limits[0], Figures.at

    def with_less_polarisation(self, ticks, estimates, *rest):
        estimates = estimates._replace(polarisation_scale=0.6 * estimates.polarisation_scale)
        return at(self, ticks, estimates, *rest)

    monkeypatch.setattr(Figures, "at", with_less_polarisation)
    limit = steady([4.0])[-1].limits[0]
    assert limit.discharge_a > usual.discharge_a
    assert limit.charge_a < usual.charge_a


def power_cell(**rates):
    return load_cell("samsung-30t").model_copy(update={"tested": model.Tested(**rates)})


def test_a_tested_rate_raises_the_discharge_limit_of_a_warm_cell_only():
    def limit(rates, temperature_c):
        options = {"model": power_cell(discharge_rate=rates), "temperature_c": temperature_c}
        return steady([4.0], limits=LimitSettings(voltage_min_v=1.5), **options)[-1].limits[2]

    held = [14.0] * 3
    assert limit([], 25).discharge_a < limit(held, 25).discharge_a < 14.0 * 3.0
    assert limit([], 25).charge_a == limit(held, 25).charge_a
    assert limit([], 5) == limit(held, 5)


def test_a_cell_that_held_far_more_for_10_s_than_30_s_recovers_slowly():
    def limit_a(rate_10s):
        cell, limits = power_cell(discharge_rate=[9, rate_10s, 2]), LimitSettings(voltage_min_v=1.5)
        return steady([3.9], 120, -9.0, model=cell, limits=limits)[-1].limits[2].discharge_a

    assert limit_a(5.0) < 0.95 * limit_a(3.0)


def test_a_generic_cell_is_trusted_with_3c_out_and_1c_in_unless_told_more():
    def currents_a(**stated):
        options = {"model": load_cell("generic-nmc"), "limits": LimitSettings(**stated)}
        limit = steady([3.8], capacity_ah=10.0, **options)[-1].limits[0]
        return limit.discharge_a, limit.charge_a

    assert currents_a() == (30.0, 10.0)
    assert currents_a(discharge_max_a=50, charge_max_a=15) == (50.0, 15.0)


def test_a_hard_pull_leaves_less_of_the_electrolytes_allowance():
    def limit_a(pull_a):
        car = vehicle(series=1, soc=0.8)
        readings = chain(car.rest(10), car.carry(np.full(30, -pull_a)))
        return watch(car, readings, limits=LimitSettings(voltage_min_v=1.5))[-1].limits[1]

    assert limit_a(12.0).discharge_a < 0.7 * limit_a(0.0).discharge_a


def test_a_configured_current_decides_without_naming_a_cell():
    limit = steady([3.7] * 4, limits=LimitSettings(discharge_max_a=3, charge_max_a=1))[-1].limits[0]
    assert (limit.discharge_a, limit.discharge_cell) == (3.0, None)
    assert (limit.charge_a, limit.charge_cell) == (1.0, None)
    assert 4 * 3.6 * 3 < limit.discharge_w < 4 * 3.7 * 3


@pytest.mark.parametrize(
    ("temperature_c", "discharge_a", "charge_a"),
    [(25, 2, 1), (57.5, 1, 0.5), (61, 0, 0), (1, 2, 0.2), (-5, 2, 0)],
)
def test_limits_taper_with_temperature(temperature_c, discharge_a, charge_a):
    limits = LimitSettings(discharge_max_a=2, charge_max_a=1)
    limit = steady([3.7], temperature_c=temperature_c, limits=limits)[-1].limits[0]
    assert (limit.discharge_a, limit.charge_a) == pytest.approx((discharge_a, charge_a))


@pytest.mark.parametrize("quantity", [Quantity.CELL_VOLTAGE, Quantity.CURRENT])
def test_limits_fall_to_the_safe_value_when_a_reading_goes_stale(quantity):
    def edit(value, time_s, channel):
        return np.where((time_s > 60) & (channel == 0), np.nan, value)

    car = vehicle()
    readings = edited(car.rest(66), quantity, edit)
    snapshots = watch(car, readings, limits=LimitSettings(stale_discharge_a=2.0))
    assert snapshots[58].limits[0].discharge_a > 10
    for limit in snapshots[-1].limits:
        assert (limit.discharge_a, limit.discharge_cell, limit.charge_a) == (2.0, None, 0.0)


def test_nothing_is_known_before_a_cell_reports():
    snapshot = steady([np.nan, np.nan])[-1]
    pack = snapshot.pack
    assert pack.soc is pack.displayed_soc is pack.energy_left_wh is pack.limiting_cell is None
    assert snapshot.limits[0].discharge_w == 0.0


def test_voltage_limits_that_cross_are_refused():
    with pytest.raises(InputError, match=r"from 4\.3 V up to 4\.2 V"):
        steady([3.7], limits=LimitSettings(voltage_min_v=4.3))


def test_energy_left_follows_the_weakest_cell_the_load_and_the_cold():
    def energy_wh(voltages_v=(3.8, 3.8), **options):
        gentle = LimitSettings(discharge_max_a=3.6)  # so that the load is guessed at 0.3C
        return steady(voltages_v, limits=gentle, **options)[-1].pack.energy_left_wh

    assert energy_wh((3.8, 3.6)) == pytest.approx(energy_wh((3.6, 3.6)), rel=0.05)
    assert energy_wh((3.8, 3.6)) < 0.7 * energy_wh()
    assert energy_wh((4.15,), temperature_c=-15) < 0.95 * energy_wh((4.15,))


def test_the_first_guess_at_the_load_gives_way_and_the_load_outlasts_a_restart():
    def energy_wh(**options):
        return steady([4.1], **options)[-1].pack.energy_left_wh

    car = vehicle()
    gauge = gauge_for(car)
    for batch in car.carry(np.full(300, -0.5)):
        list(gauge.feed(batch))
    saved = gauge.memory()
    assert energy_wh() < 0.97 * energy_wh(limits=LimitSettings(discharge_max_a=3))
    gentle = Memory({name: np.full(1, np.nan) for name in saved.cells}, saved.pack)
    assert energy_wh() < 0.97 * energy_wh(memory=gentle)


def test_time_to_empty_and_energy_left_come_true():
    car, limits = vehicle(soc=0.8), LimitSettings(voltage_min_v=3.3)
    snapshots = watch(car, car.carry(np.full(4600, -3.0)), limits=limits)
    end = next(t for t, s in enumerate(snapshots) if s.cells.voltage_v.min() < 3.3)
    drawn_wh = sum(3.0 * s.pack.voltage_v for s in snapshots[900:end]) / 3600
    pack = snapshots[900].pack
    assert pack.time_to_empty_s == pytest.approx(end - 900, rel=0.05)
    assert pack.energy_left_wh == pytest.approx(drawn_wh, rel=0.05)
    assert pack.time_to_full_s is None


def test_time_to_full_allows_for_the_taper_and_rest_has_no_times():
    car = vehicle(soc=0.3)
    snapshots = watch(car, chain(car.carry(np.full(600, 2.5)), car.rest(200)))
    pack = snapshots[590].pack
    untapered_s = (1 - car.soc) * particles.CAPACITY_AH / 2.5 * 3600
    assert untapered_s < pack.time_to_full_s < 1.5 * untapered_s
    assert pack.time_to_empty_s is None
    assert snapshots[-1].pack.time_to_full_s is snapshots[-1].pack.time_to_empty_s is None


def test_balancing_advice_makes_all_cells_fill_together():
    snapshot = steady([3.9, 3.8, 3.85])[-1]
    cells = snapshot.cells
    room_ah = (1 - cells.soc) * cells.capacity_ah + cells.bleed_ah
    assert room_ah == pytest.approx(room_ah[1])
    assert cells.bleed_ah[1] == 0.0
    assert snapshot.pack.balancing_gain_ah == pytest.approx(cells.bleed_ah[0], rel=0.02)


def test_the_displayed_soc_never_jumps_or_rises_while_discharging_and_meets_the_estimate():
    car = vehicle(soc=0.8)

    def readings():
        yield from car.drive(300)
        car.cells["soc"] += 0.1  # which the estimate follows as soon as it can
        yield from car.drive()

    packs = [snapshot.pack for snapshot in watch(car, readings())][2:]
    change = np.diff([pack.displayed_soc for pack in packs])
    assert np.abs(change).max() < 0.001
    assert change[[pack.current_a < 0 for pack in packs[1:]]].max() <= 0.0
    assert max(pack.soc - pack.displayed_soc for pack in packs) > 0.002
    assert packs[-1].displayed_soc == pytest.approx(packs[-1].soc, abs=0.005)


def test_the_display_resumes_after_a_restart_unless_the_pack_was_charged():
    def first_display(charged):
        car = vehicle(soc=0.5)
        gauge = gauge_for(car)
        for batch in car.rest(60):
            list(gauge.feed(batch))
        memory = gauge.memory()
        memory.pack.update(displayed_soc=0.52, display_lag=-0.02)
        car.cells["soc"] += charged
        return watch(car, car.rest(2), memory=memory)[-1].pack.displayed_soc

    assert first_display(0.0) == pytest.approx(0.52, abs=0.001)
    assert first_display(0.3) == pytest.approx(0.8, abs=0.04)


def test_a_display_that_lagged_resumes_where_it_was():
    car = vehicle(soc=0.5)
    gauge = gauge_for(car)
    for batch in car.rest(60):
        list(gauge.feed(batch))
    memory = gauge.memory()
    memory.pack.update(displayed_soc=0.43, display_lag=0.07)
    shown = [snapshot.pack.displayed_soc for snapshot in watch(car, car.rest(5), memory=memory)]
    assert shown[-1] == pytest.approx(0.43, abs=0.002)


def test_a_silent_thermistor_is_published_as_unknown_and_not_as_its_neighbour():
    layout = Layout("p", ("a", "b", "c"), (1, 1, 1), ("x", "y"), ((0,), (1,), ()))
    time_s = np.arange(200.0)
    celsius = np.column_stack([np.full(200, 20.0), np.where(time_s < 10, 50.0, np.nan)])
    (batch,) = interleaved(time_s, 0 * time_s, np.full((200, 3), 3.7), celsius)
    snapshots = list(Gauge(layout, load_cell("samsung-30t")).feed(batch))
    np.testing.assert_array_equal(snapshots[5].cells.temperature_c, [20, 50, 35])
    np.testing.assert_array_equal(snapshots[-1].cells.temperature_c, [20, np.nan, 20])
