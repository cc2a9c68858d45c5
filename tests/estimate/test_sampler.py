import math

import numpy as np
import pytest

from cellgauge.estimate.sampler import Bounds, Sampler
from cellgauge.measurement import Layout, Measurements, Quantity
from cellgauge.ticks import Condition, Ticks

AMPS, VOLTS, CELSIUS = Quantity.CURRENT, Quantity.CELL_VOLTAGE, Quantity.TEMPERATURE


def batch(readings, until_s=None):
    """From (time, quantity, channel, value) in any order."""
    time_s, quantity, channel, value = np.array(sorted(readings), float).reshape(-1, 4).T.copy()
    until_s = time_s[-1] if until_s is None else until_s
    return Measurements(time_s, quantity.astype("u1"), channel.astype("u2"), value, until_s)


def gather(*batches, layout=None, bleed_ohm=None):
    sampler = Sampler(layout or Layout.plain(2), Bounds(1.0, 5.0, 1000.0, 1.0), bleed_ohm)
    blocks = [Ticks(*map(np.copy, t)) for each in batches for t in sampler.feed(each)]
    blocks += [Ticks(*map(np.copy, t)) for t in sampler.finish()]
    return Ticks(*map(np.concatenate, zip(*blocks, strict=True))), sampler.counts


def steady(start_s, end_s, period_s, quantity, value, channel=0):
    return [(t, quantity, channel, value) for t in np.arange(start_s, end_s, period_s).round(6)]


@pytest.mark.parametrize("period_s", [0.01, 0.3, 5.0])
def test_current_is_integrated_at_its_own_rate(period_s):
    readings = steady(0, 60, period_s, AMPS, 36.0) + steady(60, 90.001, period_s, AMPS, -36.0)
    ticks, _ = gather(batch(readings))
    assert ticks.time_s.tolist() == list(range(1, 92))
    assert ticks.net_charge_ah[-1] == pytest.approx(0.3)


def test_each_voltage_is_paired_with_the_current_of_its_instant():
    current = steady(0, 0.5, 0.01, AMPS, 10.0) + steady(0.5, 1, 0.01, AMPS, -30.0)
    ticks, _ = gather(batch([*current, (0.255, VOLTS, 0, 3.9), (0.755, VOLTS, 1, 3.5)], 1.0))
    assert ticks.current_a[0] == pytest.approx(-10)
    assert ticks.paired_a[0].tolist() == [10, -30]
    assert ticks.phase[0] == pytest.approx([0.255, 0.755])


def test_a_reading_is_used_once_and_a_slow_cell_is_not_stale():
    ticks, _ = gather(batch(steady(0, 400, 0.1, AMPS, 0.0) + steady(3, 200, 40, VOLTS, 3.7)))
    assert np.isfinite(ticks.voltage_v[:, 0]).sum() == 5
    assert (ticks.latest_v[3:, 0] == 3.7).all()
    assert ticks.stale[:, 0].tolist() == [True] * 3 + [False] * 280 + [True] * 117
    assert np.isnan(ticks.latest_v[:, 1]).all()


def test_flagged_and_implausible_readings_are_counted_and_left_out():
    wild = [(0.1, VOLTS, 0, math.nan), (0.2, VOLTS, 1, 6.55), (0.3, AMPS, 0, 4e6)]
    ticks, counts = gather(batch([(0, AMPS, 0, 1.0), *wild, (0.4, CELSIUS, 0, -50.0)], 1.0))
    assert np.isnan([*ticks.voltage_v[0], *ticks.temperature_c[0]]).all()
    assert ticks.implausible[0].tolist() == [False, True]
    assert ticks.current_a[0] == 1.0
    assert sum(counts.values()) == 4


