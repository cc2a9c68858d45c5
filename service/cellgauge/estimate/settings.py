"""The [estimator] table."""

from pydantic import Field

from cellgauge.settings import Settings


class EstimatorSettings(Settings):
    initial_soc: float | None = Field(default=None, ge=0, le=1)
    """A guess, overruled by evidence. By default saved state is used, else the voltage."""
    assumed_temperature_c: float = Field(default=25.0, ge=-40, le=80)
    """The cells' temperature until a thermistor reports, or without any."""
    voltage_sigma_v: float = Field(default=0.002, gt=0, le=0.1)
    """The accuracy of the cell voltage readings, as a standard deviation."""
