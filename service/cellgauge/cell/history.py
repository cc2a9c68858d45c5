"""What a cell remembers of the current that it has carried.

It depends on the current alone, so one history serves a whole series string. Currents here are
C-rates: amperes over the capacity when new.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.compiled import kernel, step
from cellgauge.measurement import Floats

# The RC branches have fixed time constants. Their resistances vary with SoC and temperature,
# which moves the cell's response along this ladder.
TIME_CONSTANTS_S = (2.0, 10.0, 50.0, 250.0, 1250.0)
HEAT_TIME_CONSTANT_S = 150.0
SECONDS_PER_HOUR = 3600.0


class History(NamedTuple):
    rate_2s: float = 0.0  # the current through each branch's resistor
    rate_10s: float = 0.0
    rate_50s: float = 0.0
    rate_250s: float = 0.0
    rate_1250s: float = 0.0
    heat: float = 0.0  # the recent mean square of the rate
    hysteresis: float = 0.0  # from -1 after discharging to 1 after charging


PARTS = len(History._fields)


@step
def shares(duration_s: float) -> History:
    """How far each part moves towards a steady current's value in this time."""
    return History(
        -math.expm1(-duration_s / TIME_CONSTANTS_S[0]),
        -math.expm1(-duration_s / TIME_CONSTANTS_S[1]),
        -math.expm1(-duration_s / TIME_CONSTANTS_S[2]),
        -math.expm1(-duration_s / TIME_CONSTANTS_S[3]),
        -math.expm1(-duration_s / TIME_CONSTANTS_S[4]),
        -math.expm1(-duration_s / HEAT_TIME_CONSTANT_S),
        duration_s / SECONDS_PER_HOUR,
    )


@step
def advance(past: History, rate: float, share: History, hysteresis_span: float) -> History:
    """The history after a steady `rate`, for the time that `share` was made for."""
    # Hysteresis follows net charge, so that brief regeneration does not undo it.
    hysteresis = past.hysteresis + 2.0 * rate * share.hysteresis / hysteresis_span
    return History(
        past.rate_2s + share.rate_2s * (rate - past.rate_2s),
        past.rate_10s + share.rate_10s * (rate - past.rate_10s),
        past.rate_50s + share.rate_50s * (rate - past.rate_50s),
        past.rate_250s + share.rate_250s * (rate - past.rate_250s),
        past.rate_1250s + share.rate_1250s * (rate - past.rate_1250s),
        past.heat + share.heat * (rate * rate - past.heat),
        min(1.0, max(-1.0, hysteresis)),
    )


@step
def load(row: Floats) -> History:
    return History(row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@step
def store(history: History, row: Floats) -> None:
    for part in range(PARTS):
        row[part] = history[part]


@kernel
def track(start: Floats, rate: Floats, duration_s: Floats, hysteresis_span: float) -> Floats:
    """The history after each of a series of steady rates, as [step, part]."""
    rows = np.empty((len(rate), PARTS))
    history = load(start)
    share, shared_s = shares(0.0), 0.0
    for k in range(len(rate)):
        if duration_s[k] != shared_s:
            share, shared_s = shares(duration_s[k]), duration_s[k]
        history = advance(history, rate[k], share, hysteresis_span)
        store(history, rows[k])
    return rows
