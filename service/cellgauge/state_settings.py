"""The [state] table. It is not in `daemon/`, which imports the config that holds it."""

from pydantic import Field

from cellgauge.settings import RelativePath, Settings


class StateSettings(Settings):
    """Carry what has been learnt over a restart. Without this table nothing is saved."""

    path: RelativePath
    """The folder for the state. Each pack needs its own."""
    every_s: float = Field(default=60, ge=1)
    """The longest time between saves while the bus is active."""
