"""The [can] table: where frames come from."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from cellgauge.bus.vehicles import VEHICLES, known_vehicle, vehicle_dbc
from cellgauge.settings import LowerCase, Many, Name, RelativePath, Settings
from cellgauge.signals.settings import SignalsSettings

__all__ = ["CanSettings", "SignalsSettings"]  # the first release had both here


_Column = Annotated[int, Field(ge=1, le=1000)] | str


class CsvSettings(Settings):
    """For traces in a CSV of no known format. What is left out is worked out from the file."""

    time: _Column | None = None
    """The column of the time: its name, or its number from 1."""
    id: _Column | None = None
    """The column of the identifier."""
    data: Annotated[tuple[_Column, ...], Many] = ()
    """The column of the data, or of its first byte if the others follow; or a list of columns."""
    length: _Column | None = None
    """The column of the data's length."""
    channel: _Column | None = None
    """The column that names the bus."""
    time_unit: Annotated[Literal["s", "ms", "100us", "10us", "us", "ns"] | None, LowerCase] = None
    """The unit of a time that is a number."""
    id_base: Literal[10, 16] | None = None
    """Whether identifiers are decimal or hexadecimal."""
    data_base: Literal[10, 16] | None = None
    """The same for the data."""
    reverse_bytes: bool | None = None
    """Whether a frame's last byte is written first."""


class CanSettings(Settings):
    vehicle: Annotated[str, LowerCase, AfterValidator(known_vehicle)] | None = None
    """A known car, which supplies `dbc`, `pack.series`, `[signals]` and the keys of `[poll]`."""
    dbc: Annotated[tuple[RelativePath, ...], Many] = Field(min_length=1)
    """The DBC, SYM, KCD or ARXML file, or a list of them."""
    interface: Annotated[str, LowerCase] = "socketcan"
    """Any python-can interface."""
    channel: Annotated[tuple[Name, ...], Many] = Field(default=("can0",), min_length=1)
    """The channel to listen on, or a list of them."""
    bitrate: int | None = Field(default=None, gt=0)
    """In bit/s, for adapters that need it. SocketCAN takes its rate from `ip link`."""
    fd: bool = False
    """Receive CAN FD frames. It is on anyway if a mapped message is CAN FD."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Further arguments for python-can's `Bus`, such as `data_bitrate`."""
    csv: CsvSettings = CsvSettings()

    @model_validator(mode="before")
    @classmethod
    def _add_vehicle_dbc(cls, table: Any) -> Any:
        name = str(table.get("vehicle")).strip().lower() if isinstance(table, dict) else None
        if name not in VEHICLES:
            return table
        own = table.get("dbc", [])
        return table | {
            "dbc": [vehicle_dbc(name), *(own if isinstance(own, list | tuple) else [own])]
        }
