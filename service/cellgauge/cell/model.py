"""A cell model as its file holds it. See docs/model.md."""

from typing import Final, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, model_validator

from cellgauge.cell.plain.format import Plain
from cellgauge.measurement import Floats
from cellgauge.settings import Settings

FORMAT: Final = 1

Table = list[list[float]]  # a row per temperature, a column per SoC


def _rising(name: str, values: list[float]) -> None:
    if (np.diff(values) <= 0).any():
        raise ValueError(f"{name} must rise from each value to the next")


class Ocv(Settings):
    """Open-circuit voltage near room temperature, as a table or as a polynomial."""

    soc: list[float] = []
    voltage_v: list[float] = []
    polynomial: list[float] = []
    """Coefficients in SoC, highest power first, in place of the table."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.polynomial:
            if self.soc or self.voltage_v:
                raise ValueError("give `polynomial` or a table, not both")
        elif not 2 <= len(self.soc) == len(self.voltage_v):
            raise ValueError("`soc` and `voltage_v` need the same number of values, two or more")
        _rising("`soc`", self.soc)
        if not 0.5 < self.at(0.0) < self.at(1.0) < 6.0:
            raise ValueError("the voltage must rise with SoC, in volts, with SoC from 0 to 1")
        return self

    def at(self, soc: ArrayLike) -> Floats:
        """The voltage at each SoC. Beyond its ends the curve goes on in a straight line."""
        knots, voltage_v = np.array(self.soc), np.array(self.voltage_v)
        if self.polynomial:
            knots = np.linspace(0.0, 1.0, 1001)
            voltage_v = np.polyval(self.polynomial, knots)
        soc = np.asarray(soc, float)
        below = np.clip(np.searchsorted(knots, soc) - 1, 0, len(knots) - 2)
        slope = np.diff(voltage_v) / np.diff(knots)
        return np.asarray(voltage_v[below] + slope[below] * (soc - knots[below]))


class Surfaces(Settings):
    """What varies with SoC and temperature. A table that is left out is zero."""

    soc: list[float] = Field(min_length=1, max_length=500)
    temperature_c: list[float] = Field(min_length=1, max_length=50)
    error_v: Table
    """The model's own error at rest, as a standard deviation."""
    ocv_shift_v: Table = []
    hysteresis_v: Table = []
    r0_ohm: Table
    r_2s_ohm: Table = []
    r_10s_ohm: Table = []
    r_50s_ohm: Table = []
    r_250s_ohm: Table = []
    r_1250s_ohm: Table = []
    k0_ohm: Table = []
    """Like the resistors above, but carrying a current that levels off beyond 1C."""
    k_2s_ohm: Table = []
    k_10s_ohm: Table = []

    @model_validator(mode="after")
    def _tables_fit_the_axes(self) -> Self:
        _rising("`soc`", self.soc)
        _rising("`temperature_c`", self.temperature_c)
        shape = [len(self.soc)] * len(self.temperature_c)
        for name, table in self:
            if name in ("soc", "temperature_c") or not (table or name in ("error_v", "r0_ohm")):
                continue
            if [len(row) for row in table] != shape:
                raise ValueError(f"`{name}` needs a row per temperature and a column per SoC")
            if name != "ocv_shift_v" and np.min(table) < 0:
                raise ValueError(f"`{name}` must not be negative")
        if np.min(np.add(self.r0_ohm, self.k0_ohm or 0.0)) <= 0:
            raise ValueError("`r0_ohm` must be above zero")
        return self


class Dynamics(Settings):
    """Slow effects of load. Lags and heating are at 25 °C, for a steady 1C."""

    hysteresis_span: float = Field(default=0.1, gt=0)
    """The change of SoC that takes the cell from one side of its hysteresis to the other."""
    lag_10s: float = Field(default=0.0, ge=0)
    """How far the surface SoC runs ahead of the bulk, with this time constant."""
    lag_50s: float = Field(default=0.0, ge=0)
    lag_250s: float = Field(default=0.0, ge=0)
    lag_1250s: float = Field(default=0.0, ge=0)
    lag_activation_k: float = Field(default=2500.0, ge=0, le=10_000)
    heating_c: float = Field(default=0.0, ge=0)
    """How much warmer the core is than the sensor. It grows with the square of the current."""
    heating_activation_k: float = Field(default=2500.0, ge=0, le=10_000)


class Tested(Settings):
    """The hardest duty that the model was fitted to, in C-rates."""

    discharge_rate: list[NonNegativeFloat] = []
    """The highest that was held for 2, 10 and 30 s, at up to 30 °C."""
    charge_rate: list[NonNegativeFloat] = []
    steady_charge_rate: list[NonNegativeFloat] = []
    """The fastest long charge, for each temperature of the surfaces."""

    @model_validator(mode="after")
    def _one_for_each_horizon(self) -> Self:
        if {len(self.discharge_rate), len(self.charge_rate)} - {0, 3}:
            raise ValueError("`discharge_rate` and `charge_rate` need a value for 2, 10 and 30 s")
        return self


class CellModel(Settings):
    format: Literal[1]
    name: str
    source: str = ""
    """Whose data the model comes from."""
    generic: bool = False
    """Whether it stands for a kind of cell, so that a pack must state its own capacity."""
    capacity_ah: float = Field(gt=0)
    coulombic_efficiency: float = Field(default=1.0, gt=0.8, le=1.0)
    voltage_min_v: float = Field(gt=0)
    voltage_max_v: float = Field(lt=6)
    load_error: float = Field(default=0.1, gt=0)
    """The model's error under load, as a share of the voltage that the load causes."""
    tested: Tested = Tested()
    ocv: Ocv
    dynamics: Dynamics = Dynamics()
    surfaces: Surfaces
    plain: Plain | None = None
    """The circuits for the papers' methods. Without them, the model above is reduced."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if len(self.tested.steady_charge_rate) not in (0, len(self.surfaces.temperature_c)):
            raise ValueError("`steady_charge_rate` needs a value per temperature of the surfaces")
        if self.voltage_min_v >= self.voltage_max_v:
            raise ValueError("`voltage_min_v` must be below `voltage_max_v`")
        return self


class UnknownCell(CellModel):
    """Stands in for `cell = "auto"`, which a gauge learns in use."""

    without: tuple[str, ...] = ()
    """Cells to leave out of the prior, so that a benchmark can score them."""
