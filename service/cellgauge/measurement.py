"""What the bus hands to the gauge: readings in SI units, and the pack they come from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

MAX_CELLS = 1024
_BATCH_READINGS = 200_000


class Quantity(IntEnum):
    CURRENT = 0  # A, positive when charging
    CELL_VOLTAGE = 1  # V
    TEMPERATURE = 2  # °C
    PACK_VOLTAGE = 3  # V
    BALANCING = 4  # 1 while the cell's bleed resistor is on, else 0
    CELL_VOLTAGE_MIN = 5  # V, of whichever cell is lowest
    CELL_VOLTAGE_MAX = 6  # V, of whichever cell is highest
    BMS_SOC = 7  # the BMS's own figure, as a fraction. The gauge ignores it.
    CONNECTED = 8  # a parallel string's contactor, as sent. No gauge sees it.


# What is gauged in a pack that does not tell every cell, and the quantity that tells of each
ROLES = {
    "weakest": Quantity.CELL_VOLTAGE_MIN,
    "mean": Quantity.PACK_VOLTAGE,
    "fullest": Quantity.CELL_VOLTAGE_MAX,
}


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
    # In a pack that does not tell every cell: which of ROLES each gauged cell stands for, and
    # how many cells the pack has in series.
    roles: tuple[str, ...] = ()
    pack_series: int = 0
    # A pack of parallel strings has their cells end to end, and numbers them on.
    strings: tuple["Layout", ...] = ()
    first_cell: int = 1
    polled: bool = False  # its cells are told only while someone asks for them

    def __post_init__(self) -> None:
        if not (self.roles or self.strings):
            object.__setattr__(self, "pack_series", self.series)

    @property
    def series(self) -> int:
        """How many cells are gauged, and so the length of every array by cell."""
        return len(self.cell_names)

    @property
    def labels(self) -> tuple[str, ...]:
        """What outputs call each gauged cell: its number from 1, or its role."""
        return self.roles or tuple(str(self.first_cell + cell) for cell in range(self.series))

    @classmethod
    def extremes(
        cls,
        name: str,
        pack_series: int,
        signals: Mapping[Quantity, str],
        thermistor_names: Sequence[str] = (),
    ) -> "Layout":
        """A pack known by the `signals` for any of its lowest, highest and pack voltage."""
        told = {role: signals[quantity] for role, quantity in ROLES.items() if quantity in signals}
        everywhere = tuple(range(len(thermistor_names)))
        return cls(
            name=name,
            cell_names=tuple(told.values()),
            modules=(1,) * len(told),
            thermistor_names=tuple(thermistor_names),
            thermistors=(everywhere,) * len(told) if everywhere else (),
            roles=tuple(told),
            pack_series=pack_series,
        )

    @classmethod
    def parallel(cls, name: str, strings: Sequence["Layout"]) -> "Layout":
        """The pack that these strings make. Signals and roles gain their string's name."""
        pack = cls(name, (), ())
        for own in strings:
            modules, sensors = max(pack.modules, default=0), len(pack.thermistor_names)
            wired = [tuple(sensors + k for k in cell) for cell in own.thermistors]
            pack = cls(
                name=name,
                cell_names=(*pack.cell_names, *(f"{own.name}/{x}" for x in own.cell_names)),
                modules=(*pack.modules, *(modules + module for module in own.modules)),
                thermistor_names=(*pack.thermistor_names, *own.thermistor_names),
                thermistors=(*pack.thermistors, *(wired or [()] * own.series)),
                roles=(*pack.roles, *(f"{role} {own.name}" for role in own.roles)),
                pack_series=own.pack_series,
                strings=(*pack.strings, replace(own, first_cell=pack.series + 1)),
            )
        return pack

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


def interleaved(
    time_s: Floats, current_a: Floats, voltage_v: Floats, temperature_c: Floats
) -> Iterator[Measurements]:
    """Batches from a table with a row per instant. The last two are [instant, channel]."""
    widths = 1, voltage_v.shape[1], temperature_c.shape[1]
    kinds = np.array([Quantity.CURRENT, Quantity.CELL_VOLTAGE, Quantity.TEMPERATURE], np.uint8)
    quantity = np.repeat(kinds, widths)
    channel = np.concatenate([np.arange(width, dtype=np.uint16) for width in widths])
    size = _BATCH_READINGS // len(quantity)
    for start in range(0, len(time_s), size):
        rows = slice(start, start + size)
        stamps_s = np.round(time_s[rows] - time_s[0], 6)
        yield Measurements(
            np.repeat(stamps_s, len(quantity)),
            np.tile(quantity, len(stamps_s)),
            np.tile(channel, len(stamps_s)),
            np.column_stack([current_a[rows], voltage_v[rows], temperature_c[rows]]).ravel(),
            float(stamps_s[-1]),
        )
