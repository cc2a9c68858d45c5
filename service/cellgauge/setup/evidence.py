"""What surveyed cell voltages say about the pack: which are real, its chemistry, the sign."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.setup.survey import History

CELL_V = (0.5, 5.5)  # what any cell could read
TEMPERATURE_C = (-39.5, 120.0)  # -40 is a common reading for an open thermistor

_STEP_S = 60.0  # over longer spans, charge moves the voltage more than resistance does
_STEP_A = 0.3
_STEP_V = 0.002
_AGREEMENT = 0.85
_CORRELATION = 0.5
_DRIFT_V = 0.05  # in each half of the record: more than a cell relaxes late in a rest


class Sign(NamedTuple):
    right: bool  # the current is positive while charging
    why: str


def within(history: History, limits: tuple[float, float]) -> bool:
    return limits[0] <= history.typical <= limits[1]


def typical(histories: Sequence[History]) -> float:
    values = [history.typical for history in histories if history.valid]
    return float(np.median(values)) if values else np.nan


def wraps(current: History) -> bool:
    """Whether an unsigned current reaches the top of its range, as small negative ones would."""
    slot = current.slot
    if slot.signed or slot.signal.is_float or slot.offset or not slot.scale:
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


def current_sign(cells: Sequence[History]) -> Sign | None:
    """Whether voltage rises with the current as decoded; None where the record cannot tell."""
    records = []
    for cell in cells:
        known = np.isfinite(cell.current_a) & (cell.values > CELL_V[0]) & (cell.values < CELL_V[1])
        if known.sum() >= 3:
            records.append(np.array([cell.time_s, cell.values, cell.current_a])[:, known])
    return (_from_steps(records) or _from_drift(records)) if records else None


def _from_steps(records: list[Floats]) -> Sign | None:
    floor_a = max(_STEP_A, 0.1 * np.median(abs(records[0][2])))  # above the sensor's noise
    overall = np.median([_together(rows) for rows in records])
    # Voltages are often sent a while after they were sampled, so look across longer spans too.
    for lag in (1, 4, 16):
        span_s, step_v, step_a = np.hstack([rows[:, lag:] - rows[:, :-lag] for rows in records])
        sizes_a = np.sort(abs(step_a[span_s <= _STEP_S]))
        votes = max(3, len(records) // 2)
        if len(sizes_a) < votes:
            continue
        large = (span_s <= _STEP_S) & (abs(step_a) >= max(floor_a, sizes_a[-votes] / 2))
        answer_v = step_v[large] * np.sign(step_a[large])
        if len(answer_v) < votes:
            continue
        usual_v = float(np.median(answer_v))
        agreed = np.mean(answer_v * usual_v > 0) >= _AGREEMENT
        if agreed and overall * np.sign(usual_v) > _CORRELATION and abs(usual_v) >= _STEP_V:
            return Sign(
                usual_v > 0,
                f"the cells move by {abs(usual_v) * 1e3:.0f} mV when the current steps by "
                f"{np.median(abs(step_a[large])):.3g} A",
            )
    return None


def _together(rows: Floats) -> float:
    """The correlation of voltage and current, apart from their trends."""
    time_s, *signals = rows - rows.mean(axis=1, keepdims=True)
    voltage_v, current_a = (x - time_s * (x @ time_s) / (time_s @ time_s or 1) for x in signals)
    return float(
        voltage_v @ current_a / (np.linalg.norm(voltage_v) * np.linalg.norm(current_a) or 1)
    )


def _from_drift(records: list[Floats]) -> Sign | None:
    changes = []
    for time_s, voltage_v, current_a in records:
        halves_v = np.diff(voltage_v[[0, len(voltage_v) // 2, -1]])
        mean_a = current_a.mean()
        steady = abs(mean_a) > max(_STEP_A, 2 * current_a.std())
        if (
            steady
            and np.ptp(time_s) > _STEP_S
            and (halves_v.min() > _DRIFT_V or halves_v.max() < -_DRIFT_V)
        ):
            changes.append(halves_v.sum() * np.sign(mean_a))
    if abs(np.sign(changes).sum()) < _AGREEMENT * len(records):
        return None
    change_v = float(np.median(changes))
    return Sign(change_v > 0, f"the cells move by {abs(change_v):.2f} V under a steady current")
