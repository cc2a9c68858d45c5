"""Runs every check on every tick, and turns latches that have flipped into alerts."""

import math
from collections import Counter

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.compiled import kernel, rare_step
from cellgauge.measurement import Floats, Ints, Layout
from cellgauge.pack.alerts.departure import PRIOR, compare, drift, has_plateau
from cellgauge.pack.alerts.exceeded import check_limits
from cellgauge.pack.alerts.health import check_charge, check_heat, check_resistance
from cellgauge.pack.alerts.reference import forget_readings, start_window, take_tick
from cellgauge.pack.alerts.register import Register, Report
from cellgauge.pack.alerts.resistance import compare_resistance
from cellgauge.pack.alerts.sensors import check_current, check_thermistors, check_wires
from cellgauge.pack.alerts.sign import check_sign, forget_samples
from cellgauge.pack.alerts.state import (
    CELL,
    DEPARTURE,
    FADE,
    LATCH,
    LEAK,
    SOC,
    SOUND,
    STRING,
    WINDOW_TICKS,
    Cause,
    Thresholds,
    Watch,
)
from cellgauge.pack.alerts.whole import check_count, check_size, check_spread
from cellgauge.pack.envelope import Envelope
from cellgauge.pack.forecast import Moment
from cellgauge.snapshot import Alert, Memory
from cellgauge.ticks import TICK_S, Estimates, Ticks

_REMODELLED_SHARE = 0.1  # how far a new OCV curve may move a cell's departure in SoC
_FADE_VARIANCE, _LEAK_VARIANCE = "departure.covariance.fade.fade", "departure.covariance.leak.leak"


class Monitor:
    def __init__(
        self, layout: Layout, tables: Tables, envelope: Envelope, thresholds: Thresholds
    ) -> None:
        cells, departures = np.zeros(layout.series, CELL), np.zeros(layout.series, DEPARTURE)
        string, latches = np.zeros(1, STRING), np.zeros((len(Cause), layout.series), LATCH)
        cells["usual_v"] = cells["residual_v"] = cells["slow_residual_v"] = math.nan
        cells["held_v"], cells["unchanged"] = math.nan, True
        string["soc"] = string["counted_soc"] = string["sampled_v"] = math.nan
        string["numbered"] = not layout.roles
        departures["unbled_h"] = math.inf
        string["flat_ocv"] = has_plateau(tables)
        departures["p"] = np.diag(np.square(PRIOR))
        scratch, places = np.empty(layout.series), _places(layout)
        self._watch = Watch(
            cells, departures, string, latches, scratch, places, tables, envelope, thresholds
        )
        self._register = Register(latches, layout, envelope)

    def adopt(self, tables: Tables, envelope: Envelope) -> None:
        """Go on with a better model of the same cells."""
        self._watch = self._watch._replace(tables=tables, envelope=envelope)
        self._watch.string["flat_ocv"] = has_plateau(tables)
        self._register.envelope = envelope
        departures = self._watch.departures
        departures["p"][:, SOC, SOC] += (_REMODELLED_SHARE * departures["x"][:, SOC]) ** 2

    def note_chemistry(self, unsupported: bool, time_s: float) -> None:
        """From this tick on. It is the learner's finding, which has weighed its own evidence."""
        latch = self._watch.latches[Cause.UNSUPPORTED, 0]
        if unsupported != latch["present"] or unsupported != latch["active"]:
            latch["times"] += unsupported and not latch["active"]
            latch["present"] = latch["active"] = unsupported
            latch["cell"] = latch["last"] = -1
            self._register.announce(time_s)

    def run(self, ticks: Ticks, estimates: Estimates) -> None:
        """Take in a block of ticks."""
        t = 0
        while t < len(ticks.time_s) and (t := _run(self._watch, ticks, estimates, t)):
            self._register.announce(float(ticks.time_s[t - 1]))

    def report(self, time_s: float) -> Report:
        """As things stood at this time, with what has changed since the previous report."""
        return self._register.report(time_s)

    @property
    def standing(self) -> tuple[Alert, ...]:
        return self._register.standing

    def memory(self) -> dict[str, Floats]:
        return {name: view.copy() for name, view in self._learnt().items()}

    def recall(self, memory: Memory) -> None:
        self._register.resume(memory.alerts)
        self._watch.string["troubled"] = True
        saved = memory.cells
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


def _places(layout: Layout) -> Ints:
    seen: Counter[int] = Counter()
    places = []
    for module in layout.modules:
        places.append(seen[module])
        seen[module] += 1
    return np.array(places, np.int64)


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
        check_thermistors(w, now)
        check_limits(w, now)
        check_count(w, now)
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
        if cell.symptom == SOUND:
            cell.held_v, cell.unchanged = math.nan, True
        forget_readings(cell)
    forget_samples(string)
    string.soc = string.since_a = string.sampled_v = math.nan
    string.awake_s = 0.0


@rare_step
def _end_window(w: Watch, now: Moment) -> None:
    string = w.string[0]
    check_heat(w, now)
    # A cell is judged by how it answers the current, so not while that is missing or reversed.
    if string.known > 0.5 * WINDOW_TICKS:
        check_sign(w)
    if string.known > 0.5 * WINDOW_TICKS and string.reversed <= 0.0:
        check_size(w, now)
        if not string.numbered:
            check_spread(w, now)
        else:
            compare_resistance(w, now)
            check_resistance(w)
            compare(w, now)
            check_charge(w)
    for c in range(len(w.cells)):
        w.cells[c].quarantine = max(w.cells[c].quarantine - 1, 0)
    start_window(w, now)
