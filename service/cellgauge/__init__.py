"""State of charge and health for every cell of a battery pack, from its CAN bus.

The names in `__all__` are the public interface. Every module below this one is private.
"""

import importlib
from typing import TYPE_CHECKING

from cellgauge.errors import CellgaugeError, InputError

if TYPE_CHECKING:
    from cellgauge.api import from_arrays, from_frames, from_trace
    from cellgauge.config import Config, load_config
    from cellgauge.snapshot import Alert, Cells, Limit, Pack, Snapshot, String

__all__ = [
    "Alert",
    "CellgaugeError",
    "Cells",
    "Config",
    "InputError",
    "Limit",
    "Pack",
    "Snapshot",
    "String",
    "from_arrays",
    "from_frames",
    "from_trace",
    "load_config",
]


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command line starts without numba."""
    if name in __all__:
        for home in ("snapshot", "config", "api"):
            if found := getattr(importlib.import_module(f"cellgauge.{home}"), name, None):
                return found
    raise AttributeError(f"module 'cellgauge' has no attribute '{name}'")
