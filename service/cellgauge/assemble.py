"""Builds the parts that a config describes, the same way for the daemon and for a replay."""

from functools import partial
from typing import TYPE_CHECKING

from can.typechecking import CanFilter

from cellgauge.bus import decoder as bus
from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.frames import Frames
from cellgauge.cell.library import pack_cell
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.gauge import Gauge
from cellgauge.measurement import Layout
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.decoder import BatchT, Decoder
from cellgauge.signals.mapping import SignalMap, map_signals
from cellgauge.snapshot import Memory
from cellgauge.strings.decoder import StringsDecoder
from cellgauge.strings.gauge import Member, ParallelGauge
from cellgauge.ticks import TICK_S

if TYPE_CHECKING:  # the daemon starts sooner without the readers
    from cellgauge.sources import Source

PackGauge = Gauge | ParallelGauge


class BusStrings(StringsDecoder[Frames]):
    """With what a live bus asks of its decoder."""

    whole: bus.FrameDecoder

    @property
    def can_ids(self) -> list[CanFilter]:
        return self.whole.can_ids

    @property
    def fd(self) -> bool:
        return self.whole.fd


BusDecoder = bus.FrameDecoder | BusStrings


def build_decoder(config: Config) -> BusDecoder:
    """For the frames of a live bus."""
    dbc = load_dbc(config.bus.dbc)
    if config.strings:
        return BusStrings(config.pack.name, _maps(config, dbc), partial(bus.FrameDecoder, dbc))
    return bus.FrameDecoder(dbc, _map(config, dbc))


def decoder_for(config: Config, source: "Source[BatchT]") -> Decoder[BatchT]:
    """For the batches of any source."""
    if config.strings:
        return StringsDecoder(config.pack.name, _maps(config, source.catalog), source.decoder)
    return source.decoder(_map(config, source.catalog))


def _map(config: Config, catalog: Catalog) -> SignalMap:
    return map_signals(catalog, config.mapped, series=config.pack.series, name=config.pack.name)


def _maps(config: Config, catalog: Catalog) -> dict[str, SignalMap]:
    maps = {}
    for name, alone in config.each_string().items():
        try:
            maps[name] = _map(alone, catalog)
        except InputError as error:
            raise InputError(f"strings.{name}.{str(error).removeprefix('signals.')}") from None
    return maps


def build_gauge(
    config: Config, layout: Layout, *, every_s: float = TICK_S, memory: Memory | None = None
) -> PackGauge:
    if not config.strings:
        return _gauge(config, layout, every_s, memory)
    alone, members = config.each_string(), []
    for own in layout.strings:
        gauge = _gauge(alone[own.name], own, every_s, memory and memory.strings.get(own.name))
        string = config.strings[own.name]
        closed_at = string.connected.equals if string.connected else None
        members.append(Member(gauge, closed_at, silent_when_out=string.silent_when_out))
    return ParallelGauge(layout, members, every_s, config.limits.stale_discharge_a)


def _gauge(config: Config, layout: Layout, every_s: float, memory: Memory | None) -> Gauge:
    model, capacity_ah = pack_cell(config.pack)
    return Gauge(
        layout,
        model,
        capacity_ah=capacity_ah,
        bleed_ohm=config.pack.bleed_ohm if config.mapped.balancing else None,
        estimator=config.estimator,
        limits=config.limits,
        alerts=config.alerts,
        every_s=every_s,
        memory=memory,
    )
