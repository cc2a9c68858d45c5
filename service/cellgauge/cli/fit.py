"""cellgauge fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.cli import lab_options as lab
from cellgauge.cli.cycler_options import reading
from cellgauge.cli.options import grouped
from cellgauge.errors import InputError, require_extra
from cellgauge.textfile import decode, read_bytes

if TYPE_CHECKING:
    from cellgauge.lab.cycler import ReadOptions


@grouped(options=reading)
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Tests of one cell, or a pack's traces.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the model.")],
    capacity_ah: Annotated[
        float | None,
        lab.number(
            "--capacity-ah",
            "AH",
            1e-6,
            1e5,
            "One cell's. By default, the deepest discharge from full.",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="A pack.toml, to read the files as `replay` does.",
        ),
    ] = None,
    start_soc: lab.StartSoc = None,
    voltage_min: Annotated[
        float | None,
        typer.Option(metavar="V", help="The lower limit. By default, the files' lowest."),
    ] = None,
    voltage_max: Annotated[
        float | None,
        typer.Option(metavar="V", help="The upper limit. By default, the files' highest."),
    ] = None,
    source: Annotated[
        str, typer.Option(metavar="TEXT", help="Credit for the data, kept in the model.")
    ] = "",
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where to write the plots. By default, beside the model."
        ),
    ] = None,
    no_report: lab.NoReport = False,
    *,
    options: "ReadOptions",
) -> None:
    """Fit a cell model to cycler files, or to a vehicle's traces and tables.

    A cycler file needs time, current and voltage, starting within 1000 lines. A row's current
    belongs to the interval before it, and an unsigned drive cycle needs a state column. The
    tester's counter is used if it stays within 20 % of the current's integral. In a file's name,
    _-10C, n10degC and room are temperatures.

    MATLAB files may be up to -v7; for a matrix, give --column time=1 and so on. A sheet may hold 50
    million cells.
    """
    lab.keep_inputs("--out", out, files)
    before = decode(read_bytes(out, "cell model", 16)) if out.is_file() else ""
    if before and "surfaces" not in before:
        raise InputError(f"{out}: --out would overwrite a file that is no cell model. Rename it.")
    if config:
        from cellgauge.cli.fit_traces import fit_traces

        if capacity_ah or start_soc or voltage_min or voltage_max or report:
            raise InputError(
                "With --config the capacity and voltages are the config's, and `replay` draws the "
                "plots. Leave out every option but --out and --source."
            )
        print(fit_traces(config, files, out, source))
        return
    require_extra("lab", "scipy", "matplotlib")
    from cellgauge.cell.library import as_toml
    from cellgauge.lab.fit import account
    from cellgauge.lab.fit.model import STEPS, Given, fit
    from cellgauge.lab.fit.report import page
    from cellgauge.lab.report import text_table, write_text

    report = report or out.parent / f"{out.stem}.html"
    if not no_report:
        lab.keep_inputs("--report", report, [*files, out])
    starts = lab.starts(start_soc, files)
    given = Given(out.stem, source, capacity_ah, voltage_min, voltage_max, starts)
    with lab.progress() as bars:
        records = list(bars.track(lab.records(files, options), len(files), description="Reading"))
        fitting = bars.add_task("Fitting", total=STEPS)
        result = fit(records, given, lambda: bars.advance(fitting))
    write_text(out, as_toml(result.model))
    print(*account.decisions(records), sep="\n", end="\n\n")
    print(text_table(account.by_file(given, result), labels=2), end="\n\n")
    print(*account.summary(given, result), f"Wrote {out}", sep="\n", flush=True)
    if not no_report:
        page(records, given, result).write(report)
        print(f"Wrote {report}")
