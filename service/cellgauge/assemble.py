"""Builds the parts that a config describes, the same way for the daemon and for a replay."""

from typing import TYPE_CHECKING

from cellgauge.bus import decoder as bus
from cellgauge.cell.library import pack_cell
from cellgauge.config import Config
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout
from cellgauge.signals.decoder import BatchT, Decoder
from cellgauge.signals.mapping import map_signals
from cellgauge.snapshot import Memory
from cellgauge.ticks import TICK_S

if TYPE_CHECKING:  # the daemon starts sooner without the readers
    from cellgauge.sources import Source


def build_decoder(config: Config) -> bus.Decoder:
    """For the frames of a live bus."""
    return bus.Decoder(config.bus, config.signals, series=config.pack.series, name=config.pack.name)


def decoder_for(config: Config, source: "Source[BatchT]") -> Decoder[BatchT]:
    """For the batches of any source."""
    pack = config.pack
    return source.decoder(
        map_signals(source.catalog, config.signals, series=pack.series, name=pack.name)
    )


def build_gauge(
    config: Config, layout: Layout, *, every_s: float = TICK_S, memory: Memory | None = None
) -> Gauge:
    model, capacity_ah = pack_cell(config.pack)
    return Gauge(
        layout,
        model,
        capacity_ah=capacity_ah,
        bleed_ohm=config.pack.bleed_ohm if config.signals.balancing else None,
        estimator=config.estimator,
        limits=config.limits,
        alerts=config.alerts,
        every_s=every_s,
        memory=memory,
    )
