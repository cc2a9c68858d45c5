"""The [signals] table: which signal is which."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from cellgauge.measurement import MAX_CELLS
from cellgauge.settings import LowerCase, Many, Name, Settings, Text, one_or_many


def _cell_numbers(value: Any) -> list[Any]:
    cells: list[Any] = []
    for item in one_or_many(value):
        span = re.fullmatch(r"\s*(\d{1,4})\s*-\s*(\d{1,4})\s*", str(item))
        cells += range(int(span[1]), int(span[2]) + 1) if span else [item]
    return cells


_Raw = Annotated[int, Field(ge=-(2**63), lt=2**64)]
_Cells = Annotated[
    tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1), BeforeValidator(_cell_numbers)
]


class ValidFlag(Settings):
    name: Text
    """A signal in the same message. `{signal}` is the reading's name, and `#` its numbers."""
    equals: Annotated[tuple[_Raw, ...], Many] = Field(min_length=1)
    """The raw value, or values, that the flag has when the reading is good."""


class Index(Settings):
    name: Text
    """The signal in the same message that numbers the cell or thermistor."""
    first: int = 0
    """Its value for the first one."""
    step: int = Field(default=1, ge=1)
    """How much it grows from one frame to the next."""
    count: int | None = Field(default=None, ge=1, le=MAX_CELLS)
    """How many values it takes, if it starts again for each module."""


class Entry(Settings):
    """How to find and read a signal."""

    name: Annotated[tuple[Text, ...], Many] = Field(min_length=1)
    """Columns or `[Message.]Signal`, with the wildcards `*`, `?`, `[a-z]` and `#` (a number)."""
    unit: Text | None = None
    """Replaces the unit that the DBC or the table's header gives."""
    scale: float | None = None
    """Replaces the DBC's factor, or multiplies a column."""
    offset: float | None = None
    """Replaces the DBC's offset, or is added to a column."""
    signed: bool | None = None
    """Whether the raw value is in two's complement, whatever the DBC says."""
    invalid_raw: Annotated[tuple[_Raw, ...], Many] = ()
    """Raw values that mean "no reading"."""
    valid: Annotated[tuple[ValidFlag, ...], Many] = ()
    """A flag, or a list of flags, that must hold for a reading to count."""
    channel: Name | None = None
    """Take it from this channel only, where two buses use the same identifier."""

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str | list) else value

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError("would make every reading the same. Give the size of one bit")
        return scale


class CurrentEntry(Entry):
    positive: Annotated[Literal["charge", "discharge"], LowerCase]
    """What the pack is doing when the signal is positive."""


class GroupEntry(Entry):
    """A signal for each cell or thermistor."""

    exclude: Annotated[tuple[Text, ...], Many] = ()
    """Patterns to leave out. An indexed reading is named like `Volt@7`, and a bit `Mask:0`."""
    take: int | None = Field(default=None, ge=1, le=4 * MAX_CELLS)
    """Use only this many matches, from the first."""
    index: Annotated[tuple[Index, ...], Many] = ()
    """For a signal that serves many cells in turn. In a list, the module's index comes first."""

    @field_validator("index")
    @classmethod
    def _module_then_cell(cls, indexes: tuple[Index, ...]) -> tuple[Index, ...]:
        if len(indexes) > 2 or any(index.count is None for index in indexes[1:]):
            raise ValueError("list the module's index, then the cell's with its `count`")
        return indexes


class TemperatureEntry(GroupEntry):
    cells: dict[str, _Cells] = Field(default_factory=dict)
    """The cells at each thermistor, as in `{ Temp1 = "1-6", Temp2 = [7, 9] }`."""

    @model_validator(mode="after")
    def _counted(self) -> Self:
        if self.index and not self.take:
            raise ValueError("with `index`, add `take` to say how many thermistors there are")
        return self


class BalancingEntry(GroupEntry):
    bits: int | None = Field(default=None, ge=1, le=64)
    """Each signal is a mask for this many cells, with the first in its lowest bit."""


class SignalsSettings(Settings):
    current: CurrentEntry
    """The pack's current."""
    cell_voltage: GroupEntry | None = None
    """One voltage for each cell. Matches are taken in natural order: Cell2 before Cell10."""
    cell_voltage_min: Entry | None = None
    """The lowest cell's voltage, for a pack that does not report every cell."""
    cell_voltage_max: Entry | None = None
    """The highest cell's voltage, for such a pack."""
    temperature: TemperatureEntry | None = None
    """Any number of thermistors on the cells."""
    pack_voltage: Entry | None = None
    """The pack's own voltage. It checks the sum of the cells, or else gives the mean cell."""
    balancing: BalancingEntry | None = None
    """One flag for each cell, other than zero while its bleed resistor is on."""
    bms_soc: Entry | None = None
    """The BMS's own state of charge. The report draws it, and the gauge does not use it."""

    @model_validator(mode="after")
    def _has_a_voltage(self) -> Self:
        if self.cell_voltage:
            return self
        if not (self.cell_voltage_min or self.cell_voltage_max or self.pack_voltage):
            raise ValueError(
                "'signals.cell_voltage' is missing. Add it or, if the pack does not report every "
                "cell, any of cell_voltage_min, cell_voltage_max and pack_voltage"
            )
        if self.balancing or (self.temperature and self.temperature.cells):
            raise ValueError("`balancing` and `temperature.cells` need cell_voltage. Remove them")
        return self
