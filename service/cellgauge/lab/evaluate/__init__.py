"""Scores the gauge against a tester's counter, with or without faults."""

from cellgauge.lab.evaluate.faults import SCENARIOS, Faults, scenario
from cellgauge.lab.evaluate.reference import Trial, trial
from cellgauge.lab.evaluate.run import Result, evaluate
from cellgauge.lab.evaluate.score import Score, overall

__all__ = [
    "SCENARIOS",
    "Faults",
    "Result",
    "Score",
    "Trial",
    "evaluate",
    "overall",
    "scenario",
    "trial",
]
