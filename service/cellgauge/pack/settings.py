"""The [limits] and [alerts] tables."""

from typing import Self

from pydantic import Field, model_validator

from cellgauge.settings import Settings


class LimitSettings(Settings):
    """What the cells may be asked to do."""

    voltage_min_v: float | None = Field(default=None, gt=0, lt=6)
    """The lowest voltage allowed for one cell. By default, the cell model's."""
    voltage_max_v: float | None = Field(default=None, gt=0, lt=6)
    """The highest voltage allowed for one cell. By default, the cell model's."""
    discharge_max_a: float | None = Field(default=None, gt=0)
    """The pack's largest discharge current. By default none; 3C if generic, and `auto` at first."""
    charge_max_a: float | None = Field(default=None, gt=0)
    """The pack's largest charge current, regeneration too. By default likewise none or 1C."""
    temperature_min_c: float = Field(default=-30.0, ge=-60, le=120)
    """No current is allowed below this. Limits taper over the last 5 °C at either end."""
    temperature_max_c: float = Field(default=60.0, ge=-60, le=120)
    """No current is allowed above this."""
    charge_temperature_min_c: float = Field(default=0.0, ge=-60, le=120)
    """No charging is allowed below this."""
    stale_discharge_a: float = Field(default=0.0, ge=0)
    """The discharge limit while a cell or the current is stale or faulty. Charge falls to 0."""

    @model_validator(mode="after")
    def _temperatures_in_order(self) -> Self:
        if max(self.temperature_min_c, self.charge_temperature_min_c) >= self.temperature_max_c:
            raise ValueError("`temperature_max_c` must be above both lowest temperatures")
        return self


class AlertSettings(Settings):
    """When to speak up. Each compares one cell with the pack's median cell."""

    self_discharge_per_hour: float = Field(default=0.0015, gt=0, lt=1)
    """The share of its capacity that a cell may lose in an hour beyond what the others do."""
    resistance_excess: float = Field(default=0.15, gt=0, lt=10)
    """How much more resistance a cell may have, as a fraction."""
    capacity_deficit: float = Field(default=0.06, gt=0, lt=1)
    """How much less capacity a cell may have, as a fraction."""
    imbalance_soc: float = Field(default=0.06, gt=0, lt=1)
    """How far a cell's SoC may lie from the others'. Half of it, where they agree closely."""
    hot_spot_c: float = Field(default=10.0, gt=0)
    """How much warmer a cell may be."""
