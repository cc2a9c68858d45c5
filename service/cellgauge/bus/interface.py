"""Opens the python-can interface that [can] describes."""

from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

import can
from can.typechecking import CanFilters

from cellgauge.bus.adapters import DRIVERS
from cellgauge.bus.settings import CanSettings
from cellgauge.errors import CellgaugeError, InputError, suggestion


class BusUnavailableError(CellgaugeError):
    """The channel cannot be opened now. It may open later, once it is plugged in or up."""


def open_bus(
    settings: CanSettings, channel: str, *, filters: CanFilters | None = None, fd: bool = False
) -> can.BusABC:
    """Open one channel, whatever ~/.canrc says. Pass a decoder's `can_ids` and `fd`."""
    interface = settings.interface
    if interface not in can.VALID_INTERFACES:
        known = sorted(can.VALID_INTERFACES)
        cure = suggestion(interface, known) or f" It has {', '.join(known)}."
        raise InputError(f"can.interface: python-can has no interface '{interface}'.{cure}")
    arguments: dict[str, Any] = {"can_filters": filters}
    if settings.bitrate:
        arguments["bitrate"] = settings.bitrate
    if settings.fd or fd:
        arguments["fd"] = True
    arguments |= settings.options
    # Adapters that number their channels want a number.
    arguments["channel"] = int(channel) if channel.isdecimal() else channel
    try:
        if interface in DRIVERS:
            bus: can.BusABC = resolve_name(DRIVERS[interface])(**arguments)
            return bus
        arguments |= {"interface": interface, "ignore_config": True}
        return can.Bus(**arguments)
    except InputError:
        raise
    except Exception as error:  # each vendor's driver fails in its own way
        cure = "Check the adapter, its driver and the [can] table."
        if interface == "socketcan":
            cure = f"Check `ip link show {channel}`, and `channel` in the [can] table."
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise BusUnavailableError(f"cannot open {interface} {channel}: {cause}. {cure}") from error


def shut_down(bus: can.BusABC) -> None:
    with suppress(Exception):  # an unplugged adapter cannot be shut down
        bus.shutdown()
