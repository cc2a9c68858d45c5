"""What is asked of a battery, as a series of legs. Currents are C-rates."""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellgauge.errors import InputError, suggestion
from cellgauge.lab.cycler import ReadOptions, Record, read_record
from cellgauge.measurement import Floats

log = logging.getLogger(__name__)

_HOUR_S = 3600.0
_HIGHEST_CELL_V = 6.0
_TAPER_RATE = 0.05

# USABC's Dynamic Stress Test: seconds, and per cent of the peak.
_DST = [
    *[(16, 0), (28, -12.5), (12, -25), (8, 12.5)],
    *[(16, 0), (24, -12.5), (12, -25), (8, 12.5)] * 2,
    *[(16, 0), (36, -12.5), (8, -100), (24, -62.5), (8, 25), (32, -25), (8, 50), (44, 0)],
]
_DST_PEAK_RATE = 2.0


@dataclass(frozen=True, eq=False)
class Leg:
    """A pattern of current, repeated until the first of three ends."""

    time_s: Floats
    charge: Floats  # the integral of the rate at each of those times
    duration_s: float = math.inf
    until_soc: float = math.nan  # of the first cell to get there
    # Current is cut back to keep within the voltage limits. Cut to less than this, the leg ends.
    cutoff_rate: float = math.inf

    @property
    def direction(self) -> float:
        return float(np.sign(self.charge[-1]))

    def rates(self, edges_s: Floats) -> Floats:
        """The mean rate between each edge and the next."""
        repeats, within_s = np.divmod(edges_s, self.time_s[-1])
        charge = repeats * self.charge[-1] + np.interp(within_s, self.time_s, self.charge)
        return np.asarray(np.diff(charge) / np.diff(edges_s))


@dataclass(frozen=True)
class Profile:
    name: str
    start_soc: float
    legs: Callable[[np.random.Generator], Iterable[Leg]]
    duration_s: float = math.inf  # if the legs last that long
    temperature_c: float = 25.0
    endless: bool = False


def _pattern(steps: Sequence[tuple[float, float]], **ends: float) -> Leg:
    duration_s, rate = np.array([(0.0, 0.0), *steps]).T
    return Leg(np.cumsum(duration_s), np.cumsum(duration_s * rate), **ends)


def _steady(rate: float, **ends: float) -> Leg:
    return _pattern([(1.0, rate)], **ends)


def rest(duration_s: float) -> Leg:
    return _steady(0.0, duration_s=duration_s)


def _fill(rate: float) -> Leg:
    return _steady(rate, until_soc=1.0, cutoff_rate=_TAPER_RATE)


def _laps(random: np.random.Generator) -> Leg:
    """Straights and corners, with a stop now and then."""
    steps = []
    for _ in range(100):
        steps += [
            (random.uniform(2, 6), -random.uniform(1.4, 3.0)),
            (random.uniform(3, 12), -random.uniform(0.4, 1.2)),
            (random.uniform(1.5, 4), random.uniform(0.3, 0.9)),
            (random.uniform(8, 25) if random.random() < 0.12 else random.uniform(0.5, 2), -0.02),
        ]
    # A pedal takes time to move.
    edges_s = np.arange(0.0, sum(duration_s for duration_s, _ in steps), 0.1)
    rate = np.convolve(_pattern(steps).rates(edges_s), np.full(6, 1 / 6))
    return _pattern([(0.1, each) for each in rate], until_soc=0.15, cutoff_rate=0.3)


def _drive(random: np.random.Generator) -> Iterator[Leg]:
    yield rest(3)
    while True:
        yield from (_laps(random), rest(600), _fill(0.7), rest(1200))


def _hppc(_: np.random.Generator) -> Iterator[Leg]:
    for percent in (100, 95, 90, 80, 70, 60, 50, 40, 30, 25, 20, 15, 10, 5):
        yield from (_steady(-1 / 20, until_soc=percent / 100), rest(2 * _HOUR_S))
        for rate in (0.5, 1, 2, 4, 6):
            yield from (_steady(-rate, duration_s=10, until_soc=0.0), rest(1200))
    yield from (_steady(-1 / 20, until_soc=0.0), rest(2 * _HOUR_S))


