"""What the stages inside the gauge hand each other: a block of ticks at a time.

Live, a block is one tick; in a replay it is many, which spreads Python's cost over them. No
stage's result may depend on where blocks begin and end. Arrays are [tick] or [tick, cell].
"""

from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cellgauge.measurement import Flags, Floats

TICK_S = 1.0

# The single thermistors at either extreme, which a cell's mean temperature would hide. One that
# is lost keeps its last value, and without any the extremes are infinite.
THERMAL = np.dtype(
    [(name, "f8") for name in ("coldest_c", "hottest_c")]
    + [(name, "i8") for name in ("coldest", "hottest")]  # which thermistors, from 0
    + [("missing", "i8")]  # the first that is lost or still awaited, or -1
    + [("overdue", "?")]  # it has been missing for longer than a start or dropped frames explain
    + [("fresh", "?")],  # a thermistor reported in this tick
    align=True,
)


class Condition(IntEnum):
    """What the sampler makes of a cell's readings."""

    USUAL = 0
    STARTING = 1  # there are none yet to believe, which is no fault
    IMPOSSIBLE = 2
    SILENT = 3  # marked invalid, or missing for longer than dropped frames explain


class Mismatch(IntEnum):
    """Why the voltage and the count of charge disagreed, so that the estimates were corrected."""

    NONE = 0
    UNCOUNTED = 1  # current flows past the sensor
    RESIZED = 2  # the capacity changed at a stroke
    OFFSET = 3  # the sensor's zero moved, or a small current flows past it
    MOVED = 4  # the SoC was not where the count had it


# What an estimator that weighs rival explanations makes of the string. Others leave it zero.
VERDICT = np.dtype(
    [
        ("suspicion", "f8"),  # the probability that the count is wrong
        ("mismatch", "i8"),  # a Mismatch, from when it has lasted until well after its correction
        ("refound", "?"),  # the SoC was found afresh in this tick
    ],
    align=True,
)


class Ticks(NamedTuple):
    """The measurements, gathered by tick. NaN is unknown."""

    time_s: Floats  # the end of the tick
    off_s: Floats  # how long the bus was silent just before it
    current_a: Floats  # mean over the tick
    net_charge_ah: Floats
    pack_voltage_v: Floats  # where the pack reports its own
    # The standard deviation of the tick's charge that comes from sampling a changing current
    # seldom. It is independent from tick to tick.
    count_sigma_as: Floats
    thermal: NDArray[Any]  # of THERMAL

    voltage_v: Floats  # mean of the cell's good readings in this tick, NaN without any
    paired_a: Floats  # mean of the current at those readings' instants
    paired_sigma_a: Floats  # how far that may be off, as the current was changing
    phase: Floats  # mean of those instants, from 0 at the tick's start to 1 at its end
    temperature_c: Floats
    bleed_a: Floats  # through the balancing resistor, which the current sensor does not see
    latest_v: Floats
    age_s: Floats  # of `latest_v`
    stale: Flags
    implausible: Flags  # a reading in this tick was one that no cell can have
    borrowed: Flags  # its thermistors are silent, and `temperature_c` is the pack's
    condition: NDArray[np.uint8]  # a Condition

    @classmethod
    def empty(cls, ticks: int, cells: int) -> "Ticks":
        by_tick = (np.zeros(ticks) for _ in range(6))
        by_cell = (np.empty((ticks, cells)) for _ in range(8))
        flags = (np.empty((ticks, cells), np.bool_) for _ in range(3))
        thermal, condition = np.zeros(ticks, THERMAL), np.zeros((ticks, cells), np.uint8)
        return cls._make((*by_tick, thermal, *by_cell, *flags, condition))


class Estimates(NamedTuple):
    """What an estimator holds at the end of each tick. NaN before a cell's first reading."""

    offset_a: Floats  # of the current sensor
    history: Floats  # [tick, part]: see cell.history
    verdict: NDArray[Any]  # of VERDICT

    soc: Floats  # not clipped to 0..1
    soc_sigma: Floats
    capacity_ah: Floats
    capacity_sigma_ah: Floats
    r0_ohm: Floats
    # How this cell differs from the model: the arguments of cell.circuit.terminal_v.
    r0_scale: Floats
    polarisation_scale: Floats
    error_v: Floats

    @property
    def by_cell(self) -> tuple[Floats, ...]:
        return self[3:]


_Block = TypeVar("_Block", Ticks, Estimates)


def first(block: _Block, ticks: int) -> _Block:
    """A view of a block's first ticks."""
    return type(block)._make([array[:ticks] for array in block])
