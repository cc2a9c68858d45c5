"""The options of every command that reads cycler files."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cellgauge.lab.cycler import ReadOptions


class Direction(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


Positive = Annotated[
    Direction | None,
    typer.Option(
        "--positive", help="What a positive current does. By default, judged from the voltage."
    ),
]
TemperatureC = Annotated[
    float | None,
    typer.Option(
        "--temperature-c",
        metavar="DEGREES",
        help="The cell's temperature. By default from a column, else the file's name, else 25.",
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=HEADER[:UNIT]",
        help="The column for time, current, voltage, temperature, charge or state, "
        "such as 'current=Shunt:mA'. May be repeated.",
    ),
]
Decimal = Annotated[
    DecimalMark | None,
    typer.Option("--decimal", help="The decimal mark, where the numbers leave it open."),
]
Sheet = Annotated[
    str | None,
    typer.Option(
        "--sheet", metavar="NAME", help="The workbook's sheet, or MATLAB struct, to read."
    ),
]


def reading(
    positive: Positive = None,
    temperature_c: TemperatureC = None,
    columns: Columns = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> "ReadOptions":
    from cellgauge.lab.cycler import ReadOptions

    return ReadOptions(positive, temperature_c, tuple(columns or ()), decimal, sheet)
