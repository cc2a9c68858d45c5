"""`cellgauge init`: a pack.toml proposed from a DBC, a recording or both."""

import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.errors import InputError

_DATABASES = (".dbc", ".sym", ".kcd", ".arxml")


def command(
    dbc: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="The pack's DBC files. A table of values needs none."),
    ] = None,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
    trace: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="A CAN trace or a table, best with a changing load."),
    ] = None,
    capacity_ah: Annotated[
        float | None, typer.Option(metavar="Q", help="What one series position holds when new.")
    ] = None,
    series: Annotated[
        int | None, typer.Option(metavar="N", help="Cells in series, if the data cannot tell.")
    ] = None,
    cell: Annotated[
        str,
        typer.Option(metavar="NAME", help="auto, generic, a built-in cell or a file from `fit`."),
    ] = "auto",
    vehicle: Annotated[
        str | None, typer.Option(metavar="NAME", help="A car with a ready description.")
    ] = None,
) -> None:
    """Print a commented pack.toml for a DBC, a trace or a table."""
    from cellgauge.bus.vehicles import known_vehicle
    from cellgauge.cell.library import load_cell
    from cellgauge.measurement import MAX_CELLS
    from cellgauge.settings import BLANK
    from cellgauge.setup.draft import GENERIC, Given
    from cellgauge.setup.first_config import first_config, for_a_vehicle

    dbcs, traces = dbc or [], trace or []
    # A shell's * gives several files after one flag, and the parser does not say after which.
    for path in more or ():
        is_dbc = path.suffix.lower() in _DATABASES or (dbc and not trace)
        (dbcs if is_dbc else traces).append(path)
    if bool(vehicle) == bool(dbcs or traces):
        raise InputError("Give --dbc FILE, --trace FILE or both; or else --vehicle NAME.")
    if capacity_ah is not None and not 0 < capacity_ah <= 100_000:
        raise InputError(f"--capacity-ah {capacity_ah:g}: give amp-hours above 0, up to 100000.")
    if series is not None and not 0 < series <= MAX_CELLS:
        raise InputError(f"--series {series}: give a number from 1 to {MAX_CELLS}.")
    if cell != GENERIC:
        load_cell(cell)
    given = Given(str(Path(cell).absolute()) if Path(cell).suffix else cell, capacity_ah, series)
    try:
        name = vehicle and known_vehicle(vehicle.strip().lower())
    except ValueError as error:
        raise InputError(f"--vehicle {vehicle}: {error}") from None
    text, problems = for_a_vehicle(name, given) if name else first_config(dbcs, traces, given)
    typer.echo(text.encode(errors="replace"), nl=False)  # TOML is UTF-8, whatever the terminal is
    if blanks := text.count(BLANK):
        keys = re.findall(rf'(\w+) = "{BLANK}"', text)
        which = f" Replace {BLANK} in these keys: {', '.join(keys)}." if keys else ""
        print(f"Blanks left in the config: {blanks}.{which}", file=sys.stderr)
    else:
        given_traces = f" --trace {shlex.join(map(str, traces))}" if traces else ""
        check = f"cellgauge check --config pack.toml{given_traces}"
        print(f"Next, with this saved as pack.toml: {check}", file=sys.stderr)
    for problem in problems:
        print(f"Problem: {problem}", file=sys.stderr)
