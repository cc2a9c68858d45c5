import json
import re
from dataclasses import replace

import numpy as np
import pytest

from cellgauge.measurement import Measurements, Quantity
from cellgauge.publish.summary import Episode
from cellgauge.publish.web import LivePage
from cellgauge.snapshot import Status
from tests.publish.web.samples import embedded, layout, report, snapshot


def findings(path):
    return re.findall(r'<li class="(\w+)"><b>.*?</b><span>(.*?)</span>', path.read_text("utf-8"))


def test_a_day_makes_a_small_report_that_keeps_a_spike(tmp_path):
    usual = snapshot(0, 4)
    spike = snapshot(50_001, 4, current_a=-333.0, voltage_v=np.array([3.7, 3.7, 2.6, 3.7]))
    day = (spike if s == 50_001 else replace(usual, time_s=float(s)) for s in range(1, 86_401))
    path = report(tmp_path, layout(4), day)
    history = embedded(path)["history"]
    assert path.stat().st_size < 300_000
    assert min(history["current_a"][0]) == -333
    assert 0 <= 50_001 - history["time_s"][history["voltage_v"][0].index(2.6)] < 64
    assert "Lowest 2.600 V, cell 3 (Cell3) at 13 h 53 min 21 s." in str(findings(path))
    assert "Peak discharge 333.0 A at 13 h 53 min 21 s." in findings(path)[-1][1]


def test_a_soc_that_moves_against_the_charge_is_explained(tmp_path):
    first, last = snapshot(1, 2), snapshot(2, 2)
    run = [first, replace(last, pack=replace(last.pack, soc=0.62))]
    for net_ah in (-0.5, 0.5):
        text = str(findings(report(tmp_path, layout(2), run, net_charge_ah=net_ah)))
        assert ("the voltages corrected" in text) == (net_ah < 0)


def test_a_first_guess_is_not_quoted_as_the_soc(tmp_path):
    first, last = snapshot(1, 2), snapshot(2, 2)
    guess = replace(first, pack=replace(first.pack, soc=0.123, soc_sigma=0.3))
    assert "12.3" not in str(findings(report(tmp_path, layout(2), [guess, last])))
    assert "from 60.0 ± 2.0 % to" in str(findings(report(tmp_path, layout(2), [first, last])))


@pytest.mark.parametrize(("soc", "said"), [(0.3, True), (0.5, False), (0.0, False)])
def test_a_bms_that_ends_far_from_the_gauge_is_pointed_out(tmp_path, soc, said):
    quantity, channel = np.array([Quantity.BMS_SOC], np.uint8), np.zeros(1, np.uint16)
    bms = Measurements(np.zeros(1), quantity, channel, np.array([soc]), 1.0)
    found = findings(report(tmp_path, layout(2), [snapshot(1, 2)], bms))
    assert ("The BMS ends at" in str(found)) == said


def test_cells_that_all_stop_at_full_are_not_called_balanced(tmp_path):
    full = snapshot(1, 2, soc=np.ones(2))
    full = replace(full, pack=replace(full.pack, soc_spread=0.0, balancing_gain_ah=0.0))
    assert "hides how they differ" in str(findings(report(tmp_path, layout(2), [full])))


def test_lasting_alerts_come_first_and_repeats_are_counted(tmp_path):
    alerts = [Episode("hot_spot", 1, s, "Cell 1 is hot", s + 5.0) for s in (10.0, 70.0)]
    alerts.append(Episode("self_discharge", 2, 90.0, "Cell 2 leaks."))
    found = findings(report(tmp_path, layout(2), [snapshot(1, 2)], alerts=alerts))
    assert found[:2] == [
        ("alert", "Cell 2 leaks. Raised at 1 min 30 s; active at the end."),
        ("alert", "Cell 1 is hot. Raised 2 times, first at 10 s; cleared at 1 min 15 s."),
    ]
    assert "good" not in dict(found)


def test_missing_cells_are_named_and_stale_readings_are_not_extremes(tmp_path):
    cells = {"voltage_v": np.array([3.7, np.nan, 3.0]), "stale": np.array([False, True, True])}
    text = str(findings(report(tmp_path, layout(3), [snapshot(1, 3, **cells)])))
    assert "ever came from cell 2 (Cell2)." in text
    assert "stopped coming from cell 3 (Cell3)." in text
    assert "Lowest 3.700 V" in text


def test_what_the_clock_did_is_said_in_words(tmp_path):
    found = findings(report(tmp_path, layout(1), [snapshot(1, 1)], clock={"wrap": 3, "step": 1}))
    assert "clock wrapped 3 times and stepped once." in dict(found)["caution"]


def test_parking_is_no_fault_and_skipped_frames_are_explained(tmp_path):
    skipped = {"unmapped_frame": 2327, "error_frame": 1}
    path = report(tmp_path, layout(1), [snapshot(1, 1)], clock={"gap": 2}, skipped=skipped)
    assert "caution" not in dict(findings(path))
    assert "pauses 2 times" in findings(path)[-1][1]
    assert "2,327 frames that the config does not use, 1 error frame." in path.read_text("utf-8")


def test_a_run_without_ticks_is_not_called_healthy(tmp_path):
    assert [level for level, _ in findings(report(tmp_path, layout(3), []))] == ["caution"]


def test_the_live_history_is_bounded():
    page, usual = LivePage(layout(2)), snapshot(0, 2)
    for time_s in range(1000):
        page.add(replace(usual, time_s=float(time_s)))
    history = json.loads(page.respond("/page/history", Status())[1])
    assert history["time_s"] == list(range(400, 1000))
    assert [side[-1] for side in history["soc_band"]] == [0.58, 0.62]
    assert page.respond("/metrics", Status()) is None
