"""Interfaces whose python-can driver does not recover from a fault, each with one that does."""

from cellgauge.errors import CellgaugeError

# By python-can's name for the interface. Each is imported only when it is opened.
DRIVERS = {
    "slcan": "cellgauge.bus.adapters.slcan:SlcanBus",
    "socketcand": "cellgauge.bus.adapters.socketcand:SocketcandBus",
}


class GarbledFrameError(CellgaugeError):
    """One frame was spoilt between the adapter and us. The link itself still works."""
