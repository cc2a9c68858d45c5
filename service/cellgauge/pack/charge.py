"""The pack's state of charge, from its cells'."""

from typing import NamedTuple

import numpy as np

from cellgauge.compiled import kernel
from cellgauge.measurement import Floats


class Usable(NamedTuple):
    """The charge between the first cell to empty and the first to fill, both counted from 0."""

    soc: float
    soc_sigma: float
    spread: float
    emptiest: int  # -1 while no cell is known
    fullest: int


@kernel
def usable(soc: Floats, soc_sigma: Floats, capacity_ah: Floats) -> Usable:
    """Cells that have not reported yet are left out."""
    left_ah, room_ah, lowest, highest = np.inf, np.inf, np.inf, -np.inf
    emptiest = fullest = -1
    for c in range(len(soc)):
        if soc[c] * capacity_ah[c] < left_ah:
            left_ah, emptiest = soc[c] * capacity_ah[c], c
        if (1.0 - soc[c]) * capacity_ah[c] < room_ah:
            room_ah, fullest = (1.0 - soc[c]) * capacity_ah[c], c
        if not np.isnan(soc[c]):
            lowest, highest = min(lowest, soc[c]), max(highest, soc[c])
    left_ah, room_ah = max(left_ah, 0.0), max(room_ah, 0.0)
    usable_ah = max(left_ah + room_ah, 1e-9)
    share = left_ah / usable_ah
    # The two cells share a sensor and a model, so their errors are taken to move together.
    sigma_ah = (1.0 - share) * soc_sigma[emptiest] * capacity_ah[emptiest]
    sigma_ah += share * soc_sigma[fullest] * capacity_ah[fullest]
    spread = min(highest, 1.0) - max(lowest, 0.0)
    return Usable(share, min(sigma_ah / usable_ah, 0.5), max(spread, 0.0), emptiest, fullest)
