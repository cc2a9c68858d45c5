"""An alert's message as a page shows it, which may be hours after it was raised."""

import re

from cellgauge.measurement import Layout
from cellgauge.publish.summary import Episode
from cellgauge.snapshot import Alert


def in_hindsight(alert: Alert | Episode, layout: Layout) -> str:
    """A limit's alert keeps the reading and the cell that raised it. The pack has moved on."""
    message = alert.message.rstrip(".")
    if alert.kind != "limit_exceeded":
        return message
    message = re.sub(r" is at (?=-?\d)", " reached ", message)
    message = re.sub(r" is (?=(discharging|charging|being charged) at )", " was ", message)
    several = alert.cell and layout.series > 1
    return f"{message}. Only the first cell past the limit is named" if several else message
