"""The [strings.NAME] tables."""

import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from cellgauge.cell.settings import PackSettings
from cellgauge.measurement import MAX_CELLS
from cellgauge.settings import Many
from cellgauge.signals.settings import Entry, SignalsSettings

MAX_STRINGS = 16
_NAME = re.compile(r"[A-Za-z0-9_-]{1,32}")  # as it becomes a folder's


class ContactorEntry(Entry):
    equals: Annotated[tuple[int, ...], Many] = Field(default=(1,), min_length=1)
    """The value, or values, that the signal has while the string is switched in."""


class StringSettings(SignalsSettings):
    connected: ContactorEntry | None = None
    """The string's contactor. Without it, a string that is out is found only under load."""
    silent_when_out: bool = False
    """Its BMS is switched off with it, so that silence is no fault."""
    cell: str | None = None
    """In place of `pack.cell`, for this string."""
    capacity_ah: float | None = Field(default=None, gt=0, le=100_000)
    """In place of the pack's `capacity_ah` or `parallel`, for this string."""
    parallel: int | None = Field(default=None, ge=1, le=10_000)
    """Likewise, as a number of cells."""

    @field_validator("cell")
    @classmethod
    def _find_model_file(cls, cell: str, info: ValidationInfo) -> str:
        pack = {"name": "string", "series": 1, "cell": cell}
        return PackSettings.model_validate(pack, context=info.context).cell

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.capacity_ah and self.parallel:
            raise ValueError("give `parallel` or `capacity_ah`, not both")
        return self

    def as_pack(self, name: str, pack: PackSettings) -> PackSettings:
        """The [pack] table that this string would have alone."""
        own: dict[str, object] = {"name": name, "cell": self.cell or pack.cell}
        if self.capacity_ah or self.parallel:
            own |= {"capacity_ah": self.capacity_ah, "parallel": self.parallel or 1}
        return pack.model_copy(update=own)


def require_sound(strings: Mapping[str, StringSettings], series: int) -> None:
    """Raise ValueError unless these make a pack."""
    if not 2 <= len(strings) <= MAX_STRINGS:
        raise ValueError(
            f"[strings] takes 2 to {MAX_STRINGS} strings, and has {len(strings)}. "
            "Strings behind one current sensor count as one, and go in [signals]"
        )
    for name in strings:
        if not _NAME.fullmatch(name):
            raise ValueError(f"strings.{name}: name it with up to 32 letters, digits, - and _")
    if len({name.lower() for name in strings}) < len(strings):
        raise ValueError("two strings' names differ only in case. Rename one")
    if len({string.cell_voltage is None for string in strings.values()}) > 1:
        raise ValueError("give `cell_voltage` for every string or for none")
    if series * len(strings) > MAX_CELLS and next(iter(strings.values())).cell_voltage:
        raise ValueError(
            f"{len(strings)} strings of {series} are more than {MAX_CELLS} cells. "
            "Give each string a config and a daemon of its own"
        )
