"""Snapshots as JSON-ready values, for MQTT and the page. What is unknown is None.

A `stale` snapshot keeps its estimates, which still hold for a parked vehicle, and loses
whatever described the instant.
"""

import dataclasses
import json
import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.snapshot import Alert, Cells, Learning, Pack, Snapshot, Status, String

Payload = dict[str, Any]

PACK_FIELDS = (*(field.name for field in dataclasses.fields(Pack)), "limits", "active_alerts")
CELL_FIELDS = tuple(field.name for field in dataclasses.fields(Cells) if field.name != "stale")

_DECIMALS = {"ohm": 7, "c": 1, "w": 0, "wh": 1, "a": 3, "s": 1}  # by unit; otherwise four
_OF_THE_INSTANT = ("current_a", "voltage_v", "time_to_empty_s", "time_to_full_s", "limits")


def pack(
    snapshot: Snapshot, *, stale: bool = False, fields: Iterable[str] = PACK_FIELDS
) -> Payload:
    figures = _figures(snapshot, stale) | {"active_alerts": len(snapshot.alerts)}
    chosen = {name: figures[name] for name in fields}
    return {"time_s": snapshot.time_s, "stale": stale} | chosen | strings(snapshot, stale, chosen)


def strings(snapshot: Snapshot, stale: bool, fields: Collection[str]) -> Payload:
    """Those of the pack's fields that each parallel string has too. Empty for one string."""
    entries = []
    for string in snapshot.strings:
        figures = _figures(string, stale or string.stale)
        entries.append(
            {"name": string.name, "connected": string.connected, "stale": stale or string.stale}
            | {name: figures[name] for name in fields if name in figures}
        )
    return {"strings": entries} if entries else {}


def _figures(of: Snapshot | String, stale: bool) -> Payload:
    figures = _record(of.pack) | {"limits": [_record(limit) for limit in of.limits]}
    return figures | dict.fromkeys(_OF_THE_INSTANT) if stale else figures


def cells(
    snapshot: Snapshot, *, stale: bool = False, fields: Iterable[str] = CELL_FIELDS
) -> Payload:
    """An array per quantity, in cell order or in that of `roles`."""
    silent = snapshot.cells.stale | stale
    payload: Payload = {"time_s": snapshot.time_s, "stale": silent.tolist()}
    if snapshot.roles:
        payload["roles"] = list(snapshot.roles)
    for name in fields:
        values = getattr(snapshot.cells, name)
        if name == "voltage_v" or (stale and name in ("temperature_c", "voltage_age_s")):
            values = np.where(silent, math.nan, values)
        payload[name] = numbers(values, _decimals(name))
    return payload


def alert(raised: Alert) -> Payload:
    return _record(raised)


def learning(learnt: Learning, *, curve: bool = True) -> Payload:
    payload: Payload = {
        "chemistry": learnt.chemistry,
        "progress": round(learnt.progress, 2),
        "advice": learnt.advice,
    }
    if curve:
        arrays = ("seen_soc", "soc", "ocv_v", "ocv_sigma_v")
        payload |= {name: numbers(np.array(getattr(learnt, name)), 4) for name in arrays}
    return payload


def status(now: Status) -> Payload:
    """The daemon's own health. `faults` names those that are active."""
    return {
        "stale": now.stale,
        "age_s": _number(now.age_s, 1),
        "faults": [kind for kind, active in now.faults.items() if active],
        "counts": dict(now.counts),
        "skipped": dict(now.skipped),
    }


def numbers(values: Floats, decimals: int) -> list[float | None]:
    rounded: list[float | None] = values.round(decimals).tolist()
    for k in np.flatnonzero(~np.isfinite(values)).tolist():
        rounded[k] = None
    return rounded


def encode(payload: Payload) -> bytes:
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()


def _record(record: Any) -> Payload:
    names = (field.name for field in dataclasses.fields(record))
    return {name: _number(getattr(record, name), _decimals(name)) for name in names}


def _number(value: Any, decimals: int) -> Any:
    if not isinstance(value, float):
        return value
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None  # never -0.0


def _decimals(name: str) -> int:
    return _DECIMALS.get(name.rpartition("_")[2], 4)
