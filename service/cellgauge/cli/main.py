"""The `cellgauge` command: its subcommands, its log and its exit status."""

import io
import logging
import sys
from typing import Annotated

import typer

from cellgauge.cli import (
    check,
    compare,
    compile,
    demo,
    evaluate,
    fit,
    init,
    replay,
    run,
    simulate,
    state,
)
from cellgauge.errors import CellgaugeError, InputError

app = typer.Typer(
    name="cellgauge",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import distributions

        versions = [found.version for found in distributions(name="cellgauge")]
        print("cellgauge", versions[0] if versions else "(not installed)")
        raise typer.Exit


@app.callback()
def _cellgauge(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """State of charge and health for every cell of a battery pack, from its CAN bus."""


for _command in (demo, init, check, replay, run, simulate, fit, evaluate, compare, compile):
    app.command(_command.__name__.rpartition(".")[2])(_command.command)
app.add_typer(state.command, name="state")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a pipe's code page may lack σ or °
    handler = logging.StreamHandler()
    form = "%(levelname)s %(message)s%(when)s"
    handler.setFormatter(logging.Formatter(form, defaults={"when": ""}))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("cellgauge").setLevel(logging.INFO)
    try:
        app(prog_name="cellgauge")
    except CellgaugeError as error:
        print(f"cellgauge: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
