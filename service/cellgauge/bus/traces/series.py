"""What the readers of traces and of tables share: several files, read on one clock."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cellgauge.bus.traces.clock import ClockEvent
from cellgauge.bus.traces.order import list_files
from cellgauge.bus.traces.source import STDIN

log = logging.getLogger(__name__)


def called(path: Path) -> str:
    return "standard input" if path == STDIN else str(path)


class FileSeries:
    """The clock fills `clock_events` with its first hundred wraps, steps and long gaps.

    `clock_counts` has all of those by kind, and the records that were stamped out of order:

    - `wrap`: the stamps fell by a counter's period, a minute, an hour or a day. True time is kept.
    - `step`: they fell by over 1 s, rose by ten years, or strayed for a few frames. No time passes.
    - `gap`: they rose by over 60 s, so the vehicle was off.
    - `out_of_order`: they fell by up to 1 s. The file's order holds within a channel.
    """

    def __init__(
        self, paths: Sequence[Path], clock_events: list[ClockEvent], clock_counts: Counter[str]
    ) -> None:
        self.paths = list_files(paths)
        self.duration_s = 0.0
        self.clock_events, self.clock_counts = clock_events, clock_counts

    @property
    def name(self) -> str:
        """What to call the files in a message."""
        first = called(self.paths[0])
        return first if len(self.paths) == 1 else f"{first} and {len(self.paths) - 1} more"

    def _warn_of_steps(self, passed: str) -> None:
        if steps := [event for event in self.clock_events if event.kind == "step"]:
            log.warning(
                "%s: the clock steps %d time(s), first by %+.1f s at %.1f s. "
                "%s is taken to have passed there.",
                *(self.name, self.clock_counts["step"], steps[0].jump_s, steps[0].time_s, passed),
            )
