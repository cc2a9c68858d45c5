"""`cellgauge state`: show, reset, adopt or export what is saved."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.cli.options import ConfigPath
from cellgauge.cli.startup import quick_imports
from cellgauge.errors import InputError

if TYPE_CHECKING:
    from cellgauge.config import Config

command = typer.Typer(help="Show, reset, adopt or export the saved state.", no_args_is_help=True)

_Folder = Annotated[
    Path | None, typer.Option("--state", metavar="DIR", help="In place of the config's state.path.")
]
_String = Annotated[
    str | None, typer.Option("--string", metavar="NAME", help="Which of the parallel strings.")
]


class _Keep(StrEnum):
    CAPACITY = "capacity"
    SOH = "soh"


@command.command()
def show(config: ConfigPath, folder: _Folder = None) -> None:
    """Print each cell's state, and the pack's health over time."""
    from cellgauge.daemon.state_tools import describe
    from cellgauge.daemon.store import read_state

    settings, folder = _located(config, folder)
    title = "String" if settings.strings else "Pack"
    typer.echo("\n\n".join(describe(read_state(x), title) for x in _in_use(settings, folder)))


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
    cells = forget(_in_use(*_located(config, folder)), cell or [], module or [])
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
    string: _String = None,
    folder: _Folder = None,
) -> None:
    """Take a state as this pack's, after an edit that was too large to carry it over unasked.

    Stop the daemon first.
    """
    settings, folder = _located(config, folder)
    from cellgauge.assemble import build_decoder, decoder_for
    from cellgauge.daemon import state_tools
    from cellgauge.daemon.carry import Answers
    from cellgauge.daemon.ledger import identities
    from cellgauge.sources import open_source

    if trace:
        decoder = decoder_for(settings, open_source(settings, [trace]))
    elif settings.can:
        decoder = build_decoder(settings)
    else:
        raise InputError(f"{config}: the cells are a table's columns. Give one with --trace FILE.")
    answers = Answers(keep.value if keep else None, by_position)
    name, pack = _chosen(settings, string), identities(settings, decoder.layout)
    typer.echo(state_tools.adopt(folder / name, source, pack[name], answers))


@command.command()
def export(
    config: ConfigPath,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="A new cell model file.")
    ],
    string: _String = None,
    folder: _Folder = None,
) -> None:
    """Write what cell = "auto" has learnt as a model file, for other packs of these cells."""
    from cellgauge.daemon import state_tools

    settings, folder = _located(config, folder)
    typer.echo(state_tools.export(folder / _chosen(settings, string), out))


def _chosen(settings: "Config", string: str | None) -> str:
    if (string or "") in settings.each_string():
        return string or ""
    if not settings.strings:
        raise InputError("The config has no [strings]. Leave --string out.")
    raise InputError(f"Say which string, with --string and one of {', '.join(settings.strings)}.")


def _in_use(settings: "Config", folder: Path) -> list[Path]:
    """The folders of the strings that have a state or, to say that none has, of all."""
    from cellgauge.daemon.store import holds_state

    folders = [folder / name for name in settings.each_string()]
    return [own for own in folders if holds_state(own)] or folders


def _located(config: Path, folder: Path | None) -> tuple["Config", Path]:
    with quick_imports():
        from cellgauge.config import load_config

    settings = load_config(config)
    if folder := folder or (settings.state.path if settings.state else None):
        return settings, folder
    raise InputError(
        f"{config}: no [state] table, so the daemon saves nothing. Add one with a `path`, "
        "or name a replay's folder with --state."
    )
