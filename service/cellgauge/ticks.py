"""What the stages inside the gauge hand each other: a block of ticks at a time.

Live, a block is one tick; in a replay it is many, which spreads Python's cost over them. No
stage's result may depend on where blocks begin and end. Arrays are [tick] or [tick, cell].
"""

from typing import NamedTuple, TypeVar

import numpy as np

from cellgauge.measurement import Flags, Floats

TICK_S = 1.0


class Ticks(NamedTuple):
    """The measurements, gathered by tick. NaN is unknown."""

    time_s: Floats  # the end of the tick
    off_s: Floats  # how long the bus was silent just before it
    current_a: Floats  # mean over the tick
    net_charge_ah: Floats
    pack_voltage_v: Floats  # where the pack reports its own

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

    @classmethod
    def empty(cls, ticks: int, cells: int) -> "Ticks":
        by_tick = (np.empty(ticks) for _ in range(5))
        by_cell = (np.empty((ticks, cells)) for _ in range(8))
        flags = (np.empty((ticks, cells), np.bool_) for _ in range(3))
        return cls._make((*by_tick, *by_cell, *flags))


class Estimates(NamedTuple):
    """What an estimator holds at the end of each tick. NaN before a cell's first reading."""

    offset_a: Floats  # of the current sensor
    history: Floats  # [tick, part]: see cell.history

    soc: Floats  # not clipped to 0..1
    soc_sigma: Floats
    capacity_ah: Floats
    capacity_sigma_ah: Floats
    r0_ohm: Floats
    # How this cell differs from the model: the arguments of cell.circuit.terminal_v.
    r0_scale: Floats
    polarisation_scale: Floats
    error_v: Floats


_Block = TypeVar("_Block", Ticks, Estimates)


def first(block: _Block, ticks: int) -> _Block:
    """A view of a block's first ticks."""
    return type(block)._make([array[:ticks] for array in block])
