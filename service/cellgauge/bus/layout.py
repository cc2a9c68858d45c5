"""The first release's name for `signals.layout`."""

from cellgauge.signals.layout import build_layout

__all__ = ["build_layout"]
