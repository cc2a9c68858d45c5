"""Puts the daemon together from a config, and runs it as a process."""

import asyncio
import importlib
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.assemble import BusDecoder, build_decoder, build_gauge
from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.diagnostics.poller import require_described
from cellgauge.bus.live import Channels, FrameSource
from cellgauge.bus.paced import PacedFrames, playing_s
from cellgauge.config import Config
from cellgauge.daemon.keeper import Keeper, PackStore
from cellgauge.daemon.ledger import identities, ledgers, remembered
from cellgauge.daemon.polling import Polling
from cellgauge.daemon.recording import Recording
from cellgauge.daemon.replayed import saved_states
from cellgauge.daemon.supervisor import Supervisor
from cellgauge.daemon.ticker import Ticker
from cellgauge.daemon.transmitter import Transmitter
from cellgauge.daemon.warmup import HeldBus, standing_in
from cellgauge.errors import InputError
from cellgauge.measurement import Layout, Measurements, Quantity
from cellgauge.publish import http
from cellgauge.publish.can import CanOutput, CanOutputSettings
from cellgauge.publish.mqtt import MqttPublisher
from cellgauge.publish.wording import elapsed
from cellgauge.signals.decoder import Batch, Decoder
from cellgauge.snapshot import Memory
from cellgauge.sources.base import Reader

log = logging.getLogger(__name__)


def run(config: Config, channels: Channels) -> None:
    """The daemon on the live bus, until SIGTERM or SIGINT."""
    with assembled(config, channels=channels) as daemon:
        asyncio.run(daemon.run())


def run_live(
    config: Config,
    batches: Iterable[Batch],
    speed: float = 1.0,
    *,
    transmit: bool = False,
    stay: bool = False,
    memory: Memory | None = None,
    decoder: Decoder[Any] | None = None,
    preview: Reader[Any] | None = None,
) -> None:
    """A recording through the daemon's outputs, to its end. It saves, records and asks nothing.

    The batches are frames, unless they come with a `decoder`. `preview` is a second reader of
    the same recording, to tell how long it will take.
    """
    if not 0.0 < speed < math.inf:
        raise InputError(f"The speed is {speed:g}. Give a number above 0; 1 is real time.")
    if transmit and not config.can_output:
        raise InputError("There is nothing to transmit. Add a [can_output] table to the config.")
    off = ("state", "record", "poll", *(() if transmit else ("can_output",)))
    config = config.model_copy(update=dict.fromkeys(off))
    decoder = decoder or build_decoder(config)
    pace = _pace(speed, preview)
    with (
        closing(PacedFrames(batches, speed, decoder.nothing)) as source,
        assembled(config, source, memory, decoder=decoder) as daemon,
    ):
        log.info("%s. --speed sets the pace.", pace)
        asyncio.run(daemon.run(stay=stay))
        if source.ended and not stay:
            log.info("The trace has ended, and the page with it. --stay would keep the page.")


def _pace(speed: float, preview: Reader[Any] | None) -> str:
    pace = "Playing in real time" if speed == 1 else f"Playing at {speed:g} times real time"
    if preview is None:
        return pace
    logging.disable(logging.WARNING)  # the replay itself will say what is wrong with the trace
    try:
        time_s = playing_s(preview, speed, lambda: preview.progress or 1.0)
    except InputError:
        return pace
    finally:
        logging.disable(logging.NOTSET)
    rounded_s = round(time_s / 60) * 60 if time_s > 90 else math.ceil(time_s)
    return f"{pace}, which will take about {elapsed(rounded_s)}"


def saved_memory(path: Path, config: Config, layout: Layout) -> Memory | None:
    """What a state file or folder holds, for a replay to start from. It is only read."""
    return remembered(saved_states(path, identities(config, layout)))


@contextmanager
def assembled(
    config: Config,
    source: FrameSource | None = None,
    memory: Memory | None = None,
    channels: Channels | None = None,
    decoder: Decoder[Any] | None = None,
) -> Iterator[Supervisor]:
    """A daemon that is warm and ready to run, on `source` or else the live bus."""
    with ExitStack() as stack:
        # First all that may be refused, so that a mistake does not wait for a compilation.
        decoder = decoder or build_decoder(config)
        layout = decoder.layout
        mqtt = MqttPublisher(config.mqtt, layout.name) if config.mqtt else None
        output = config.can_output and _can_output(config.can_output, config)
        if config.poll:
            require_described(config.poll, load_dbc(config.bus.dbc).messages)
        if config.state:
            pack = identities(config, layout)
            store = stack.enter_context(closing(PackStore(config.state.path, pack)))
            store.lock()
        listener = stack.enter_context(http.bind(config.metrics))
        if source is None or output or config.poll:
            channels = channels or stack.enter_context(closing(Channels(config.bus)))
            assert isinstance(decoder, BusDecoder)  # the config has [can]
            # The poller learns from any frame that the vehicle is awake.
            filters = None if config.record or config.poll else decoder.can_ids
            receiver = partial(channels.receiver, filters=filters, fd=decoder.fd)
        source = source or HeldBus([receiver(name) for name in dict.fromkeys(config.bus.channel)])
        with standing_in(listener, layout, source if isinstance(source, HeldBus) else None):
            warm(config, decoder)

        saved = store.load() if config.state else {}
        gauge = build_gauge(config, layout, memory=remembered(saved) or memory)
        ticker = Ticker(source, decoder, gauge)
        if config.state:
            ticker.outlets.append(Keeper(store, ledgers(pack, gauge, saved), config.state.every_s))
        if config.record:
            ticker.outlets.append(recording := Recording(config.record))
            ticker.on_frames.append(recording.add_frames)
        if mqtt:
            ticker.outlets.append(mqtt)
        if output and config.can_output:
            via = receiver(config.can_output.channel or config.bus.channel[0])
            every_s = config.can_output.every_s
            ticker.outlets.append(Transmitter(output, via, ticker.status, every_s))
        if config.poll:
            via = receiver(config.poll.channel or config.bus.channel[0])
            ticker.outlets.append(Polling(config.poll, via))
        daemon = Supervisor(ticker, layout, listener)
        log.info("Gauging %d cells of %r. See %s", _cell_count(layout), layout.name, daemon.url)
        yield daemon


def _cell_count(layout: Layout) -> int:
    """All of them, even where only the extremes are reported."""
    return sum(string.pack_series for string in layout.strings or [layout])


def _can_output(settings: CanOutputSettings, config: Config) -> CanOutput:
    messages, on_bus = load_dbc([settings.dbc]).messages, load_dbc(config.bus.dbc).messages
    reads, safe_a = build_decoder(config).can_ids, config.limits.stale_discharge_a
    return CanOutput(settings, messages, on_bus=on_bus, reads=reads, stale_discharge_a=safe_a)


def warm(config: Config, decoder: Decoder[Any]) -> None:
    """Load or compile every kernel, on a gauge that is then thrown away."""
    decoder.decode(decoder.nothing)
    # Parallel strings share their kernels, and these readings are the first one's.
    cells = (decoder.layout.strings or [decoder.layout])[0].series
    second = Measurements(
        time_s=np.zeros(cells + 1),
        quantity=np.array([Quantity.CURRENT] + [Quantity.CELL_VOLTAGE] * cells, np.uint8),
        channel=np.array([0, *range(cells)], np.uint16),
        value=np.array([0.0] + [3.2] * cells),
        until_s=1.0,
    )
    list(build_gauge(config, decoder.layout).feed(second))
    if config.record:
        importlib.import_module("cellgauge.bus.traces")  # the recorder would, at its first frame
