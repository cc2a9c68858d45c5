"""The simulated pack through real Mosquitto and Prometheus, and on to the fleet's centre."""

import json
import re
import time
from functools import partial

import pytest

from deploy.grafana.build import FOLDER
from tests.daemon.rig import until
from tests.deploy.stack import PACK, Stack

VARIABLES = {"$pack": PACK, "$__rate_interval": "1m", "$__interval": "1m", "$__range": "1h"}


def panel_queries():
    for path in sorted(FOLDER.iterdir()):
        for panel in json.loads(path.read_text())["panels"]:
            for target in panel["targets"]:
                yield re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], target["expr"])


def every_query_returns_data(stack, server):
    def numbers(promql):
        found = stack.ask(server, query=promql, time=time.time())["result"]
        return [series for series in found if series["value"][1] != "NaN"]

    # Rates need a few scrapes, and every cell needs its first reading.
    until(lambda: numbers("min(count_over_time(cellgauge_cell_soc_ratio[5m])) > 4"))
    # A stall makes a scrape fail or the figures stale, and then series are missing for a while.
    for promql in panel_queries():
        until(partial(numbers, promql))
    until(lambda: len(numbers("cellgauge_cell_soc_ratio")) == 96)

    variable = json.loads((FOLDER / "pack.json").read_text())["templating"]["list"][-1]
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
    assert stack.ask(server, f"label/{label}/values", **{"match[]": selector}) == [PACK]


def the_bridge_delivers(stack):
    with stack.mqtt("central_broker", "backend") as (_, heard):

        def latest():
            return {m.topic.removeprefix(f"cellgauge/{PACK}/"): m.payload for m in list(heard)}

        until(lambda: {"status", "link", "pack", "cells"} <= latest().keys())
        until(lambda: (latest()["status"], latest()["link"]) == (b"online", b"1"))
        assert 0 < json.loads(latest()["pack"])["soc"] <= 1
        assert len(json.loads(latest()["cells"])["soc"]) == 96

        # A vehicle's certificate is good for its own topics alone.
        with stack.mqtt("central_broker", "vehicle") as (vehicle, heard_by_vehicle):
            vehicle.publish("cellgauge/other/alerts", "{}", qos=1)
            vehicle.publish(f"cellgauge/{PACK}/alerts", "{}", qos=1)
            until(lambda: "alerts" in latest())
        assert "cellgauge/other/alerts" not in latest()
        assert heard_by_vehicle == []


def test_from_the_simulated_pack_to_the_centre(tmp_path):
    """One test, so that parallel workers do not each start six servers."""
    with Stack(tmp_path) as stack:
        stack.start_centre()
        stack.start_vehicle()
        every_query_returns_data(stack, "prometheus")
        every_query_returns_data(stack, "central")
        the_bridge_delivers(stack)

        for server in ("prometheus", "central"):
            assert stack.ask(server, "rules")["groups"]
        with pytest.raises(OSError, match=r"(?i)certificate|reset|pipe|EOF"):
            stack.ask("central", client=None, query="up")
