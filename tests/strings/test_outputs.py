"""Each string's figures, beside the pack's."""

import csv
import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cellgauge.publish import mqtt_messages
from cellgauge.publish.mqtt_discovery import Discovery
from cellgauge.publish.prometheus import exposition
from cellgauge.replay import Replay
from cellgauge.snapshot import Status
from tests.strings.rig import CONFIG, RELAY, configured, drive, logged


@pytest.fixture
def replay(tmp_path):
    """String b is switched out for the last ten seconds."""
    return Replay(configured(tmp_path, RELAY), [logged(tmp_path, drive(30, out=range(20, 30)))])


def test_files(replay, tmp_path):
    replay.to_folder(tmp_path)
    rows = list(csv.DictReader((tmp_path / "strings.csv").read_text().splitlines()))
    assert [(x["string"], x["connected"]) for x in rows[38:42]] == [
        *[("1", "1"), ("2", "1")],
        *[("1", "1"), ("2", "0")],
    ]
    assert [float(x["current_a"]) for x in rows[4:6]] == pytest.approx([-10, -5], abs=0.1)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [(x["name"], x["first_cell"]) for x in summary["strings"]] == [("a", 1), ("b", 3)]
    assert sum(x["net_charge_ah"] for x in summary["strings"]) == summary["net_charge_ah"]
    assert "was switched out at the end" in (tmp_path / "report.html").read_text()


def test_one_string_has_none_of_it(tmp_path):
    config = configured(
        tmp_path, text=CONFIG.split("[strings.b]")[0].replace("strings.a", "signals")
    )
    replay = Replay(config, [logged(tmp_path, drive(5))])
    replay.to_folder(tmp_path)
    assert not (tmp_path / "strings.csv").exists()
    assert "strings" not in json.loads((tmp_path / "summary.json").read_text())


def test_mqtt_and_home_assistant(replay):
    *_, last = replay.snapshots()
    payload = mqtt_messages.pack(last, False, ["soc", "energy_in_wh"], mqtt_messages.EnergyMeter())
    soc = round(last.strings[1].pack.soc, 4)
    assert payload["strings"][1] == {"name": "b", "connected": False, "stale": False, "soc": soc}
    configs = dict(Discovery("boat", "cellgauge/boat").strings(["a", "b"], ["soc"]))
    config = json.loads(configs["homeassistant/sensor/cellgauge_boat/string_b_soc/config"])
    assert "value_json.strings[1].soc" in config["value_template"]


def test_metrics(replay):
    *_, last = replay.snapshots()
    text = exposition(replay.layout, Status(last, stale=False)).decode()
    found = {x.name: x.samples for x in text_string_to_metric_families(text)}

    def by_string(name):
        return {x.labels["string"]: x.value for x in found[f"cellgauge_string_{name}"]}

    assert by_string("connected") == {"a": 1, "b": 0}
    assert by_string("current_amperes") == pytest.approx({"a": -15, "b": 0}, abs=0.1)
    assert by_string("limit_current_amperes").keys() == {"a", "b"}
    assert [x.labels["string"] for x in found["cellgauge_cell_info"]] == [*"aabb"]
