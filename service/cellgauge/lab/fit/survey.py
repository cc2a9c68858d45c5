"""What the records say before any model: voltage limits, where the cell is full, its capacity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.cell.tables import RESISTANCE_ACTIVATION_K, arrhenius
from cellgauge.errors import InputError
from cellgauge.lab.cycler import Record
from cellgauge.measurement import Floats

_REST_RATE = 0.06
_TAPERED_RATE = 0.12  # a constant-voltage charge that ends below this has filled the cell
_TAPER_S = 120.0
_HELD_V = 0.015
_RESTED_FULL_V = 0.04  # how far below the fullest cell's voltage a full one may rest
_LEAST_SPAN_V = 0.2  # any chemistry spans several times this from full to empty


class Survey(NamedTuple):
    voltage_min_v: float
    voltage_max_v: float
    capacity_ah: float  # the deepest discharge from full
    full_rows: list[list[int]]  # for each record
    step_ohm: float


def survey(records: Sequence[Record], capacity_ah: float | None) -> Survey:
    swing_ah = max(float(np.ptp(record.charge_ah)) for record in records)
    one_c_a = capacity_ah or swing_ah
    _check_enough(records, swing_ah, one_c_a)
    gentle_v = [r.voltage_v[np.abs(r.current_a) < _TAPERED_RATE * one_c_a] for r in records]
    top_v = max((float(v.max()) for v in gentle_v if len(v)), default=0.0)
    top_v = top_v or max(float(record.voltage_v.max()) for record in records)
    if not 1.0 < top_v < 5.5:
        raise InputError(
            f"{records[0].name}: the voltage reaches {top_v:.4g} V, which is not one cell's. "
            "Name a cell's column, or its unit, with --column voltage=HEADER[:UNIT]."
        )
    lows_v = np.array([record.voltage_v.min() for record in records])
    low_v = float(np.median(lows_v[lows_v < lows_v.min() + 0.3]))
    full_rows = [find_full_rows(record, top_v, one_c_a) for record in records]
    if not any(full_rows):  # the best that is left is the highest point of all
        fullest = max(range(len(records)), key=lambda k: records[k].voltage_v.max())
        full_rows[fullest] = [int(np.argmax(records[fullest].charge_ah))]
    depths_ah = [
        float(record.charge_ah[row] - record.charge_ah[row:until].min())
        for record, rows in zip(records, full_rows, strict=True)
        for row, until in zip(rows, [*rows[1:], None], strict=False)
    ]
    return Survey(
        voltage_min_v=round(low_v * 20) / 20,
        voltage_max_v=round((top_v + 0.015) * 20) / 20,
        capacity_ah=max(depths_ah) if max(depths_ah) > 0.5 * swing_ah else swing_ah,
        full_rows=full_rows,
        step_ohm=step_resistance_ohm(records, one_c_a),
    )


def _check_enough(records: Sequence[Record], swing_ah: float, one_c_a: float) -> None:
    names = records[0].name + (" and the other files" if len(records) > 1 else "")
    low_v = min(record.voltage_v.min() for record in records)
    high_v = max(record.voltage_v.max() for record in records)
    cure = "Add a test that runs from full to empty."
    if not any((record.current_a < 0).any() for record in records):
        cause = "the cell is never discharged"
    elif high_v - low_v < _LEAST_SPAN_V:
        cause = f"the voltage stays between {low_v:.3f} and {high_v:.3f} V"
    elif swing_ah <= 0.05 * one_c_a:
        cause = f"only {swing_ah:.3g} Ah of {one_c_a:g} Ah moves"
        cure = "Check that --capacity-ah is one cell's, in Ah, and check the current's unit."
    else:
        return
    raise InputError(f"{names}: too little to fit, as {cause}. {cure}")


def find_full_rows(record: Record, top_v: float, one_c_a: float) -> list[int]:
    """A rested start near the top, and the end of every constant-voltage charge."""
    rate, time_s = record.current_a / one_c_a, record.time_s
    rested = abs(rate[0]) < _REST_RATE and record.voltage_v[0] > top_v - _RESTED_FULL_V - _HELD_V
    rows = [0] if rested else []
    held = (record.voltage_v > top_v - 2 * _HELD_V) & (rate > 0.002)
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False))
    for first, last in zip(edges[::2], edges[1::2] - 1, strict=True):
        tapered = rate[last] < min(_TAPERED_RATE, 0.5 * rate[first : last + 1].max())
        if tapered and time_s[last] - time_s[first] > _TAPER_S:
            if rows and np.ptp(record.charge_ah[rows[-1] : last + 1]) < 0.03 * one_c_a:
                rows.pop()  # the same charge, resumed
            rows.append(int(last))
    return rows


def step_resistance_ohm(records: Sequence[Record], one_c_a: float) -> float:
    """The median of Δv / Δi over steps in current (Klintberg 3.1), as at 25 °C."""
    found: list[Floats] = []
    for record in records:
        step_a, step_v = np.diff(record.current_a), np.diff(record.voltage_v)
        steps = (np.abs(step_a) > 0.2 * one_c_a) & (np.diff(record.time_s) < 35.0)
        colder = arrhenius(record.temperature_c[1:][steps], RESISTANCE_ACTIVATION_K)
        found.append(step_v[steps] / step_a[steps] / colder)
    ohms = np.concatenate(found)
    if not (ohms > 0).any():
        raise InputError(
            f"{records[0].name}: the current never steps by C/5 or more, so resistance cannot be "
            "told from open-circuit voltage. Add a pulse test, a drive cycle or a 1C discharge."
        )
    return float(np.median(ohms[ohms > 0]))
