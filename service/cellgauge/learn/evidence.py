"""What the summaries say: how the states move between them, and how wrong the model may be (L4)."""

from typing import NamedTuple

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR, TIME_CONSTANTS_S
from cellgauge.learn.chain import (
    FADE,
    LOAD_ERROR,
    OFFSET,
    REST_ERROR,
    SHIFT,
    SOC,
    STATES,
    UNSEEN_LOAD,
    Chain,
)
from cellgauge.learn.circuit import HYSTERESIS, LAGGING, NAMES, OHMIC, SLOW, Response, coldness
from cellgauge.learn.meter import IDLE_RATE
from cellgauge.learn.prior import Family
from cellgauge.learn.summary import Summaries
from cellgauge.measurement import Floats, Ints

# What happened between a summary and the one before. The first three say where the SoC is; the
# others also let the capacity, or the current sensor's offset, change at a stroke.
COUNTED, FILLED, MOVED, RESIZED, REZEROED = range(5)
_JUMP_SIGMAS = np.array([[0, 0, 0], [0.005, 0, 0], [0.3, 0, 0], [0.3, 0.05, 0], [0.3, 0, 0.03]])
_UNNOTICED_SOC = 0.03  # that may be miscounted before a resizing on the road shows
ANYWHERE = (0.55, 0.3)  # the SoC's mean and sigma

# Variances that the SoC, the fade and the offset gain
_PER_THROUGHPUT = np.array([0.004, 0.005, 0.0]) ** 2
_AGEING = 0.002  # of fade per throughput, at worst, and always the same way
_PER_HOUR = np.array([0.0005, 0.0002, 0.0001]) ** 2
# The model's errors. They persist over some throughput, or some hours.
_OHMIC_ERROR, _LAG_ERROR, _LOAD_SPAN = 0.1, 0.3, 0.2
_SHIFT_SOC, _KNEE_SHIFT_SOC, _REST_SPAN = 0.004, 0.015, 0.1
_SPAN_H = 6.0
_SHIFT_ACTIVATION = 3.0  # in thousands of kelvin: the cold moves the knee
_ENTROPY_V = 0.0002  # per kelvin from 25 °C
_UNSEEN_RATE = 0.1  # at least, before a start
# A start under load follows a load like that of its first minutes: this share of it, and its sigma.
_PAST_SHARE, _PAST_SIGMA, _FIRST_S, _LOADED_RATE = 0.8, 0.6, 600.0, 0.2
_LATE_H = 1 / 60  # for so long a filled pack may have been driven before the gauge was up
_IDLE_RATE, _LEAST_OFFSET = 0.05, 0.002
_SCATTERS = 4.5  # three sigma, in median deviations
# Those that do not persist
_WHITE_V, _WHITE_ERROR, _BEND_ERROR = 0.0015, 0.03, 0.1
_SWING_ERROR, _MISTIMED_STEP = 0.15, 0.5
# A charge is complete when it has tapered off at the charger's voltage.
_AT_FULL_V, _TAPERED_RATE, _TAPER_H = 0.012, 0.12, (0.1, 1.0)
USUAL_REMAINDER = 0.01  # what a charger that stops at C/20 leaves out of a usual cell


class Errors(NamedTuple):
    seen: Floats  # [summary, state]: in the voltage
    along: Floats  # the part of that which moves the point on the curve, in SoC
    noise: Floats


