"""What the rests in a test show: open-circuit voltage and the slow time constant.

Klintberg 3.2 and 3.4, and Ahrens 2.3.1.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.plain.format import OCV_SOC
from cellgauge.measurement import Floats

_REST_RATE = 0.005
_SETTLED_S = 900.0
_RELAXING_S = 300.0
_FAST_GONE_S = 30.0
_LEAST_TRANSIENT_V = 0.002
# The correction to a curve: how far it may stray, how far along SoC it reaches, a rest's own error
_CORRECTION_V, _REACH_SOC, _REST_ERROR_V = 0.02, 0.08, 0.005
_LEAST_RISE_V = 1e-4  # from one OCV point to the next


class Rests(NamedTuple):
    settled: list[int]  # the last sample of each long rest
    time_constants_s: dict[int, float]  # by the last sample of each relaxation


def find_rests(time_s: Floats, rate: Floats, voltage_v: Floats) -> Rests:
    rests = Rests([], {})
    edges = np.flatnonzero(np.diff(np.abs(rate) < _REST_RATE, prepend=False, append=False))
    for first, end in zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True):
        since_s = time_s[first:end] - time_s[max(first - 1, 0)]
        if since_s[-1] >= _SETTLED_S:
            rests.settled.append(end - 1)
        if first and since_s[-1] >= _RELAXING_S:
            tau_s = _time_to_63_percent_s(since_s, voltage_v[first:end])
            if tau_s > 0:
                rests.time_constants_s[end - 1] = tau_s
    return rests


def _time_to_63_percent_s(since_s: Floats, voltage_v: Floats) -> float:
    """Of what is left to relax once the fast branch has emptied. NaN if that is too little."""
    start = int(np.searchsorted(since_s, _FAST_GONE_S))
    transient_v = voltage_v[-1] - voltage_v[start]
    if abs(transient_v) < _LEAST_TRANSIENT_V or since_s[start] > 3 * _FAST_GONE_S:
        return math.nan
    done = np.maximum.accumulate((voltage_v[start:] - voltage_v[start]) / transient_v)
    return float(np.interp(1 - 1 / math.e, done, since_s[start:]) - since_s[start])


def rest_ocv(curve_v: Floats, soc: Floats, voltage_v: Floats) -> Floats:
    """Bend a curve over OCV_SOC through the resting voltages. Far from any, it stays as it is."""
    spread = np.column_stack([np.interp(soc, OCV_SOC, unit) for unit in np.eye(len(OCV_SOC))])
    prior = _CORRECTION_V**2 * np.exp(-np.abs(OCV_SOC - OCV_SOC[:, None]) / _REACH_SOC)
    normal = spread.T @ spread + _REST_ERROR_V**2 * np.linalg.inv(prior)
    bent_v = curve_v + np.linalg.solve(normal, spread.T @ (voltage_v - spread @ curve_v))
    # A filter cannot use a curve that falls. Level any dip from both sides alike.
    rise_v = _LEAST_RISE_V * np.arange(len(OCV_SOC))
    upper_v = np.maximum.accumulate(bent_v - rise_v)
    lower_v = np.minimum.accumulate((bent_v - rise_v)[::-1])[::-1]
    return np.asarray(0.5 * (upper_v + lower_v) + rise_v)
