"""Net charge: the tester's counter where it agrees with the current, else the integral."""

from collections.abc import Iterator

import numpy as np

from cellgauge.lab.cycler.cleaning import Rows
from cellgauge.lab.cycler.columns import Columns
from cellgauge.lab.cycler.record import Floats

_TRUSTED = 0.2  # the most that a counter may differ from the integral, as a share of throughput
_PARTS = 30
_UNIT_SLIPS = {"current": (1e-3, 1e-6), "time": (1e-3, 60, 3600, 86400)}


def net_charge_ah(
    columns: Columns, keep: Rows, time_s: Floats, current_a: Floats, decisions: list[str]
) -> Floats:
    step_h = np.diff(time_s) / 3600
    size_a = np.maximum(np.abs(current_a[1:]), np.abs(current_a[:-1]))
    gaps = step_h > max(100 * np.median(step_h), 1)
    integral_ah = current_a[1:] * step_h
    # Across a gap or a rest, a counter may know of charge that the rows do not show.
    compared = ~gaps & (size_a > 0.002 * size_a.max())
    expected_ah = _in_parts(integral_ah[compared])
    throughput_ah = np.abs(integral_ah[compared]).sum()

    best = None
    for name, counted_ah in _counters(columns, keep, current_a, size_a * step_h):
        counted_ah = np.where(np.isnan(counted_ah), integral_ah, counted_ah)
        if throughput_ah == 0:
            break
        parts_ah = _in_parts(counted_ah[compared])
        mismatch = np.abs(parts_ah - expected_ah).sum() / throughput_ah
        if best is None or mismatch < best[0] - 0.01:
            best = mismatch, name, counted_ah
        if mismatch < 0.01:
            break
    if best and best[0] < _TRUSTED:
        _, name, counted_ah = best
        decisions.append(f"Charge is the tester's counter, {name}.")
        quantum_ah = _quantum(counted_ah)
        leaps = np.abs(counted_ah) > 3 * (size_a.max() * step_h + quantum_ah) + 1e-3 * throughput_ah
        if leaps.any():
            decisions.append(f"The counter leaps at {leaps.sum():,} rows: used the current there.")
        return _summed(np.where(leaps, integral_ah, counted_ah))

    if best:
        _check_units(columns, keep, throughput_ah)
    reason = f"{best[1]} does not agree with it" if best else "there is no counter to use"
    decisions.append(f"Charge is the current's integral: {reason}.")
    idle = gaps & (np.abs(current_a[:-1]) < 0.02 * np.abs(current_a[1:]))
    if idle.any():
        decisions.append(f"Counted no charge over {idle.sum():,} long gaps that begin at rest.")
    return _summed(np.where(idle, 0, integral_ah))


def _counters(
    columns: Columns, keep: Rows, current_a: Floats, reach_ah: Floats
) -> Iterator[tuple[str, Floats]]:
    """Each way to read the file's counters, as the charge gained between rows."""
    flow = np.sign(np.where(current_a[1:] != 0, current_a[1:], current_a[:-1]))
    ins, outs = columns.found["charge in"], columns.found["charge out"]
    singles = [[heading] for heading in columns.found["charge"] or ins[:1] + outs[:1]]
    for headings in [[ins[0], outs[0]], *singles] if ins and outs else singles:
        read = [columns.numbers(heading, "charge") for heading in headings]
        if any(np.isnan(values[keep]).mean() > 0.5 for values, _ in read):
            continue
        name = " less ".join(repr(heading.header) for heading in headings)
        for scale, unit in ((1, ""),) if read[0][1] else ((1, " in Ah"), (1e-3, " in mAh")):
            first_ah = read[0][0][keep] * scale
            if len(read) == 2:
                yield name + unit, _growth(first_ah) - _growth(read[1][0][keep] * scale)
                continue
            change_ah, resets = _change(first_ah, reach_ah)
            chained = f"{name}{unit}" + (
                f", chained over its resets ({resets:,})" if resets else ""
            )
            yield chained, change_ah
            yield chained, -change_ah
            yield f"{name}{unit}, signed like the current", flow * _growth(first_ah)


def _growth(counter_ah: Floats) -> Floats:
    """The steps of a counter that only grows, and so has been reset where it falls."""
    size_ah = np.abs(counter_ah)
    return np.where(size_ah[1:] < 0.9 * size_ah[:-1], size_ah[1:], np.diff(size_ah))


def _change(counter_ah: Floats, reach_ah: Floats) -> tuple[Floats, int]:
    """The steps of a signed counter, reset where it nears zero faster than the current could."""
    change_ah = np.diff(counter_ah)
    reach_ah = 1.2 * reach_ah + 1.5 * _quantum(change_ah)
    resets = (np.abs(counter_ah[1:]) <= reach_ah) & (np.abs(change_ah) > 2 * reach_ah)
    return np.where(resets, counter_ah[1:], change_ah), int(resets.sum())


def _quantum(change_ah: Floats) -> float:
    sizes_ah = np.abs(change_ah[np.abs(change_ah) > 1e-12])
    return float(sizes_ah.min()) if len(sizes_ah) else 0.0


def _check_units(columns: Columns, keep: Rows, throughput_ah: float) -> None:
    """Refuse an assumed unit if the counter differs by just the factor to another one."""
    singles = columns.found["charge"][:1]
    read = [
        columns.numbers(heading, "charge")
        for heading in singles or columns.found["charge in"][:1] + columns.found["charge out"][:1]
    ]
    counted_ah = sum(np.nansum(np.abs(_growth(values[keep]))) for values, unit in read if unit)
    for role, factors in _UNIT_SLIPS.items():
        for factor in factors:
            if role in columns.assumed and 0.7 < counted_ah / throughput_ah / factor < 1.4:
                raise columns.unit_error(role, f"the counter shows {factor:g} times its charge")


def _in_parts(change_ah: Floats) -> Floats:
    """Sums over stretches of the test, in which a counter's rounding cancels."""
    parts = min(_PARTS, max(len(change_ah) // 20, 1))
    return np.array([part.sum() for part in np.array_split(change_ah, parts)])


def _summed(change_ah: Floats) -> Floats:
    return np.concatenate(([0.0], np.cumsum(change_ah)))
