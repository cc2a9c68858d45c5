"""`cellgauge replay`"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellgauge.cli.options import ConfigPath
from cellgauge.cli.run import leave_on_signal
from cellgauge.cli.startup import quick_imports
from cellgauge.errors import InputError

if TYPE_CHECKING:
    from cellgauge.publish.summary import Summary
    from cellgauge.sources import Source

log = logging.getLogger(__name__)

_MAX_EVERY_S = 10**9
_SHOWN_ALERTS = 5
_HINTED_CSV_BYTES = 10e6


class _Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


_TABLES = [f"{name}.{suffix}" for name in ("cells", "pack", "strings") for suffix in _Format]
_RESULTS = ("", *_TABLES, "summary.json", "report.html")


def command(
    traces: Annotated[
        list[Path],
        typer.Argument(
            metavar="TRACE",
            help="The files of one drive in any format, a folder of them, or - for standard input.",
        ),
    ],
    config: ConfigPath,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The folder for the results.")
    ] = None,
    every: Annotated[
        float | None, typer.Option(metavar="S", help="Keep one tick in S seconds, and the last.")
    ] = None,
    table_format: Annotated[
        _Format | None,
        typer.Option("--format", case_sensitive=False, help="Of the two tables. By default csv."),
    ] = None,
    openmetrics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a file for Prometheus.")
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play through the daemon's outputs, in place of --out.")
    ] = False,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="With --live, X times real time.")
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="With --live, keep the page after the end, until Ctrl-C.")
    ] = False,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="With --live, send the config's CAN output.")
    ] = False,
    state: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Start from saved state. It is only read.")
    ] = None,
    save_state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the state at the end. It may be --state's folder."),
    ] = None,
) -> None:
    """Run recorded CAN traces or tables through the gauge.

    The results go to files, or through the daemon's outputs.
    """
    if live == (out is not None):
        raise InputError("Give either --out DIR, for files, or --live.")
    _only_with("--live", live, speed=speed, stay=stay or None, transmit=transmit or None)
    _only_with("--out", not live, every=every, openmetrics=openmetrics, save_state=save_state)
    _only_with("--out", not live, format=table_format)
    if every is not None and not 0 < every <= _MAX_EVERY_S:
        raise InputError(f"--every {every:g}: give a number of seconds above 0, such as 60.")
    if out and openmetrics and openmetrics.resolve() in {(out / x).resolve() for x in _RESULTS}:
        raise InputError(f"{openmetrics}: --out needs that name. Give one such as drive.om.")
    if live:
        leave_on_signal()
    with quick_imports():
        from cellgauge.assemble import decoder_for
        from cellgauge.config import load_config
        from cellgauge.daemon.ledger import identities
        from cellgauge.daemon.replayed import ReplayedState
        from cellgauge.replay import Replay
        from cellgauge.sources import open_source

        if live:
            from cellgauge.daemon.service import run_live

    settings = load_config(config)
    replay = Replay(settings, traces, every or 1.0)
    pack = identities(settings, replay.layout)
    with ReplayedState(pack, state, save_state, lambda: replay.reader.start_unix_s) as kept:
        if out is None:
            pace = 1.0 if speed is None else speed
            decoder = decoder_for(settings, replay.source)
            piped = any(
                str(path) == "-" or not (path.is_file() or path.is_dir()) for path in traces
            )
            run_live(
                settings,
                replay.batches(),
                pace,
                transmit=transmit,
                stay=stay,
                memory=kept.memory,
                decoder=decoder,
                preview=None if piped else open_source(settings, traces).reader,
            )
            return
        if save_state:
            replay.on_snapshot.append(kept.note)
        with _progress_bar(replay.source):
            summary = replay.to_folder(
                out,
                memory=kept.memory,
                openmetrics=openmetrics,
                table_format=(table_format or _Format.CSV).value,
            )
        print(_describe(summary, replay.source.records, out))
        if every is None and table_format != _Format.PARQUET:
            _hint_at_every(out / "cells.csv")
        if save_state:
            print(kept.save())


def _hint_at_every(cells: Path) -> None:
    """A sparse log of a few kilobytes can give a table that no spreadsheet opens."""
    from cellgauge.publish.files import LARGE_CSV_BYTES

    if _HINTED_CSV_BYTES < (size := cells.stat().st_size) < LARGE_CSV_BYTES:  # else it was foretold
        log.info(
            "cells.csv takes %.0f MB, as it has every cell for every second. "
            "`--every 60` keeps one tick a minute, in the tables and the report.",
            size / 1e6,
        )


def _only_with(mode: str, chosen: bool, **options: object) -> None:
    for name, value in options.items():
        if value is not None and not chosen:
            raise InputError(
                f"--{name.replace('_', '-')} goes with {mode}. Leave it out, or use {mode}."
            )


def _describe(summary: "Summary", records: str, out: Path) -> str:
    from cellgauge.publish.wording import clock_faults, elapsed, pauses, tally

    minutes, seconds = divmod(round(summary.duration_s), 60)
    lines = [  # scripts read this first line
        f"Replayed {summary.frames:,} {records} "
        f"over {minutes // 60}:{minutes % 60:02}:{seconds:02}: "
        f"net charge {summary.net_charge_ah:+.3f} Ah, alerts {len(summary.alerts)}."
    ]
    for alert in summary.alerts_resumed[:_SHOWN_ALERTS]:
        end = "stands" if alert.cleared_s is None else f"cleared at {elapsed(alert.cleared_s)}"
        lines.append(f"An earlier alert {end}: {alert.message.rstrip('.')}.")
    for alert in summary.alerts[:_SHOWN_ALERTS]:
        times = f" ({alert.count:,} times)" if alert.count > 1 else ""
        lines.append(f"Alert at {elapsed(alert.time_s)}: {alert.message.rstrip('.')}{times}.")
    if summary.skipped:
        lines.append(f"Skipped: {tally(summary.skipped)}.")
    lines += filter(None, (clock_faults(summary.clock), pauses(summary.clock)))
    return "\n".join([*lines, f"Results are in {out}; start with {out / 'report.html'}"])


@contextmanager
def _progress_bar(source: "Source[Any]") -> Iterator[None]:
    """On a terminal, show the share done and the frames read. A thread of rich's asks for them."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console)
    task = bar.add_task("", total=None)

    def draw() -> Progress:
        share, count = source.reader.progress, source.reader.frames
        total = None if share is None else 1
        bar.update(task, description=f"{count:,} {source.records}", completed=share, total=total)
        return bar

    with Live(console=console, get_renderable=draw, transient=True, refresh_per_second=8):
        yield
