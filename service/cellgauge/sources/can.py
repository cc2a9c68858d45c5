"""Traces of CAN frames, through a DBC."""

from collections.abc import Sequence
from pathlib import Path

from cellgauge.bus.dbc import Dbc, load_dbc
from cellgauge.bus.decoder import FrameDecoder
from cellgauge.bus.frames import Frames
from cellgauge.bus.settings import CanSettings
from cellgauge.bus.traces import TraceReader
from cellgauge.signals.mapping import SignalMap
from cellgauge.sources.base import Source


class CanSource(Source[Frames]):
    records = "frames"
    catalog: Dbc

    def __init__(self, settings: CanSettings, paths: Sequence[Path]) -> None:
        self.catalog = load_dbc(settings.dbc)
        self.reader = TraceReader(paths, settings.csv, self.catalog.messages)

    def decoder(self, signal_map: SignalMap) -> FrameDecoder:
        return FrameDecoder(self.catalog, signal_map)
