"""Builds the parts that a config describes, the same way for the daemon and for a replay."""

from cellgauge.bus.decoder import Decoder
from cellgauge.cell.library import pack_cell
from cellgauge.config import Config
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout
from cellgauge.snapshot import Memory
from cellgauge.ticks import TICK_S


def build_decoder(config: Config) -> Decoder:
    return Decoder(config.can, config.signals, series=config.pack.series, name=config.pack.name)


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
