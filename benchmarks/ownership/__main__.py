"""Is the error bar to be trusted through months of ownership and its mishaps?

python -m benchmarks.ownership [--months N] [--seed S] [--cell MODEL] [--ageing] [--calm]

The months have the seeds S, S + 1 and so on. With `--months 1` it prints that month's timeline,
and `--plot FILE` draws it. The exit status is 1 if a target is missed.

diary.py draws a pack and its month, cells.py makes the truth, bus.py spoils the readings and cuts
the power, and trial.py gauges and scores once a minute. Each week has one deep discharge. No
balancer is simulated. By default 60 % of months get a fitted model and the rest a generic one.
"""

import argparse
import math
import sys
import time

import numpy as np

from benchmarks.ownership.diary import DAY_S
from benchmarks.ownership.trial import Trial, run

_COVERED, _WRONG_S, _SOH_ERROR = 0.95, 300.0, 0.03


def misses(trial: Trial) -> list[str]:
    found = []
    if trial.longest_wrong_s > _WRONG_S:
        found.append(f"wrong for {trial.longest_wrong_s / 60:.0f} min")
    if abs(trial.soh_error) > _SOH_ERROR:
        found.append(f"SoH off by {100 * trial.soh_error:+.1f}")
    if kinds := sorted({alert.kind for alert in trial.false_alerts}):
        found.append(f"false {', '.join(kinds)}")
    return found


def title(trial: Trial) -> str:
    month = trial.month
    return (
        f"seed {trial.seed}: {month.use}, {month.series} x {month.capacity_ah:g} Ah "
        f"{month.chemistry} at SoH {month.soh:.0%}, {trial.cell} model"
    )


def figures(trials: list[Trial]) -> dict[str, float]:
    samples = np.concatenate([trial.samples for trial in trials])
    error, covered = (np.concatenate([getattr(t, x) for t in trials]) for x in ("error", "covered"))
    known = np.isfinite(error)
    return {
        "Months": len(trials),
        "Within 2 sigma, %": 100 * np.average(covered, weights=samples["for_s"]),
        "RMS error": 100
        * math.sqrt(np.average(error[known] ** 2, weights=samples["for_s"][known])),
        "Median sigma": 100 * np.median(samples["sigma"][known]),
        "Months wrong": sum(trial.longest_wrong_s > _WRONG_S for trial in trials),
        "Months with SoH off": sum(abs(trial.soh_error) > _SOH_ERROR for trial in trials),
        "Months with false alerts": sum(bool(trial.false_alerts) for trial in trials),
    }


def show_groups(trials: list[Trial]) -> None:
    groups: dict[str, list[Trial]] = {}
    for trial in trials:
        name = f"{trial.month.chemistry}, {trial.cell}, {'used' if trial.month.used else 'new'}"
        groups.setdefault(name, []).append(trial)
    rows = {name: figures(group) for name, group in [*sorted(groups.items()), ("All", trials)]}
    print(f"\n| Cells and model | {' | '.join(rows['All'])} |\n|---|{'--:|' * len(rows['All'])}")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(f'{round(value, 1):g}' for value in row.values())} |")


def show_targets(trials: list[Trial]) -> bool:
    covered = figures(trials)["Within 2 sigma, %"]
    wrong_s = max(trial.longest_wrong_s for trial in trials)
    soh_error = max(abs(trial.soh_error) for trial in trials)
    false = sum(len(trial.false_alerts) for trial in trials)
    healthy = sum(trial.healthy for trial in trials)
    rows = (
        ("Errors within two sigma, %", covered, 100 * _COVERED, covered >= 100 * _COVERED),
        ("Longest above 5 points and four sigma, s", wrong_s, _WRONG_S, wrong_s <= _WRONG_S),
        (
            "Worst last SoH error, points",
            100 * soh_error,
            100 * _SOH_ERROR,
            soh_error <= _SOH_ERROR,
        ),
        (f"Cell alerts in {healthy} healthy months", false, 0, false == 0),
    )
    print("\n| Figure | Measured | Target | |\n|---|--:|--:|---|")
    for name, measured, target, met in rows:
        print(f"| {name} | {round(measured, 1):g} | {target:g} | {'met' if met else 'MISSED'} |")
    untold = [f"{t.seed} ({kind.lower()})" for t in trials for kind in sorted(t.untold)]
    print(f"\nFaults that drew no new alert, by seed: {', '.join(untold) or 'none'}")
    return all(met for *_, met in rows)


