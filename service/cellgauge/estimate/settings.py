"""The [estimator] table."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from cellgauge.settings import Settings

Method = Literal["joint", "coulomb", "ekf", "aekf", "ukf"]
Model = Literal["rint", "1rc", "2rc"]
OcvForm = Literal["table", "spline", "polynomial"]
Scope = Literal["cell", "average"]
ProcessNoise = Literal["fixed", "loose", "adaptive", "mapped"]
Health = Literal["none", "klintberg", "ekf", "window-ls", "joint-ls"]


class Variant(NamedTuple):
    """One of the papers' methods, with every choice made."""

    method: Method
    model: Model
    ocv: OcvForm
    ocv_degree: int
    process_noise: ProcessNoise
    health: Health


class EstimatorSettings(Settings):
    initial_soc: float | None = Field(default=None, ge=0, le=1)
    """A guess, overruled by evidence. By default saved state is used, else the voltage."""
    assumed_temperature_c: float = Field(default=25.0, ge=-40, le=80)
    """The cells' temperature until a thermistor reports, or without any."""
    voltage_sigma_v: float = Field(default=0.002, gt=0, le=0.1)
    """The accuracy of the cell voltage readings, as a standard deviation."""
    method: Method = "joint"
    """`joint` is the tuned estimator. The others are published baselines: see methods.md."""
    scope: Scope = "cell"
    """An estimate for every cell, or one for the average cell that all of them then report."""
    model: Model | None = None
    """A baseline's circuit. By default `2rc`, or `1rc` with `joint-ls`."""
    ocv: OcvForm | None = None
    """A baseline's open-circuit voltage curve. By default `table`, or `spline` with `ukf`."""
    ocv_degree: int | None = Field(default=None, ge=1, le=12)
    """The degree of a `polynomial` curve. By default 10."""
    process_noise: ProcessNoise | None = None
    """A baseline filter's tuning. By default `fixed`, or `adaptive` with `aekf`."""
    health: Health | None = None
    """How a baseline learns capacity and resistance. By default `none`: it keeps the model's."""

    @property
    def variant(self) -> Variant:
        return Variant(
            self.method,
            self.model or ("1rc" if self.health == "joint-ls" else "2rc"),
            self.ocv or ("spline" if self.method == "ukf" else "table"),
            self.ocv_degree or 10,
            self.process_noise or ("adaptive" if self.method == "aekf" else "fixed"),
            self.health or "none",
        )

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        chosen = self.variant
        given = [key for key in Variant._fields[1:] if getattr(self, key) is not None]
        if self.method == "joint" and given:
            raise ValueError(
                f"`{given[0]}` is for the papers' methods, and the default has its own. Remove "
                'it, or add a `method` such as "ekf"'
            )
        if self.method == "coulomb" and self.process_noise:
            raise ValueError("coulomb counting has no filter to tune. Remove `process_noise`")
        if self.method == "aekf" and chosen.process_noise != "adaptive":
            raise ValueError(
                '"aekf" is the EKF with adaptive process noise. Remove `process_noise`, or use '
                'method = "ekf"'
            )
        if chosen.process_noise == "mapped" and chosen.model == "rint":
            raise ValueError(
                '"mapped" process noise comes from the RC branches, and "rint" has none. Use '
                'model = "1rc" or "2rc"'
            )
        if self.health == "joint-ls" and chosen.model != "1rc":
            raise ValueError('"joint-ls" is derived for one RC branch. Use model = "1rc"')
        if self.ocv_degree and self.ocv != "polynomial":
            raise ValueError('`ocv_degree` needs ocv = "polynomial". Add that, or remove it')
        return self
