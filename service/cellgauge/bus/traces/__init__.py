"""Traces as loggers write them, read into batches of frames."""

from cellgauge.bus.traces.candump import candump_text
from cellgauge.bus.traces.clock import ClockEvent
from cellgauge.bus.traces.reader import TraceReader

__all__ = ["ClockEvent", "TraceReader", "candump_text"]
