"""What the BMS's own SoC says of the pack's capacity, and whether the voltages bear it out."""

import numpy as np

from cellgauge.cell.library import load_cell
from cellgauge.measurement import Floats, Quantity
from cellgauge.setup.evidence import CELL_V, chemistry, within
from cellgauge.setup.survey import Survey

_SOC_STEP = 0.015  # more than a display of whole percents can flicker
_SOC_SPAN_S = 3600.0  # over longer ones, the pack may have been charged unseen
_COUNTABLE_S = 8.0  # between currents; a slower log misses much of a drive's peaks
_QUIET_RATE = 0.1
_OCV_MARGIN_V = 0.1  # the drop at that rate, and how far a cell's curve lies from the generic one
_DISPLAY_MARGIN = 1 / 3  # more than a vehicle's display hides at either end
_LEAST_SAMPLES = 10


def capacity_by_soc_ah(survey: Survey) -> float | None:
    """The charge that the BMS's SoC takes for a full pack, if it moved by 5 points."""
    changes, charges_ah = soc_steps(survey)
    if abs(changes).sum() < 0.05:
        return None
    return abs(float(np.median(charges_ah / changes))) or None


def slow_count_caveat(survey: Survey) -> str:
    """A sentence to follow `capacity_by_soc_ah`, with its leading space, or nothing."""
    rate_hz = survey.of[Quantity.CURRENT][0].rate_hz
    if not rate_hz or 1 / rate_hz <= _COUNTABLE_S:
        return ""
    return f" The count may be far off, as the current comes only every {1 / rate_hz:.0f} s."


def contradiction(survey: Survey, capacity_ah: float) -> str:
    """A sentence if the BMS's SoC is impossible at the cells' voltage near rest, or nothing.

    Many a BMS only counts charge over the capacity that it was set to. Its SoC then gives that
    setting back, whatever the cells hold.
    """
    cells = sorted((c for c in survey.cells if within(c, CELL_V)), key=lambda c: c.typical)
    generic = chemistry(cells)
    if not (generic and (socs := [soc for soc in survey.of[Quantity.BMS_SOC] if soc.valid])):
        return ""
    soc, cell = socs[0], cells[len(cells) // 2]
    quiet = (abs(soc.current_a) < _QUIET_RATE * capacity_ah) & (soc.values > 0)
    if quiet.sum() < _LEAST_SAMPLES:
        return ""
    said, cell_v = soc.values[quiet], np.interp(soc.time_s[quiet], cell.time_s, cell.values)
    grid = np.linspace(0.0, 1.0, 101)
    ocv_v = load_cell(generic).ocv.at(grid)
    least, most = (np.interp(cell_v + way * _OCV_MARGIN_V, ocv_v, grid) for way in (-1, 1))
    beyond = np.maximum(least - said, said - most)
    k = np.argsort(beyond)[-1 - len(beyond) // 10]  # not the worst, which may be a start-up value
    if beyond[k] < _DISPLAY_MARGIN:
        return ""
    return (
        f"The BMS's SoC reads {100 * said[k]:.0f} % while the cells are near rest at "
        f"{cell_v[k]:.2f} V, so it says nothing of their capacity."
    )


def soc_steps(survey: Survey) -> tuple[Floats, Floats]:
    """Each move of the BMS's SoC, and the charge that was counted during it."""
    steps = []
    for soc in survey.of[Quantity.BMS_SOC]:
        known = soc.values > 0
        samples = np.array([soc.time_s, soc.values, soc.charge_ah])[:, known].T
        start = samples[:1]
        for sample in samples:
            span_s, change, charge_ah = (sample - start).ravel()
            if span_s > _SOC_SPAN_S or abs(change) >= _SOC_STEP:
                steps += [(change, charge_ah)] if span_s <= _SOC_SPAN_S and charge_ah else []
                start = sample
    changes, charges_ah = np.reshape(steps, (-1, 2)).T
    return changes, charges_ah
