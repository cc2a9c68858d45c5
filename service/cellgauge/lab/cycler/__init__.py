"""Cycler files, in any common layout, as records in SI units."""

from cellgauge.lab.cycler.read import read_record
from cellgauge.lab.cycler.record import ReadOptions, Record

__all__ = ["ReadOptions", "Record", "read_record"]
