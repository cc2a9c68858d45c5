"""Saved state, and its file format: JSON with a version and a checksum."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Final

import numpy as np

from cellgauge.measurement import Floats
from cellgauge.snapshot import Alert, Memory
from cellgauge.textfile import decode

# It rises only when a reader would misread a newer file. Keys that it does not know, it skips.
FORMAT: Final = 1
_ALWAYS = ("soc", "soc_sigma", "capacity_ah", "r0_scale")
_HISTORY_ROWS = 128
_BESIDE_IDENTITY = ("sketch", "roles", "first_cell")  # in which the first release refuses new keys


class UnusableStateError(Exception):
    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind  # corrupt, newer, foreign or unread


@dataclass(frozen=True, slots=True)
class Sketch:
    """Enough of a cell model to tell how another differs, since its file may be overwritten."""

    ocv_v: Sequence[float]  # at even steps of SoC
    r0_v: float  # at 1C, mid SoC and room temperature
    polarisation_v: float


@dataclass(frozen=True, slots=True)
class Identity:
    """The pack that a state describes."""

    name: str
    cell: str
    capacity_ah: float
    cell_names: Sequence[str]
    modules: Sequence[int]
    sketch: Sketch | None = None  # None in early states, and for a model that is learnt in use
    roles: Sequence[str] = ()  # what each cell stands for, in a pack that does not report every one
    first_cell: int = 1  # a parallel string's cells are numbered on from the one before

    @property
    def numbers(self) -> range:
        return range(self.first_cell, self.first_cell + len(self.cell_names))

    def difference(self, saved: "Identity") -> str | None:
        signals = enumerate(zip(self.cell_names, saved.cell_names, strict=False), 1)
        for what, now, then in (
            ("the pack's name", self.name, saved.name),
            ("the number of cells", len(self.cell_names), len(saved.cell_names)),
            ("the cell model", self.cell, saved.cell),
            ("the capacity in Ah", round(self.capacity_ah, 4), round(saved.capacity_ah, 4)),
            *((f"the signal of cell {cell}", *names) for cell, names in signals),
        ):
            if now != then:
                return f"{what} was {then!r} and is {now!r}"
        return None


@dataclass(frozen=True, slots=True)
class Health:
    running_h: float  # the pack's age in hours of an active bus, since a date may be wrong
    unix_s: float
    throughput_ah: float
    soh_lowest: float
    soh_mean: float
    weakest_cell: int | None  # None once it has left the pack
    r0_scale_mean: float
    r0_scale_highest: float


@dataclass(frozen=True, slots=True)
class State:
    identity: Identity
    memory: Memory
    unix_s: float = 0.0
    running_h: float = 0.0
    throughput_ah: float = 0.0  # in and out
    history: tuple[Health, ...] = ()

    @property
    def known(self) -> bool:
        """Whether any cell has a SoC, without which there is nothing to save."""
        return bool(np.isfinite(self.memory.cells["soc"]).any())

    def health(self) -> Health | None:
        soh = self.memory.cells["capacity_ah"] / self.identity.capacity_ah
        r0_scale = self.memory.cells["r0_scale"]
        known = np.isfinite(soh + r0_scale)
        if not known.any():
            return None
        return Health(
            running_h=round(self.running_h, 2),
            unix_s=round(self.unix_s),
            throughput_ah=round(self.throughput_ah, 1),
            soh_lowest=round(float(soh[known].min()), 4),
            soh_mean=round(float(soh[known].mean()), 4),
            weakest_cell=int(np.where(known, soh, math.inf).argmin()) + 1,
            r0_scale_mean=round(float(r0_scale[known].mean()), 3),
            r0_scale_highest=round(float(r0_scale[known].max()), 3),
        )

    def chronicled(self) -> "State":
        """With the present health in its history, if a row is due. Rows thin out with age."""
        spacing_h = 2.0 ** math.ceil(math.log2(max(self.running_h / _HISTORY_ROWS, 1.0)))
        rows: dict[float, Health] = {}
        for row in filter(None, (*self.history, self.health())):
            rows.setdefault(row.running_h // spacing_h, row)
        return replace(self, history=tuple(rows.values()))

    def without(self, cells: Sequence[int]) -> "State":
        """With these cells, counted from 1, to be learnt afresh."""
        gone = np.isin(np.arange(1, len(self.identity.cell_names) + 1), cells)
        kept = {name: np.where(gone, math.nan, row) for name, row in self.memory.cells.items()}
        alerts = tuple(alert for alert in self.memory.alerts if alert.cell not in cells)
        return replace(self, memory=replace(self.memory, cells=kept, alerts=alerts))


def encode(state: State) -> bytes:
    identity = asdict(state.identity)
    content = {
        **{key: identity.pop(key) for key in _BESIDE_IDENTITY},
        "identity": identity,
        "unix_s": state.unix_s,
        "running_h": state.running_h,
        "throughput_ah": state.throughput_ah,
        "pack": {name: value for name, value in state.memory.pack.items() if math.isfinite(value)},
        "cells": {name: _listed(row) for name, row in state.memory.cells.items()},
        "arrays": {
            name: {"shape": array.shape, "values": _listed(array)}
            for name, array in state.memory.arrays.items()
        },
        "alerts": [asdict(alert) for alert in state.memory.alerts],
        "history": [asdict(row) for row in state.history],
    }
    text = _lines(content)
    return f'{{"format": {FORMAT}, "sha256": "{_checksum(text)}", "state": {text}}}\n'.encode()


def parse(raw: bytes) -> State:
    try:
        file = json.loads(decode(raw))
        if file["format"] > FORMAT:
            raise UnusableStateError("newer", f"format {file['format']} is a newer cellgauge's")
        # Laid out again, so that a copy with other line ends or indents still counts.
        if file["sha256"] != _checksum(_lines(file["state"])):
            raise UnusableStateError("corrupt", "its checksum is wrong")
        return _state(file["state"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise UnusableStateError("corrupt", "it is cut short, damaged or no saved state") from None


def _state(content: dict[str, Any]) -> State:
    beside = {key: content[key] for key in _BESIDE_IDENTITY if content.get(key)}
    if "sketch" in beside:
        beside["sketch"] = Sketch(**beside["sketch"])
    identity = Identity(**content["identity"], **beside)
    cells = {name: np.array(row, np.float64) for name, row in content["cells"].items()}
    if {cells[name].shape for name in (*_ALWAYS, *cells)} != {(len(identity.cell_names),)}:
        raise ValueError("an array has the wrong length")
    arrays = {
        name: np.array(array["values"], np.float64).reshape(array["shape"])
        for name, array in content.get("arrays", {}).items()
    }
    alerts = tuple(
        Alert(**{field.name: alert[field.name] for field in fields(Alert) if field.name in alert})
        for alert in content.get("alerts", ())
    )
    return State(
        identity=identity,
        memory=Memory(cells, content["pack"], arrays, alerts),
        unix_s=content["unix_s"],
        running_h=content["running_h"],
        throughput_ah=content["throughput_ah"],
        history=tuple(Health(**row) for row in content["history"]),
    )


def _listed(array: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in array.ravel().tolist()]


def _lines(value: Any, depth: int = 1) -> str:
    """JSON with sorted keys, and an array or a row of history to a line."""
    start = "\n" + " " * depth
    if isinstance(value, dict) and depth < 3:
        items = (f"{json.dumps(key)}: {_lines(value[key], depth + 1)}" for key in sorted(value))
        return "{" + ",".join(start + item for item in items) + "}"
    if isinstance(value, list | tuple) and depth < 3:
        return "[" + ",".join(start + _lines(item, depth + 1) for item in value) + "]"
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
