"""An evaluation as a table and as a page."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from cellgauge.lab.evaluate.reference import Trial
from cellgauge.lab.evaluate.run import Result
from cellgauge.lab.evaluate.score import SETTLED_ERROR, UNSCORED_S, Score, overall
from cellgauge.lab.notes import gathered
from cellgauge.lab.report import COLOURS, INK, Page, Rows, thinned
from cellgauge.measurement import Floats

Results = Mapping[str, Sequence[Result]]  # by scenario, then in the order of the trials

UNITS = f"Errors are estimate less reference, in points of SoC, after the first {UNSCORED_S:g} s."
_HEADER = ("Scenario", "File", "RMSE", "Mean", "Worst", "Settles", "In 2σ", "σ")
_MOST_CELLS_DRAWN = 8


def notes(trials: Sequence[Trial]) -> list[str]:
    return list(gathered([(t.record.name, [*t.record.decisions, t.basis]) for t in trials]))


def blanks(scores: Mapping[str, Score]) -> list[str]:
    return [
        f"{name}: No estimate in {100 * score.blank:.2g} % of the ticks, which are not scored."
        for name, score in scores.items()
        if score.blank
    ]


def remarks(results: Results) -> list[str]:
    return [
        UNITS,
        *blanks({name: overall([r.score for r in runs]) for name, runs in results.items()}),
    ]


def table(trials: Sequence[Trial], results: Results) -> Rows:
    rows: list[Sequence[str]] = [_HEADER]
    for scenario, runs in results.items():
        scores = [run.score for run in runs]
        for trial, score in zip(trials, scores, strict=True):
            rows.append((scenario, trial.record.name, *_figures(score)))
        if len(trials) > 1:
            rows.append((scenario, "all files", *_figures(overall(scores))))
    return rows


def page(cell: str, trials: Sequence[Trial], results: Results) -> Page:
    report = Page(f"Evaluation of {cell}")
    report.paragraph(
        f"A run settles when its error comes to stay within {100 * SETTLED_ERROR:g} "
        "points. σ is the uncertainty that the gauge reports."
    )
    report.table(table(trials, results), labels=2)
    report.items([*remarks(results), *notes(trials)])
    for k, trial in enumerate(trials):
        report.heading(trial.record.name)
        caption = "SoC against its reference, and the error inside the gauge's own ±2σ band."
        with report.figure(caption, 0.4 + 2.0 * len(results)) as figure:
            grid = figure.subplots(len(results), 2, sharex=True, squeeze=False)
            for (left, right), (scenario, runs) in zip(grid, results.items(), strict=True):
                _draw(left, right, scenario, runs[k])
            grid[0, 0].legend(["reference", "estimate"])
            for axes in grid[-1]:
                axes.set_xlabel("Time (h)")
    return report


def frame_errors(axes: Axes, reach: float) -> None:
    """Show errors up to `reach`, so that a wrong start does not flatten the rest."""
    limit = min(max(125 * reach, 0.1), 100.0)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set(ylim=(-limit, limit), ylabel="Error (points)")


def error_curve(result: Result, cell: int) -> tuple[Floats, Floats]:
    return _percent_by_hour(result, result.track.soc[:, cell] - result.reference[:, cell])


def worst_cells(result: Result) -> list[int]:
    return list(np.argsort(-np.nansum((result.track.soc - result.reference) ** 2, axis=0)))


def _draw(left: Axes, right: Axes, scenario: str, result: Result) -> None:
    cells = sorted(worst_cells(result)[:_MOST_CELLS_DRAWN])
    for cell, colour in zip(cells, COLOURS, strict=False):
        left.plot(*_percent_by_hour(result, result.reference[:, cell]), "--", color=INK, zorder=3)
        left.plot(*_percent_by_hour(result, result.track.soc[:, cell]), color=colour)
        right.plot(*error_curve(result, cell), color=colour, label=f"cell {cell + 1}")
    time_h, band = _percent_by_hour(result, 2 * result.track.soc_sigma.mean(axis=1))
    right.fill_between(time_h, -band, band, color=COLOURS[0], alpha=0.15, linewidth=0)
    frame_errors(right, max(result.score.worst, 2 * result.score.sigma))
    left.set(title=scenario, ylabel="SoC (%)")
    right.set_title(f"RMSE {100 * result.score.rmse:.2f}")
    if len(cells) > 1:
        right.legend(ncols=4, fontsize="small")


def _percent_by_hour(result: Result, fractions: Floats) -> tuple[Floats, Floats]:
    return thinned(result.track.time_s / 3600, 100 * fractions)


def _figures(score: Score) -> list[str]:
    return [
        f"{100 * score.rmse:.2f}",
        f"{100 * score.mean:+z.2f}",
        f"{100 * score.worst:.2f}",
        "never" if math.isinf(score.settling_s) else f"{score.settling_s:.0f} s",
        f"{score.coverage:.0%}",
        f"{100 * score.sigma:.2f}",
    ]
