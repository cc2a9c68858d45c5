"""Fits one explanation of the summaries: a chemistry, and what happened in each stop (L4 to L6)."""

from dataclasses import dataclass, field

import numpy as np

from cellgauge.cell.history import TIME_CONSTANTS_S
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
    smooth,
    whiten,
)
from cellgauge.learn.circuit import (
    CONSTANTS,
    HYSTERESIS,
    LAGGING,
    NAMES,
    OHMIC,
    SLOW,
    Response,
    coldness,
    respond,
)
from cellgauge.learn.prior import SHAPES, UNSUPPORTED, Family
from cellgauge.learn.summary import Summaries
from cellgauge.measurement import Floats, Ints

# How a summary's SoC follows from the one before, and where it is then expected
COUNTED, FILLED, MOVED = range(3)
_RESTART_SOC, _RESTART_SIGMA = np.array([0.0, 1.0, 0.55]), np.array([0.0, 0.005, 0.3])

WIDE_FADE = (1.1, 0.25)  # fade is nameplate over capacity. belief.py sharpens this prior.
_CAPPED_FADE = (0.97, 0.025)
_OFFSET_SIGMA = 0.0015  # the scale of a Cauchy distribution
_ODDEST = 6.0
# Variances gained per nameplate of throughput, and per hour
_SOC_WALK, _FADE_WALK = 0.004**2, 0.002**2
_SOC_DRIFT, _FADE_DRIFT, _OFFSET_DRIFT = 0.0003**2, 0.0002**2, 0.0001**2
# The model's errors, and the throughput over which each persists
_OHMIC_ERROR, _LAG_ERROR, _LOAD_SPAN = 0.1, 0.3, 0.2
_REST_ERROR_SOC, _KNEE_ERROR_SOC, _ENTROPY_V = 0.004, 0.015, 0.0002
_REST_SPAN, _REST_SPAN_H = 0.1, 6.0
_ERROR_ACTIVATION = 3.0
_TAIL = 4.0  # degrees of freedom of the Student's t over curves
_WHITE_V, _WHITE_ERROR = 0.0015, 0.03
_SWING_ERROR, _MISTIMED = 0.15, 0.5
_UNSEEN_FLOOR = 0.1
_AT_FULL_V, _TAPERED_RATE, _CUT_OFF_RATE, _TAPER_H = 0.012, 0.12, 0.04, 0.2

_SETTLED_SOC, _LARGEST_SOC_STEP, _LARGEST_STEP = 0.006, 0.08, 1.5


class Evidence:
    """The summaries, and what follows from them alone."""

    def __init__(self, rows: Summaries, full_v: float, guess: float | None) -> None:
        self.rows, self.cold = rows, coldness(rows["temperature_c"])
        self.counted, variance, moved, self.loaded_h, hours, stops = (
            np.diff(rows[name], prepend=rows[name][0])
            for name in ("count", "count_variance", "throughput", "loaded_h", "elapsed_h", "stops")
        )
        self.stopped = stops > 0
        self.stopped[0] = True
        self.moved_soc = np.full(len(rows), _RESTART_SOC[MOVED])
        if guess is not None and rows["stops"][0] == 1:
            self.moved_soc[0] = guess
        self.last_stop = np.maximum.accumulate(np.arange(len(rows)) * self.stopped)
        self.loads, self.swings = (
            _for_each_coefficient(rows["loads"]),
            _for_each_coefficient(rows["swings"]),
        )
        self.swings_v = rows["swings"][..., -1]
        size_v = np.abs(self.swings_v) + 0.2 * np.abs(self.swings_v).max(axis=1, keepdims=True)
        self.swing_variance = (
            _WHITE_V**2 + rows["noise_v"][:, None] ** 2 + (_SWING_ERROR * size_v) ** 2
        )
        self.unseen = np.exp(-rows["awake_s"][:, None] / TIME_CONSTANTS_S[2:])
        self.rest_variance = (_ENTROPY_V * (rows["temperature_c"] - 25.0)) ** 2

        # Full is where a charge ends that has tapered off at the charger's voltage.
        rate = rows["loads"][:, 0]
        tapering = (rate > 0.0) & (rate < np.minimum(_TAPERED_RATE, 0.9 * rows["loads"][:, -1]))
        self.topped = np.flatnonzero(tapering & (np.abs(rows["voltage_v"] - full_v) < _AT_FULL_V))
        self.top_soc = 1.0 - _TAPER_H * (rate[self.topped] - _CUT_OFF_RATE).clip(0.0)

        self.kept, self.variance = np.ones((len(rows), STATES)), np.zeros((len(rows), STATES))
        self.kept[:, LOAD_ERROR] = np.exp(-moved / _LOAD_SPAN - hours / _REST_SPAN_H)
        self.kept[:, REST_ERROR] = np.exp(-moved / _REST_SPAN - hours / _REST_SPAN_H)
        self.kept[:, SHIFT] = self.kept[:, REST_ERROR]
        self.kept[:, UNSEEN_LOAD], self.kept[0] = ~self.stopped, 0.0
        self.variance[:, LOAD_ERROR:] = 1.0 - self.kept[:, LOAD_ERROR:] ** 2
        self.variance[:, SOC] = variance.clip(0.0) + _SOC_WALK * moved + _SOC_DRIFT * hours
        self.variance[:, FADE] = _FADE_WALK * moved + _FADE_DRIFT * hours
        self.variance[:, OFFSET] = _OFFSET_DRIFT * hours


