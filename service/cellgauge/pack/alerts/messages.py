"""Each cause's kind of alert, and its plain words."""

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.pack.alerts.state import IMPOSSIBLE, JUMPED, SILENT, STUCK, Cause
from cellgauge.pack.envelope import Envelope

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
}
_SYMPTOMS = {
    IMPOSSIBLE: "{are} reading a voltage that no cell can have: possible broken sense wire",
    JUMPED: "{are} suddenly reading far from the others: possible broken sense wire",
    STUCK: "{are} reading the same while the others move: possible stuck sensor",
    SILENT: "{are} sending no valid readings: check the board and its sense wires",
}
_ALL_IMPOSSIBLE = "all read voltages that no cell can have: check the unit in signals.cell_voltage"


def describe(cause: Cause, latch: np.record, layout: Layout, envelope: Envelope) -> tuple[str, str]:
    """The kind and the message of an alert that has just been raised."""
    kind, text = _TEXTS[cause]
    first, last, value = int(latch["cell"]), int(latch["last"]), float(latch["value"])
    names, are = layout.cell_names, "is" if first == last else "are"
    who = f"Cell {first + 1} ({names[first]})"
    if last > first:
        to = "and" if last == first + 1 else "to"
        who = f"Cells {first + 1} {to} {last + 1} ({names[first]} {to} {names[last]})"
    symptom = _SYMPTOMS.get(int(value), _SYMPTOMS[JUMPED]) if cause == Cause.SENSE_WIRE else ""
    if symptom == _SYMPTOMS[IMPOSSIBLE] and last - first + 1 == len(names) > 2:
        symptom = _ALL_IMPOSSIBLE
    return kind, text.format(
        who=who,
        are=are,
        value=value,
        percent=100.0 * abs(value),
        side="emptier" if value < 0 else "fuller",
        symptom=symptom.format(are=are),
        **envelope._asdict(),
    )