def test_silence_has_no_ticks_and_moves_no_charge():
    ticks, _ = gather(batch(steady(0, 10, 0.01, AMPS, 36.0) + steady(5000, 5002, 0.01, AMPS, 0.0)))
    assert ticks.time_s.tolist() == [*range(1, 11), 5001, 5002]
    assert ticks.off_s.tolist() == [0] * 10 + [4990, 0]
    assert ticks.net_charge_ah[-1] == pytest.approx(0.1)


def test_a_lost_current_is_unknown_not_zero():
    ticks, counts = gather(batch(steady(0, 10, 0.01, AMPS, 5.0) + steady(0, 30, 0.5, VOLTS, 3.7)))
    assert np.isnan(ticks.current_a[13:]).all()
    assert np.isnan(ticks.paired_a[13:, 0]).all()
    assert counts["current_lost_s"] == 17


def test_a_current_that_stands_while_voltage_jumps_is_stuck_until_it_moves():
    swinging = [(t + 0.5, VOLTS, 0, 3.7 + 0.05 * (t // 2 % 2)) for t in range(30)]
    current = steady(0, 20, 0.1, AMPS, 5.0) + steady(20, 24, 0.1, AMPS, 6.0)
    ticks, counts = gather(batch(current + swinging))
    assert np.isnan(ticks.current_a[9:20]).all()
    assert ticks.current_a[20] == pytest.approx(6.0)
    assert counts["current_stuck_s"] > 10


def test_a_cell_without_a_live_thermistor_takes_the_pack_mean():
    layout = Layout("p", ("a", "b", "c"), (1, 1, 1), ("x", "y", "z"), ((0,), (0, 1), (2,)))
    ticks, _ = gather(batch([(0, CELSIUS, 0, 10.0), (0, CELSIUS, 1, 30.0)]), layout=layout)
    assert ticks.temperature_c[0].tolist() == [10, 20, 20]
    assert ticks.borrowed[0].tolist() == [False, False, True]


def test_balancing_draws_its_current():
    readings = [(0, VOLTS, 0, 4.0), (0, VOLTS, 1, 4.0), (0, Quantity.BALANCING, 1, 1.0)]
    assert gather(batch(readings), bleed_ohm=40.0)[0].bleed_a[0].tolist() == [0, 0.1]


def test_a_live_clock_gives_the_ticks_of_a_replay():
    rng = np.random.default_rng(3)
    times_s = np.cumsum(
        rng.choice([0.05, 0.4, 2.5, 7.0, 60.0], 900, p=[0.6, 0.3, 0.06, 0.03, 0.01])
    )
    times_s += np.sort(rng.uniform(0, 0.04, len(times_s)))
    readings = [(t, rng.integers(3), rng.integers(2), rng.uniform(3, 4)) for t in times_s]
    edges_s = np.arange(0, times_s[-1], 0.7)
    live = [
        batch([r for r in readings if start <= r[0] < start + 0.7], min(start + 0.7, times_s[-1]))
        for start in edges_s
    ]
    for got, expected in zip(gather(*live)[0], gather(batch(readings))[0], strict=True):
        np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("period_s", [17, 30, 60])
def test_a_slow_current_is_counted_throughout(period_s):
    times_s = np.r_[0, np.random.default_rng(1).integers(period_s - 2, period_s + 4, 40).cumsum()]
    ticks, counts = gather(batch([(t, AMPS, 0, 36.0) for t in times_s]))
    assert ticks.net_charge_ah[-1] == pytest.approx(times_s[-1] / 100)
    assert (counts["current_lost_s"], ticks.off_s.sum()) == (0, 0)


def test_a_slow_current_is_not_stuck_between_its_readings():
    swinging = [(t + 0.5, VOLTS, 0, 3.7 + 0.05 * (t // 2 % 2)) for t in range(90)]
    _, counts = gather(batch(swinging + [(t, AMPS, 0, t) for t in (0, 30, 60, 90)]))
    assert counts["current_stuck_s"] == 0


@pytest.mark.parametrize(("current_a", "off_s"), [(36.0, 0), (0.5, 20)])
def test_a_short_silence_under_load_is_a_hole_and_at_rest_a_sleep(current_a, off_s):
    spans = [(0, 100), (120, 200)]
    readings = [r for a, b in spans for r in steady(a, b, 0.1, AMPS, current_a)]
    ticks, _ = gather(batch(readings + [r for a, b in spans for r in steady(a, b, 1, VOLTS, 3.7)]))
    assert ticks.off_s.sum() == off_s
    assert ticks.net_charge_ah[-1] == pytest.approx(current_a * (200 - off_s) / 3600, rel=1e-3)
    assert (ticks.condition[:, 0] == Condition.USUAL).all()


@pytest.mark.parametrize("period_s", [10, 30])
def test_the_counts_sigma_matches_the_error_of_sampling_seldom(period_s):
    errors = []
    for seed in range(40):
        true_a = np.random.default_rng(seed).normal(-20, 30, 1800).repeat(2)
        ticks, _ = gather(batch([(t, AMPS, 0, true_a[t]) for t in range(0, 3600, period_s)]))
        error_as = 3600 * ticks.net_charge_ah[-1] - true_a[:-period_s].sum()
        errors.append(error_as / np.linalg.norm(ticks.count_sigma_as))
    assert 0.65 < np.std(errors) < 1.25


def test_a_fast_or_steady_current_is_counted_surely():
    fast = [(t / 2, AMPS, 0, 30.0 * (t % 3)) for t in range(200)]
    assert not gather(batch(fast))[0].count_sigma_as.any()
    assert gather(batch(steady(0, 3000, 30, AMPS, 30.0)))[0].count_sigma_as[-100:].max() < 0.1


@pytest.mark.parametrize(("rows_behind", "least_a", "most_a"), [(0, 0, 1), (1, 20, 60)])
def test_a_voltage_that_trails_the_current_is_paired_loosely(rows_behind, least_a, most_a):
    current_a = np.random.default_rng(1).normal(0, 30, 200)
    voltage_v = 3.7 + 1e-3 * np.roll(current_a, rows_behind)
    rows = [((10 * k, AMPS, 0, current_a[k]), (10 * k, VOLTS, 0, voltage_v[k])) for k in range(200)]
    ticks, _ = gather(batch([reading for row in rows for reading in row]))
    assert least_a <= np.nanmedian(ticks.paired_sigma_a[1000:, 0]) <= most_a


def test_a_voltage_that_trails_by_a_second_is_paired_with_the_current_before():
    current_a = np.random.default_rng(1).normal(0, 30, 200)
    voltage_v = 3.7 + 1e-3 * np.roll(current_a, 1)
    rows = [((k, AMPS, 0, current_a[k]), (k, VOLTS, 0, voltage_v[k])) for k in range(200)]
    ticks, _ = gather(batch([reading for row in rows for reading in row]))
    assert ticks.voltage_v[20:, 0] == pytest.approx(3.7 + 1e-3 * ticks.paired_a[20:, 0])
    assert np.median(ticks.paired_sigma_a[20:, 0]) < 3


def test_beside_a_slow_current_only_the_voltages_that_follow_it_are_used():
    ticks, _ = gather(batch(steady(0, 100, 20, AMPS, 30.0) + steady(0, 100, 1, VOLTS, 3.7)))
    assert set(np.flatnonzero(np.isfinite(ticks.voltage_v[:, 0])) % 20) == {0, 1}
    assert not ticks.stale[:, 0].any()


def test_a_voltage_that_creeps_through_its_value_before_a_stop_is_held_back():
    creeping = [(4000 + t, VOLTS, 0, -3.3 * np.expm1(-t / 2)) for t in range(30)]
    ticks, _ = gather(batch(steady(0, 10, 1, VOLTS, creeping[4][3]) + creeping))
    assert np.nanmin(ticks.voltage_v[10:, 0]) > 3.29


@pytest.mark.parametrize("blank_v", [0.0, 6.5535])
@pytest.mark.parametrize("current_lag_s", [-0.01, 0.01])
@pytest.mark.parametrize("period_s", [0.1, 1.0])
def test_blank_frames_move_no_charge(blank_v, current_lag_s, period_s):
    readings = []
    for t in np.arange(0.02, 60, period_s):
        blank = t < 2 or 20 < t < 21 or 40 < t < 45
        readings.append((t + current_lag_s, AMPS, 0, -800.0 if blank else 0.0))
        readings += [(t, VOLTS, cell, blank_v if blank else 3.3) for cell in (0, 1)]
    ticks, _ = gather(batch(readings))
    assert ticks.net_charge_ah[-1] == pytest.approx(0.0, abs=1e-6)
    assert set(ticks.condition.ravel().tolist()) == {Condition.USUAL, Condition.STARTING}


def test_one_dead_cell_does_not_cost_the_current():
    current = [(t, AMPS, 0, 72.0 * (t % 2)) for t in range(201)]
    ticks, _ = gather(
        batch(current + steady(0, 200, 1, VOLTS, 0.0) + steady(0, 200, 1, VOLTS, 3.7, 1))
    )
    assert ticks.net_charge_ah[-1] == pytest.approx(2.0)
    assert ticks.condition[[5, 150], 0].tolist() == [Condition.STARTING, Condition.IMPOSSIBLE]


@pytest.mark.parametrize(("period_s", "tau_s"), [(0.2, 0.6), (1.0, 3.0)])
def test_a_reading_that_creeps_up_from_zero_is_held_back(period_s, tau_s):
    creeping = [(t, VOLTS, 0, -3.8 * np.expm1(-t / tau_s)) for t in np.arange(0, 40, period_s)]
    ticks, _ = gather(batch(creeping))
    assert np.nanmin(ticks.voltage_v[:, 0]) > 3.79
    assert np.isfinite(ticks.voltage_v[round(8 * tau_s) :, 0]).all()


def test_a_balancing_flag_expires():
    flags = steady(0, 20, 1, Quantity.BALANCING, 1.0)
    ticks, _ = gather(batch(flags + steady(0, 40, 1, VOLTS, 4.0)), bleed_ohm=40.0)
    assert ticks.bleed_a[:, 0].tolist() == [0.1] * 22 + [0.0] * 18


@pytest.mark.parametrize(
    ("readings_c", "hottest_c", "lost"),
    [
        ([30, 70, 110, 150, 160, 160], 160, False),
        ([30, 140, 150, 160, 170, 180], 180, False),
        ([30, 215, 215, 215, 215, 215], 30, True),
        ([30, -40, -40, -40, -40, -40], 30, True),
    ],
)
def test_a_temperature_that_climbs_out_of_range_is_believed(readings_c, hottest_c, lost):
    ticks, _ = gather(batch([(t, CELSIUS, k, c) for t, c in enumerate(readings_c) for k in (0, 1)]))
    assert (ticks.thermal["hottest_c"][-1], ticks.thermal["overdue"][-1]) == (hottest_c, lost)


@pytest.mark.parametrize("tau_s", [0.01, 5.0])
def test_the_voltage_behind_open_contactors_is_no_cells(tau_s):
    layout = Layout.extremes("p", 100, {Quantity.PACK_VOLTAGE: "Pack"})
    times_s = np.arange(0, 400, 0.2)
    pack_v = np.where(times_s < 300, 390 * np.exp(-np.maximum(times_s - 20, 0) / tau_s), 390)
    readings = [(t, Quantity.PACK_VOLTAGE, 0, v) for t, v in zip(times_s, pack_v, strict=True)]
    ticks, _ = gather(batch(readings + steady(0, 400, 0.2, AMPS, 0.0)), layout=layout)
    assert np.nanmin(ticks.voltage_v) > 3.84
    assert ticks.stale[[10, 200, -1], 0].tolist() == [False, True, False]
    assert ticks.condition.max() == Condition.STARTING
