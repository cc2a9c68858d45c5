"""How far the learning has come, as MQTT and Prometheus tell it."""

from dataclasses import replace

import pytest

from cellgauge.measurement import Layout
from cellgauge.snapshot import Status
from tests.daemon.rig import until
from tests.daemon.servers import Mosquitto, retained, subscriber
from tests.learn.test_learning import first_trip
from tests.publish.test_mqtt import publishing
from tests.publish.test_prometheus import scrape


def test_mqtt_retains_the_progress_and_sends_it_only_when_it_changes(tmp_path):
    seen = first_trip()[0]
    early, last = seen[600], seen[-1]
    with Mosquitto(tmp_path) as broker, subscriber(broker) as heard:
        with publishing(broker.port) as (_, tick):
            for n, snapshot in enumerate((early, replace(early, time_s=700.0), last), 1):
                tick(snapshot)
                until(lambda n=n: len(heard["pack"]) == n)
            until(lambda: heard["learning"] and heard["learning"][-1]["progress"] > 0.9)
        assert [told["advice"] for told in heard["learning"]] == [
            early.learning.advice,
            last.learning.advice,
        ]
        assert [told["chemistry"] for told in retained(broker)["learning"]] == ["oxide"]


def test_prometheus_has_the_progress_only_while_a_cell_is_learnt():
    def found(snapshot):
        values = scrape(Status(snapshot, 0.0, stale=False), Layout.plain(1, "van"))
        return values.get(("pack_learning_progress_ratio", "van"))

    early = first_trip()[0][600]
    assert found(early) == pytest.approx(early.learning.progress, abs=1e-3)
    assert found(replace(early, learning=None)) is None
