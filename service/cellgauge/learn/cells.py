"""The per-cell filter, as it is kept in step with the learner (L8)."""

import math

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.joint.state import NEW, At, columns, set_columns
from cellgauge.estimate.joint.tuning import Tuning
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.snapshot import Memory

# The model is this string's own, but its curve's bumps may be another cell's. So the slope is taken
# over a wider chord, and each reading is trusted less. Checked on the unbalanced Leaf pack.
_TUNING = Tuning(slope_sigmas=1.5, white_error=3.2, unfitted_sigma=0.0)


class AlignedCells(JointEstimator):
    def __init__(self, tables: Tables, cells: int, settings: EstimatorSettings) -> None:
        super().__init__(tables, cells, settings, _TUNING)
        self._aligned_fades = np.full(cells, math.nan)

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._aligned_fades = self._fades()

    def align(self, soc: float, fade: float) -> None:
        """Take back what the cells' capacities have drifted together, from those that did.

        On a steep end of the curve that drift is large, and some cells are not there to share it.
        """
        fades, cells = self._fades(), columns(self._filter)
        drifts = fades / self._aligned_fades
        if (followed := ~np.isnan(drifts)).any():
            shared = np.median(drifts[followed])
            fades /= drifts.clip(min(shared, 1.0), max(shared, 1.0))
            fades[~followed] = np.median(fades[followed])  # a cell that reported late
            cells[At.fade] = np.where(cells[At.stage] == NEW, cells[At.fade], fades)
            set_columns(self._filter, cells)
        super().align(soc, fade)
        self._aligned_fades = self._fades()

    def keep_within(self, low: float, high: float) -> None:
        """Move the cells together, if their median SoC is beyond these."""
        cells = columns(self._filter)
        if (known := cells[At.stage] != NEW).any():
            soc, fade = np.median(cells[[At.soc, At.fade]][:, known], axis=1)
            if not low <= soc <= high:
                self.align(min(max(soc, low), high), fade)

    def _fades(self) -> np.ndarray:
        cells = columns(self._filter)
        return np.where(cells[At.stage] == NEW, math.nan, cells[At.fade])