def _for_each_coefficient(loads: Floats) -> Floats:
    spread = np.zeros((*loads.shape[:-1], len(NAMES)))
    spread[..., OHMIC], spread[..., LAGGING] = loads[..., OHMIC], loads[..., SLOW]
    return spread


@dataclass
class Explanation:
    family: Family
    links: Ints  # for each summary
    soc: Floats
    shift: Floats  # how far along the curve the model is wrong there
    constants: Floats
    log_prior: float = 0.0  # of its links
    oddness: float = 1.0  # how many times its family's variance the curve needs
    least_fade: float = 0.0
    fade_prior: tuple[float, float] = WIDE_FADE
    offset_variance: float = _OFFSET_SIGMA**2
    # What `refine` finds
    log_evidence: float = -np.inf
    surprises: Floats = field(default_factory=lambda: np.zeros(0))  # of each summary, in sigmas
    latest: Floats = field(default_factory=lambda: np.array([0.5, 1.0, 0.0]))  # SoC, fade, offset
    covariance: Floats = field(default_factory=lambda: np.eye(3 + CONSTANTS))  # with the constants
    resistance: float = 0.07  # at the latest summary, in volts per C-rate


def refine(e: Explanation, evidence: Evidence, steps: int) -> None:
    """Gauss-Newton on the constants and every summary's SoC together (L5)."""
    loads, damping, before = evidence.loads.copy(), 1.0, np.zeros(len(e.soc))
    charged = e.links[evidence.last_stop] != COUNTED
    rows = evidence.rows
    loads[:, HYSTERESIS] = np.where(charged, rows["hysteresis_if_charged"], rows["hysteresis"])
    for _ in range(steps):
        response = respond(
            e.family, e.constants, e.soc + e.shift, evidence.cold, loads, evidence.swings
        )
        chain, along = _chain(e, evidence, response)
        target_v = rows["voltage_v"] - response.voltage_v + response.slope_v * (e.soc + e.shift)
        columns = np.column_stack(
            [response.by_constants, target_v + response.by_constants @ e.constants]
        )
        columns[evidence.topped], columns[evidence.topped, -1] = 0.0, evidence.top_soc
        gains, sigmas, last, last_covariance = whiten(chain, columns)
        swings = _swings(e, evidence, response)
        normal = columns.T @ columns
        normal[SHAPES:, SHAPES:] += swings.T @ swings
        prior = np.where(np.arange(CONSTANTS) < SHAPES, 1.0 / e.oddness, 1.0)
        precision = normal[:-1, :-1] + np.diag(prior)
        covariance = np.linalg.inv(precision)
        constants = covariance @ normal[:-1, -1]
        learnt = SHAPES - np.trace(covariance[:SHAPES, :SHAPES]) / e.oddness
        oddness = (_TAIL + constants[:SHAPES] @ constants[:SHAPES]) / (_TAIL + learnt)
        e.oddness = min(max(oddness, 1.0), _ODDEST)
        residual = np.append(-constants, 1.0)
        surprises = columns @ residual
        states = smooth(chain, gains, surprises / sigmas)
        move, slide = states[:, SOC] - e.soc, np.einsum("ns,ns->n", states, along) - e.shift
        e.latest = last[:3] @ residual
        spread = last[:3, :-1] @ covariance @ last[:3, :-1].T + last_covariance[:3, :3]
        used, e.fade_prior = e.fade_prior, _fade_prior(e, spread[FADE, FADE])
        offset_variance, e.offset_variance = (
            e.offset_variance,
            0.5 * (_OFFSET_SIGMA**2 + e.latest[OFFSET] ** 2 + spread[OFFSET, OFFSET]),
        )

        change = constants - e.constants
        damping *= (
            0.7 if (move + slide) @ before < 0.0 else 1.0
        )  # it is stepping to and fro across a bend
        reach = max(
            np.abs(move).max() / _LARGEST_SOC_STEP, np.abs(change[SHAPES:]).max() / _LARGEST_STEP
        )
        share, before = damping / max(reach, 1.0), move + slide
        e.soc, e.constants = e.soc + share * move, e.constants + share * change
        e.shift = e.shift + share * (
            (move + slide).clip(-_LARGEST_SOC_STEP, _LARGEST_SOC_STEP) - move
        )
        if reach < 0.3 and np.abs(move + slide).max() < _SETTLED_SOC and used == e.fade_prior:
            break
    e.fade_prior = used

    squares = surprises @ surprises + prior @ constants**2
    squares += _TAIL * (prior[0] - 1.0) - (SHAPES + _TAIL) * np.log(prior[0])
    squares += _OFFSET_SIGMA**2 / offset_variance + np.log(offset_variance / _OFFSET_SIGMA**2)
    volume = np.log(sigmas).sum() + 0.5 * np.linalg.slogdet(precision)[1]
    # The swings say nothing of chemistry or stops, so the evidence is that of the rest, given them.
    alone = swings.T @ swings + np.diag(np.append(prior[SHAPES:], 0.0))
    factor = np.diag(np.linalg.cholesky(alone + 1e-9 * np.eye(len(alone))))
    squares += np.square(swings @ residual[SHAPES:]).sum() - factor[-1] ** 2
    volume -= np.log(factor[:-1]).sum()
    e.log_evidence = -0.5 * squares - volume  # (L6)
    by_constants = np.vstack([-last[:3, :-1], np.eye(CONSTANTS)])
    e.covariance = by_constants @ covariance @ by_constants.T
    e.covariance[:3, :3] += last_covariance[:3, :3]
    e.surprises = surprises
    e.resistance = float(response.per_rate_v[-1, :4].sum())


