"""`cellgauge state`: show the saved state, forget replaced cells, or adopt a state."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.cli.options import ConfigPath
from cellgauge.cli.startup import quick_imports
from cellgauge.errors import InputError

if TYPE_CHECKING:
    from cellgauge.config import Config

command = typer.Typer(
    help="Show the saved state, reset a replaced cell, or adopt a state.", no_args_is_help=True
)

_Folder = Annotated[
    Path | None, typer.Option("--state", metavar="DIR", help="In place of the config's state.path.")
]


class _Keep(StrEnum):
    CAPACITY = "capacity"
    SOH = "soh"


@command.command()
def show(config: ConfigPath, folder: _Folder = None) -> None:
    """Print each cell's state, and the pack's health over time."""
    from cellgauge.daemon.state_tools import describe
    from cellgauge.daemon.store import read_state

    typer.echo(describe(read_state(_located(config, folder)[1])))


@command.command()
def reset(
    config: ConfigPath,
    cell: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A cell, from 1. May be repeated.")
    ] = None,
    module: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A module, from 1. May be repeated.")
    ] = None,
    folder: _Folder = None,
) -> None:
    """Forget what was learnt about replaced cells. Stop the daemon first."""
    from cellgauge.daemon.state_tools import forget

    if not (cell or module):
        raise InputError("Say what was replaced, with --cell N or --module N.")
    cells = forget(_located(config, folder)[1], cell or [], module or [])
    typer.echo(f"These cells will be learnt afresh: {', '.join(map(str, cells))}.")


@command.command()
def adopt(
    config: ConfigPath,
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A state file or folder. By default, the last one set aside."
        ),
    ] = None,
    keep: Annotated[
        _Keep | None,
        typer.Option(
            help="What still holds under a new nameplate: the learnt capacity, if the old figure "
            "was wrong, or the SoH, if cells were added in parallel or removed."
        ),
    ] = None,
    by_position: Annotated[
        bool, typer.Option("--by-position", help="Match cells by their order, not their signals.")
    ] = False,
    trace: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For a config of tables: one with the cells' columns."),
    ] = None,
    folder: _Folder = None,
) -> None:
    """Take a state as this pack's, after an edit that was too large to carry it over unasked.

    Stop the daemon first.
    """
    settings, folder = _located(config, folder)
    from cellgauge.assemble import build_decoder, decoder_for
    from cellgauge.daemon import state_tools
    from cellgauge.daemon.carry import Answers
    from cellgauge.daemon.ledger import identity
    from cellgauge.sources import open_source

    if trace:
        decoder = decoder_for(settings, open_source(settings, [trace]))
    elif settings.can:
        decoder = build_decoder(settings)
    else:
        raise InputError(f"{config}: the cells are a table's columns. Give one with --trace FILE.")
    answers = Answers(keep and keep.value, by_position)
    typer.echo(state_tools.adopt(folder, source, identity(settings, decoder.layout), answers))


def _located(config: Path, folder: Path | None) -> tuple["Config", Path]:
    with quick_imports():
        from cellgauge.config import load_config

    settings = load_config(config)
    if folder := folder or (settings.state and settings.state.path):
        return settings, folder
    raise InputError(
        f"{config}: no [state] table, so the daemon saves nothing. Add one with a `path`, "
        "or name a replay's folder with --state."
    )
