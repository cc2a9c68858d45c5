"""Cycler files, in any common layout, as records in SI units.

battery-data-standard and batterydf read such files too, but each brings pandas and more.
"""

from cellgauge.lab.cycler.read import read_record
from cellgauge.lab.cycler.record import ReadOptions, Record

__all__ = ["ReadOptions", "Record", "read_record"]
