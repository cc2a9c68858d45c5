"""The [pack] table: which cells, and how many."""

from pathlib import Path
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from cellgauge.measurement import MAX_CELLS
from cellgauge.settings import BLANK, Settings, beside_file


class PackSettings(Settings):
    name: str = Field(min_length=1, max_length=64)
    """Appears in MQTT topics, metric labels and page titles."""
    series: int = Field(ge=1, le=MAX_CELLS)
    """Cells in series."""
    parallel: int = Field(default=1, ge=1, le=10_000)
    """Cells in parallel at each series position."""
    cell: str
    """`auto` to learn the cell in use, a built-in cell, or a model file from `cellgauge fit`."""
    capacity_ah: float | None = Field(default=None, gt=0, le=100_000)
    """Capacity of one series position when new, in place of `parallel`. It scales the model."""
    bleed_ohm: float | None = Field(default=None, gt=0)
    """Each cell's balancing resistor. With `signals.balancing`, its current is counted."""

    @field_validator("cell")
    @classmethod
    def _find_model_file(cls, cell: str, info: ValidationInfo) -> str:
        if cell == BLANK:
            raise ValueError("is blank")
        path = beside_file(Path(cell), info)
        return str(path) if path.suffix or path.is_file() else cell

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.capacity_ah is not None and self.parallel != 1:
            raise ValueError("give `parallel` or `capacity_ah`, not both")
        return self
