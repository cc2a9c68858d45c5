"""Whether a string is switched in: from its contactor's signal, and from what it carries."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Measurements, Quantity

_IDLE_RATE, _CARRYING_RATE, _LOADED_RATE = 0.01, 0.02, 0.05
# A full or empty string that is switched in carries nothing too, but has the others' voltage.
_APART = 0.003  # as a share of the voltage
_APART_FOR_S = 10.0  # since strings do not report at the same instant


class Load(NamedTuple):
    """A string's state in one tick. NaN is unknown."""

    rate: float  # as a magnitude
    voltage_v: float


class Contactor:
    """A reading that is missing changes nothing."""

    def __init__(self, closed_at: Collection[int] | None) -> None:
        """`closed_at` holds the signal's values for a closed contactor, if there is a signal."""
        self._closed_at = list(closed_at or ())
        self._changes: deque[tuple[float, bool]] = deque()
        self._heard = self._told = self.connected = closed_at is None
        self._apart_since_s = math.inf
        self._apart = False

    def take(self, readings: Measurements) -> Measurements:
        """Returns the other readings, as another unit may send this one for a silent string."""
        if not self._closed_at:
            return readings
        time_s, quantity, channel, value, until_s = readings
        rest = quantity != Quantity.CONNECTED
        own = ~rest & np.isfinite(value)
        closed = np.isin(value[own], self._closed_at)
        changed = np.diff(closed, prepend=self._heard)
        self._changes += zip(time_s[own][changed].tolist(), closed[changed].tolist(), strict=True)
        self._heard = bool(closed[-1]) if closed.size else self._heard
        return Measurements(time_s[rest], quantity[rest], channel[rest], value[rest], until_s)

    def update(self, time_s: float, own: Load, others: Sequence[Load]) -> None:
        while self._changes and self._changes[0][0] < time_s:
            self._told, self._apart = self._changes.popleft()[1], False
            self.connected = self._told
        loaded_v = [other.voltage_v for other in others if other.rate > _LOADED_RATE]
        gap_v = min((abs(volts - own.voltage_v) for volts in loaded_v), default=math.nan)
        if own.rate < _IDLE_RATE and gap_v > _APART * own.voltage_v:
            self._apart_since_s = min(self._apart_since_s, time_s)
            self._apart |= time_s - self._apart_since_s >= _APART_FOR_S
        elif own.rate > _CARRYING_RATE or gap_v <= _APART * own.voltage_v:
            self._apart_since_s = math.inf
            self._apart &= not own.rate > _CARRYING_RATE
        if not math.isnan(own.rate):
            self.connected = own.rate > _CARRYING_RATE or (self._told and not self._apart)
