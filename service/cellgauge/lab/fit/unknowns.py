"""The model's numbers as one vector, and what is expected of them before the data speaks."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cellgauge.cell.model import CellModel, Dynamics, Ocv, Surfaces
from cellgauge.cell.tables import LAGS, RESISTANCE_ACTIVATION_K, RESISTORS, arrhenius
from cellgauge.measurement import Floats

# Closer together at the ends, where the curves bend.
OCV_SOC = np.unique(
    np.r_[-0.1, -0.06, -0.04, np.arange(-2, 6) / 100, np.arange(3, 49) / 50, 0.97, 0.98]
    .tolist() + [0.985, 0.99, 0.995, 1.0, 1.01]
)  # fmt: skip
TABLE_SOC = np.r_[0.0, 0.025, np.arange(1, 21) / 20]
TABLES = ("ocv_shift_v", "hysteresis_v", *(f"{name}_ohm" for name in RESISTORS))


class Expected(NamedTuple):
    value: float
    sigma: float
    least: float = 0.0


# The numbers that the voltage is not linear in.
SCALARS = {
    **{name: Expected(0.003, 0.002) for name in LAGS},
    "lag_activation_k": Expected(3000.0, 70.0),
    "heating_c": Expected(0.05, 0.03),
    "heating_activation_k": Expected(2500.0, 70.0),
    "hysteresis_span": Expected(0.15, 0.015, 0.02),
    "charge_loss": Expected(0.0005, 0.00003),
}
# Each resistor as a share of the step resistance, where the data cannot tell them apart.
_TYPICAL = dict(zip(RESISTORS, (0.7, 0.15, 0.15, 0.15, 0.15, 0.15, 0.1, 0, 0), strict=True))

# Stiffnesses along SoC, across temperature and towards the expected value. A sample at the usual
# error counts 1 against these.
_VOLTAGE_TABLES = ((20.0, 5.0, 0.5), (10.0, 5.0, 0.5))
_RESISTORS = (50.0, 8.0, 0.01)
_LARGE_STEP_V = 0.08  # a cell that drops more than this at 1C has resistors to match
_FREE_LEVEL = 0.8
_OCV_BEND = 0.02
USUAL_ERROR_V = 0.006


class Unknowns:
    """In order: the OCV's first value and its rises, the tables, then the scalars.

    Resistors are held in volts per C-rate at 25 °C, so that smoothness means Arrhenius's law.
    """

    def __init__(self, frame: CellModel, temperatures_c: Floats, step_ohm: float) -> None:
        self.frame, self.temperatures_c = frame, temperatures_c
        self.table_size = len(temperatures_c) * len(TABLE_SOC)
        self.first_scalar = len(OCV_SOC) + len(TABLES) * self.table_size
        self.step_v = step_ohm * frame.capacity_ah
        typical = [0.0, 0.0, *(self.step_v * share for share in _TYPICAL.values())]
        ocv_v = frame.ocv.at(OCV_SOC)
        self.expected = np.r_[
            np.diff(ocv_v, prepend=0.0),
            np.repeat(typical, self.table_size),
            [scalar.value for scalar in SCALARS.values()],
        ]
        least_r0 = 0.1 * typical[2]
        self.least = np.r_[
            -np.inf,
            np.diff(OCV_SOC) * 0.005,  # the OCV never falls, or a voltage would mean two SoCs
            np.repeat([-np.inf, 0.0, least_r0] + [0.0] * (len(RESISTORS) - 1), self.table_size),
            [scalar.least for scalar in SCALARS.values()],
        ]

    def stiffness(self) -> Floats:
        """The prior's inverse covariance about `expected`, times the usual error squared."""
        socs, temperatures = len(TABLE_SOC), len(self.temperatures_c)
        along_soc = np.kron(np.eye(temperatures), _roughness(socs))
        along_temperature = np.kron(_roughness(temperatures), np.eye(socs))
        blocks = [
            a * along_soc + b * along_temperature + c * np.eye(self.table_size)
            for a, b, c in _VOLTAGE_TABLES
        ]
        # A resistor may depart from Arrhenius's law as a whole more easily than it changes shape.
        level = np.kron(_roughness(temperatures), np.full((socs, socs), _FREE_LEVEL / socs))
        a, b, c = np.multiply(_RESISTORS, min(1.0, _LARGE_STEP_V / self.step_v) ** 2)
        resistor = a * along_soc + b * (along_temperature - level) + c * np.eye(self.table_size)
        blocks += [resistor] * len(RESISTORS)
        per_step = 0.02 / np.diff(OCV_SOC)
        bend = _OCV_BEND * per_step[:, None] * _roughness(len(per_step)) * per_step
        scalars = np.diag([(USUAL_ERROR_V / scalar.sigma) ** 2 for scalar in SCALARS.values()])
        return np.asarray(block_diag(1e-6, bend + 1e-6 * np.eye(len(bend)), *blocks, scalars))

    def model(self, values: Floats) -> CellModel:
        """The model that these values describe, unchecked, with the frame's error."""
        tables = values[len(OCV_SOC) : self.first_scalar].reshape(len(TABLES), -1, len(TABLE_SOC))
        to_ohm = arrhenius(self.temperatures_c, RESISTANCE_ACTIVATION_K) / self.frame.capacity_ah
        surfaces = {
            name: (table * to_ohm[:, None] if name.endswith("_ohm") else table).tolist()
            for name, table in zip(TABLES, tables, strict=True)
        }
        scalars = dict(zip(SCALARS, values[self.first_scalar :].tolist(), strict=True))
        parts = {
            "coulombic_efficiency": 1.0 - scalars.pop("charge_loss"),
            "ocv": Ocv.model_construct(
                soc=OCV_SOC.tolist(), voltage_v=np.cumsum(values[: len(OCV_SOC)]).tolist()
            ),
            "dynamics": Dynamics().model_copy(update=scalars),
            "surfaces": self.frame.surfaces.model_copy(update=surfaces),
        }
        return self.frame.model_copy(update=parts)


def blank_surfaces(temperatures_c: Floats) -> Surfaces:
    level = np.full((len(temperatures_c), len(TABLE_SOC)), 0.02).tolist()
    return Surfaces(
        soc=TABLE_SOC.tolist(), temperature_c=temperatures_c.tolist(), error_v=level, r0_ohm=level
    )


def _roughness(size: int) -> Floats:
    differences = np.diff(np.eye(size), axis=0)
    return np.asarray(differences.T @ differences)
