"""The first release's name for `cellgauge.units`."""

from cellgauge.units import parse_unit

__all__ = ["parse_unit"]
