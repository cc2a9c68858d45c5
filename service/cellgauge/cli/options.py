"""Options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

ConfigPath = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", help="The pack's pack.toml.")
]
Command = Callable[..., None]


def grouped(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Put each function's options in place of the command's parameter that takes its result."""
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gather(**given: Any) -> None:
            for name, group in groups.items():
                given[name] = group(**{key: given.pop(key) for key in members[name]})
            command(**given)

        options = [
            option.replace(kind=option.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for option in members.get(name, {name: own}).values()
        ]
        gather.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
        gather.__annotations__ = {option.name: option.annotation for option in options}
        return gather

    return decorate
