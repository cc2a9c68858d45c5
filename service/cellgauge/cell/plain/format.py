"""The [plain] tables of a cell model file. See docs/methods.md."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cellgauge.settings import Settings

Rows = list[list[float]]  # a row per temperature

CIRCUITS = ("rint", "one_rc", "two_rc")  # by their number of RC branches
PARAMETERS = ("r0_ohm", "r1_ohm", "tau1_s", "r2_ohm", "tau2_s")
OCV_SOC = np.linspace(0.0, 1.0, 41)  # where `fit` puts its OCV points


class Circuit(Settings):
    """Each table has a row per temperature and a column per SoC."""

    error_v: list[float]
    """The RMS of what the circuit misses in a typical band of SoC, at each temperature."""
    branch_sigmas: list[float] = []
    """The standard errors of R1, C1, R2 and C2, each as a share of its value."""
    r0_ohm: Rows
    r1_ohm: Rows = []
    tau1_s: Rows = []
    r2_ohm: Rows = []
    tau2_s: Rows = []


class Plain(Settings):
    soc: list[float] = Field(min_length=1, max_length=500)
    temperature_c: list[float] = Field(min_length=1, max_length=50)
    ocv_v: Rows
    """Open-circuit voltage in even steps from empty to full, a row per temperature."""
    rint: Circuit
    one_rc: Circuit
    two_rc: Circuit

    def circuit(self, branches: int) -> Circuit:
        return (self.rint, self.one_rc, self.two_rc)[branches]

    @model_validator(mode="after")
    def _tables_fit_the_axes(self) -> Self:
        if (np.diff(self.soc) <= 0).any() or (np.diff(self.temperature_c) <= 0).any():
            raise ValueError("`soc` and `temperature_c` must rise from each value to the next")
        rows, widths = len(self.temperature_c), {len(row) for row in self.ocv_v}
        if len(self.ocv_v) != rows or len(widths) != 1 or not 2 <= min(widths) <= 500:
            raise ValueError("`ocv_v` needs a row per temperature, of one length from 2 to 500")
        if not all(0.5 < row[0] < row[-1] < 6.0 for row in self.ocv_v):
            raise ValueError("`ocv_v` must rise from empty to full, in volts")
        for branches, name in enumerate(CIRCUITS):
            circuit = self.circuit(branches)
            if len(circuit.error_v) != rows or min(circuit.error_v) <= 0:
                raise ValueError(f"`{name}.error_v` needs a value above zero per temperature")
            if len(circuit.branch_sigmas) != 2 * branches:
                raise ValueError(f"`{name}.branch_sigmas` needs {2 * branches} values")
            for index, key in enumerate(PARAMETERS):
                table = getattr(circuit, key)
                if index > 2 * branches:
                    if table:
                        raise ValueError(f"`{name}` has no `{key}`. Remove it")
                elif [len(row) for row in table] != [len(self.soc)] * rows:
                    raise ValueError(
                        f"`{name}.{key}` needs a row per temperature and a column per SoC"
                    )
                elif np.min(table) <= 0:
                    raise ValueError(f"`{name}.{key}` must be above zero")
        return self