class Readings:
    """What each summary says by itself."""

    def __init__(self, rows: Summaries, full_v: float) -> None:
        self.rows, self.cold = rows, coldness(rows["temperature_c"])
        self.loads = for_each_coefficient(rows["loads"])
        self.loads[:, HYSTERESIS] = rows["hysteresis"]
        self._past_sigma = rows["unseen_rate"]
        self._unseen = np.exp(-rows["awake_s"][:, None] / TIME_CONSTANTS_S[2:])
        self._entropy_v = _ENTROPY_V * (rows["temperature_c"] - 25.0)
        self._chill = np.exp(_SHIFT_ACTIVATION * np.maximum(self.cold, 0.0))
        self._noise = _WHITE_V**2 + rows["noise_v"] ** 2
        rate = rows["loads"][:, 0]
        before = rows["loads"][:, -1]
        self.charging = before > _IDLE_RATE
        self.charge_ending = self.charging & (rate < 0.9 * before)
        tapering = (rate > 0.0) & (rate < np.minimum(_TAPERED_RATE, 0.9 * before))
        self.topped = np.flatnonzero(tapering & (np.abs(rows["voltage_v"] - full_v) < _AT_FULL_V))
        # The current dies away exponentially, so its lead over its own lag gives the time constant.
        rate, lagged = rate[self.topped], rows["loads"][self.topped, -2]
        lead = np.maximum(1.0 - rate / np.maximum(lagged, rate), 1e-9)
        taper_h = (TIME_CONSTANTS_S[-2] / SECONDS_PER_HOUR / lead).clip(*_TAPER_H)
        self.top_soc = np.minimum(1.0 + USUAL_REMAINDER - taper_h * rate, 1.0)

    def errors(self, family: Family, response: Response, driven: Floats | float) -> Errors:
        """`driven` is 0 where the pack is known to have been idle before the latest start."""
        rows, parts_v, slope_v = self.rows, response.parts_v, response.slope_v
        seen, along = np.zeros((2, len(rows), STATES))
        unseen = self._unseen * (_UNSEEN_RATE + driven * self._past_sigma)[:, None]
        low = 1.0 if family.name == "other" else response.low  # its knee may be anywhere
        along[:, LOAD_ERROR] = _LAG_ERROR * response.lead
        along[:, SHIFT] = (_SHIFT_SOC + _KNEE_SHIFT_SOC * low) * self._chill
        along[:, UNSEEN_LOAD] = np.vecdot(response.lags, unseen)
        seen[:, LOAD_ERROR] = _OHMIC_ERROR * parts_v[:, OHMIC].sum(axis=1)
        seen[:, REST_ERROR] = np.hypot(family.error_v, self._entropy_v)
        seen[:, UNSEEN_LOAD] = np.vecdot(response.per_rate_v[:, SLOW], unseen)
        seen += along * slope_v[:, None]
        seen[:, SOC] = slope_v
        noise = self._noise + (_WHITE_ERROR * np.abs(parts_v[:, :HYSTERESIS]).sum(axis=1)) ** 2
        return Errors(seen, along, noise + (_BEND_ERROR * slope_v * rows["span"]) ** 2)


