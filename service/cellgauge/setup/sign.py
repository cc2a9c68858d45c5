"""Whether a survey shows the current to be positive while charging."""

from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.setup.bms_soc import soc_steps
from cellgauge.setup.evidence import CELL_V
from cellgauge.setup.survey import Survey

_STEP_S = 60.0  # over longer spans, charge moves the voltage more than resistance does
_STEP_A = 0.3
_STEP_V = 0.002
_AGREEMENT = 0.85
_CORRELATION = 0.5
_DRIFT_V = 0.05  # in each half of the record: more than a cell relaxes late in a rest
_SWINGS = 20  # each way
_SWING_AGREEMENT = 0.75


class Sign(NamedTuple):
    right: bool  # the current is positive while charging
    why: str


def current_sign(survey: Survey) -> Sign | None:
    """Whether charge goes in when the current is positive; None where the record cannot tell."""
    changes, charges_ah = soc_steps(survey)
    agreed = np.mean(changes * charges_ah > 0) if len(changes) >= 2 else 0.5
    if max(agreed, 1 - agreed) >= _AGREEMENT:
        return Sign(bool(agreed > 0.5), "the BMS's SoC follows the charge that it counts")
    records = []
    for cell in survey.cells:
        known = np.isfinite(cell.current_a) & (cell.values > CELL_V[0]) & (cell.values < CELL_V[1])
        if known.sum() >= 3:
            records.append(np.array([cell.time_s, cell.values, cell.current_a])[:, known])
    if not records:
        return None
    return _from_steps(records) or _from_swings(records) or _from_drift(records)


def how_to_tell(low_a: float, high_a: float) -> str:
    """What lets a user, who knows what the pack was doing, decide where the record cannot."""
    seen = f"In the trace it reads {low_a:+.2f} to {high_a:+.2f} A."
    if not low_a and not high_a:
        return f"{seen} Record it again with a load on."
    negative = -low_a > high_a
    drawn, charged = ("charge", "discharge") if negative else ("discharge", "charge")
    return (
        f"{seen} If the pack was feeding a load at {low_a if negative else high_a:+.2f} A, even "
        f'just its own electronics, set `positive` to "{drawn}". If it was being charged, set '
        f'"{charged}". A reading as small as the sensor\'s offset tells nothing.'
    )


def _from_swings(records: list[Floats]) -> Sign | None:
    """For slow logs. A few samples apart, it does not matter that voltages trail the current."""
    _, step_v, step_a = np.hstack([rows[:, 4:] - rows[:, :-4] for rows in records])
    floor_a = max(_STEP_A, float(np.percentile(abs(step_a), 80))) if len(step_a) else _STEP_A
    ways = [(step_v * way)[step_a * way >= floor_a] for way in (1, -1)]
    if min(map(len, ways)) < _SWINGS * len(records):
        return None
    for right in (True, False):
        if all(np.mean(way * (1 if right else -1) >= _STEP_V) >= _SWING_AGREEMENT for way in ways):
            return Sign(right, f"the cells follow swings of over {floor_a:.3g} A")
    return None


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
