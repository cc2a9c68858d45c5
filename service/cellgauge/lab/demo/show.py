"""Runs the demo's parts together. The view gets its estimates over MQTT, as any client would."""

import asyncio
import itertools
import json
import logging
import socket
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager
from typing import Protocol

import aiomqtt
from amqtt.broker import Broker
from rich.console import Console

from cellgauge.config import Config, load_config
from cellgauge.errors import CellgaugeError
from cellgauge.lab.demo.progress import compilation_shown
from cellgauge.lab.demo.view import Scene, drawing
from cellgauge.lab.simulate import Batch, Fault, Scenario, SimulatedPack
from cellgauge.lab.simulate.outputs import to_bus
from cellgauge.publish.http import CannotListenError, MetricsSettings
from cellgauge.publish.mqtt_settings import MqttSettings
from cellgauge.reference import REFERENCE_CONFIG

_HOST = "127.0.0.1"
_GUESS_SOC = 0.5
_WORN = Fault("resistance", cell=37, size=0.6)
_BATCH_S = 0.2


class Daemon(Protocol):
    url: str

    async def run(self) -> None: ...

    def stop(self) -> None: ...


Assemble = Callable[[Config], AbstractContextManager[Daemon]]


async def run_demo(assemble: Assemble, duration_s: float | None) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for name in ("amqtt", "transitions", *["cellgauge"] * console.is_terminal):
        logging.getLogger(name).setLevel(logging.ERROR)
    async with _broker() as port:
        config = _config(port)
        with ExitStack() as stack:
            starting = stack.enter_context(ExitStack())
            starting.enter_context(compilation_shown())
            pack = SimulatedPack(config)
            batches = pack.run(Scenario(faults=[_WORN]), _BATCH_S)
            batches = itertools.chain([next(batches)], batches)  # compiled before time starts
            try:
                daemon = stack.enter_context(assemble(config))
            except CannotListenError:
                any_port = {"metrics": MetricsSettings(listen=f"{_HOST}:0")}
                daemon = stack.enter_context(assemble(config.model_copy(update=any_port)))
            starting.close()
            scene = Scene(pack.layout, daemon.url, f"{_HOST}:{port}", _GUESS_SOC, _WORN.cell)
            draw = stack.enter_context(drawing(console, scene))
            stopping = threading.Event()
            async with aiomqtt.Client(_HOST, port) as client:
                await client.subscribe(f"cellgauge/{pack.layout.name}/#")
                parts = [
                    asyncio.create_task(daemon.run()),
                    asyncio.create_task(_watch(client, scene, draw, duration_s)),
                    asyncio.create_task(
                        asyncio.to_thread(_drive, config, batches, scene, stopping)
                    ),
                ]
                done, _ = await asyncio.wait(parts, return_when=asyncio.FIRST_COMPLETED)
                stopping.set()
                daemon.stop()
                parts[1].cancel()
                await asyncio.wait(parts)
                for part in done:
                    part.result()


def _config(broker_port: int) -> Config:
    config = load_config(REFERENCE_CONFIG)
    changes = {
        "can": config.bus.model_copy(update={"interface": "virtual"}),
        "estimator": config.estimator.model_copy(update={"initial_soc": _GUESS_SOC}),
        "mqtt": MqttSettings(host=_HOST, port=broker_port),
    }
    return config.model_copy(update=changes)


def _free_port() -> int:
    with socket.create_server((_HOST, 0)) as probe:
        return int(probe.getsockname()[1])


@asynccontextmanager
async def _broker() -> AsyncIterator[int]:
    port = _free_port()
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"bind": f"{_HOST}:{port}"}}, "plugins": anyone})
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()


def _drive(config: Config, batches: Iterator[Batch], scene: Scene, stop: threading.Event) -> None:
    with to_bus(config.bus, fd=False) as send:
        for batch in batches:
            if stop.is_set():
                return
            scene.add_truth(batch.truth)
            send(batch.frames)


async def _watch(
    client: aiomqtt.Client, scene: Scene, draw: Callable[[], None], duration_s: float | None
) -> None:
    try:
        async for message in client.messages:
            topic = message.topic.value.rpartition("/")[2]
            if topic in ("pack", "cells", "alerts") and scene.add(
                topic, json.loads(message.payload)
            ):
                draw()
                if duration_s and scene.time_s >= duration_s:
                    return
    except aiomqtt.MqttError as error:
        raise CellgaugeError(f"The demo's broker stopped: {error}.") from error
