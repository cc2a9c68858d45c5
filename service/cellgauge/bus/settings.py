"""The [can] table: where frames come from."""

from typing import Annotated, Any

from pydantic import Field

from cellgauge.settings import LowerCase, Many, Name, RelativePath, Settings
from cellgauge.signals.settings import SignalsSettings

__all__ = ["CanSettings", "SignalsSettings"]  # the first release had both here


class CanSettings(Settings):
    dbc: Annotated[tuple[RelativePath, ...], Many] = Field(min_length=1)
    """The DBC file, or a list of them."""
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
