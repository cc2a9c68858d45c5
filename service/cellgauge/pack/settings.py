"""The [limits] and [alerts] tables."""

from cellgauge.settings import Settings


class LimitSettings(Settings):
    """What the cells may be asked to do."""


class AlertSettings(Settings):
    """When to speak up."""
