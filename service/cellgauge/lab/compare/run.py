"""Every estimator under every scenario on every trial."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from cellgauge.cell.model import CellModel
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.lab.cycler import ReadOptions
from cellgauge.lab.evaluate import Faults, Score, Trial, evaluate
from cellgauge.lab.evaluate.report import error_curve, worst_cells
from cellgauge.lab.simulate import find_profile, simulate_cell
from cellgauge.measurement import Floats

SIMULATED = "The reference is the simulated SoC."


class Case(NamedTuple):
    trial: int
    scenario: str
    estimator: str


class Outcome(NamedTuple):
    case: Case
    score: Score
    step_s: float
    curve: tuple[Floats, Floats]  # hours, and the worst cell's error in points


def simulated(name: str, model: CellModel, capacity_ah: float, options: ReadOptions) -> Trial:
    """A built-in profile, or a file's current, run through the model."""
    profile = find_profile(name, capacity_ah, options=options)
    record, soc = simulate_cell(model, profile, temperature_c=options.temperature_c)
    size = capacity_ah / model.capacity_ah
    record = replace(
        record,
        name=f"simulated {record.name}",
        current_a=size * record.current_a,
        charge_ah=size * record.charge_ah,
    )
    return Trial(record, soc[:, None], capacity_ah, SIMULATED)


class Comparison(NamedTuple):
    model: CellModel
    trials: Sequence[Trial]
    scenarios: Mapping[str, Faults]
    estimators: Mapping[str, EstimatorSettings]

    def cases(self) -> list[Case]:
        """All of them, except where a trial is too shallow to start part of the way down."""
        every = itertools.product(range(len(self.trials)), self.scenarios, self.estimators)
        deep = [trial.depth() for trial in self.trials]
        cases = [Case(*case) for case in every]
        possible = [c for c in cases if self.scenarios[c.scenario].skip_depth <= deep[c.trial]]
        return possible or cases  # which then fail, and say why

    def run(self) -> Iterator[Outcome]:
        # The kernels release the GIL, so threads use every core and share one compilation.
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            yield from pool.map(self._one, self.cases())

    def _one(self, case: Case) -> Outcome:
        faults, settings = self.scenarios[case.scenario], self.estimators[case.estimator]
        result = evaluate(self.trials[case.trial], self.model, faults, settings)
        curve = error_curve(result, worst_cells(result)[0])
        return Outcome(case, result.score, result.step_s, curve)