def _fade_prior(e: Explanation, variance: float) -> tuple[float, float]:
    """The wide prior, unless that would let the cell hold far more than its nameplate."""
    (mean, sigma), (wide, wide_sigma) = e.fade_prior, WIDE_FADE
    precision = max(1.0 / variance - sigma**-2, 0.0)
    weighted = e.latest[FADE] / variance - mean / sigma**2 if precision else 0.0
    free = (weighted + wide / wide_sigma**2) / (precision + wide_sigma**-2)
    return WIDE_FADE if free > e.least_fade else (e.least_fade, _CAPPED_FADE[1])


def _chain(e: Explanation, evidence: Evidence, response: Response) -> tuple[Chain, Floats]:
    """(L4)"""
    rows, counted = evidence.rows, e.links == COUNTED
    kept, variance = evidence.kept.copy(), evidence.variance.copy()
    into_soc, added, seen, along = np.zeros((4, len(rows), STATES))
    kept[:, SOC] = counted
    into_soc[:, FADE] = counted * evidence.counted
    into_soc[:, OFFSET] = counted * evidence.loaded_h * -e.latest[FADE]
    added[:, SOC] = np.where(e.links == MOVED, evidence.moved_soc, _RESTART_SOC[e.links])
    added[0, FADE] = e.fade_prior[0]
    variance[0, FADE], variance[0, OFFSET] = e.fade_prior[1] ** 2, e.offset_variance
    added[:, SOC] += (
        (e.links == FILLED) * np.minimum(rows["loads"][:, 0], 0) * rows["awake_s"] / 3600
    )
    variance[:, SOC] = np.where(counted, variance[:, SOC], _RESTART_SIGMA[e.links] ** 2)

    slope_v, parts_v, per_rate_v = response.slope_v, response.parts_v, response.per_rate_v
    driven = e.links[evidence.last_stop] != FILLED
    unseen = evidence.unseen * (_UNSEEN_FLOOR + driven * rows["unseen_rate"])[:, None]
    # An error either adds to the voltage, or moves the point on the curve.
    seen[:, LOAD_ERROR] = _OHMIC_ERROR * parts_v[:, OHMIC].sum(axis=1)
    seen[:, REST_ERROR] = np.sqrt(e.family.error_v**2 + evidence.rest_variance)
    seen[:, UNSEEN_LOAD] = np.einsum("nk,nk->n", per_rate_v[:, SLOW], unseen)
    along[:, LOAD_ERROR] = _LAG_ERROR * np.einsum(
        "nk,nk->n", response.lags, evidence.loads[:, LAGGING]
    )
    along[:, SHIFT] = (
        _REST_ERROR_SOC + _KNEE_ERROR_SOC * (1.0 if e.family.name == UNSUPPORTED else response.low)
    ) * np.exp(_ERROR_ACTIVATION * evidence.cold.clip(0))
    along[:, UNSEEN_LOAD] = np.einsum("nk,nk->n", response.lags, unseen)
    seen += along * slope_v[:, None]
    seen[:, SOC] = slope_v
    load_v = np.abs(parts_v[:, :HYSTERESIS]).sum(axis=1)
    noise = _WHITE_V**2 + rows["noise_v"] ** 2 + (_WHITE_ERROR * load_v) ** 2
    noise += (0.1 * slope_v * rows["span"]) ** 2  # the mean of a bend is not its middle
    seen[evidence.topped] = np.eye(STATES)[SOC]
    noise[evidence.topped] = _RESTART_SIGMA[FILLED] ** 2 + 0.25 * (1.0 - evidence.top_soc) ** 2
    return Chain(kept, into_soc, added, variance, seen, noise), along


