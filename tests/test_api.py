import can
import numpy as np
import pytest

import cellgauge
from cellgauge import measurement
from tests import support
from tests.support import ROOT


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    path = tmp_path_factory.mktemp("api") / "drive.log"
    support.cellgauge("simulate", "-c", ROOT / "dbc/pack.toml", "--out", path, "--duration", 20)
    return path


def test_every_public_name_exists():
    assert all(hasattr(cellgauge, name) for name in cellgauge.__all__)
    assert not hasattr(cellgauge, "Gauge")


def test_frames_and_their_trace_give_the_same_snapshots(trace):
    config = cellgauge.load_config(ROOT / "dbc/pack.toml")
    replayed = list(cellgauge.from_trace(config, trace))
    with can.LogReader(trace) as messages:
        fed = list(cellgauge.from_frames(config, messages))
    assert len(fed) == 20
    assert [s.pack for s in fed] == [s.pack for s in replayed]
    with pytest.raises(ValueError, match="read-only"):
        fed[0].cells.soc[0] = 0


def test_every_keeps_one_tick_in_so_many_and_the_last_unchanged(trace):
    config = cellgauge.load_config(ROOT / "dbc/pack.toml")
    every = {s.time_s: s.pack for s in cellgauge.from_trace(config, trace)}
    some = {s.time_s: s.pack for s in cellgauge.from_trace(config, trace, every_s=7)}
    assert some == {time_s: every[time_s] for time_s in (1, 7, 14, 20)}


def test_the_pack_lies_between_the_first_cell_to_empty_and_the_first_to_fill():
    voltage_v = np.tile([3.9, 3.6, 3.75], (10, 1))
    *_, last = cellgauge.from_arrays(range(10), [0] * 10, voltage_v, [25] * 10, cell="samsung-30t")
    high, low, _ = last.cells.soc
    assert (last.pack.limiting_cell, last.pack.fullest_cell) == (2, 1)
    assert last.pack.soc == pytest.approx(low / (low + 1 - high), abs=1e-3)
    assert last.pack.soc_spread == pytest.approx(high - low)


def last_pack(time_s, current_a=-1.0):
    flat = np.ones(len(time_s))
    return [*cellgauge.from_arrays(time_s, current_a * flat, 3.7 * flat, 25, cell="samsung-30t")][
        -1
    ].pack


@pytest.mark.parametrize("zero", [np.datetime64("2024-01-01", "ns"), np.timedelta64(5, "ms")])
def test_dates_and_durations_are_taken_as_seconds(zero):
    times = zero + np.arange(20).astype("m8[s]")
    assert last_pack(times) == last_pack(times.astype(f"{times.dtype.kind}8[us]").tolist())
    assert last_pack(times) == last_pack(range(20))


@pytest.mark.parametrize("step_s", [1, 7.5, 60, 300])
def test_a_slow_loggers_charge_is_all_counted(monkeypatch, step_s):
    monkeypatch.setattr(measurement, "_BATCH_READINGS", 9)
    time_s = np.arange(0, 1201, step_s)
    pack = last_pack(time_s, np.where(time_s < 900, -0.3, 0.6))
    assert pack.net_charge_ah == pytest.approx((-0.3 * 900 + 0.6 * 300) / 3600)


def test_no_charge_is_counted_across_a_stop():
    assert last_pack([0, 1, 2, 5000, 5001]).net_charge_ah > -0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time_s": [1, 0]}, "steps back"),
        ({"current_a": [0]}, r"current_a has the shape \(1,\)"),
        ({"temperature_c": np.zeros((2, 3))}, "temperature_c has the shape"),
        ({"cell": "generic-lfp"}, "Give capacity_ah"),
        ({"initial_soc": 80}, "not a fraction"),
        ({"every_s": 0}, "at least"),
        ({"capacity_ah": np.inf}, "Give capacity_ah"),
        ({"voltage_v": [3300, 3300]}, "voltage_v reads about 3300. Give each cell's own, in volts"),
        ({"temperature_c": 298}, "Give degrees Celsius"),
        ({"current_a": ["1,5", "2"]}, "current_a is not a table of numbers"),
    ],
)
def test_unusable_arrays_are_refused_at_once(change, message):
    good = {"time_s": [0, 1], "current_a": [0, 0], "voltage_v": [3.3, 3.3], "cell": "a123-lfp"}
    with pytest.raises(cellgauge.InputError, match=message):
        cellgauge.from_arrays(**good | change)
