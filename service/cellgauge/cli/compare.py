"""cellgauge compare"""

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
    cell: Annotated[str, typer.Option(metavar="NAME", help="A built-in cell, or a model file.")],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Tests to score on.")
    ] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A profile to simulate with the default estimator's own model, which favours it. "
            "May be repeated.",
        ),
    ] = None,
    estimator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METHOD,KEY=VALUE,...",
            help="As in the [estimator] table, with / between choices: ekf/ukf,model=1rc/2rc. "
            "May be repeated. By default, each method and model.",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write scores.csv and report.html.")
    ] = Path("comparison"),
    no_report: lab.NoReport = False,
    capacity_ah: lab.TrueCapacity = None,
    start_soc: lab.StartSoc = None,
    scenario: lab.Scenarios = None,
    *,
    faults: dict[str, float],
    options: "ReadOptions",
) -> None:
    """Score several estimators on cycler files or simulated profiles."""
    require_extra("lab", "scipy", "matplotlib")
    from cellgauge.cell.library import load_cell
    from cellgauge.lab.compare import grid, tables
    from cellgauge.lab.compare.report import page
    from cellgauge.lab.compare.run import Comparison, simulated
    from cellgauge.lab.evaluate import trial
    from cellgauge.lab.report import text_table, write_text

    files, scores, report = files or [], out / "scores.csv", out / "report.html"
    if not (files or profile):
        raise InputError("There is nothing to score on. Name cycler files, or give --profile dst.")
    lab.keep_inputs("--out", scores, files)
    model, starts = load_cell(cell), lab.starts(start_soc, files)
    estimators, true_ah = grid.estimators(estimator or ()), capacity_ah or model.capacity_ah
    scenarios = lab.scenarios(scenario, "all", true_ah, faults)
    records = lab.records(files, options)
    trials = [trial(record, model, capacity_ah, starts.get(record.name)) for record in records]
    trials += [simulated(name, model, true_ah, options) for name in profile or ()]
    usual = grid.USUAL_FOR_PACKS if any(t.soc.shape[1] > 1 for t in trials) else grid.USUAL
    comparison = Comparison(model, trials, scenarios, estimators or grid.estimators(usual))
    with lab.progress() as bars:
        outcomes = list(
            bars.track(comparison.run(), len(comparison.cases()), description="Running")
        )

    ranked = tables.standings(outcomes)
    print(*tables.notes(comparison), "", text_table(tables.ranking(ranked), labels=1), "", sep="\n")
    if len(scenarios) > 1:
        print(text_table(tables.by_scenario(ranked), labels=1), end="\n\n")
    write_text(scores, tables.as_csv(comparison, outcomes))
    print(*tables.remarks(comparison, ranked), f"Wrote {scores}", sep="\n", flush=True)
    if not no_report:
        page(comparison, outcomes).write(report)
        print(f"Wrote {report}")
