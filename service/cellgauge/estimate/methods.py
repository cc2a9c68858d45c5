"""Builds the estimator that the settings choose."""

from cellgauge.cell.circuit import Tables
from cellgauge.cell.model import CellModel
from cellgauge.estimate.interface import Estimator
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.settings import EstimatorSettings


def build_estimator(
    model: CellModel, tables: Tables, cells: int, settings: EstimatorSettings
) -> Estimator:
    return JointEstimator(tables, cells, settings)
