"""`cellgauge state`: show the saved state, or forget replaced cells."""

from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.options import ConfigPath
from cellgauge.cli.startup import quick_imports
from cellgauge.errors import InputError

command = typer.Typer(help="Show the saved state, or reset a replaced cell.", no_args_is_help=True)


@command.command()
def show(config: ConfigPath) -> None:
    """Print each cell's state, and the pack's health over time."""
    from cellgauge.daemon.state_tools import describe
    from cellgauge.daemon.store import read_state

    typer.echo(describe(read_state(_folder(config))))


@command.command()
def reset(
    config: ConfigPath,
    cell: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A cell, from 1. May be repeated.")
    ] = None,
    module: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A module, from 1. May be repeated.")
    ] = None,
) -> None:
    """Forget what was learnt about replaced cells. Stop the daemon first."""
    from cellgauge.daemon.state_tools import forget

    if not (cell or module):
        raise InputError("Say what was replaced, with --cell N or --module N.")
    cells = forget(_folder(config), cell or [], module or [])
    typer.echo(f"These cells will be learnt afresh: {', '.join(map(str, cells))}.")


def _folder(config: Path) -> Path:
    with quick_imports():
        from cellgauge.config import load_config

    settings = load_config(config).state
    if settings is None:
        raise InputError(f"{config}: no [state] table, so nothing is saved. Add one with a `path`.")
    return settings.path
