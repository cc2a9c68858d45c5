"""The options of every command that reads cycler files. Each fills a field of ReadOptions."""

from enum import StrEnum
from typing import Annotated

import typer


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
        help="The column for time, current, voltage, temperature or charge, "
        "such as 'current=Shunt:mA'. May be repeated.",
    ),
]
Decimal = Annotated[
    DecimalMark | None,
    typer.Option("--decimal", help="The decimal mark, where the numbers leave it open."),
]
Sheet = Annotated[
    str | None,
    typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook to read."),
]
