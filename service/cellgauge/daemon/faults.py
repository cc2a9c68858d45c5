"""What is wrong with the service: logged once as it begins and once as it ends.

None needs a restart. An absent channel is reopened every second, though only `restart-ms` brings a
controller back from bus-off. A full or read-only disk leaves the last save whole. Frames that
cannot be sent are not queued, and no estimate depends on the wall clock.

- `can_interface`, `bus_off` and `bus_overrun` mean that frames are being lost. For the last, try
  `sysctl -w net.core.rmem_max=4194304`.
- `silent_module` means that some cells' SoC is only counted, and `current_lost` or `current_stuck`
  that SoC follows the voltages.
- `poll`, `mqtt`, `state`, `recording` and `can_output` mean that the part of that name is failing.
- `filter_restart` and `clock_step` report a filter that began afresh and a step of the wall clock.
"""

import logging
import math
from collections.abc import Mapping

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.publish.wording import elapsed
from cellgauge.snapshot import Snapshot
from cellgauge.ticks import TICK_S

log = logging.getLogger(__name__)

EVENT_LASTS_S = 60.0
# After the bus wakes, how long the slowest sender of each kind may take to be heard.
_FIRST_CURRENT_S = 7.0
_FIRST_VOLTAGE_S = 45.0


def when(time_s: float | None) -> dict[str, str]:
    """A log record's `extra`. The wall clock cannot tell where in a replay something happened."""
    return {} if time_s is None else {"when": f" ({elapsed(time_s)} into the run)"}


class Faults:
    def __init__(self) -> None:
        self._problems: dict[str, dict[int, str]] = {}  # by kind, and then by module or 0
        self._events: dict[str, tuple[int, float]] = {}  # the count, and when it last rose

    def report(
        self, kind: str, problem: str | None, module: int = 0, time_s: float | None = None
    ) -> None:
        """Say what is wrong now, or None if nothing is. `time_s` is a snapshot's."""
        problems = self._problems.setdefault(kind, {})
        if problem and module not in problems:
            problems[module] = problem
            log.warning("Fault %s: %s", kind, problem, extra=when(time_s))
        elif not problem and module in problems:
            del problems[module]
            where = f" in module {module}" if module else ""
            log.info("Fault %s has cleared%s.", kind, where, extra=when(time_s))

    def count(self, kind: str, count: int, now_s: float, problem: str) -> None:
        """For what happens in an instant: a fault until `count` has stood still for a while."""
        before, rose_s = self._events.get(kind, (0, -math.inf))
        rose_s = now_s if count > before else rose_s
        self._events[kind] = count, rose_s
        self.report(kind, problem if now_s - rose_s < EVENT_LASTS_S else None)

    def active(self) -> dict[str, bool]:
        return {kind: bool(problems) for kind, problems in self._problems.items()}


class SensorWatch:
    """Finds the sensors' faults in snapshots. While the bus is silent they stay as they were."""

    def __init__(self, layout: Layout, faults: Faults) -> None:
        self._faults = faults
        self._modules = np.array(layout.modules)
        # The pack's voltage is missing whenever the contactors are open.
        self._watched = np.array([not label.startswith("mean") for label in layout.labels])
        self._numbered = not layout.roles
        self._silent: set[int] = set()
        self._woke_s = self._latest_s = -math.inf
        self._counts: Mapping[str, int] = {}
        for kind in ("silent_module", "current_lost", "current_stuck", "filter_restart"):
            faults.report(kind, None)

    def add(self, snapshot: Snapshot) -> None:
        if snapshot.time_s > self._latest_s + TICK_S:
            self._woke_s = snapshot.time_s - TICK_S
        self._latest_s = snapshot.time_s
        self._watch_cells(snapshot, snapshot.time_s - self._woke_s)
        self._watch_current(snapshot, snapshot.time_s - self._woke_s)
        restarts = snapshot.counts.get("filter_restart", 0)
        problem = "a cell's filter was no longer finite. That cell alone has started afresh."
        self._faults.count("filter_restart", restarts, snapshot.time_s, problem)
        self._counts = snapshot.counts

    def _report(self, kind: str, problem: str | None, module: int = 0) -> None:
        self._faults.report(kind, problem, module, self._latest_s)

    def _watch_cells(self, snapshot: Snapshot, awake_s: float) -> None:
        stale = snapshot.cells.stale & self._watched
        for string in snapshot.strings:  # one that is switched out may well be silent
            stale[string.rows.start : string.rows.stop] &= string.connected
        if not (self._silent or stale.any()):
            return
        for module in self._silent - set(self._modules[stale].tolist()):
            self._silent.remove(module)
            self._report("silent_module", None, module)
        overdue = stale & ((snapshot.cells.voltage_age_s < awake_s) | (awake_s > _FIRST_VOLTAGE_S))
        for module in sorted(set(self._modules[overdue].tolist()) - self._silent):
            self._silent.add(module)
            # No count of cells: a board's messages fall overdue in different ticks.
            who = f"cells of module {module}" if self._numbered else "the extreme cells"
            problem = f"{who} give no good voltage. Their SoC is counted from the current alone."
            self._report("silent_module", problem, module)

    def _watch_current(self, snapshot: Snapshot, awake_s: float) -> None:
        meanwhile = "SoC follows the voltages alone."
        if snapshot.pack.current_a is not None:
            self._report("current_lost", None)
            self._report("current_stuck", None)
        elif snapshot.counts["current_stuck_s"] > self._counts.get("current_stuck_s", 0):
            problem = f"the current reads the same while the voltages move. {meanwhile}"
            self._report("current_stuck", problem)
        elif awake_s > _FIRST_CURRENT_S:
            self._report("current_lost", f"no good reading of the current. {meanwhile}")
