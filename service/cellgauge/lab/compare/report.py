"""A comparison in pictures."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from cellgauge.lab.compare import tables
from cellgauge.lab.compare.run import Comparison, Outcome
from cellgauge.lab.compare.tables import Standing
from cellgauge.lab.evaluate.report import frame_errors
from cellgauge.lab.report import COLOURS, Page

_MOST_RANKED = 30
_MOST_CURVES = 6
_MARKERS = "os^vDP"


def page(comparison: Comparison, outcomes: Sequence[Outcome]) -> Page:
    ranked = tables.standings(outcomes)
    report = Page(f"Estimators compared on {comparison.model.name}")
    report.paragraph(" ".join(tables.remarks(comparison, ranked)))
    report.table(tables.ranking(ranked), labels=1)
    best = ranked[:_MOST_RANKED]
    caption = "RMSE over all runs (bars) and in each scenario (marks), and what a step costs."
    with report.figure(caption, 1.0 + 0.27 * len(best)) as figure:
        _draw_ranking(figure, best)
    report.table(tables.by_scenario(ranked), labels=1)
    report.items(tables.notes(comparison))

    shown = _varied(ranked)
    for k, trial in enumerate(comparison.trials):
        own = {(o.case.scenario, o.case.estimator): o for o in outcomes if o.case.trial == k}
        scenarios = list(dict.fromkeys(scenario for scenario, _ in own))
        if scenarios:
            report.heading(trial.record.name)
            height_inches = 0.9 + 2.1 * math.ceil(len(scenarios) / 2)
            with report.figure("The leading estimators' errors.", height_inches) as figure:
                _draw_errors(figure, [[own[s, name] for name in shown] for s in scenarios])
    return report


def _varied(ranked: Sequence[Standing]) -> list[str]:
    """The best of each method, then the next best: variants' curves often lie on each other."""
    names = [standing.estimator for standing in ranked]
    leaders = {name.partition(",")[0]: name for name in reversed(names)}.values()
    return sorted(names, key=lambda name: name not in leaders)[:_MOST_CURVES]


def _draw_ranking(figure: Figure, ranked: Sequence[Standing]) -> None:
    errors, costs = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    names = [standing.estimator for standing in ranked]
    errors.barh(names, [100 * standing.score.rmse for standing in ranked], color="#d5dbe4")
    for scenario, marker in zip(ranked[0].rmse, _MARKERS, strict=False):
        points = [100 * standing.rmse[scenario] for standing in ranked]
        errors.plot(points, names, marker, markersize=5, label=scenario)
    errors.set(xlabel="RMSE (points)", xscale="log", ylim=(len(names) - 0.5, -0.5))
    errors.margins(x=0.05)
    errors.xaxis.set_major_formatter("{x:g}")
    low, high = errors.get_xlim()
    errors.xaxis.set_minor_formatter("" if high > 10 * low else "{x:g}")
    costs.barh(names, [1e9 * standing.step_s for standing in ranked], color="#9aa5b5")
    costs.set_xlabel("ns per cell and second")
    figure.legend(loc="outside upper center", ncols=len(_MARKERS))


def _draw_errors(figure: Figure, by_scenario: Sequence[Sequence[Outcome]]) -> None:
    columns = min(2, len(by_scenario))
    for place, outcomes in enumerate(by_scenario, 1):
        axes = figure.add_subplot(math.ceil(len(by_scenario) / columns), columns, place)
        for rank, outcome in enumerate(outcomes):
            name = outcome.case.estimator
            axes.plot(*outcome.curve, label=name, color=COLOURS[rank], zorder=3 - 0.1 * rank)
        worst = sorted(outcome.score.worst for outcome in outcomes)
        frame_errors(axes, worst[-2 if len(worst) > 2 else -1])  # one may run off the plot
        axes.set(title=outcomes[0].case.scenario, xlabel="Time (h)")
        if place == 1:
            figure.legend(loc="outside upper center", ncols=3)
