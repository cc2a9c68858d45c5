"""What surveyed readings say about the pack: which are real, and its chemistry."""

from collections.abc import Sequence

import numpy as np

from cellgauge.setup.survey import History

CELL_V = (0.5, 5.5)  # what any cell could read
TEMPERATURE_C = (-39.5, 120.0)  # -40 is a common reading for an open thermistor


def within(history: History, limits: tuple[float, float]) -> bool:
    return limits[0] <= history.typical <= limits[1]


def typical(histories: Sequence[History]) -> float:
    values = [history.typical for history in histories if history.valid]
    return float(np.median(values)) if values else np.nan


def is_unsigned(current: History) -> bool:
    slot = current.slot
    return not (slot.signed or slot.signal.is_float or slot.offset)


def wraps(current: History) -> bool:
    """Whether an unsigned current reaches the top of its range, as small negative ones would."""
    slot = current.slot
    if not is_unsigned(current) or not slot.scale:
        return False
    raw, levels = np.rint(current.values / slot.scale), 2.0**slot.signal.length
    near_top = (raw > 0.9 * levels) & (raw < levels - 1)  # all ones may just mean "no reading"
    return bool(near_top.any() and not (abs(raw / levels - 0.5) < 0.1).any())


def chemistry(cells: Sequence[History]) -> str | None:
    """The generic cell whose voltages these are most like."""
    usual_v = typical(cells)
    if not 2.9 < usual_v < 4.4:
        return None
    top_v = np.median([np.percentile(cell.values, 98) for cell in cells if cell.valid])
    return "generic-lfp" if usual_v < 3.45 and top_v < 3.7 else "generic-nmc"
