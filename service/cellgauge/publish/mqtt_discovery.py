"""The messages from which Home Assistant makes a device of the pack."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from cellgauge.publish.payloads import encode


class _Sensor(NamedTuple):
    name: str
    unit: str | None = None
    device_class: str | None = None


_SENSORS = {
    "soc": _Sensor("State of charge", "%", "battery"),
    "soc_sigma": _Sensor("State of charge uncertainty", "%"),
    "soc_spread": _Sensor("State of charge spread", "%"),
    "soh": _Sensor("State of health", "%"),
    "current_a": _Sensor("Current", "A", "current"),
    "voltage_v": _Sensor("Voltage", "V", "voltage"),
    "energy_left_wh": _Sensor("Energy left", "Wh", "energy_storage"),
    "time_to_empty_s": _Sensor("Time to empty", "s", "duration"),
    "time_to_full_s": _Sensor("Time to full", "s", "duration"),
    "limiting_cell": _Sensor("Limiting cell"),
    "active_alerts": _Sensor("Active alerts"),
}


def announcements(pack: str, root: str, fields: Collection[str]) -> Iterator[tuple[str, bytes]]:
    """A topic and its retained config for each sensor. An empty one withdraws the sensor."""
    # Discovery topics take only these characters, and two names must not share an id.
    device = "cellgauge_" + re.sub(r"[^A-Za-z0-9-]", lambda mark: f"_{ord(mark[0]):x}_", pack)
    for field, sensor in _SENSORS.items():
        topic = f"homeassistant/sensor/{device}/{field}/config"
        if field not in fields:
            yield topic, b""
            continue
        value = f"value_json.{field}"
        if sensor.unit == "%":
            value = f"none if {value} is none else ({value} * 100) | round(1)"
        config = {
            "name": sensor.name,
            "unique_id": f"{device}_{field}",
            "state_topic": f"{root}/pack",
            "availability_topic": f"{root}/status",
            "value_template": "{{ " + value + " }}",
            "unit_of_measurement": sensor.unit,
            "device_class": sensor.device_class,
            "state_class": sensor.unit and "measurement",
            "device": {"identifiers": [device], "name": pack, "model": "cellgauge"},
        }
        yield topic, encode({key: entry for key, entry in config.items() if entry is not None})
