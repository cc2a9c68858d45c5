"""Publishes to an MQTT broker, through outages. It subscribes to nothing."""

import asyncio
import logging
import math
import socket
import time
from collections import deque
from contextlib import suppress
from functools import partial
from urllib.parse import quote

import aiomqtt

from cellgauge.publish import payloads
from cellgauge.publish.mqtt_discovery import announcements
from cellgauge.publish.mqtt_settings import MqttSettings
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Alert, Snapshot, Status

MAX_ALERTS = 1000
_TIMEOUT_S = 10.0
_KEEPALIVE_S = 30
_RETRY_S = (1.0, 30.0)  # at first, and at most
_STALE_EVERY_S = 60.0
_ALERTS_IN_A_ROW = 20
# What waits in the socket for a slow link is old on arrival, so let little wait.
_SOCKET_OPTIONS = [(socket.SOL_SOCKET, socket.SO_SNDBUF, 16_384)]


def topic_level(pack: str) -> str:
    """The name with wildcards, separators and control characters percent-encoded."""
    return "".join(quote(c, safe="") if c in "/+#%" or not c.isprintable() else c for c in pack)


class MqttPublisher(Outlet):
    """Sends the newest figures and never a backlog of them. Only alerts are queued."""

    fault = "mqtt"

    def __init__(self, settings: MqttSettings, pack: str) -> None:
        super().__init__()
        self.counts.update(mqtt_connection=0, mqtt_alert_dropped=0)
        self._settings, self._pack = settings, pack
        self._root = f"cellgauge/{topic_level(pack)}"
        self._status, self._status_s = Status(), 0.0
        self._alerts: deque[tuple[Alert, float]] = deque()  # each with when it happened
        self._sent: dict[str, object] = {}  # by topic, what made its last message due
        logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # it would repeat a fault at each try
        username, password = settings.credentials()
        tls_context = settings.tls_context()
        self._port = settings.port or (8883 if tls_context else 1883)
        self._client = partial(
            aiomqtt.Client,
            settings.host,
            self._port,
            username=username,
            password=password,
            tls_context=tls_context,
            # Always the same, so that a broker ends a dead session before the next one begins.
            identifier=f"cellgauge-{topic_level(pack)}",
            will=aiomqtt.Will(f"{self._root}/status", "offline", qos=1, retain=True),
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            socket_options=_SOCKET_OPTIONS,
        )

    def add(self, snapshot: Snapshot) -> None:
        self._alerts.extend((change, time.monotonic()) for change in snapshot.alert_changes)
        while len(self._alerts) > MAX_ALERTS:
            self._alerts.popleft()
            self.counts["mqtt_alert_dropped"] += 1

    def update(self, status: Status) -> None:
        self._status, self._status_s = status, time.monotonic()
        self._work.set()

    async def run(self) -> None:
        retry_s = _RETRY_S[0]
        while not self._closing.is_set():
            began_s = time.monotonic()
            try:
                async with self._client() as client:
                    await self._session(client)
            except aiomqtt.MqttError as error:
                cause = str(error.__cause__ or error).rstrip(".")
                self.problem = f"broker {self._settings.host}:{self._port}: {cause}. Trying again."
            if time.monotonic() - began_s > _RETRY_S[1]:
                retry_s = _RETRY_S[0]
            await self._rest(retry_s)
            retry_s = min(2 * retry_s, _RETRY_S[1])

    async def _session(self, client: aiomqtt.Client) -> None:
        # Nothing is subscribed to, so this ends only when the connection does.
        lost = asyncio.create_task(_until_lost(client), name="mqtt connection")
        sending = asyncio.create_task(self._send(client), name="mqtt messages")
        try:
            done, _ = await asyncio.wait([lost, sending], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            lost.cancel()
            sending.cancel()
            await asyncio.gather(lost, sending, return_exceptions=True)
            # A client that disconnects in good order leaves no will.
            with suppress(aiomqtt.MqttError):
                await client.publish(f"{self._root}/status", "offline", 1, True, timeout=1.0)

    async def _send(self, client: aiomqtt.Client) -> None:
        await client.publish(f"{self._root}/status", "online", qos=1, retain=True)
        self.problem, self._sent = None, {}
        self.counts["mqtt_connection"] += 1
        if self._settings.home_assistant:
            for topic, config in announcements(self._pack, self._root, self._settings.pack.fields):
                await client.publish(topic, config, qos=1, retain=True)
        self._work.set()
        going = True
        while going or self._alerts:
            going = await self._more_work()
            await self._send_alerts(client)
            for name in ("pack", "cells"):
                if payload := self._due(name):
                    await client.publish(f"{self._root}/{name}", payloads.encode(payload))

    async def _send_alerts(self, client: aiomqtt.Client) -> None:
        for _ in range(_ALERTS_IN_A_ROW):
            if not self._alerts:
                return
            alert, happened_s = first = self._alerts[0]
            payload = payloads.alert(alert) | {"unix_s": _unix_s(happened_s)}
            await client.publish(f"{self._root}/alerts", payloads.encode(payload), qos=1)
            if self._alerts[0] is first:  # unless it has been crowded out meanwhile
                self._alerts.popleft()
        self._work.set()

    def _due(self, name: str) -> payloads.Payload | None:
        status, snapshot = self._status, self._status.snapshot
        topic = self._settings.pack if name == "pack" else self._settings.cells
        if snapshot is None or not topic.fields:
            return None
        age_s = status.age_s or 0.0
        faults = [kind for kind in payloads.status(status)["faults"] if kind != self.fault]
        if not status.stale:
            reason: object = math.ceil(snapshot.time_s / topic.every_s)
        elif name == "pack":  # repeated, for those who subscribe while the vehicle is parked
            reason = "stale", age_s // max(_STALE_EVERY_S, topic.every_s), faults
        else:
            reason = "stale"
        if self._sent.get(name) == reason:
            return None
        self._sent[name] = reason
        shape = payloads.pack if name == "pack" else payloads.cells
        payload = shape(snapshot, stale=status.stale, fields=topic.fields)
        payload["unix_s"] = _unix_s(self._status_s - age_s)
        return payload | {"faults": faults} if name == "pack" else payload


async def _until_lost(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass


def _unix_s(steady_s: float) -> float:
    """By the wall clock as it is now, which NTP may have set since."""
    return round(time.time() - (time.monotonic() - steady_s), 1)
