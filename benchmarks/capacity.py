"""Capacity over two real cells' lives, with a model fitted to their first three cycles.

python -m benchmarks.capacity [FOLDER OF CELL DATA]
"""

import sys
from pathlib import Path

import numpy as np

from cellgauge.lab.cycler import read_record
from cellgauge.lab.evaluate import evaluate
from cellgauge.lab.evaluate.reference import Trial
from cellgauge.lab.fit.model import Given, fit

CELLS = {"nasa_b0005": "capacity_to_2v7_ah", "calce_cs2_35": "discharge_ah"}
_FITTED, _WORN_OUT = 3, 0.7


def soh_errors(folder: Path, column: str) -> np.ndarray:
    """At the end of each whole cycle that the model was not fitted to."""
    cycles = np.genfromtxt(folder / "cycles.csv", delimiter=",", names=True)
    if "complete" in cycles.dtype.names:
        cycles = cycles[cycles["complete"] == 1]
    new_ah = float(cycles[column][:_FITTED].mean())
    cycles = cycles[: np.flatnonzero(cycles[column] >= _WORN_OUT * new_ah)[-1] + 1]
    record = read_record(next(folder.glob("ageing_*")))
    young, life = (record.rows(record.time_s <= cycles["end_s"][k]) for k in (_FITTED - 1, -1))
    model = fit([young], Given(capacity_ah=new_ah)).model
    no_soc = np.zeros((len(life.time_s), 1))  # the counter drifts over a life
    track = evaluate(Trial(life, no_soc, new_ah, ""), model).track
    found_ah = np.interp(cycles["end_s"], track.time_s, track.capacity_ah[:, 0])
    return ((found_ah - cycles[column]) / new_ah)[_FITTED:]


if __name__ == "__main__":
    data = Path(sys.argv[1] if sys.argv[1:] else "../shared/data/cells")
    print("| Cell | Cycles | Mean error, points | Worst |\n|---|--:|--:|--:|")
    for name, measured in CELLS.items():
        errors = 100 * np.abs(soh_errors(data / name, measured))
        print(f"| {name} | {len(errors)} | {errors.mean():.2f} | {errors.max():.1f} |")
