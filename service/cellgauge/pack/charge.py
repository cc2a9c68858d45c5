"""The pack's state of charge and its balance, from its cells'."""

from typing import NamedTuple

import numpy as np

from cellgauge.compiled import rare_step, step
from cellgauge.measurement import Floats

LARGEST_HEALTH = 1.15  # no cell holds more of what its nameplate says
_TOO_UNSURE = 0.1  # a SoC sigma at which balancing advice would be noise, as on LFP's plateau


class Usable(NamedTuple):
    """The charge between the first cell to empty and the first to fill, both counted from 0."""

    soc: float
    soc_sigma: float
    spread: float
    capacity_ah: float
    emptiest: int  # -1 while no cell is known
    fullest: int


@rare_step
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
    sigma = min(sigma_ah / usable_ah, 0.5)
    return Usable(share, sigma, max(spread, 0.0), usable_ah, emptiest, fullest)


def hold_mean_between_extremes(soc: Floats) -> None:
    """In [tick, role]. A pack's voltmeter is coarser than its cells', and may put it outside."""
    weakest, mean, fullest = soc.T
    mean[:] = np.where(np.isnan(weakest + fullest), mean, np.median(soc, axis=1))


@step
def least_health(capacity_ah: float, sigma_ah: float, new_ah: float) -> float:
    return (capacity_ah - 2.0 * sigma_ah) / new_ah


@step
def balance(soc: Floats, soc_sigma: Floats, capacity_ah: Floats, bleed_ah: Floats) -> float:
    """Fill in what to bleed so that all cells fill together. Return the capacity gained."""
    most_room_ah, least_room_ah, left_ah, smallest_ah = -np.inf, np.inf, np.inf, np.inf
    known = 1.0
    for c in range(len(soc)):
        if not soc_sigma[c] < _TOO_UNSURE:
            known = np.nan
        room_ah = bleed_ah[c] = (1.0 - soc[c]) * capacity_ah[c]
        most_room_ah, least_room_ah = max(most_room_ah, room_ah), min(least_room_ah, room_ah)
        left_ah = min(left_ah, soc[c] * capacity_ah[c])
        smallest_ah = min(smallest_ah, capacity_ah[c])
    for c in range(len(soc)):
        bleed_ah[c] = known * (most_room_ah - bleed_ah[c])
    return known * max(smallest_ah - (left_ah + least_room_ah), 0.0)
