"""A pack of parallel strings, from its config to its snapshots."""

import json
from dataclasses import asdict, astuple

import numpy as np
import pytest

from cellgauge import InputError, from_frames, from_trace
from cellgauge.assemble import build_decoder
from cellgauge.replay import Replay
from tests.bus.dbc_text import bo, row, sg, write_dbc
from tests.strings.rig import CONFIG, OHM, RELAY, configured, drive, logged
from tests.support import shared


def gauged(folder, more="", **how):
    return list(from_frames(configured(folder, more), drive(200, **how)))


def seconds_out(snapshots):
    return [int(s.time_s) - 1 for s in snapshots if not s.strings[1].connected]


def test_each_string_is_gauged_as_it_would_be_alone(tmp_path):
    config, messages = configured(tmp_path, "capacity_ah = 25"), drive(100)
    last = list(from_frames(config, messages))[-1]
    alone = [list(from_frames(own, messages))[-1] for own in config.each_string().values()]
    for string, own in zip(last.strings, alone, strict=True):
        np.testing.assert_equal(last.cells.soc[string.rows], own.cells.soc)
        assert string.pack.limiting_cell == string.rows[own.pack.limiting_cell - 1] + 1
    a, b = (own.pack for own in alone)
    assert last.cells.capacity_ah == pytest.approx([50, 50, 25, 25], rel=0.25)
    assert last.pack.current_a == a.current_a + b.current_a
    assert last.pack.energy_left_wh == a.energy_left_wh + b.energy_left_wh
    assert last.pack.soc == pytest.approx((2 * a.soc + b.soc) / 3, abs=0.002)


def test_at_the_packs_limit_no_string_is_beyond_its_own(tmp_path):
    config = configured(tmp_path, "[limits]\ndischarge_max_a = 20")
    last = list(from_frames(config, drive(600)))[-1]
    assert [string.limits[0].discharge_a for string in last.strings] == [20, 20]
    true_a = 20 * OHM.sum() / OHM[1]  # string a carries two thirds
    assert 0.9 * true_a < last.limits[0].discharge_a < 1.01 * true_a


def test_a_contactors_signal_takes_a_string_out_at_once(tmp_path):
    snapshots = gauged(tmp_path, RELAY, out=range(50, 150), silent=range(60, 140))
    assert seconds_out(snapshots) == [*range(50, 150)]
    out = snapshots[100]
    for of_pack, of_string in zip(out.limits, out.strings[0].limits, strict=True):
        assert np.array(astuple(of_pack), float) == pytest.approx(
            np.array(astuple(of_string), float), rel=1e-12, nan_ok=True
        )
    assert out.pack.energy_left_wh == out.strings[0].pack.energy_left_wh
    assert out.pack.current_a == out.strings[0].pack.current_a
    assert not any(snapshot.alert_changes for snapshot in snapshots)


def test_without_one_the_load_shows_it(tmp_path):
    assert seconds_out(gauged(tmp_path, out=range(50, 150))) == [*range(61, 150)]


def test_a_string_that_only_carries_nothing_is_still_in(tmp_path):
    snapshots = gauged(tmp_path, open_v=(3.8, 3.77))  # at 30 A, string a sags to b's voltage
    assert min(abs(s.strings[1].pack.current_a or 1) for s in snapshots) < 0.1
    assert not seconds_out(snapshots)


def test_a_silent_string_is_a_fault_unless_that_is_its_way(tmp_path):
    snapshots = gauged(tmp_path, silent=range(50, 150))
    assert [snapshot.time_s for snapshot in snapshots] == [*range(1, 201)]
    changes = [change for snapshot in snapshots for change in snapshot.alert_changes]
    assert [(change.cause, change.active) for change in changes] == [
        ("b/silent", True),
        ("b/silent", False),
    ]
    during = snapshots[120]
    assert during.cells.stale.tolist() == [False, False, True, True]
    assert during.pack.current_a is None
    assert {(x.discharge_a, x.charge_a) for x in during.limits} == {(0, 0)}

    snapshots = gauged(
        tmp_path, "silent_when_out = true", silent=range(50, 150), out=range(50, 150)
    )
    assert snapshots[120].limits == snapshots[120].strings[0].limits
    assert not any(snapshot.alert_changes for snapshot in snapshots)


def test_alerts_name_the_string_and_the_packs_cell(tmp_path):
    (alert,) = gauged(tmp_path, silent_cell=range(50, 200))[-1].alerts
    assert alert.cell == 4
    assert alert.message.startswith("String b: Cell 4 (B2)")


