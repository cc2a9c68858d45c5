"""The publisher against a real Mosquitto."""

import asyncio
import gc
import logging
import math
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager

import pytest

from cellgauge.errors import InputError
from cellgauge.publish import mqtt
from cellgauge.publish.mqtt_client import Client
from cellgauge.publish.mqtt_settings import PASSWORD_VARIABLE, USERNAME_VARIABLE, MqttSettings
from cellgauge.snapshot import Alert, Status
from tests.daemon.rig import Script, config, on_a_thread, running, until
from tests.daemon.servers import Mosquitto, retained, subscriber
from tests.publish.test_payloads import snapshot
from tests.support import tool

SECRET = "hunter two"


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(mqtt, "_RETRY_S", (0.05, 0.2))
    yield
    gc.collect()  # asyncio logs what failed clients leave behind, so not in some later test


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def publishing(port, name="reference", **settings):
    """Yields the publisher, and a function that hands it a snapshot as a tick would."""
    publisher = mqtt.MqttPublisher(MqttSettings(port=port, **settings), name)

    def tick(one):
        loop.call_soon_threadsafe(publisher.add, one)
        loop.call_soon_threadsafe(publisher.update, Status(one, 0.0, stale=False))

    with on_a_thread(publisher.run(), publisher.close) as loop:
        yield publisher, tick


def test_each_topic_has_its_own_rate_and_content(broker):
    topics = {"pack": {"fields": ["soc"]}, "cells": {"every_s": 5, "fields": ["soh"]}}
    with subscriber(broker) as heard, publishing(broker.port, **topics) as (_, tick):
        for second in range(1, 13):
            tick(snapshot(second))
            until(lambda second=second: len(heard["pack"]) == second)
            # Only the newest figures are sent, so the next tick must not overtake these.
            until(lambda second=second: len(heard["cells"]) >= math.ceil(second / 5))
    assert [cells["time_s"] for cells in heard["cells"]] == [1, 6, 11]
    assert set(heard["cells"][0]) == {"time_s", "unix_s", "stale", "soh", "qos"}
    assert set(heard["pack"][0]) == {"time_s", "unix_s", "stale", "faults", "soc", "qos"}


def test_silence_is_published_as_stale_and_only_status_is_retained(tmp_path, broker):
    settings = config(tmp_path, f"[mqtt]\nport = {broker.port}")
    with subscriber(broker) as heard, running(settings, script := Script()) as ticker:
        until(lambda: script.say(-1.0) or heard["cells"])
        until(lambda: ticker.status().counts["tick"] == script.time_s)
        assert not any(pack["stale"] for pack in heard["pack"])
        script.fall_silent()
        until(lambda: heard["pack"][-1]["stale"] and all(heard["cells"][-1]["stale"]))
        assert heard["pack"][-1]["current_a"] is None
        assert heard["cells"][-1]["voltage_v"] == [None] * 96
        assert retained(broker) == {"status": ["online"]}


def test_a_broker_that_is_down_or_restarted_is_one_fault_each(tmp_path, broker, caplog):
    caplog.set_level(logging.INFO, "cellgauge")
    broker.stop()
    with running(config(tmp_path, f"[mqtt]\nport = {broker.port}"), script := Script()) as ticker:
        for _ in range(2):
            until(lambda: ticker.status().faults.get("mqtt"))
            ticks = ticker.status().counts["tick"]
            until(lambda ticks=ticks: script.say() or ticker.status().counts["tick"] > ticks + 10)
            broker.start()
            until(lambda: not ticker.status().faults["mqtt"])
            with subscriber(broker) as heard:
                until(lambda heard=heard: script.say() or heard["cells"])
                assert heard["status"][-1] == "online"
            logged = caplog.text
            broker.stop()
    assert logged.count("Fault mqtt:") == logged.count("Fault mqtt has cleared") == 2


def test_a_hang_up_that_nothing_awaits_logs_no_traceback(caplog):
    async def visit():
        async def hang_up(reader, writer):
            await reader.read(1000)
            writer.write(b"\x20\2\0\0")  # CONNACK
            await asyncio.sleep(0.1)
            writer.close()

        server = await asyncio.start_server(hang_up, "127.0.0.1", 0)
        async with server, Client(*server.sockets[0].getsockname()):
            await asyncio.sleep(0.5)

    asyncio.run(visit())
    gc.collect()
    assert "never retrieved" not in caplog.text


def test_alerts_wait_out_an_outage_in_a_bounded_queue(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "MAX_ALERTS", 50)
    with subscriber(broker, "lasting") as heard, publishing(broker.port) as (publisher, tick):
        until(lambda: heard["status"])
        broker.stop()
        until(lambda: publisher.problem)
        for second in range(60):
            tick(snapshot(second, alert_changes=(Alert("hot_spot", 3, second, "Hot."),)))
        until(lambda: publisher.counts["mqtt_alert_dropped"] == 10)
        broker.start()
        until(lambda: len(heard["alerts"]) == 50)
    assert [(alert["time_s"], alert["qos"]) for alert in heard["alerts"]] == [
        (second, 1) for second in range(10, 60)
    ]


def test_a_frozen_broker_gets_no_backlog(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "_TIMEOUT_S", 1.0)
    seconds = iter(range(1, 10**6))
    with subscriber(broker) as heard, publishing(broker.port) as (publisher, tick):
        until(lambda: heard["status"])
        broker.child.send_signal(signal.SIGSTOP)

        def noticed():
            tick(snapshot(second := next(seconds), 1000))
            return second >= 40 and publisher.problem and second  # far more than sockets hold

        last = until(noticed)
        broker.child.send_signal(signal.SIGCONT)
        until(lambda: heard["cells"] and heard["cells"][-1]["time_s"] == last)
        # With so short a timeout, any stall of the machine is one more outage.
        until(lambda: publisher.problem is None and heard["status"][-1] == "online")
    assert len({cells["time_s"] for cells in heard["cells"]}) < last / 2


