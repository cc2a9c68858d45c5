"""From a file to a record, step by step."""

from pathlib import Path

import numpy as np

from cellgauge.errors import InputError
from cellgauge.lab.cycler import cleaning
from cellgauge.lab.cycler.charge import net_charge_ah
from cellgauge.lab.cycler.cleaning import Rows, counted
from cellgauge.lab.cycler.columns import Columns
from cellgauge.lab.cycler.record import Floats, ReadOptions, Record
from cellgauge.lab.cycler.sign import signed_current
from cellgauge.lab.cycler.sources import open_table
from cellgauge.lab.cycler.temperature import temperatures_c

_FEWEST_ROWS = 3
_LARGEST_CELL_AH = 700


def read_record(path: Path, options: ReadOptions = ReadOptions()) -> Record:  # noqa: B008
    """Read a cycler's export, a CSV file, a workbook or a MATLAB file."""
    try:
        return _read(path, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, options: ReadOptions) -> Record:
    decisions: list[str] = []
    columns = Columns(open_table(path, options, decisions), options, decisions)
    time_s, current_a = columns.time_s(), columns.current_a()
    cells_v = columns.cells_v()
    voltage_v = columns.voltage_v(cells_v)

    needed = {"time": time_s, "current": current_a, "voltage": voltage_v}
    keep = _readable_rows(columns, needed, decisions)
    order, time_s = cleaning.put_in_order(
        time_s[keep], voltage_v[keep], keep + columns.first_row, decisions
    )
    keep = keep[order]
    _check_enough(keep)
    if (glitched := cleaning.glitches(current_a[keep], voltage_v[keep])).any():
        rows = keep[glitched]
        decisions.append(
            f"Dropped {counted(rows + columns.first_row)} with a glitch: "
            f"{voltage_v[rows[0]]:.3g} V at {current_a[rows[0]]:.3g} A."
        )
        keep, time_s = keep[~glitched], time_s[~glitched]
        _check_enough(keep)
    time_s, voltage_v = time_s - time_s[0], voltage_v[keep]
    if np.median(voltage_v) <= 0:
        raise InputError(
            "the voltage is zero or negative. Choose another column with --column voltage=HEADER."
        )

    states, steps = columns.directions(), columns.steps()
    current_a = signed_current(
        current_a[keep],
        voltage_v,
        states and (states[0], states[1][keep]),
        None if steps is None else steps[keep],
        options.positive,
        decisions,
    )
    charge_ah = net_charge_ah(columns, keep, time_s, current_a, decisions)
    _check_assumed_units(columns, time_s, current_a, voltage_v, charge_ah)
    temperature_c = temperatures_c(
        columns, keep, time_s, path.name, options.temperature_c, decisions
    )
    if cells_v is not None:
        cells_v = _mended_cells(cells_v[keep], time_s, decisions)
    return Record(
        path.name, time_s, current_a, voltage_v, temperature_c, charge_ah, cells_v, tuple(decisions)
    )


def _readable_rows(columns: Columns, needed: dict[str, Floats], decisions: list[str]) -> Rows:
    readable = ~np.isnan(sum(needed.values()))
    bad = np.flatnonzero(~readable)
    if len(bad):
        bad = bad[~columns.blank(bad)]
    if len(bad):
        role = next(role for role, values in needed.items() if np.isnan(values[bad[0]]))
        shown = columns.text_at(role, bad[0])[:40]
        where = counted(bad + columns.first_row)
        if len(bad) > readable.sum():
            raise InputError(
                f"cannot read {where}, where the {role} is {shown!r}. Choose the right column "
                f"with --column {role}=HEADER, or the decimal mark with --decimal."
            )
        decisions.append(f"Dropped {where} that cannot be read: the {role} is {shown!r}.")
    keep = np.flatnonzero(readable)
    _check_enough(keep)
    return keep


def _check_enough(keep: Rows) -> None:
    if len(keep) < _FEWEST_ROWS:
        raise InputError(
            f"fewer than {_FEWEST_ROWS} rows have a current, a voltage and a time of their own. "
            "Export the whole test, or choose the time with --column time=HEADER."
        )


def _check_assumed_units(
    columns: Columns, time_s: Floats, current_a: Floats, voltage_v: Floats, charge_ah: Floats
) -> None:
    """Refuse to take a bare column as amperes or seconds where no battery would behave so."""
    swing_ah, peak_a = np.ptp(charge_ah), np.abs(current_a).max()
    if "current" in columns.assumed and (swing_ah > _LARGEST_CELL_AH or peak_a > 1500):
        role = "time" if "time" in columns.assumed and peak_a < 100 else "current"
        raise columns.unit_error(role, f"the test would move {swing_ah:.0f} Ah at {peak_a:.0f} A")
    if "time" not in columns.assumed:
        return
    if swing_ah > _LARGEST_CELL_AH or (np.median(np.diff(time_s)) >= 100 and time_s[-1] > 3e6):
        raise columns.unit_error("time", f"in seconds it spans {time_s[-1] / 86400:.0f} days")
    if time_s[-1] < 200 and np.ptp(voltage_v) > 0.2 * np.median(voltage_v) and len(time_s) > 50:
        raise columns.unit_error("time", f"in seconds a whole cycle takes {time_s[-1]:.3g} s")


def _mended_cells(cells_v: Floats, time_s: Floats, decisions: list[str]) -> Floats:
    mended = 0
    for cell_v in cells_v.T:
        if np.isnan(cell_v).all():
            raise InputError("a cell's column is empty in every row that has a current. Remove it.")
        cell_v[cleaning.impossible_voltages(cleaning.fill_gaps(cell_v, time_s))] = np.nan
        mended += np.isnan(cell_v).sum()
        cell_v[:] = cleaning.fill_gaps(cell_v, time_s)
    if mended:
        decisions.append(f"Interpolated {mended:,} missing or impossible cell voltages.")
    return cells_v
