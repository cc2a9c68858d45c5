"""`cellgauge init`: a pack.toml proposed from a DBC."""

import sys
from pathlib import Path
from typing import Annotated

import typer

_DATABASES = (".dbc", ".sym", ".kcd", ".arxml")


def command(
    dbc: Annotated[list[Path], typer.Option(metavar="FILE...", help="The pack's DBC files.")],
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")] = None,
    trace: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="A recording of the pack, best with a changing load."),
    ] = None,
) -> None:
    """Print a commented pack.toml for a DBC."""
    from cellgauge.bus.dbc import load_dbc
    from cellgauge.bus.traces import TraceReader
    from cellgauge.settings import BLANK
    from cellgauge.setup.pack_toml import pack_toml
    from cellgauge.setup.proposal import propose

    # A shell's * gives several files after one flag, and the parser does not say after which.
    for path in more or ():
        (trace if trace and path.suffix.lower() not in _DATABASES else dbc).append(path)
    proposal = propose(load_dbc(dbc), TraceReader(trace) if trace else None)
    text = pack_toml(proposal)
    typer.echo(text.encode(), nl=False)  # TOML is UTF-8, whatever the terminal is
    print(f"Blanks left to fill in, marked {BLANK}: {text.count(BLANK)}.", file=sys.stderr)
