"""cellgauge evaluate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellgauge.cli import lab_options as lab
from cellgauge.cli.cycler_options import reading
from cellgauge.cli.options import grouped
from cellgauge.errors import InputError, require_extra

if TYPE_CHECKING:
    from cellgauge.lab.cycler import ReadOptions


@grouped(faults=lab.faults, options=reading)
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Tests to score on.")],
    cell: Annotated[str, typer.Option(metavar="NAME", help="A built-in cell, or a model file.")],
    capacity_ah: lab.TrueCapacity = None,
    start_soc: lab.StartSoc = None,
    estimator: Annotated[
        str, typer.Option(metavar="METHOD,KEY=VALUE,...", help="As in the [estimator] table.")
    ] = "joint",
    scenario: lab.Scenarios = None,
    report: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the plots.")] = Path(
        "evaluation.html"
    ),
    no_report: lab.NoReport = False,
    *,
    faults: dict[str, float],
    options: "ReadOptions",
) -> None:
    """Score the gauge on cycler files, against their charge counter.

    Errors are the estimate less the reference, in points, or as fractions in a CSV. The first 300
    s, or half of a short run, are not scored. Settling is when every cell first stays within 2
    points for 300 s. Coverage is the share of errors within two sigma, where about 95 % is honest.
    Blank is the share of ticks with no estimate. Several runs give the mean, but the largest worst
    error and settling time. A file may span 579 days, divided by its number of cells.

    Among the scenarios, wrong-start gives the gauge a guess of 0.1, and mid-drive starts it once
    the SoC has fallen by 0.3. sensor-high adds a current offset of C/30, a gain of 0.99 and 2 mV of
    noise in steps of 1 mV. sensor-low does the same with -C/30 and 1.01. aged tells the gauge 10 %
    too much capacity.
    """
    require_extra("lab", "scipy", "matplotlib")
    from cellgauge.cell.library import load_cell
    from cellgauge.lab.compare.grid import estimators
    from cellgauge.lab.evaluate import evaluate, trial
    from cellgauge.lab.evaluate.report import notes, page, remarks, table
    from cellgauge.lab.report import text_table

    lab.keep_inputs("--report", report, [*files, Path(cell)])
    model, starts = load_cell(cell), lab.starts(start_soc, files)
    settings, *others = estimators([estimator]).values()
    if others:
        raise InputError("--estimator: evaluate runs one. For several, use `cellgauge compare`.")
    scenarios = lab.scenarios(scenario, "clean", capacity_ah or model.capacity_ah, faults)
    records = lab.records(files, options)
    trials = [trial(record, model, capacity_ah, starts.get(record.name)) for record in records]
    results = {
        name: [evaluate(each, model, chosen, settings) for each in trials]
        for name, chosen in scenarios.items()
    }
    print(*notes(trials), "", text_table(table(trials, results), labels=2), "", sep="\n")
    print(*remarks(results), sep="\n", flush=True)
    if not no_report:
        page(model.name, trials, results).write(report)
        print(f"Wrote {report}")
