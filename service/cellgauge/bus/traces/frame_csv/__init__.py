"""Frames in a CSV of anyone's own design. Its layout is stated in [can.csv], or worked out."""

from cellgauge.bus.traces.frame_csv.format import Clues, FrameCsv, unreadable_time, work_out

__all__ = ["Clues", "FrameCsv", "unreadable_time", "work_out"]