@pytest.mark.parametrize("every_s", [1, 7.5, 60])
def test_a_replay_gives_what_the_live_bus_did(tmp_path, every_s):
    config = configured(tmp_path, RELAY)
    messages = drive(200, out=range(20, 40), silent=[*range(5), 50, 51, *range(70, 135)])
    messages = [m for m in messages if not 150 < m.timestamp - 1.7e9 < 170]
    live = list(from_frames(config, messages, every_s=every_s))
    replayed = list(from_trace(config, logged(tmp_path, messages), every_s=every_s))
    np.testing.assert_equal([*map(asdict, live)], [*map(asdict, replayed)])
    assert live[-1].time_s == 200
    assert len({snapshot.time_s // every_s for snapshot in live[:-1]}) == len(live) - 1


def test_strings_known_by_their_extremes_in_a_table(tmp_path):
    text = 'pack = { name = "two", series = 16, cell = "generic-nmc", capacity_ah = 50 }\n'
    text += 'table = { time = "t" }\n' + "".join(
        f'[strings.{x}]\ncurrent = {{ name = "{x}_i", positive = "charge", unit = "A" }}\n'
        f'cell_voltage_min = {{ name = "{x}_lo", unit = "V" }}\n'
        for x in "ab"
    )
    rows = "".join(f"{t},-1,3.70{t % 3},-2,3.71{t % 2}\n" for t in range(0, 900, 10))
    (tmp_path / "log.csv").write_text("t,a_i,a_lo,b_i,b_lo\n" + rows)
    summary = Replay(configured(tmp_path, text=text), [tmp_path / "log.csv"]).to_folder(tmp_path)
    assert summary.net_charge_ah == pytest.approx(-0.75, rel=0.02)
    last = list(from_trace(configured(tmp_path, text=text), tmp_path / "log.csv"))[-1]
    assert last.roles == ("weakest a", "weakest b")
    assert last.pack.limiting_cell is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"B.Current"', '"A.Current"', "strings.a.current and strings.b.current both take"),
        ('"B#"', '"C#"', "strings.b.cell_voltage: no signal"),
        ('cell_voltage = "B#"', 'cell_voltag = "B#"', "Did you mean 'cell_voltage'"),
        ('cell_voltage = "B#"', 'cell_voltage_min = "B1"', "for every string or for none"),
        ("[strings.b]", '[strings."../b"]', "letters, digits"),
        ("[strings.b]", "[strings.A]", "only in case"),
        ("[strings.b]", "[signals]", "both given"),
    ],
)
def test_a_mistake_in_the_config_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        build_decoder(configured(tmp_path, text=CONFIG.replace(old, new)))


def test_twin_bmss_on_two_buses_are_told_apart(tmp_path):
    text = CONFIG.split("[strings.a]")[0] + "".join(
        f"[strings.{bus}]\n"
        f'current = {{ name = "A.Current", positive = "charge", channel = "{bus}" }}\n'
        f'cell_voltage = {{ name = "A#", channel = "{bus}" }}\n'
        for bus in ("can0", "can1")
    )
    messages = drive(20)
    for message in messages:
        message.channel = f"can{int(message.arbitration_id == 257)}"
        message.arbitration_id -= message.arbitration_id == 257
    last = list(from_frames(configured(tmp_path, text=text), messages))[-1]
    assert [s.pack.current_a for s in last.strings] == pytest.approx([-10, -5], abs=0.1)


def test_a_real_pack_of_two_strings_replays_to_what_was_decoded_independently(tmp_path):
    folder = shared("data/logs/prohelion-two-strings")
    wanted = json.loads((folder / "expected.json").read_text())
    dbc, text = "", 'pack = { name = "car", series = 40, cell = "generic-nmc", capacity_ah = 53 }\n'
    for name, string in zip("AB", wanted["strings"], strict=True):
        base = int(string["base_id"], 16)
        signals = sg("Voltage", 0, 32, "mV") + sg("Current", 32, 32, "mA", form="1-")
        dbc += bo(base + 0xFA, name, signals)
        for module, half in np.ndindex(5, 2):
            cells = (f"{name}{module + 1}_Cell{4 * half + k + 1}" for k in range(4))
            dbc += bo(base + 2 + 3 * module + half, f"{name}{module}{half}", row(*cells, form="1-"))
        text += f'[strings.{name}]\ncurrent = {{ name = "{name}.Current", positive = "charge" }}\n'
        text += f'cell_voltage = "{name}#_Cell#"\npack_voltage = "{name}.Voltage"\n'
    (tmp_path / "real").mkdir()
    text += f'[can]\ndbc = "{write_dbc(tmp_path / "real", dbc).as_posix()}"'
    replay = Replay(configured(tmp_path, text=text), [folder / wanted["log"]])
    *_, last = snapshots = list(replay.snapshots())
    assert replay.reader.frames == wanted["frames"]
    assert last.pack.net_charge_ah == pytest.approx(wanted["net_charge_ah"], rel=0.02)
    for string, own in zip(last.strings, wanted["strings"], strict=True):
        assert string.pack.net_charge_ah == pytest.approx(own["net_charge_ah"], rel=0.02)
        assert last.cells.voltage_v[string.rows].round(9).tolist() == own["last_voltage_v"]
    # Each string's cells differ by 0.4 V.
    assert {alert.kind for s in snapshots for alert in s.alert_changes} <= {"imbalance"}