def show_timeline(trial: Trial) -> None:
    """Events and alerts, with the gauge a minute into each spell, at its end and when wrong."""
    samples, wrong = trial.samples, trial.wrong
    lines = [(event.time_s, event.what) for event in trial.month.events]
    lines += [(alert.time_s, f"  alert {alert.kind}: {alert.message}") for alert in trial.alerts]
    ends = np.diff(samples["time_s"], append=np.inf) > 120
    turns = np.diff(wrong, prepend=False)
    for k in np.flatnonzero(ends | np.roll(ends, 2) | turns):
        time_s, _, true, soc, sigma, soh = samples[k]
        text = f"    true {true:6.1%}  error {100 * (soc - true):+5.1f} ± {100 * sigma:4.1f}"
        lines.append((time_s, f"{text}  SoH {soh:.1%}{'  WRONG' * int(wrong[k])}"))
    print(title(trial), *trial.month.traits, sep="\n  ")
    for time_s, text in sorted(lines):
        print(f"day {time_s // DAY_S:2.0f} {time.strftime('%H:%M:%S', time.gmtime(time_s))} {text}")


def plot(trial: Trial, path: str) -> None:
    from matplotlib.figure import Figure

    samples = trial.samples
    hours = np.cumsum(samples["for_s"]) / 3600
    figure = Figure((18, 10), layout="constrained")
    soc, error, soh = figure.subplots(3, sharex=True)
    soc.plot(hours, 100 * samples["true"], "k", hours, 100 * samples["soc"], "C0")
    error.fill_between(hours, -200 * samples["sigma"], 200 * samples["sigma"], alpha=0.3)
    error.plot(hours, 100 * trial.error, "C0")
    error.plot(hours[trial.wrong], 100 * trial.error[trial.wrong], "r.")
    soh.plot(hours, 100 * samples["soh"])
    soh.axhline(100 * trial.month.soh, color="k")
    marks = [(soc, event.time_s, event.what) for event in trial.month.events if event.kind]
    for axes, time_s, text in marks + [(soh, alert.time_s, alert.kind) for alert in trial.alerts]:
        at_h = np.interp(time_s, samples["time_s"], hours)
        place = axes.get_xaxis_transform()
        axes.text(at_h, 0.02, text, rotation=90, size=7, color="C3", transform=place, va="bottom")
    soc.set(title=f"{title(trial)}\n{'; '.join(trial.month.traits)}", ylabel="SoC, % (true: black)")
    error.set(ylabel="Error and two sigma, points", ylim=(-25, 25))
    soh.set(ylabel="SoH, %", xlabel="Running hours")
    figure.savefig(path, dpi=90)


def main() -> bool:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--months", type=int, default=200)
    parser.add_argument("--seed", type=int, default=5000)  # lower ones shaped the filter
    parser.add_argument("--cell", choices=("mixed", "fitted", "generic", "auto"), default="mixed")
    parser.add_argument("--ageing", action="store_true", help="lose 2 %% of capacity in the month")
    parser.add_argument("--calm", action="store_true", help="no mishaps, as a control")
    parser.add_argument("--plot", metavar="FILE", help="draw the last month")
    options = parser.parse_args()
    trials = []
    for seed in range(options.seed, options.seed + options.months):
        trials.append(trial := run(seed, options.cell, options.ageing, options.calm))
        if options.months == 1:
            show_timeline(trial)
        elif found := misses(trial):
            print(f"{title(trial)}: {'; '.join(found)}", flush=True)
    if options.plot:
        plot(trials[-1], options.plot)
    show_groups(trials)
    met = show_targets(trials)
    running_h = sum(trial.samples["for_s"].sum() for trial in trials) / 3600
    print(f"{running_h:,.0f} running hours took {time.process_time():.0f} s of CPU.")
    return met


if __name__ == "__main__":
    sys.exit(not main())
