"""cellgauge fit"""

from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.cycler_options import Columns, Decimal, Positive, Sheet, TemperatureC
from cellgauge.errors import InputError, require_extra, suggestion


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Tests of one cell.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the model.")],
    capacity_ah: Annotated[
        float | None,
        typer.Option(
            min=1e-6, metavar="AH", help="From full to empty. By default, the deepest discharge."
        ),
    ] = None,
    start_soc: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FILE=]SOC", help="Where a file starts, from 0 to 1. May be repeated."
        ),
    ] = None,
    voltage_min: Annotated[float | None, typer.Option(metavar="V", help="The lower limit.")] = None,
    voltage_max: Annotated[float | None, typer.Option(metavar="V", help="The upper limit.")] = None,
    source: Annotated[str, typer.Option(help="Credit for the data, kept in the model.")] = "",
    positive: Positive = None,
    temperature_c: TemperatureC = None,
    columns: Columns = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Fit a cell model to cycler files."""
    require_extra("lab", "scipy")
    from cellgauge.cell.library import as_toml
    from cellgauge.lab.cycler import ReadOptions, read_record
    from cellgauge.lab.fit.account import account
    from cellgauge.lab.fit.model import Given, fit

    starts = _starts(start_soc or [], [file.name for file in files])
    if out.resolve() in [file.resolve() for file in files]:
        raise InputError(f"{out}: --out would overwrite a cycler file. Choose another name.")
    options = ReadOptions(positive, temperature_c, tuple(columns or ()), decimal, sheet)
    records = [read_record(file, options) for file in files]
    given = Given(out.stem, source, capacity_ah, voltage_min, voltage_max, starts)
    result = fit(records, given)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(as_toml(result.model), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot write: {error.strerror}. Choose another --out.") from None
    print("\n".join(account(records, given, result)))
    print(f"Wrote {out}")


def _starts(options: list[str], names: list[str]) -> dict[str, float]:
    starts: dict[str, float] = {}
    for option in options:
        file, _, value = option.rpartition("=")
        name = Path(file).name
        if file and name not in names:
            raise InputError(
                f"--start-soc: '{file}' is not among the files.{suggestion(name, names)}"
            )
        try:
            soc = float(value)
        except ValueError:
            soc = -1.0
        if not 0.0 <= soc <= 1.0:
            raise InputError(f"--start-soc: '{value}' is not a fraction. Write 80 % as 0.8.")
        starts |= dict.fromkeys([name] if file else names, soc)
    return starts
