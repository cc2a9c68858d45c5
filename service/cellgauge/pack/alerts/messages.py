"""Each cause's kind of alert, and its plain words."""

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.pack.alerts.state import IMPOSSIBLE, JUMPED, SILENT, STUCK, Cause
from cellgauge.pack.envelope import Envelope
from cellgauge.pack.naming import cell_beside, number
from cellgauge.snapshot import Alert
from cellgauge.ticks import Mismatch

_LIMIT = "limit_exceeded"
_TEXTS = {
    Cause.LEAK: (
        "self_discharge",
        "{who} loses {percent:.1f} % an hour more than the others: possible internal short",
    ),
    Cause.RESISTANCE: (
        "high_resistance",
        "{who} has {percent:.0f} % more resistance than the others: "
        "possible loose busbar or worn cell",
    ),
    Cause.CAPACITY: ("low_capacity", "{who} has {percent:.0f} % less capacity than the others"),
    Cause.HOT_SPOT: ("hot_spot", "{who} {are} {value:.0f} °C warmer than the others"),
    Cause.SENSE_WIRE: ("sensor_fault", "{who} {symptom}"),
    Cause.IMBALANCE: (
        "imbalance",
        "{who} is {percent:.1f} % {side} than the others: the pack needs balancing",
    ),
    Cause.REVERSED: (
        "current_sign",
        "The cells' voltage falls when the current says that they are charging: its sign is "
        "reversed. Change `positive` in signals.current",
    ),
    Cause.CURRENT_LOST: (
        "sensor_fault",
        "The current sensor is silent, invalid or stuck: charge is not being counted",
    ),
    Cause.UNDER_VOLTAGE: (
        _LIMIT,
        "{who} is at {value:.3f} V, below the limit of {voltage_min_v:g} V",
    ),
    Cause.OVER_VOLTAGE: (
        _LIMIT,
        "{who} is at {value:.3f} V, above the limit of {voltage_max_v:g} V",
    ),
    Cause.OVER_DISCHARGE: (
        _LIMIT,
        "The pack is discharging at {value:.1f} A, above the limit of {discharge_max_a:g} A",
    ),
    Cause.OVER_CHARGE: (
        _LIMIT,
        "The pack is charging at {value:.1f} A, above the limit of {charge_max_a:g} A",
    ),
    Cause.TOO_COLD: (
        _LIMIT,
        "{who} is at {value:.1f} °C, below the limit of {temperature_min_c:g} °C",
    ),
    Cause.TOO_HOT: (
        _LIMIT,
        "{who} is at {value:.1f} °C, above the limit of {temperature_max_c:g} °C",
    ),
    Cause.COLD_CHARGE: (
        _LIMIT,
        "{who} is being charged at {value:.1f} °C, below the limit of "
        "{charge_temperature_min_c:g} °C: risk of lithium plating",
    ),
    Cause.THERMISTOR_LOST: (
        "sensor_fault",
        "Thermistor {thermistor} is sending no valid readings, so the limits are held down: check "
        "it, or exclude it in signals.temperature",
    ),
    Cause.HOT_THERMISTOR: ("hot_spot", "{who} is {value:.0f} °C warmer than the pack"),
    Cause.SPREAD: (
        "imbalance",
        "The weakest and the fullest cell are {percent:.1f} % apart: the pack needs balancing",
    ),
    Cause.MISMATCH: (
        "count_mismatch",
        "The cells' voltage disagreed with the counted charge, and SoC was corrected: {mismatch}",
    ),
    Cause.OVERSIZED: (
        "implausible_capacity",
        "The cells seem to hold {percent:.0f} % of their stated capacity: check `capacity_ah` or "
        "`parallel` in [pack], and the scale of signals.current",
    ),
    Cause.UNSUPPORTED: (
        "unsupported_chemistry",
        'The voltages fit no cell that "auto" supports, so the SoC is unknown: check `capacity_ah` '
        "and signals.current, or make a model of the cell with `cellgauge fit`",
    ),
}
_MISMATCHES = {
    Mismatch.UNCOUNTED: "a charger or a load may bypass the current sensor",
    Mismatch.RESIZED: "a parallel string or cell may have dropped out or come back",
    Mismatch.OFFSET: "the current sensor's zero may have moved, or a small current bypasses it",
    Mismatch.MOVED: "the pack may have been charged or used unseen",
}
# The latches of these hold a thermistor in place of a cell.
_OF_THERMISTORS = (
    *(Cause.TOO_COLD, Cause.TOO_HOT, Cause.COLD_CHARGE),
    *(Cause.THERMISTOR_LOST, Cause.HOT_THERMISTOR),
)
_SYMPTOMS = {
    IMPOSSIBLE: "{are} reading a voltage that no cell can have: a broken sense wire or a short",
    JUMPED: "{are} suddenly reading far from the others: possible broken sense wire",
    STUCK: "{are} reading the same while the others move: possible stuck sensor",
    SILENT: "{are} sending no valid readings: check the board and its sense wires",
}
_ALL_IMPOSSIBLE = "all read voltages that no cell can have: check the unit in signals.cell_voltage"


def describe(
    cause: Cause, latch: np.record, time_s: float, layout: Layout, envelope: Envelope
) -> Alert:
    """The alert of a latch that has just been raised."""
    kind, text = _TEXTS[cause]
    first, last, value = int(latch["cell"]), int(latch["last"]), float(latch["value"])
    thermistor = layout.thermistor_names[first] if cause in _OF_THERMISTORS else ""
    if thermistor:
        first = last = -1 if cause == Cause.HOT_THERMISTOR else cell_beside(layout, first)
    are = "is" if first == last else "are"
    symptom = _SYMPTOMS.get(int(value), _SYMPTOMS[JUMPED]) if cause == Cause.SENSE_WIRE else ""
    if symptom == _SYMPTOMS[IMPOSSIBLE] and last - first + 1 == layout.series > 2:
        symptom = symptom if layout.roles else _ALL_IMPOSSIBLE
    message = text.format(
        who=f"Thermistor {thermistor}" if first < 0 else _who(layout, first, last),
        thermistor=thermistor,
        are=are,
        value=value,
        percent=100.0 * abs(value),
        side="emptier" if value < 0 else "fuller",
        symptom=symptom.format(are=are),
        mismatch=_MISMATCHES[Mismatch(int(value))] if cause == Cause.MISMATCH else "",
        **envelope._asdict(),
    )
    name = cause.name.lower()
    if layout.roles and cause <= Cause.SENSE_WIRE:
        name += f".{layout.roles[first]}"
    return Alert(kind, number(layout, first), time_s, message, True, int(latch["times"]), name)


def _who(layout: Layout, first: int, last: int) -> str:
    names, labels, to = layout.cell_names, layout.labels, "and" if last == first + 1 else "to"
    if first == last:
        who = f"The {labels[first]} cell" if layout.roles else f"Cell {labels[first]}"
        return f"{who} ({names[first]})"
    both = f"{labels[first]} {to} {labels[last]}"
    who = f"The {both} cells" if layout.roles else f"Cells {both}"
    return f"{who} ({names[first]} {to} {names[last]})"
