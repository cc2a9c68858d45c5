"""What a cycler file holds once it is read, and what the user may say about it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class ReadOptions:
    """The command line's overrides. What is left out is worked out from the file."""

    positive: str | None = None
    """What a positive current does in the file: "charge" or "discharge"."""
    temperature_c: float | None = None
    columns: tuple[str, ...] = ()
    """Each as ROLE=HEADER[:UNIT]."""
    decimal: str | None = None
    """The decimal mark: "point" or "comma"."""
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """One test of a cell or pack, a row per sample, with no value missing."""

    name: str
    time_s: Floats
    """Strictly increasing, from 0."""
    current_a: Floats
    """Positive when charging. A row's current belongs to the interval before it."""
    voltage_v: Floats
    temperature_c: Floats
    charge_ah: Floats
    """Net charge since the first row."""
    cell_voltages_v: Floats | None = None
    """Rows by cells, where the file has a column for each cell of a pack."""
    decisions: tuple[str, ...] = ()
    """What the reader decided, in sentences for the user."""

    def rows(self, selection: slice | NDArray[Any]) -> Self:
        """The rows that a slice, mask or index array picks, with time and charge from 0 again."""
        time_s, charge_ah = self.time_s[selection], self.charge_ah[selection]
        cells = self.cell_voltages_v
        return replace(
            self,
            time_s=time_s - time_s[:1],
            current_a=self.current_a[selection],
            voltage_v=self.voltage_v[selection],
            temperature_c=self.temperature_c[selection],
            charge_ah=charge_ah - charge_ah[:1],
            cell_voltages_v=None if cells is None else cells[selection],
        )