class Evidence(Readings):
    """The summaries in their order. `guess` is the SoC that the user expects at the very first."""

    def __init__(self, rows: Summaries, full_v: float, guess: float | None) -> None:
        super().__init__(rows, full_v)
        names = ("count", "count_variance", "throughput", "loaded_h", "elapsed_h", "stops")
        totals = np.array([rows[name] for name in names])
        steps = np.diff(totals, prepend=totals[:, :1])
        self.counted, count_variance, moved, self._loaded_h, hours, self._stops = steps
        self.stopped = (self._stops > 0) | (np.arange(len(rows)) == 0)
        self.last_stop = np.maximum.accumulate(np.arange(len(rows)) * self.stopped)
        self.anywhere_soc = np.full(len(rows), ANYWHERE[0])
        if guess is not None and rows["stops"][0] == 1:
            self.anywhere_soc[0] = guess
        rate, first_rate = rows["loads"][:, 0], self._first_rates()
        self.driving = float(first_rate[-1] < -_IDLE_RATE)
        loaded = np.minimum(rows["unseen_rate"] / _LOADED_RATE, 1.0)
        self._past_rate, self._past_share = loaded * first_rate, loaded * _PAST_SHARE
        self._past_sigma = _PAST_SIGMA * np.maximum(np.abs(self._past_rate), 0.3 * self._past_sigma)
        self._late = _LATE_H * np.minimum(self._past_rate, 0.0)
        self._filled_soc = 1.0 + np.minimum(rate, 0.0) * rows["awake_s"] / SECONDS_PER_HOUR
        # A sensor's offset shows when no current flows, so it is no larger than what is read then.
        idle = np.abs(rate[(np.abs(rate) < _IDLE_RATE) & ~rows["swings"].any(axis=(1, 2))])
        quiet = np.sort(idle)[len(idle) // 4] if len(idle) else _IDLE_RATE
        self.largest_offset = min(_LEAST_OFFSET + 1.5 * float(quiet), _IDLE_RATE)
        self.zero = _zero(rows["waking_rate"][self.stopped])

        self._kept = kept = np.ones((len(rows), STATES))
        kept[:, LOAD_ERROR] = np.exp(-moved / _LOAD_SPAN - hours / _SPAN_H)
        kept[:, REST_ERROR] = kept[:, SHIFT] = np.exp(-moved / _REST_SPAN - hours / _SPAN_H)
        kept[:, UNSEEN_LOAD], kept[0] = ~self.stopped, 0.0
        self._variance = variance = 1.0 - kept**2
        variance[:, :LOAD_ERROR] = np.outer(moved, _PER_THROUGHPUT) + np.outer(hours, _PER_HOUR)
        variance[:, FADE] += (_AGEING * moved) ** 2  # across what has been forgotten
        variance[:, SOC] += np.maximum(count_variance, 0.0)

        self.swung, which = np.nonzero(rows["swings"].any(axis=2))
        swings, sizes_v = rows["swings"][self.swung, which], np.abs(rows["swings"][..., -1])
        self.swing_loads, self.swings_v = for_each_coefficient(swings), swings[:, -1]
        size_v = np.abs(self.swings_v) + 0.2 * sizes_v.max(axis=1)[self.swung]
        self._swing_variance = self._noise[self.swung] + (_SWING_ERROR * size_v) ** 2

    def _first_rates(self) -> Floats:
        """For each summary, the mean rate in the first minutes after its stop."""
        rows, stop = self.rows, self.last_stop
        awake_s, order = rows["awake_s"], np.arange(len(rows))
        early = np.where(self.stopped | (awake_s < _FIRST_S), order, 0)
        end = np.maximum.reduceat(early, np.flatnonzero(self.stopped))[self.stopped.cumsum() - 1]
        counted = (rows["count"][end] - rows["count"][stop]) * SECONDS_PER_HOUR
        return np.asarray((rows["loads"][stop, 0] * awake_s[stop] + counted) / awake_s[end])

    def loads_after(self, stop: Ints) -> Floats:
        """The loads with what went unseen, given what happened in each summary's latest stop."""
        loads, charged = self.loads.copy(), self.rows["hysteresis_if_charged"]
        past = self._unseen * (_PAST_SHARE * self._past_rate * (stop != FILLED))[:, None]
        loads[:, SLOW] += past
        loads[:, LAGGING] += past
        driven = self._past_share * (self._past_rate < 0.0) * (stop != FILLED)
        moved = charged - driven * (charged + 1.0)
        loads[:, HYSTERESIS] = np.where(stop == COUNTED, self.rows["hysteresis"], moved)
        return loads

    def swing_variance(self, response: Response) -> Floats:
        mistimed_v = _MISTIMED_STEP * self.rows["jolt"] * response.per_rate_v[:, 0]
        return np.asarray(self._swing_variance + mistimed_v[self.swung] ** 2)

    def chain(
        self, links: Ints, errors: Errors, first: Floats, fades: Floats, slack: float
    ) -> Chain:
        """`first` has the prior means and variances of the fade and the offset.

        `fades` are as last found, and step where the resistance says that the pack was resized.
        """
        kept, variance, counted = self._kept.copy(), self._variance.copy(), links == COUNTED
        counted |= (links == RESIZED) & ~self.stopped
        into_soc, added = np.zeros((2, len(links), STATES))
        kept[:, SOC], filled = counted, links == FILLED
        into_soc[:, FADE] = counted * self.counted
        into_soc[:, OFFSET] = counted * self._loaded_h * -fades
        kept[1:, FADE] = fades[1:] / fades[:-1]
        added[:, SOC] = ~counted * np.where(
            filled, self._filled_soc + self._late, self.anywhere_soc
        )
        variance[:, SOC] = (
            counted * (variance[:, SOC] + slack * self._stops) + filled * self._late**2
        )
        jumps = _JUMP_SIGMAS[links]
        jumps[counted, SOC] = np.minimum(jumps[counted, SOC], _UNNOTICED_SOC)
        variance[:, :LOAD_ERROR] += jumps**2
        added[0, FADE:LOAD_ERROR], variance[0, FADE:LOAD_ERROR] = first
        # A completed charge is read as a SoC, in place of its voltage.
        errors.seen[self.topped] = np.arange(STATES) == SOC
        errors.noise[self.topped] = _JUMP_SIGMAS[FILLED, SOC] ** 2 + (0.5 - 0.5 * self.top_soc) ** 2
        return Chain(kept, into_soc, added, variance, errors.seen, errors.noise)


def _zero(waking_rates: Floats) -> tuple[float, float]:
    """The mean and variance of the sensor's offset, from what it reads before a load comes on.

    That may be a standby load instead, but one of those differs from one start to the next.
    """
    idle = waking_rates[np.abs(waking_rates) < IDLE_RATE]
    if not len(idle) or not (usual := float(np.median(idle))):
        return 0.0, 0.0
    scatter = _SCATTERS * float(np.median(np.abs(idle - usual)))
    share = (1.0 - 1.0 / len(idle)) * usual**2 / (usual**2 + scatter**2)
    return share * usual, share * (1.0 - share) * usual**2


def for_each_coefficient(loads: Floats) -> Floats:
    spread = np.zeros((len(loads), len(NAMES)))
    spread[:, OHMIC], spread[:, LAGGING] = loads[:, OHMIC], loads[:, SLOW]
    return spread
