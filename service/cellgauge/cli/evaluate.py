"""cellgauge evaluate"""

from pathlib import Path
from typing import Annotated

import typer

from cellgauge.cli import lab_options as lab
from cellgauge.cli.cycler_options import Columns, Decimal, Positive, Sheet, TemperatureC
from cellgauge.errors import InputError, require_extra


def command(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Tests to score on.")],
    cell: Annotated[str, typer.Option(metavar="NAME", help="A built-in cell, or a model file.")],
    capacity_ah: lab.TrueCapacity = None,
    start_soc: lab.StartSoc = None,
    estimator: Annotated[
        str, typer.Option(metavar="METHOD,KEY=VALUE,...", help="As in the [estimator] table.")
    ] = "joint",
    scenario: lab.Scenarios = None,
    initial_soc: lab.InitialSoc = None,
    skip_depth: lab.SkipDepth = None,
    current_offset_a: lab.CurrentOffset = None,
    current_gain: lab.CurrentGain = None,
    voltage_noise_v: lab.VoltageNoise = None,
    voltage_step_v: lab.VoltageStep = None,
    capacity_factor: lab.CapacityFactor = None,
    report: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the plots.")] = Path(
        "evaluation.html"
    ),
    no_report: lab.NoReport = False,
    positive: Positive = None,
    temperature_c: TemperatureC = None,
    columns: Columns = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Score the gauge on cycler files, against their charge counter."""
    require_extra("lab", "scipy", "matplotlib")
    from cellgauge.cell.library import load_cell
    from cellgauge.lab.compare.grid import estimators
    from cellgauge.lab.cycler import ReadOptions
    from cellgauge.lab.evaluate import evaluate, trial
    from cellgauge.lab.evaluate.report import notes, page, remarks, table
    from cellgauge.lab.report import text_table

    lab.keep_inputs("--report", report, [*files, Path(cell)])
    model, starts = load_cell(cell), lab.starts(start_soc, files)
    settings, *others = estimators([estimator]).values()
    if others:
        raise InputError("--estimator: evaluate runs one. For several, use `cellgauge compare`.")
    scenarios = lab.scenarios(scenario, "clean", capacity_ah or model.capacity_ah, context)
    options = ReadOptions(positive, temperature_c, tuple(columns or ()), decimal, sheet)
    records = lab.records(files, options)
    trials = [trial(record, model, capacity_ah, starts.get(record.name)) for record in records]
    results = {
        name: [evaluate(each, model, faults, settings) for each in trials]
        for name, faults in scenarios.items()
    }
    print(*notes(trials), "", text_table(table(trials, results), labels=2), "", sep="\n")
    print(*remarks(results), sep="\n", flush=True)
    if not no_report:
        page(model.name, trials, results).write(report)
        print(f"Wrote {report}")
