"""How many cells in series a pack's own voltage implies, and whether a map has as many."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.setup.evidence import CELL_V
from cellgauge.setup.survey import History

_SUM_TOLERANCE = 0.02  # a divider's gain error, and the drop in busbars
_USUAL_GAIN_ERROR = 0.003  # within this, a count is proposed
_MOST_STRINGS = 16


class CellSum(NamedTuple):
    """The mapped cells beside the pack's voltage, while that is live."""

    pack: str  # the signal's name
    cells: int
    sum_v: float
    pack_v: float
    resolution_v: float
    live_share: float  # of its readings

    @property
    def fits(self) -> int:
        """How many such cells the pack's voltage would take."""
        return round(self.cells * self.pack_v / self.sum_v)

    @property
    def agrees(self) -> bool:
        # In a long string, one cell too few is less than the tolerance.
        allowed_v = min(_SUM_TOLERANCE, 0.75 / self.cells) * self.sum_v
        return abs(self.pack_v - self.sum_v) <= max(allowed_v, 1.5 * self.resolution_v)

    @property
    def strings(self) -> int:
        """How many strings in parallel would explain the difference, or 0."""
        count = round(self.sum_v / self.pack_v) if self.pack_v > 0 else 0
        close = abs(count * self.pack_v / self.sum_v - 1) < _SUM_TOLERANCE
        whole = 1 < count <= min(_MOST_STRINGS, self.cells / 2) and self.cells % count == 0
        return count if close and whole else 0

    @property
    def dead(self) -> bool:
        """Whether the signal never shows the pack, as behind open contactors."""
        return self.pack_v < 0.2 * self.sum_v and not self.strings

    def __str__(self) -> str:
        cure = "Check the unit of signals.pack_voltage, and that it is before the contactors."
        if self.strings:
            cure = (
                f"That fits {self.strings} parallel strings of {self.fits} cells: give each its "
                "own [strings.NAME] table."
            )
        elif self.fits > self.cells:
            cure = (
                f"That fits {self.fits} cells, so {self.fits - self.cells} are missing: check "
                "`name`, `exclude`, `take` and pack.series, and the unit of the pack's voltage. "
                "If the BMS does not report every cell, map its lowest and highest instead."
            )
        elif not self.dead and self.fits < self.cells:
            cure = f"That fits {self.fits} cells: check pack.series and `exclude`."
        return (
            f"Cell sum: the {self.cells} cells add up to {self.sum_v:.1f} V, but {self.pack} reads "
            f"{self.pack_v:.1f} V. {cure}"
        )


def cell_sum(cells: Sequence[History], pack: History) -> CellSum | None:
    if not (pack.valid and cells and all(cell.valid for cell in cells)):
        return None
    time_s, pack_v = _live(pack)
    sums_v = np.sum([np.interp(time_s, cell.time_s, cell.values) for cell in cells], axis=0)
    sum_v, gap_v = float(np.median(sums_v)), float(np.median(pack_v - sums_v))
    if sum_v <= 0:
        return None
    live_share = len(pack_v) / len(pack.values)
    return CellSum(pack.slot.name, len(cells), sum_v, sum_v + gap_v, pack.resolution, live_share)


def series_between(
    pack: History, lowest: History | None, highest: History | None, *, surely: bool
) -> range:
    """The counts at which the mean cell lies between the lowest and the highest.

    Unless `surely`, the pack's voltage is taken to be as accurate as it usually is.
    """
    error = _SUM_TOLERANCE if surely else _USUAL_GAIN_ERROR
    few, many = _ratio(pack, highest), _ratio(pack, lowest)
    if math.isnan(few) and math.isnan(many):
        return range(0)
    few, many = np.nan_to_num([few, many], nan=0.0)
    few, many = few or 0.9 * many, many or 1.1 * few  # no cell is further from the mean than this
    below, above = (min(error * count, 0.75) for count in (few, many))
    return range(max(1, math.ceil(few - below)), math.floor(many + above) + 1)


def _ratio(pack: History, cell: History | None) -> float:
    if cell is None or not pack.valid:
        return math.nan
    time_s, pack_v = _live(pack)
    real = (cell.values > CELL_V[0]) & (cell.values < CELL_V[1])
    if not real.any():
        return math.nan
    return float(np.median(pack_v / np.interp(time_s, cell.time_s[real], cell.values[real])))


def _live(pack: History) -> tuple[Floats, Floats]:
    """Its samples, without those from behind open contactors."""
    live = pack.values >= min(0.6 * pack.level, pack.level)
    return pack.time_s[live], pack.values[live]
