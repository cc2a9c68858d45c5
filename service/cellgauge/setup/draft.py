"""What `init` is told, and what it has worked out so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cellgauge.measurement import Quantity
from cellgauge.setup.candidates import Candidate
from cellgauge.signals.catalog import Catalog

EXTREMES = (Quantity.CELL_VOLTAGE_MIN, Quantity.CELL_VOLTAGE_MAX)
GENERIC = "generic"  # in place of a cell: the generic one that the voltages suggest


@dataclass(frozen=True)
class Given:
    """What the user, or the app that wrote the log, says about the pack."""

    cell: str = GENERIC
    capacity_ah: float | None = None
    series: int | None = None
    positive: str | None = None  # the data overrules it


@dataclass
class Proposal:
    catalog: Catalog
    ranked: dict[Quantity, list[Candidate]]  # best first
    given: Given
    chosen: dict[Quantity, Candidate] = field(default_factory=dict)
    series: int | None = None
    series_note: str = "The number of cells in series."
    generic: str | None = None
    cell_note: str = ""
    capacity_note: str = ""
    channels: Sequence[str] = ()
    problems: list[str] = field(default_factory=list)  # what `check` will refuse

    @property
    def has_cells(self) -> bool:
        """Whether every cell's voltage is chosen, or else the lowest or the highest."""
        return bool(self.chosen.keys() & {Quantity.CELL_VOLTAGE, *EXTREMES})
