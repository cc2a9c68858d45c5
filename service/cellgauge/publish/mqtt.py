"""Publishes to an MQTT broker, through outages. It subscribes to nothing.

The client's id is cellgauge-<pack>, and special characters in a topic are percent-encoded.
Credentials and certificates are read only at the start. `unix_s` is the time by the clock at
sending, so it holds across an NTP step. On a silent bus, figures are marked `stale`.
"""

import asyncio
import time
from collections import deque
from contextlib import suppress
from functools import partial
from urllib.parse import quote

import aiomqtt

from cellgauge.publish import mqtt_messages, payloads
from cellgauge.publish.mqtt_client import Client, was_refused
from cellgauge.publish.mqtt_discovery import Discovery
from cellgauge.publish.mqtt_pacing import CELLS_TARIFF, PACK_TARIFF, OnChange, Pacing, Periodic
from cellgauge.publish.mqtt_settings import MqttSettings
from cellgauge.publish.outlet import Outlet
from cellgauge.publish.payloads import Payload
from cellgauge.snapshot import Alert, Snapshot, Status

MAX_ALERTS = 1000
_TIMEOUT_S = 10.0
_LONG_MESSAGE_S = 120.0  # for the 200 kB that announce 96 cells
_KEEPALIVE_S = 30
_RETRY_S = (1.0, 30.0)  # at first, and at most
METERED_KEEPALIVE_S = 240  # mobile networks forget a connection that idles for five minutes
_METERED_REFUSED_S = 600.0  # at most, between tries that each cost a TLS handshake
_ALERTS_IN_A_ROW = 20


def topic_level(pack: str) -> str:
    """The name with wildcards, separators and control characters percent-encoded."""
    return "".join(quote(c, safe="") if c in "/+#%" or not c.isprintable() else c for c in pack)


