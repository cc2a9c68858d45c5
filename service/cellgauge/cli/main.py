"""The `cellgauge` command: its subcommands, its log and its exit status."""

import importlib
import logging
import pkgutil
import sys

import typer

from cellgauge import cli
from cellgauge.errors import CellgaugeError, InputError

app = typer.Typer(
    name="cellgauge",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _cellgauge() -> None:
    """State of charge and health for every cell of a battery pack, from its CAN bus."""


def _add_commands() -> None:
    for name in (module.name for module in pkgutil.iter_modules(cli.__path__)):
        command = getattr(importlib.import_module(f"cellgauge.cli.{name}"), "command", None)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        elif command is not None:
            app.command(name)(command)


def main() -> None:
    _add_commands()
    logging.basicConfig(format="%(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("cellgauge").setLevel(logging.INFO)
    try:
        app(prog_name="cellgauge")
    except CellgaugeError as error:
        print(f"cellgauge: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