def _swings(e: Explanation, evidence: Evidence, response: Response) -> Floats:
    """The regression's rows for how the voltage swung with the load, which needs no count."""
    modelled_v = np.einsum("nsk,nk->ns", evidence.swings, response.per_rate_v)
    mistimed_v = _MISTIMED * evidence.rows["jolt"] * response.per_rate_v[:, 0]
    sigma_v = np.sqrt(evidence.swing_variance + mistimed_v[:, None] ** 2)
    miss_v = evidence.swings_v - modelled_v
    sigma_v = np.sqrt(0.8 * sigma_v**2 + 0.2 * miss_v**2)  # Student's t, by reweighting
    by_effects = response.swing_by_constants
    target_v = miss_v.ravel() + by_effects @ e.constants[SHAPES:]
    return np.column_stack([by_effects, target_v]) / sigma_v.reshape(-1, 1)


def likely_soc(e: Explanation, evidence: Evidence, n: int) -> float:
    """Where on the whole curve summary `n` fits, as a start for `refine`."""
    soc = np.linspace(-0.02, 1.15, 118)
    loads = np.tile(evidence.loads[n], (len(soc), 1))
    loads[:, HYSTERESIS] = evidence.rows["hysteresis_if_charged"][n]
    response = respond(
        e.family, e.constants, soc, np.full(len(soc), evidence.cold[n]), loads, loads[:, None]
    )
    sigma_v = np.hypot(0.02, 0.01 * response.slope_v)
    misses = (response.voltage_v - evidence.rows["voltage_v"][n]) / sigma_v
    return float(
        soc[np.argmin(misses**2 + ((soc - evidence.moved_soc[n]) / _RESTART_SIGMA[MOVED]) ** 2)]
    )
