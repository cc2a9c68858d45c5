"""The [table] table: how a file of decoded values is laid out."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from cellgauge.settings import LowerCase, Many, Name, Settings, Text
from cellgauge.units import parse_unit


class TableSettings(Settings):
    """Decoded values in CSV, xlsx or Parquet, in place of [can]. What is left out is worked out."""

    time: Annotated[tuple[Text, ...], Many] = Field(default=(), max_length=2)
    """The column of times, or a list of the date's and the time of day's."""
    time_unit: Text | None = None
    """The unit of a time that is a plain number, such as "ms", or of the last part of `12:30`."""
    dates: Annotated[Literal["day-first", "month-first"], LowerCase] | None = None
    """What `01/02/2025` means, if the dates leave it open."""
    decimal: Annotated[Literal["point", "comma"], LowerCase] | None = None
    """The decimal mark, if the numbers leave it open."""
    name: Text | None = None
    """In a table with a reading per row, the column that names the signal."""
    value: Text | None = None
    """In such a table, the column of values."""
    unit: Text | None = None
    """In such a table, the column of units."""
    sheet: Name | None = None
    """A workbook's sheet. By default, the longest with readings."""

    @field_validator("time_unit")
    @classmethod
    def _of_time(cls, spelling: str | None) -> str | None:
        if spelling and not parse_unit(spelling, ("s",)):
            raise ValueError('is no unit of time. Give "s", "ms", "us", "ns", "min", "h" or "d"')
        return spelling