def test_a_mute_broker_does_not_hold_up_the_exit(tmp_path):
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as mute:
        table = f"[mqtt]\nport = {mute.getsockname()[1]}\ntls = true"
        with running(config(tmp_path, table), Script(), closing_s=0.1):
            connection, _ = mute.accept()
            assert connection.recv(1)  # the handshake has begun, and would wait half a minute
        assert all(thread.daemon for thread in set(threading.enumerate()) - before)
        connection.close()


@pytest.mark.parametrize("source", ["file", "environment", "wrong"])
def test_a_password_works_and_reaches_no_log(tmp_path, monkeypatch, caplog, source):
    caplog.set_level(logging.DEBUG)
    passwords = tmp_path / "passwords"
    add_user = [tool("mosquitto_passwd", "mosquitto"), "-c", "-b", passwords, "car", SECRET]
    subprocess.run(add_user, check=True)
    (tmp_path / "secret").write_bytes(f"{SECRET}\r\n".encode("utf-8-sig"))
    monkeypatch.setenv(USERNAME_VARIABLE, "car")
    monkeypatch.setenv(PASSWORD_VARIABLE, SECRET if source == "environment" else f"{SECRET}!")
    settings = {"password_file": tmp_path / "secret"} if source == "file" else {}
    with (
        Mosquitto(tmp_path, f"password_file {passwords}") as broker,
        publishing(broker.port, **settings) as (publisher, _),
    ):
        until(lambda: publisher.counts["mqtt_connection"] or publisher.problem)
        assert ("Not authorized" in str(publisher.problem)) == (source == "wrong")
    assert SECRET not in caplog.text + str(publisher.problem)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (f'host = "mqtt://car:{SECRET}@127.0.0.1"', "only a name or an address"),
        ('host = "127.0.0.1:1883"', "only a name or an address"),
        (f'password = "{SECRET}"', "Did you mean 'password_file'"),
        ('username = "car"\npassword_file = "none"', "cannot read the password file"),
        ('username = "car"\npassword_file = "spaced"', "ends with a space"),
        ('ca_file = "pack.toml"', "no certificate in it"),
        ('cert_file = "pack.toml"', "not a certificate and its key"),
        ('key_file = "pack.toml"', "Add `cert_file`"),
        ('cells.fields = ["voltage"]', "Did you mean 'voltage_v'"),
    ],
)
def test_bad_settings_name_the_cause_and_not_the_secret(tmp_path, lines, cause):
    (tmp_path / "spaced").write_text(f"{SECRET} \n")
    with pytest.raises(InputError, match=cause) as refusal:
        mqtt.MqttPublisher(config(tmp_path, f"[mqtt]\n{lines}").mqtt, "pack")
    assert SECRET not in str(refusal.value)


def test_home_assistant_is_told_of_the_fields_sent_under_any_name(broker):
    settings = {"home_assistant": True, "pack": {"fields": ["soc", "current_a", "limits"]}}
    root = "cellgauge/Bus %231%2Fü"
    with subscriber(broker) as heard:
        with publishing(broker.port, "Bus #1/ü", home_assistant=True):  # before a change of fields
            until(lambda: any("active_alerts" in topic for topic in list(heard)))
        with publishing(broker.port, "Bus #1/ü", **settings) as (_, tick):
            tick(snapshot())
            (pack,) = until(lambda: heard[f"{root}/pack"])
        until(lambda: retained(broker).get(f"{root}/status") == ["offline"])
    late, device = retained(broker), "homeassistant/sensor/cellgauge_Bus_20__23_1_2f__fc_"
    assert f"{device}/current_a/config" in late
    (soc,) = late[f"{device}/soc/config"]
    assert heard[soc["state_topic"]] == [pack]
    status, health = (late[each["topic"]][0] for each in soc["availability"])
    assert (status, health["estimated"]) == ("offline", True)
    assert f"{device}/soh/config" not in late
    assert f"{device}/charge_10s_w/config" in late


def test_a_restart_on_a_silent_bus_disowns_the_old_figures_before_it_is_online(broker):
    with subscriber(broker) as heard:
        with publishing(broker.port, home_assistant=True) as (_, tick):
            tick(snapshot())
            until(lambda: heard["health"] and heard["health"][-1]["estimated"])
        until(lambda: heard["status"][-1] == "offline")
        with publishing(broker.port, home_assistant=True):
            until(lambda: heard["status"][-1] == "online")
            assert (heard["health"][-1]["estimated"], heard["health"][-1]["stale"]) == (False, True)


def test_a_metered_link_retains_its_figures_and_sends_alerts_at_once(broker):
    with subscriber(broker) as heard, publishing(broker.port, metered=True) as (_, tick):
        tick(snapshot(1))
        until(lambda: heard["cells"])
        tick(snapshot(2))
        hot = (Alert("hot_spot", 3, 3, "Hot."),)
        tick(snapshot(3, alerts=hot, alert_changes=hot))
        until(lambda: heard["alerts"] and heard["health"][-1]["latest_alert"] == "Hot.")
        assert [(x["time_s"], x["active_alerts"]) for x in heard["pack"]] == [(1, 0), (3, 1)]
        assert set(retained(broker)) == {"status", "health", "pack", "cells"}
