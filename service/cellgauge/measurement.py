"""What the bus hands to the gauge: readings in SI units, and the pack they come from."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

MAX_CELLS = 1024


class Quantity(IntEnum):
    CURRENT = 0  # A, positive when charging
    CELL_VOLTAGE = 1  # V
    TEMPERATURE = 2  # °C
    PACK_VOLTAGE = 3  # V
    BALANCING = 4  # 1 while the cell's bleed resistor is on, else 0


class Measurements(NamedTuple):
    """Readings in time order, one to a row."""

    time_s: Floats  # a steady clock that starts at the first frame
    quantity: NDArray[np.uint8]
    channel: NDArray[np.uint16]  # which cell or thermistor, from 0
    value: Floats  # NaN where the sender marked the reading invalid
    until_s: float  # no later batch holds an earlier reading


@dataclass(frozen=True, slots=True)
class Layout:
    """The pack's name, and which signal belongs to which cell."""

    name: str
    cell_names: tuple[str, ...]
    modules: tuple[int, ...]  # each cell's module, from 1
    thermistor_names: tuple[str, ...] = ()
    # For each cell, the thermistors (from 0) whose mean is its temperature. Empty without any.
    thermistors: tuple[tuple[int, ...], ...] = ()

    @property
    def series(self) -> int:
        return len(self.cell_names)

    @classmethod
    def plain(cls, series: int, name: str = "pack") -> "Layout":
        """One module of numbered cells, each with a thermistor of its own."""
        cells = range(series)
        return cls(
            name=name,
            cell_names=tuple(f"Cell{cell + 1}" for cell in cells),
            modules=(1,) * series,
            thermistor_names=tuple(f"Temp{cell + 1}" for cell in cells),
            thermistors=tuple((cell,) for cell in cells),
        )
