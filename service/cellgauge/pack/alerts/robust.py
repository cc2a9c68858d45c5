"""The middle and the spread of the cells' values, which a few failing cells do not move."""

import math

from cellgauge.compiled import rare_step
from cellgauge.measurement import Floats

_SIGMAS_PER_DEVIATION = 1.4826  # in a normal distribution


@rare_step
def median(values: Floats) -> float:
    """Of those that are not NaN, by Wirth's selection, which shuffles them.

    Of two in the middle it takes the lower, so that in a pair the better cell is the yardstick.
    """
    count = 0
    for k in range(len(values)):
        if not math.isnan(values[k]):
            values[count], values[k] = values[k], values[count]
            count += 1
    low, middle, high = 0, (count - 1) // 2, count - 1
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    return values[middle] if count else math.nan


@rare_step
def spread(values: Floats, middle: float) -> float:
    """A standard deviation, from the median distance to `middle`. It overwrites the values."""
    for k in range(len(values)):
        values[k] = abs(values[k] - middle)
    return _SIGMAS_PER_DEVIATION * median(values)
