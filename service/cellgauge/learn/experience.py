"""How well a learnt model knows the cell under load, and so how far the limits trust it (L8)."""

import math

import numpy as np

from cellgauge.cell.circuit import FITTED_LOAD_ERROR, SOC_GRID
from cellgauge.cell.experience import Experience
from cellgauge.learn import circuit
from cellgauge.learn.belief import Belief
from cellgauge.learn.chain import FADE
from cellgauge.learn.evidence import for_each_coefficient
from cellgauge.learn.prior import SHAPES
from cellgauge.learn.solve import Explanation
from cellgauge.learn.summary import Summaries
from cellgauge.measurement import Floats

_PULSE = np.array([1.0, 0.5, 1.0, 0.63, 0.18, 0.04, 0.0, 0.0, 0.0, 0.0, 0.0])  # 1C for 10 s
_KINETIC = np.array([[float(name == "k0") for name in circuit.NAMES]])
# How many times the loads that it has seen a model is trusted with: at first, and once proven
_REACH, _PROVEN_THROUGHPUT = (1.5, 15.0), 2.0
_CREST = 1.7  # a drive's peaks lie about so many standard deviations from its mean
_KNOWN_RMS, _LEAST_KNOWN_RATE = 1.5, 0.1  # a fit is best at so many times the loads' RMS


def experience(belief: Belief, temperature_c: float, rows: Summaries) -> Experience:
    e, half_full = belief.leader, _conditions(np.array([0.5]), temperature_c)
    sigmas = pulse_resistance(e, SOC_GRID * belief.full, temperature_c)[0]
    squares = rows["loads"][:, 0] ** 2 + np.square(rows["swings"][..., 0]).sum(axis=1)
    rms_rate = math.sqrt(squares.sum() / max(len(rows), 1))
    return Experience(
        trusted_rates=trusted_rates(rows),
        known_rate=max(_KNOWN_RMS * rms_rate, _LEAST_KNOWN_RATE),
        shown_bend=max(1.0 - _relative_variances(e, _KINETIC, half_full).item(), 0.0),
        load_errors=np.hypot(_misfit(e, rows), sigmas),
        health=1.0 / float(belief.mean[FADE]),
    )


def trusted_rates(rows: Summaries) -> tuple[float, float]:
    if not len(rows):
        return 0.0, 0.0
    mean, swing = rows["loads"][:, 0], _CREST * np.linalg.norm(rows["swings"][..., 0], axis=1)
    proven = min(float(rows["throughput"][-1]) / _PROVEN_THROUGHPUT, 1.0) ** 2
    reach = _REACH[0] + proven * (_REACH[1] - _REACH[0])
    return reach * float((swing - mean).max()), reach * float((swing + mean).max())


def pulse_resistance(e: Explanation, soc: Floats, temperature_c: float) -> tuple[Floats, Floats]:
    """At each SoC its relative sigma, and the share of it that is kinetic."""
    at = _conditions(soc, temperature_c)
    parts_v = circuit.coefficients(e.family, e.constants, at) * _PULSE
    shares = parts_v / parts_v.sum(axis=1, keepdims=True)
    return np.sqrt(_relative_variances(e, shares, at)), shares @ _KINETIC[0]


def _conditions(soc: Floats, temperature_c: float) -> Floats:
    cold = circuit.coldness(np.full(len(soc), temperature_c))
    return circuit.conditions(soc, cold, np.zeros(len(soc)))


def _relative_variances(e: Explanation, shares: Floats, at: Floats) -> Floats:
    """Of sums in which the coefficients have these shares."""
    by_effects = circuit.by_effects(shares, at)
    return np.asarray(np.vecdot(by_effects @ e.covariance[3 + SHAPES :, 3 + SHAPES :], by_effects))


def _misfit(e: Explanation, rows: Summaries) -> float:
    """By what share the model misses the voltage's swings. A usual share counts as one summary."""
    swung = np.flatnonzero(rows["swings"][: len(e.soc), :, -1].any(axis=1))
    if not len(swung):
        return FITTED_LOAD_ERROR
    rows, soc = rows[swung], (e.soc + e.shift)[swung]
    cold, loads = circuit.coldness(rows["temperature_c"]), for_each_coefficient(rows["loads"])
    per_rate_v = circuit.respond(e.family, e.constants, soc, cold, loads).per_rate_v
    swings = np.concatenate(rows["swings"])
    per_rate_v = per_rate_v.repeat(len(swings) // len(rows), axis=0)
    misses_v = swings[:, -1] - np.vecdot(for_each_coefficient(swings), per_rate_v)
    square = (misses_v @ misses_v) / (swings[:, -1] @ swings[:, -1])
    return math.sqrt((len(rows) * square + FITTED_LOAD_ERROR**2) / (len(rows) + 1))