def _dst(_: np.random.Generator) -> Iterator[Leg]:
    yield from (_fill(0.5), rest(14_200), _steady(-0.5, until_soc=0.8), rest(4200))
    yield _pattern([(s, percent / 100 * _DST_PEAK_RATE) for s, percent in _DST], until_soc=0.0)


def _cycling(_: np.random.Generator) -> Iterable[Leg]:
    up = _steady(0.5, until_soc=0.72)
    return itertools.cycle([up, rest(125), _steady(-1.0, until_soc=0.32), rest(125)])


def _regime(first: Sequence[float], low: float) -> Callable[[np.random.Generator], Iterator[Leg]]:
    """At C/5 through the SoCs in `first`, then between `low` and ten points above it."""

    def legs(_: np.random.Generator) -> Iterator[Leg]:
        socs = itertools.chain(first, itertools.cycle([low + 0.1, low]))
        for before, after in itertools.pairwise(socs):
            yield _steady(math.copysign(0.2, after - before), until_soc=after)

    return legs


# hppc and pulse-10c follow Ahrens (2.2). cc-discharge, dst, cc-cycling and the two regimes follow
# Nemounekhah (4.1, 4.3 to 4.6), though the DST's peak and the regimes' windows are our reading.
PROFILES = {
    profile.name: profile
    for profile in (
        Profile("drive", 0.85, _drive, endless=True),
        Profile("hppc", 1.0, _hppc),
        Profile("cc-discharge", 1.0, lambda _: [_steady(-3.0, until_soc=0.0)]),
        Profile("cc-cv", 0.1, lambda _: [_fill(1.0)]),
        Profile("dst", 0.6, _dst),
        Profile("cc-cycling", 0.5, _cycling, 285_000),
        Profile("high-regime", 0.7, _regime([0.7, 0.45], 0.7), 491_000),
        Profile("low-regime", 0.2, _regime([0.2, 0.57, 0.2], 0.2), 488_000),
        Profile("pulse-10c", 0.9, lambda _: [_pattern([(10, -10.0), (5, 0.0)], until_soc=0.0)]),
    )
}


def recorded(record: Record, capacity_ah: float, parallel: int = 1) -> Profile:
    """A record's current through a series position of `capacity_ah`, full at its highest point.

    A single cell's record flows through each of the `parallel` cells.
    """
    if np.median(record.voltage_v) < _HIGHEST_CELL_V:
        capacity_ah /= parallel
    steps = zip(np.diff(record.time_s), record.current_a[1:] / capacity_ah, strict=True)
    leg = _pattern(list(steps), duration_s=float(record.time_s[-1]), cutoff_rate=0.0)
    if leg.direction < 0:
        leg = replace(leg, until_soc=0.0)
    start_soc = max(1.0 - float(leg.charge.max()) / _HOUR_S, 0.01)
    return Profile(record.name, start_soc, lambda _: [leg], math.inf, record.temperature_c[0])


def find_profile(
    name: str, capacity_ah: float, parallel: int = 1, options: ReadOptions | None = None
) -> Profile:
    """A built-in profile by its name, or the current in a cycler file."""
    if (folded := name.strip().casefold().replace("_", "-")) in PROFILES:
        return PROFILES[folded]
    path = Path(name)
    if not (path.suffix or path.is_file()):
        raise InputError(
            f"There is no profile '{name}'.{suggestion(name, PROFILES)} "
            f"Choose from {', '.join(PROFILES)}, or name a cycler file."
        )
    record = read_record(path, options or ReadOptions())
    for decision in record.decisions:
        log.info("%s: %s", path.name, decision)
    return recorded(record, capacity_ah, parallel)
