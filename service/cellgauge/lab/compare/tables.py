"""A comparison's figures, for people and for spreadsheets."""

import csv
import io
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.lab.compare.run import SIMULATED, Comparison, Outcome
from cellgauge.lab.evaluate import Score, overall
from cellgauge.lab.evaluate import report as evaluation
from cellgauge.lab.report import Rows

_FLATTERY = (
    "Simulated profiles flatter the model that made them, and so `joint`, which runs that very "
    "model. Choose between methods on real files."
)


class Standing(NamedTuple):
    estimator: str
    score: Score
    step_s: float
    rmse: dict[str, float]  # by scenario


def standings(outcomes: Sequence[Outcome]) -> list[Standing]:
    """Each estimator over all its runs, the best first."""
    runs: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        runs.setdefault(outcome.case.estimator, []).append(outcome)
    found = []
    for estimator, own in runs.items():
        rmse = {
            scenario: statistics.fmean(o.score.rmse for o in own if o.case.scenario == scenario)
            for scenario in dict.fromkeys(o.case.scenario for o in own)
        }
        step_s = statistics.median(o.step_s for o in own)
        found.append(Standing(estimator, overall([o.score for o in own]), step_s, rmse))
    return sorted(found, key=lambda standing: standing.score.rmse)


def notes(comparison: Comparison) -> list[str]:
    run = {(case.trial, case.scenario) for case in comparison.cases()}
    return evaluation.notes(comparison.trials) + [
        f"{trial.record.name}: Left out of {scenario}: its SoC falls only {trial.depth():.2f}."
        for k, trial in enumerate(comparison.trials)
        for scenario in comparison.scenarios
        if (k, scenario) not in run
    ]


def remarks(comparison: Comparison, ranked: Sequence[Standing]) -> list[str]:
    blanks = evaluation.blanks({standing.estimator: standing.score for standing in ranked})
    flattered = [_FLATTERY] if any(t.basis == SIMULATED for t in comparison.trials) else []
    return [
        evaluation.UNITS,
        "A step is one cell for one second, in CPU time.",
        *blanks,
        *flattered,
    ]


def ranking(ranked: Sequence[Standing]) -> Rows:
    rows: list[Sequence[str]] = [("Estimator", "RMSE", "Mean", "SD", "Worst", "In 2σ", "ns/step")]
    for estimator, score, step_s, _ in ranked:
        rmse, deviation, worst = (
            f"{100 * v:.2f}" for v in (score.rmse, score.deviation, score.worst)
        )
        errors = rmse, f"{100 * score.mean:+z.2f}", deviation, worst
        rows.append((estimator, *errors, f"{score.coverage:.0%}", f"{1e9 * step_s:.0f}"))
    return rows


def by_scenario(ranked: Sequence[Standing]) -> Rows:
    rows = [(s.estimator, *(f"{100 * rmse:.2f}" for rmse in s.rmse.values())) for s in ranked]
    return [("RMSE by scenario", *ranked[0].rmse), *rows]


def as_csv(comparison: Comparison, outcomes: Sequence[Outcome]) -> str:
    """A row for each run, with errors as fractions."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(("file", "scenario", "estimator", *Score._fields, "step_s"))
    for case, score, step_s, _ in outcomes:
        name = comparison.trials[case.trial].record.name
        if name.lstrip().startswith(("=", "+", "-", "@")):  # a spreadsheet would run it
            name = f"'{name}"
        figures = (f"{value:.6g}" if math.isfinite(value) else "" for value in (*score, step_s))
        writer.writerow((name, case.scenario, case.estimator, *figures))
    return text.getvalue()
