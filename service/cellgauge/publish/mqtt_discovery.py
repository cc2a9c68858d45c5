"""The messages from which Home Assistant makes a device of the pack.

Energy in and out suit its energy dashboard. On a silent bus the estimates remain, but not through a
restart.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

from cellgauge.publish.payloads import Payload, encode
from cellgauge.snapshot import HORIZONS_S

_SHOWN_HORIZON_S = 10  # the other limits are announced, but start disabled
_LONGEST_STATE = 255  # that Home Assistant takes
# An estimate holds while the bus is silent and a reading does not. Neither holds from one run of
# the daemon to the next.
_AVAILABLE_IF = {"estimate": "value_json.estimated", "reading": "not value_json.stale"}


class _Sensor(NamedTuple):
    name: str
    kind: Literal["estimate", "reading"]
    unit: str | None = None
    precision: int = 0
    device_class: str | None = None
    state_class: str = "measurement"


_PACK = {
    "soc": _Sensor("State of charge", "estimate", "%", 1, "battery"),
    "soc_sigma": _Sensor("State of charge uncertainty", "estimate", "%", 1),
    "soc_spread": _Sensor("State of charge spread", "estimate", "%", 1),
    "soh": _Sensor("State of health", "estimate", "%", 1),
    "current_a": _Sensor("Current", "reading", "A", 1, "current"),
    "voltage_v": _Sensor("Voltage", "reading", "V", 1, "voltage"),
    "energy_left_wh": _Sensor("Energy left", "estimate", "Wh", 0, "energy_storage"),
    "energy_in_wh": _Sensor("Energy in", "estimate", "Wh", 0, "energy", "total_increasing"),
    "energy_out_wh": _Sensor("Energy out", "estimate", "Wh", 0, "energy", "total_increasing"),
    "time_to_empty_s": _Sensor("Time to empty", "reading", "s", 0, "duration"),
    "time_to_full_s": _Sensor("Time to full", "reading", "s", 0, "duration"),
    "cell_voltage_min_v": _Sensor("Lowest cell voltage", "reading", "V", 3, "voltage"),
    "cell_voltage_max_v": _Sensor("Highest cell voltage", "reading", "V", 3, "voltage"),
    "lowest_cell": _Sensor("Lowest cell", "reading"),
    "highest_cell": _Sensor("Highest cell", "reading"),
    "limiting_cell": _Sensor("Limiting cell", "estimate"),
    "active_alerts": _Sensor("Active alerts", "estimate"),
}
_LIMITS = {
    "discharge_a": _Sensor("Discharge current limit", "reading", "A", 1, "current"),
    "discharge_w": _Sensor("Discharge power limit", "reading", "W", 0, "power"),
    "charge_a": _Sensor("Charge current limit", "reading", "A", 1, "current"),
    "charge_w": _Sensor("Charge power limit", "reading", "W", 0, "power"),
}
_CELL = {
    "voltage_v": _Sensor("voltage", "reading", "V", 3, "voltage"),
    "temperature_c": _Sensor("temperature", "reading", "°C", 1, "temperature"),
    "soc": _Sensor("state of charge", "estimate", "%", 1),
    "soh": _Sensor("state of health", "estimate", "%", 1),
}


class Discovery:
    """Each message is a topic and a config to retain there. An empty one withdraws entities."""

    def __init__(self, pack: str, root: str) -> None:
        # Discovery topics take only these characters, and two names must not share an id.
        self._id = "cellgauge_" + re.sub(r"[^A-Za-z0-9-]", lambda m: f"_{ord(m[0]):x}_", pack)
        self._device = {"identifiers": [self._id], "name": pack, "model": "cellgauge"}
        self._root = root

    def pack(self, fields: Collection[str]) -> Iterator[tuple[str, bytes]]:
        for field, sensor in _PACK.items():
            config = self._sensor(sensor, "pack", f"value_json.{field}")
            yield self._message("sensor", field, config if field in fields else None)
        for k, horizon_s in enumerate(HORIZONS_S):
            for field, sensor in _LIMITS.items():
                value = f"(value_json.limits[{k}].{field} if value_json.limits else none)"
                config = self._sensor(sensor, "pack", value) | {
                    "name": f"{sensor.name}, {horizon_s} s",
                    "enabled_by_default": horizon_s == _SHOWN_HORIZON_S,
                }
                key = field.replace("_", f"_{horizon_s}s_")
                yield self._message("sensor", key, config if "limits" in fields else None)
        yield from self._health()

    def strings(self, names: Sequence[str], fields: Collection[str]) -> Iterator[tuple[str, bytes]]:
        for k, name in enumerate(names):
            for field in ("soc", "soh", "current_a"):
                sensor = (
                    _PACK[field]._replace(device_class=None) if field == "soc" else _PACK[field]
                )
                config = self._sensor(sensor, "pack", f"value_json.strings[{k}].{field}")
                config["name"] = f"String {name} {sensor.name.lower()}"
                key = f"string_{name}_{field}"
                yield self._message("sensor", key, config if field in fields else None)
            value = f"'ON' if value_json.strings[{k}].connected else 'OFF'"
            config = self._sensor(_Sensor(f"String {name} connected", "reading"), "pack", value)
            del config["suggested_display_precision"]
            key = f"string_{name}_connected"
            yield self._message("binary_sensor", key, config if fields else None)

    def cells(self, names: Sequence[str], fields: Collection[str]) -> tuple[str, bytes]:
        """All cells' entities in one message, so that one empty message withdraws them."""
        components = {}
        for k, name in enumerate(names):
            for field, sensor in _CELL.items():
                key = f"cell_{k + 1}_{field}"
                components[key] = {"platform": "sensor"}  # which alone withdraws it
                if field in fields:
                    components[key] |= self._sensor(sensor, "cells", f"value_json.{field}[{k}]")
                    components[key] |= {"name": f"{name} {sensor.name}"}
                    components[key] |= {"unique_id": f"{self._id}_{key}"}
        device = self._device | {"identifiers": [f"{self._id}_cells"]}
        device["name"] = f"{device['name']} cells"
        config = {"device": device, "origin": {"name": "cellgauge"}, "components": components}
        return f"homeassistant/device/{self._id}_cells/config", encode(config) if names else b""

    def _health(self) -> Iterator[tuple[str, bytes]]:
        def entity(name: str, value: str) -> Payload:
            return {
                "name": name,
                "state_topic": f"{self._root}/health",
                "availability_topic": f"{self._root}/status",
                "value_template": "{{ " + value + " }}",
            }

        problem = {"device_class": "problem"}
        stale = entity("Stale data", "'ON' if value_json.stale else 'OFF'")
        yield self._message("binary_sensor", "stale", stale | problem)
        fault = entity("Fault", "'ON' if value_json.faults else 'OFF'")
        yield self._message("binary_sensor", "fault", fault | problem)
        faults = entity("Faults", "value_json.faults | join(', ') or 'No fault'")
        yield self._message("sensor", "faults", faults)
        text = f"(value_json.latest_alert or 'No alert')[:{_LONGEST_STATE}]"
        alert = entity("Latest alert", f"{text} if value_json.estimated else none")
        yield self._message("sensor", "latest_alert", alert)

    def _sensor(self, sensor: _Sensor, topic: str, value: str) -> Payload:
        if sensor.unit == "%":
            value = f"none if {value} is none else ({value} * 100) | round(2)"
        known = "{{ 'online' if " + _AVAILABLE_IF[sensor.kind] + " else 'offline' }}"
        config = {
            "name": sensor.name,
            "state_topic": f"{self._root}/{topic}",
            "value_template": "{{ " + value + " }}",
            "availability": [
                {"topic": f"{self._root}/status"},
                {"topic": f"{self._root}/health", "value_template": known},
            ],
            "availability_mode": "all",
            "unit_of_measurement": sensor.unit,
            "suggested_display_precision": sensor.precision,
            "device_class": sensor.device_class,
            "state_class": sensor.unit and sensor.state_class,
        }
        return {key: entry for key, entry in config.items() if entry is not None}

    def _message(self, platform: str, key: str, config: Payload | None) -> tuple[str, bytes]:
        topic = f"homeassistant/{platform}/{self._id}/{key}/config"
        if config is None:
            return topic, b""
        return topic, encode(config | {"unique_id": f"{self._id}_{key}", "device": self._device})
