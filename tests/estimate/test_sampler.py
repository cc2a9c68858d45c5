import math

import numpy as np
import pytest

from cellgauge.estimate.sampler import Bounds, Sampler
from cellgauge.measurement import Layout, Measurements, Quantity
from cellgauge.ticks import Ticks

AMPS, VOLTS, CELSIUS = Quantity.CURRENT, Quantity.CELL_VOLTAGE, Quantity.TEMPERATURE


def batch(readings, until_s=None):
    """From (time, quantity, channel, value) in any order."""
    time_s, quantity, channel, value = np.array(sorted(readings), float).reshape(-1, 4).T.copy()
    until_s = time_s[-1] if until_s is None else until_s
    return Measurements(time_s, quantity.astype("u1"), channel.astype("u2"), value, until_s)


def gather(*batches, layout=None, bleed_ohm=None):
    sampler = Sampler(layout or Layout.plain(2), Bounds(1.0, 5.0, 1000.0), bleed_ohm)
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
