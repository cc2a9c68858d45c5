"""The options that `fit`, `evaluate` and `compare` share, and how they are read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.errors import InputError, suggestion

if TYPE_CHECKING:
    from rich.progress import Progress

    from cellgauge.lab.cycler import ReadOptions, Record
    from cellgauge.lab.evaluate import Faults


def number(flag: str, metavar: str, low: float, high: float, help: str, **more: Any) -> Any:
    """An option within bounds. Typer's own bounds would let `nan` through."""

    def check(value: float | None) -> float | None:
        if value is not None and not low <= value <= high:
            raise typer.BadParameter(f"{value:g} is not from {low:g} to {high:g}.")
        return value

    return typer.Option(flag, metavar=metavar, help=help, callback=check, **more)


StartSoc = Annotated[
    list[str] | None,
    typer.Option(
        "--start-soc",
        metavar="[FILE=]SOC",
        help="Where a file starts, from 0 to 1. May be repeated.",
    ),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Draw no report.")]
TrueCapacity = Annotated[
    float | None,
    number("--capacity-ah", "AH", 1e-6, 1e5, "The true capacity. By default, the model's."),
]
Scenarios = Annotated[
    list[str] | None,
    typer.Option(
        "--scenario",
        metavar="NAME",
        help="clean, wrong-start, mid-drive, sensor-high, sensor-low, aged, or all. "
        "May be repeated.",
    ),
]


def faults(
    initial_soc: Annotated[
        float | None,
        number("--initial-soc", "SOC", 0, 1, "Fault: the guess that the gauge is given."),
    ] = None,
    skip_depth: Annotated[
        float | None,
        number("--skip-depth", "SOC", 0, 1, "Fault: start once the SoC has fallen this far."),
    ] = None,
    current_offset_a: Annotated[
        float | None, number("--current-offset-a", "A", -1e3, 1e3, "Fault: added to the current.")
    ] = None,
    current_gain: Annotated[
        float | None, number("--current-gain", "FACTOR", 0.5, 2, "Fault: multiplies the current.")
    ] = None,
    voltage_noise_v: Annotated[
        float | None,
        number("--voltage-noise-v", "V", 0, 0.1, "Fault: the noise's standard deviation."),
    ] = None,
    voltage_step_v: Annotated[
        float | None, number("--voltage-step-v", "V", 0, 0.1, "Fault: the voltage's resolution.")
    ] = None,
    capacity_factor: Annotated[
        float | None,
        number("--capacity-factor", "FACTOR", 0.5, 2, "Fault: multiplies the capacity it is told."),
    ] = None,
) -> dict[str, float]:
    """The fields of Faults that flags set."""
    given = dict(locals())
    return {name: value for name, value in given.items() if value is not None}


def _named(files: list[Path]) -> dict[str, Path]:
    """Each file once, by its name, or by its path where folders hold files of one name."""
    distinct = {file.resolve(): file for file in files}.values()
    counts = Counter(file.name for file in distinct)
    return {file.name if counts[file.name] == 1 else str(file): file for file in distinct}


def records(files: list[Path], options: "ReadOptions") -> "Iterator[Record]":
    from cellgauge.lab.cycler import read_record

    return (replace(read_record(file, options), name=name) for name, file in _named(files).items())


def starts(options: list[str] | None, files: list[Path]) -> dict[str, float]:
    """--start-soc, by the record's name."""
    names, found = list(_named(files)), dict[str, float]()
    for option in sorted(options or (), key=lambda option: "=" in option):
        file, _, value = option.rpartition("=")
        name = str(Path(file)) if str(Path(file)) in names else Path(file).name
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
        found |= dict.fromkeys([name] if file else names, soc)
    return found


def keep_inputs(flag: str, output: Path, inputs: list[Path]) -> None:
    if output.resolve() in [file.resolve() for file in inputs]:
        raise InputError(f"{output}: {flag} would overwrite another of the files. Rename it.")


def scenarios(
    names: list[str] | None, usual: str, capacity_ah: float, own: dict[str, float]
) -> "dict[str, Faults]":
    """The named scenarios, else the usual one, with the faults that flags set laid over each."""
    from cellgauge.lab.evaluate import SCENARIOS, Faults, scenario

    if own and not names:
        return {"custom": Faults(**own)}
    names = [name.casefold() for name in names or [usual]]
    chosen = [each for name in names for each in (SCENARIOS if name == "all" else [name])]
    mark = "+custom" if own else ""
    return {name + mark: replace(scenario(name, capacity_ah), **own) for name in chosen}


def progress() -> "Progress":
    """Bars on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)
