"""Runs every check on every tick, and turns latches that have flipped into alerts."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.compiled import kernel, rare_step
from cellgauge.measurement import Floats, Layout
from cellgauge.pack.alerts.departure import PRIOR, compare, drift, has_plateau
from cellgauge.pack.alerts.exceeded import check_limits
from cellgauge.pack.alerts.health import check_charge, check_heat, check_resistance
from cellgauge.pack.alerts.messages import describe
from cellgauge.pack.alerts.reference import forget_readings, start_window, take_tick
from cellgauge.pack.alerts.resistance import compare_resistance
from cellgauge.pack.alerts.sensors import check_current, check_sign, check_wires
from cellgauge.pack.alerts.state import (
    CELL,
    DEPARTURE,
    FADE,
    LATCH,
    LEAK,
    SOUND,
    STRING,
    WINDOW_TICKS,
    Cause,
    Thresholds,
    Watch,
)
from cellgauge.pack.envelope import Envelope
from cellgauge.pack.forecast import Moment
from cellgauge.snapshot import Alert
from cellgauge.ticks import TICK_S, Estimates, Ticks

_FADE_VARIANCE, _LEAK_VARIANCE = "departure.covariance.fade.fade", "departure.covariance.leak.leak"
_DOUBTS = ("sensor_fault", "current_sign")


class Report(NamedTuple):
    active: tuple[Alert, ...]
    changes: tuple[Alert, ...]
    sound: bool  # no alert casts doubt on the readings


class Monitor:
    def __init__(
        self, layout: Layout, tables: Tables, envelope: Envelope, thresholds: Thresholds
    ) -> None:
        cells, departures = np.zeros(layout.series, CELL), np.zeros(layout.series, DEPARTURE)
        string, latches = np.zeros(1, STRING), np.zeros((len(Cause), layout.series), LATCH)
        cells["usual_v"] = cells["residual_v"] = cells["slow_residual_v"] = math.nan
        string["soc"] = math.nan
        string["flat_ocv"] = has_plateau(tables)
        departures["p"] = np.diag(np.square(PRIOR))
        scratch = np.empty(layout.series)
        self._watch = Watch(
            cells, departures, string, latches, scratch, tables, envelope, thresholds
        )
        self._layout = layout
        self._told = np.zeros(latches.shape, np.bool_)
        self._raised: dict[tuple[int, int], Alert] = {}
        self._waiting: deque[tuple[Alert, tuple[Alert, ...]]] = deque()  # with all then active
        self._active: tuple[Alert, ...] = ()

    def adopt(self, tables: Tables, envelope: Envelope) -> None:
        """Go on with a better model of the same cells."""
        self._watch = self._watch._replace(tables=tables, envelope=envelope)
        self._watch.string["flat_ocv"] = has_plateau(tables)

    def run(self, ticks: Ticks, estimates: Estimates) -> None:
        """Take in a block of ticks."""
        t = 0
        while t < len(ticks.time_s) and (t := _run(self._watch, ticks, estimates, t)):
            self._announce(float(ticks.time_s[t - 1]))

    def report(self, time_s: float) -> Report:
        """As things stood at this time, with what has changed since the previous report."""
        changes = []
        while self._waiting and self._waiting[0][0].time_s <= time_s:
            change, self._active = self._waiting.popleft()
            changes.append(change)
        sound = not any(alert.kind in _DOUBTS for alert in self._active)
        return Report(self._active, tuple(changes), sound)

    def memory(self) -> dict[str, Floats]:
        return {name: view.copy() for name, view in self._learnt().items()}

    def recall(self, saved: Mapping[str, Floats]) -> None:
        """Alerts themselves are not kept: they return with the evidence for them."""
        views = self._learnt()
        if views.keys() <= saved.keys():
            whole = np.isfinite([saved[name] for name in views]).all(axis=0)
            whole &= saved[_FADE_VARIANCE] > 0.0
            whole &= saved[_LEAK_VARIANCE] > 0.0
            for name, view in views.items():
                view[whole] = saved[name][whole]
            p = self._watch.departures["p"]
            p[:, LEAK, FADE] = p[:, FADE, LEAK]

    def _learnt(self) -> dict[str, Floats]:
        x, p = self._watch.departures["x"], self._watch.departures["p"]
        return {
            "departure.fade": x[:, FADE],
            "departure.leak": x[:, LEAK],
            _FADE_VARIANCE: p[:, FADE, FADE],
            "departure.covariance.fade.leak": p[:, FADE, LEAK],
            _LEAK_VARIANCE: p[:, LEAK, LEAK],
        }

    def _announce(self, time_s: float) -> None:
        latches = self._watch.latches
        for cause, c in np.argwhere(latches["active"] != self._told).tolist():
            if self._told[cause, c]:
                alert = replace(self._raised.pop((cause, c)), time_s=time_s, active=False)
            else:
                latch = latches[cause, c]
                kind, message = describe(Cause(cause), latch, self._layout, self._watch.envelope)
                cell = int(latch["cell"]) + 1 or None
                alert = self._raised[cause, c] = Alert(kind, cell, time_s, message)
            self._told[cause, c] = alert.active
            self._waiting.append((alert, tuple(self._raised.values())))


@kernel
def _run(w: Watch, ticks: Ticks, estimates: Estimates, start: int) -> int:
    """Stop once a latch flips, and return the next tick. Return 0 if none does."""
    string = w.string[0]
    for t in range(start, len(ticks.time_s)):
        now = Moment(w.tables, ticks, estimates, t, w.envelope.assumed_temperature_c)
        if ticks.off_s[t] > 0.0:
            _wake(w, ticks.off_s[t])
        if math.isnan(string.soc):
            start_window(w, now)
        string.awake_s += TICK_S
        take_tick(w, now)
        check_wires(w, now)
        check_current(w, now)
        check_limits(w, now)
        if string.ticks >= WINDOW_TICKS:
            _end_window(w, now)
        if string.changed:
            string.changed = False
            return t + 1
    return 0


@rare_step
def _wake(w: Watch, off_s: float) -> None:
    """The window that the silence cut short is dropped. A leak has gone on meanwhile."""
    string = w.string[0]
    for c in range(len(w.cells)):
        cell = w.cells[c]
        drift(w, c, (off_s + string.ticks * TICK_S) / SECONDS_PER_HOUR)
        cell.held_v = math.nan if cell.symptom == SOUND else cell.held_v
        forget_readings(cell)
    string.soc = string.since_a = math.nan
    string.awake_s = 0.0


@rare_step
def _end_window(w: Watch, now: Moment) -> None:
    string = w.string[0]
    check_heat(w, now)
    # A cell is judged by how it answers the current, so not while that is missing or doubted.
    if string.known > 0.5 * WINDOW_TICKS:
        check_sign(w)
        if string.reversed <= 0.0:
            compare_resistance(w, now)
            check_resistance(w)
            compare(w, now)
            check_charge(w)
    for c in range(len(w.cells)):
        w.cells[c].quarantine = max(w.cells[c].quarantine - 1, 0)
    start_window(w, now)
