"""What is missing or impossible is never taken for healthy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgauge.measurement import Layout
from cellgauge.pack.settings import LimitSettings
from tests.pack.rig import Table

TROUBLED_S, SECONDS = 150, 450


def spoil(table, trouble):
    """A trouble that lasts from the tenth second to the end."""
    if trouble == "hot":
        table.temperature_c[10:, 1] = 75.0
    elif trouble == "cold":
        table.temperature_c[:] = -15.0
    elif trouble == "cold charge":
        table.temperature_c[:], table.current_a[10:] = -5.0, 0.2
    elif trouble == "high":
        table.voltage_v += 0.4
        table.voltage_v[:, 2] += 0.05
    elif trouble == "wire":
        table.voltage_v[10:, 1:3] += (0.3, -0.3)
    elif trouble == "lone wire":
        table.voltage_v[40:, 1] -= 0.8
    elif trouble == "dead":
        table.voltage_v[10:, 3] = 0.0


TROUBLES = ["none", "hot", "cold", "cold charge", "high", "wire", "lone wire", "dead"]
GAPS = st.tuples(st.sets(st.integers(0, 8), min_size=1), st.integers(0, 200), st.integers(1, 300))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(TROUBLES), st.lists(GAPS, min_size=1, max_size=3), st.sampled_from([0, 5]))
def test_removing_readings_never_raises_a_limit_or_clears_an_alert(trouble, gaps, stale_a):
    table = Table.resting(SECONDS)
    spoil(table, trouble)
    options = {"limits": LimitSettings(stale_discharge_a=stale_a)}
    whole = table.run(**options)
    signals = [table.current_a, *table.voltage_v.T, *table.temperature_c.T]
    for chosen, after_s, lasting_s in gaps:
        for k in chosen:
            signals[k][TROUBLED_S + after_s :][:lasting_s] = np.nan
    thinned = table.run(**options)

    rows = [round(s.time_s) - 1 for s in thinned.snapshots]
    assert (thinned.limits_a <= 1.01 * whole.limits_a[rows] + 0.02).all()
    standing = set(whole.snapshots[TROUBLED_S].alerts) & set(whole.snapshots[-1].alerts)
    assert bool(standing) == (trouble not in ("none", "cold"))
    for snapshot in thinned.snapshots[TROUBLED_S:]:
        assert {(a.cause, a.cell) for a in standing} <= {(a.cause, a.cell) for a in snapshot.alerts}


@pytest.mark.parametrize("silent", [slice(None), 2])
@pytest.mark.parametrize("from_s", [0, 60])
def test_silent_thermistors_hold_the_limits_down_and_are_one_alert(silent, from_s):
    table = Table.resting(300, celsius=-15.0)
    table.temperature_c[from_s:, silent] = np.nan
    run = table.run()
    assert run.limits_a[:, 1].max() == run.limits_a[150:].max() == 0
    assert [kind for kind, _ in run.found] == ["sensor_fault"]


@pytest.mark.parametrize("afterwards_c", [160.0, 25.0, np.nan])
def test_a_cell_that_overheats_stays_an_emergency_whatever_its_thermistor_then_says(afterwards_c):
    table = Table.resting(600)
    table.temperature_c[:, 1] = np.where(table.time_s < 270, 25 + table.time_s / 2, afterwards_c)
    run = table.run()
    assert run.limits_a[80:].max() == 0
    assert {("too_hot", 2), ("hot_spot", 2)} <= {
        (a.cause, a.cell) for a in run.snapshots[-1].alerts
    }


def test_one_hot_thermistor_is_not_averaged_away():
    table = Table.resting(100, cells=6)
    table.temperature_c = np.tile([20.0, 70.0], (100, 1))
    layout = Layout("p", tuple("abcdef"), (1,) * 6, ("Low", "High"), ((0, 1),) * 6)
    run = table.run(layout=layout)
    assert run.limits_a.max() == 0
    assert run.found == [("limit_exceeded", None), ("hot_spot", None)]
    assert run.history.episodes[0].message.startswith("Thermistor High is at 70.0 °C")


@pytest.mark.parametrize(
    ("cell", "true_v", "first_v"),
    [
        ("samsung-30t", 3.8, 0.0),
        ("samsung-30t", 3.8, 6.5535),
        ("samsung-30t", 4.15, 3.7),
        ("a123-lfp", 3.3, 3.7),
        ("samsung-30t", 3.55, 4.095),
    ],
)
def test_start_up_values_raise_nothing(cell, true_v, first_v):
    table = Table.resting(400, true_v, cells=8)
    table.temperature_c[:8] = -40.0
    for k in range(8):
        table.voltage_v[: 5 + 2 * k, k] = first_v
    run = table.run(cell)
    assert run.found == []
    assert run.limits_a[25:, 0].min() > 0


def test_a_broken_wire_at_rest_does_not_empty_the_pack():
    table = Table.resting(900, cells=8)
    table.voltage_v[60:, 3] -= 0.7
    run = table.run()
    assert run.found == [("sensor_fault", 4)]
    assert run.snapshots[-1].pack.soc == pytest.approx(run.snapshots[50].pack.soc, abs=0.01)


def test_a_fall_that_every_cell_makes_is_believed():
    table = Table.resting(100, cells=8)
    table.voltage_v[60:] -= 0.4
    assert table.run().snapshots[62].cells.voltage_v.max() < 3.41
