"""Does `cell = "auto"` drift in a simulated year, in which the cells lose 2 % a month?

python -m benchmarks.unknown_year [SEED...]
"""

import sys
from unittest.mock import patch

import numpy as np

from benchmarks.ownership import diary
from benchmarks.ownership.__main__ import title
from benchmarks.ownership.trial import run

DAYS = 360


def main(seeds):
    for seed in seeds:
        with patch.object(diary, "DAYS", DAYS):
            trial = run(seed, "auto", ageing=True, calm=True)
        samples = trial.samples
        day = samples["time_s"] / diary.DAY_S
        soh_error = samples["soh"] - trial.month.soh * (1 - 0.02 / 30) ** (day - DAYS)
        print(f"{title(trial)}\n\n| Quarter | SoC RMSE | Within 2 sigma, % | Mean SoH error |")
        print("|---|--:|--:|--:|")
        for quarter in range(4):
            rows = (day // 90 == quarter) & np.isfinite(trial.error)
            rmse, covered = np.sqrt(np.mean(trial.error[rows] ** 2)), trial.covered[rows].mean()
            bias = soh_error[rows].mean()
            print(f"| {quarter + 1} | {100 * rmse:.1f} | {100 * covered:.0f} | {100 * bias:+.1f} |")


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [7, 8])
