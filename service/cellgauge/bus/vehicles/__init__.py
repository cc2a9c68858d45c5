"""Ready descriptions of production packs: each a DBC, and its part of a pack.toml."""

import tomllib
from pathlib import Path
from typing import Any

from cellgauge.errors import suggestion

_FOLDER = Path(__file__).parent
# Each name, and the description that it shares with its sisters.
VEHICLES = {
    "nissan-leaf": "nissan-leaf",
    "nissan-e-nv200": "nissan-leaf",
    "hyundai-kona": "hyundai-kona",
    "kia-e-niro": "hyundai-kona",
}


def known_vehicle(name: str) -> str:
    if name not in VEHICLES:
        cure = suggestion(name, VEHICLES) or f" There are {', '.join(VEHICLES)}."
        raise ValueError(f"there is no ready description of that name.{cure}")
    return name


def vehicle_dbc(name: str) -> Path:
    return _FOLDER / f"{VEHICLES[name]}.dbc"


def description(name: str) -> dict[str, dict[str, Any]]:
    """Its [pack], [signals] and [poll] tables."""
    return tomllib.loads(vehicle_dbc(name).with_suffix(".toml").read_text("utf-8"))


def with_vehicle(config: Any) -> Any:
    """A pack.toml's tables, with the keys that they lack taken from their `can.vehicle`."""
    can = config.get("can") if isinstance(config, dict) else None
    name = str(can.get("vehicle")).strip().lower() if isinstance(can, dict) else None
    if name not in VEHICLES:
        return config
    ready = description(name)
    if config.get("poll") is None:  # only the user's own table switches polling on
        del ready["poll"]
    own = {key: config.get(key, {}) for key in ready}
    return config | {key: ready[key] | own[key] for key in ready if isinstance(own[key], dict)}
