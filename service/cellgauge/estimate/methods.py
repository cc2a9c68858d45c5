"""Builds the estimator that the settings choose. Only that one is imported and compiled."""

from cellgauge.cell.circuit import Tables
from cellgauge.cell.model import CellModel
from cellgauge.estimate.interface import Estimator
from cellgauge.estimate.settings import EstimatorSettings


def build_estimator(
    model: CellModel, tables: Tables, cells: int, settings: EstimatorSettings
) -> Estimator:
    if settings.scope == "average":
        from cellgauge.estimate.classic.average import AverageCell

        for_one = settings.model_copy(update={"scope": "cell"})
        return AverageCell(build_estimator(model, tables, 1, for_one), cells)
    if settings.method == "joint":
        from cellgauge.estimate.joint.estimator import JointEstimator

        return JointEstimator(tables, cells, settings)
    from cellgauge.estimate.classic.estimator import ClassicEstimator

    return ClassicEstimator(model, tables, cells, settings)