class MqttPublisher(Outlet):
    """Sends the newest figures and never a backlog of them. Only alerts are queued."""

    fault = "mqtt"

    def __init__(self, settings: MqttSettings, pack: str) -> None:
        super().__init__()
        self.counts.update(mqtt_connection=0, mqtt_alert_dropped=0)
        self._settings = settings
        self._root = f"cellgauge/{topic_level(pack)}"
        self._status, self._status_s = Status(), 0.0
        self._alerts: deque[tuple[Alert, float]] = deque()  # each with when it happened
        self._energy = mqtt_messages.EnergyMeter()
        self._pacings = _pacings(settings)
        self._health: Payload | None = None  # as last sent
        self._learning: Payload | None = None
        self._discovery = Discovery(pack, self._root)
        self._announced: set[str] = set()
        username, password = settings.credentials()
        tls_context = settings.tls_context()
        self._port = settings.port or (8883 if tls_context else 1883)
        self._client = partial(
            Client,
            settings.host,
            self._port,
            username=username,
            password=password,
            tls_context=tls_context,
            # Always the same, so that a broker ends a dead session before the next one begins.
            identifier=f"cellgauge-{topic_level(pack)}",
            will=aiomqtt.Will(f"{self._root}/status", "offline", qos=1, retain=True),
            keepalive=METERED_KEEPALIVE_S if settings.metered else _KEEPALIVE_S,
            timeout=_TIMEOUT_S,
        )

    def add(self, snapshot: Snapshot) -> None:
        self._energy.add(snapshot)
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
            began_s, longest_s, client = time.monotonic(), _RETRY_S[1], self._client()
            try:
                async with client:
                    await self._session(client)
            except aiomqtt.MqttError as error:
                cause = client.explain(error)
                self.problem = f"broker {self._settings.host}:{self._port}: {cause}. Trying again."
                if self._settings.metered and was_refused(error):
                    longest_s = _METERED_REFUSED_S
            if time.monotonic() - began_s > _RETRY_S[1]:
                retry_s = _RETRY_S[0]
            await self._rest(min(retry_s, longest_s))
            retry_s = min(2 * retry_s, longest_s)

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
        self._health = self._learning = None
        for pacing in self._pacings.values():
            pacing.reconnected()
        # Before `online`, which would else vouch for what an earlier run has left with the broker.
        await self._send_state(client)
        await client.publish(f"{self._root}/status", "online", qos=1, retain=True)
        self.problem = None
        self.counts["mqtt_connection"] += 1
        if not self._settings.metered:  # the broker may have lost what it retained
            self._announced.clear()
        self._work.set()
        going = True
        while going or self._alerts:
            going = await self._more_work()
            await self._send_alerts(client)
            await self._send_state(client)
            if self._settings.home_assistant:
                await self._announce(client)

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

    async def _send_state(self, client: aiomqtt.Client) -> None:
        """The figures, and then the health, so that it never vouches for older ones."""
        settings = self._settings
        health, figures = self.due()
        for name, payload in figures.items():
            topic = f"{self._root}/{name}"
            await client.publish(topic, payloads.encode(payload), retain=settings.metered)
        if health != self._health and (settings.home_assistant or settings.metered):
            await client.publish(f"{self._root}/health", payloads.encode(health), 1, retain=True)
            self._health = health
        if (snapshot := self._status.snapshot) and snapshot.learning:
            learning = payloads.learning(snapshot.learning, curve=False)
            if learning != self._learning:
                await client.publish(f"{self._root}/learning", payloads.encode(learning), 1, True)
                self._learning = learning

    def due(self) -> tuple[Payload, dict[str, Payload]]:
        """The present health, and by topic the figures to send now, which then count as sent."""
        status = self._status
        faults = [kind for kind, active in status.faults.items() if active and kind != self.fault]
        health, figures = mqtt_messages.health(status, faults), {}
        for name, pacing in self._pacings.items() if status.snapshot else ():
            news = health if name == "pack" else None
            if payload := pacing.due(status, news, partial(self._figures, name, faults)):
                figures[name] = payload
        return health, figures

    def _figures(self, name: str, faults: list[str]) -> Payload:
        snapshot, stale = self._status.snapshot, self._status.stale
        assert snapshot
        dated = {"unix_s": _unix_s(self._status_s - (self._status.age_s or 0.0))}
        if name == "cells":
            return payloads.cells(snapshot, stale=stale, fields=self._settings.cells.fields) | dated
        figures = mqtt_messages.pack(snapshot, stale, self._settings.pack.fields, self._energy)
        return figures | dated | {"faults": faults}

    async def _announce(self, client: aiomqtt.Client) -> None:
        settings, snapshot = self._settings, self._status.snapshot
        if "pack" not in self._announced:
            for topic, config in self._discovery.pack(settings.pack.fields):
                await client.publish(topic, config, qos=1, retain=True)
            self._announced.add("pack")
        if "cells" not in self._announced and snapshot:  # which tells what cells there are
            names = _cell_names(snapshot) if settings.home_assistant_cells else []
            topic, config = self._discovery.cells(names, settings.cells.fields)
            await client.publish(topic, config, qos=1, retain=True, timeout=_LONG_MESSAGE_S)
            strings = [string.name for string in snapshot.strings]
            for topic, config in self._discovery.strings(strings, settings.pack.fields):
                await client.publish(topic, config, qos=1, retain=True)
            self._announced.add("cells")


def _cell_names(snapshot: Snapshot) -> list[str]:
    numbered = [f"Cell {number}" for number in range(1, len(snapshot.cells.soc) + 1)]
    return [f"{role.capitalize()} cell" for role in snapshot.roles] or numbered


def _pacings(settings: MqttSettings) -> dict[str, Pacing]:
    topics = ("pack", settings.pack, PACK_TARIFF), ("cells", settings.cells, CELLS_TARIFF)
    return {
        name: OnChange(tariff, topic.every_s)
        if settings.metered
        else Periodic(topic.every_s, repeat_stale=name == "pack")
        for name, topic, tariff in topics
        if topic.fields
    }


async def _until_lost(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass


def _unix_s(steady_s: float) -> float:
    """By the wall clock as it is now, which NTP may have set since."""
    return round(time.time() - (time.monotonic() - steady_s), 1)
