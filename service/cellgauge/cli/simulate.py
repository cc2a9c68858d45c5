"""cellgauge simulate"""

import logging
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli.cycler_options import Columns, Decimal, Positive, Sheet
from cellgauge.errors import InputError
from cellgauge.reference import REFERENCE_CONFIG

log = logging.getLogger(__name__)

_ENDLESS_TRACE_S = 600.0


def command(
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="A pack.toml. By default, the reference pack's."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="TRACE", help="Write a .log, .log.gz, .asc, .blf, .trc or .csv."),
    ] = None,
    send: Annotated[
        bool,
        typer.Option("--send", help="Transmit on the config's bus. Never do so in a vehicle."),
    ] = False,
    profile: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="drive, hppc, cc-discharge, cc-cv, dst, cc-cycling, high-regime, low-regime, "
            "pulse-10c, or a cycler file whose current to follow.",
        ),
    ] = "drive",
    duration: Annotated[
        float | None,
        typer.Option(
            min=0.1, metavar="S", help="Stop after this long. A trace of `drive` lasts 600 s."
        ),
    ] = None,
    start_soc: Annotated[
        float | None, typer.Option(min=0, max=1, metavar="SOC", help="By default, the profile's.")
    ] = None,
    temperature_c: Annotated[
        float | None,
        typer.Option(min=-40, max=80, metavar="DEGREES", help="Ambient: 25, or the file's."),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:CELL[:SIZE[:START_S]]",
            help="leak, resistance, capacity or open-wire, as in leak:37. May be repeated.",
        ),
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every cell's true state as CSV.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Picks the cells and noise.")] = 0,
    positive: Positive = None,
    columns: Columns = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Simulate a pack's frames, into a trace or onto its bus.

    It makes one string, whose cells differ by 0.5 points of SoC, 1 % of capacity and 3 % of
    resistance. They warm under load, but neither age nor balance. Readings have offsets and noise.
    A message is sent at its GenMsgCycleTime, with every unmapped signal, counter and checksum at
    zero.

    The drive profile repeats random laps of up to 3C and a 0.7C charge, and the others are the
    papers' tests. The --truth file joins a replay's cells.csv on time_s and cell. To try --send,
    make a bus with `sudo ip link add vcan0 up type vcan`.

    A fault's CELL is a number or a signal's name. Its SIZE is a C-rate for leak (by default 0.02),
    the fraction added for resistance (0.5) and the fraction lost for capacity (0.15). With
    open-wire the cell reads 0 V, and the next reads both.
    """
    if not (out or send):
        raise InputError("Add --out TRACE to write a file, or --send to transmit on the bus.")
    if truth == Path("-"):
        raise InputError("--truth cannot go to standard output. Name a file, such as truth.csv.")
    if send and not config:
        raise InputError("--send needs --config, whose [can] table names the bus.")
    from cellgauge.config import load_config
    from cellgauge.lab import simulate
    from cellgauge.lab.cycler import ReadOptions
    from cellgauge.lab.simulate.outputs import to_bus, to_trace, to_truth

    config = config or REFERENCE_CONFIG
    settings = load_config(config)
    _refuse_overwriting([out, truth], [config, *settings.bus.dbc, Path(profile)])
    pack = simulate.SimulatedPack(settings)
    options = ReadOptions(positive, temperature_c, tuple(columns or ()), decimal, sheet)
    chosen = simulate.find_profile(profile, pack.capacity_ah, settings.pack.parallel, options)
    if chosen.endless and not send:
        duration = duration or _ENDLESS_TRACE_S
    faults = [simulate.parse_fault(text, pack.layout) for text in fault or ()]
    scenario = simulate.Scenario(chosen, duration, start_soc, temperature_c, faults, seed)

    frames, time_s = 0, 0.0
    try:
        with ExitStack() as stack, suppress(KeyboardInterrupt, BrokenPipeError):
            sinks = [stack.enter_context(to_trace(out))] if out else []
            sinks += [stack.enter_context(to_bus(settings.bus, fd=pack.fd))] if send else []
            write_truth = stack.enter_context(to_truth(truth)) if truth else None
            for batch in pack.run(scenario, 0.2 if send else None):
                for sink in sinks:
                    sink(batch.frames)
                if write_truth:
                    write_truth(batch.truth)
                frames, time_s = frames + batch.frames.size, batch.truth.time_s[-1]
    except OSError as error:
        raise InputError(
            f"{error.filename or out or truth}: cannot write: {error.strerror}. Choose another."
        ) from None
    log.info("Simulated %s s of %s: %s frames.", f"{time_s:,.0f}", chosen.name, f"{frames:,}")


def _refuse_overwriting(outputs: list[Path | None], inputs: list[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this run already uses that file. Choose another name.")
        taken.add(path.resolve())
