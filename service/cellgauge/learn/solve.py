"""Fits one explanation of the summaries: a chemistry, and what happened between them (L5, L6)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellgauge.learn import resize
from cellgauge.learn.chain import FADE, LOAD_ERROR, OFFSET, SOC, smooth, whiten
from cellgauge.learn.circuit import CONSTANTS, HYSTERESIS, Response, by_effects, curve_v, respond
from cellgauge.learn.evidence import ANYWHERE, COUNTED, FILLED, MOVED, RESIZED, Evidence, Readings
from cellgauge.learn.prior import KNOTS, SHAPES, Family
from cellgauge.measurement import Floats, Ints

WIDE_FADE = (1.1, 0.25)  # fade is nameplate over capacity. belief.py sharpens this prior.
_CAPPED_FADE_SIGMA = 0.025
_OFFSET_SCALE = 0.0015  # of a Cauchy distribution, as a C-rate
_TAIL = 4.0  # degrees of freedom of Student's t, for the curve and for the swings
_MISCOUNTS = 10.0
_ODDEST = 6.0  # beyond that, a curve could put its ends anywhere
_LEAST_SLACK, _MOST_SLACK = 0.002**2, 0.04**2
_SELDOM, _RESERVE_SOC = 4.0, 0.15  # the log odds against driving off when empty, and their reach
_FAR_SOC = 0.15  # beyond the knee
_SETTLED_SOC, _LARGEST_SOC_STEP, _LARGEST_STEP = 0.008, 0.08, 1.5


@dataclass
class Explanation:
    family: Family
    links: Ints  # to each summary from the one before
    soc: Floats
    shift: Floats  # how far along the curve the model is wrong there
    constants: Floats
    log_prior: float = 0.0  # of its links
    least_fade: float = 0.0  # 0 if the nameplate is taken to be too low
    # The heavy-tailed priors, as the Gaussians that stand for them near this solution
    oddness: float = 1.0  # how many times its family's variance the curve needs
    trust: float = 1.0  # in the count, to teach the curve
    offset_variance: float = _OFFSET_SCALE**2
    slack: float = _LEAST_SLACK  # the variance of the SoC that a stop loses uncounted
    # What `refine` finds
    log_evidence: float = -np.inf
    surprises: Floats = field(default_factory=lambda: np.zeros(0))  # of each summary, in sigmas
    latest: Floats = field(default_factory=lambda: np.array([0.5, 1.0, 0.0]))  # SoC, fade, offset
    covariance: Floats = field(default_factory=lambda: np.eye(3))  # of those, then the constants
    resistance: float = 0.0  # at the latest summary, in volts per C-rate
    lowest_slope_v: float = 0.0  # of the curve, where the cell was emptiest
    pull: float = 0.0  # towards `least_fade`: each mean has moved by this times its covariance
    swollen: Floats = field(default_factory=lambda: np.zeros(0))  # see resize.swelling
    log_habit: float = 0.0  # of setting off at its SoC


class _Linear(NamedTuple):
    """The exact solution of the model as it is linearised at an explanation."""

    constants: Floats
    soc: Floats
    shift: Floats
    latest: Floats
    covariance: Floats
    surprises: Floats
    log_evidence: float
    resistance: float
    lowest_slope_v: float
    pull: float
    swollen: Floats
    miscounts: float  # the squared surprises that the count is blamed for


def refine(e: Explanation, evidence: Evidence, steps: int) -> None:
    """Gauss-Newton on the constants and every summary's SoC together (L5)."""
    damping, before = 1.0, np.zeros(len(e.soc))
    for step in range(steps):
        found = _solve_linear(e, evidence)
        move, change = found.soc - e.soc, found.constants - e.constants
        slide = move + found.shift - e.shift  # of each summary along the curve
        if slide @ before < 0.0:  # stepping to and fro across a bend
            damping *= 0.7
        reach = max(
            np.abs(move).max() / _LARGEST_SOC_STEP, np.abs(change[SHAPES:]).max() / _LARGEST_STEP
        )
        share, before = damping / max(reach, 1.0), slide
        e.soc, e.constants = e.soc + share * move, e.constants + share * change
        e.shift = e.shift + share * (slide.clip(-_LARGEST_SOC_STEP, _LARGEST_SOC_STEP) - move)
        e.latest, e.covariance, e.surprises, e.log_evidence = found[3:7]
        e.resistance, e.lowest_slope_v, e.pull = found[7:10]
        if not step:  # before the constants have bent to the new summaries
            e.swollen = found.swollen

        _reweight(e, found, evidence)
        if reach < 0.3 and np.abs(slide).max() < _SETTLED_SOC:
            break
    set_off = max(e.soc[evidence.last_stop[-1]], 0.0)
    e.log_habit = -_SELDOM * evidence.driving * np.exp(-set_off / _RESERVE_SOC)


def _solve_linear(e: Explanation, evidence: Evidence) -> _Linear:
    rows, stop = evidence.rows, e.links[evidence.last_stop]
    loads = evidence.loads_after(stop)
    response = respond(e.family, e.constants, e.soc + e.shift, evidence.cold, loads)
    swollen = resize.swelling(evidence, response)
    sizes = resize.sizes(e.links, swollen)
    if (e.links == RESIZED).any():
        loads[:, :HYSTERESIS] *= sizes[:, None]
        response = respond(e.family, e.constants, e.soc + e.shift, evidence.cold, loads)
    errors = evidence.errors(e.family, response, (stop != FILLED).astype(float))
    zero, zero_variance = evidence.zero
    first = np.array([[WIDE_FADE[0], zero], [WIDE_FADE[1] ** 2, e.offset_variance + zero_variance]])
    chain = evidence.chain(e.links, errors, first, e.latest[FADE] * sizes, e.slack)

    target_v = rows["voltage_v"] - response.voltage_v + response.slope_v * (e.soc + e.shift)
    target_v += response.by_constants @ e.constants
    columns = np.column_stack([response.by_constants, target_v])
    columns[evidence.topped], columns[evidence.topped, -1] = 0.0, evidence.top_soc
    gains, sigmas, last, last_covariance = whiten(chain, columns)

    prior = np.where(np.arange(CONSTANTS + 1) < SHAPES, 1.0 / (e.oddness * e.trust), 1.0)
    normal = np.diag(prior)
    normal[SHAPES:, SHAPES:] += _swings(e, evidence, response, sizes)
    # The swings say nothing of chemistry or stops, so the evidence is that of the rest, given them.
    before = _log_evidence(normal[SHAPES:, SHAPES:])
    normal += columns.T @ columns
    log_evidence = _log_evidence(normal) - before - np.log(sigmas).sum() - _log_tails(e)  # (L6)

    covariance = np.linalg.inv(normal[:-1, :-1])
    joint = np.empty((3 + CONSTANTS, 3 + CONSTANTS))
    joint[3:, 3:], joint[:3, 3:] = covariance, -last[:3, :-1] @ covariance
    joint[3:, :3] = joint[:3, 3:].T
    joint[:3, :3] = last_covariance[:3, :3] - joint[:3, 3:] @ last[:3, :-1].T
    constants = covariance @ normal[:-1, -1]
    latest = last[:3] @ np.append(-constants, 1.0)
    # No step goes far past the nameplate, where the model would be linearised to no purpose.
    pull = max(e.least_fade - latest[FADE], 0.0) / (joint[FADE, FADE] + _CAPPED_FADE_SIGMA**2)
    latest, constants = latest + pull * joint[:3, FADE], constants + pull * joint[3:, FADE]
    surprises = columns @ np.append(-constants, 1.0)
    states = smooth(chain, gains, surprises / sigmas, float(pull))
    shift, resistance = np.vecdot(states, errors.along), response.per_rate_v[-1, :4].sum()
    blame = response.slope_v * gains[:, SOC] * (e.links == COUNTED)
    miscounts = blame.clip(0.0, 1.0) @ np.minimum(surprises**2, 9.0)
    return _Linear(
        constants,
        states[:, SOC],
        shift,
        latest,
        joint,
        surprises,
        log_evidence,
        resistance,
        response.slope_v[np.argmin(e.soc + e.shift + response.lead)],
        pull,
        swollen - np.log(sizes),
        miscounts,
    )


def _swings(e: Explanation, evidence: Evidence, response: Response, sizes: Floats) -> Floats:
    """The normal equations for how the voltage swung with the load, which need no count."""
    parts_v = evidence.swing_loads * (sizes[:, None] * response.per_rate_v)[evidence.swung]
    miss_v = evidence.swings_v - parts_v.sum(axis=1)
    variance = (_TAIL * evidence.swing_variance(response) + miss_v**2) / (_TAIL + 1.0)
    slopes = by_effects(parts_v, response.conditions[evidence.swung])
    table = np.column_stack([slopes, miss_v + slopes @ e.constants[SHAPES:]])
    return np.asarray(table.T / variance @ table)


def _log_evidence(normal: Floats) -> float:
    """From normal equations whose last row and column are the target's."""
    factor = np.linalg.cholesky(normal).diagonal()
    return float(-0.5 * factor[-1] ** 2 - np.log(factor[:-1]).sum())


def _log_tails(e: Explanation) -> float:
    """What the widened priors cost."""
    widened = e.offset_variance / _OFFSET_SCALE**2
    curve = _TAIL / e.oddness + _TAIL * np.log(e.oddness) + SHAPES * np.log(e.oddness * e.trust)
    return float(0.5 * (curve + 1.0 / widened + np.log(widened)))


def _reweight(e: Explanation, found: _Linear, evidence: Evidence) -> None:
    shapes = found.constants[:SHAPES]
    variances = e.covariance.diagonal()
    learnt = SHAPES - variances[3 : 3 + SHAPES].sum() / (e.oddness * e.trust)
    e.oddness = min(max((_TAIL + shapes @ shapes) / (_TAIL + learnt), 1.0), _ODDEST)
    departure = e.latest[OFFSET] - evidence.zero[0]
    offset_square = min(departure**2 + variances[OFFSET], evidence.largest_offset**2)
    e.offset_variance = 0.5 * (_OFFSET_SCALE**2 + offset_square)
    # A steeper curve would explain any miscount as a smaller one, and that feeds on itself. So the
    # worse the count, the closer the curve is held to its family's.
    e.trust = 1.0 / (1.0 + found.miscounts / _MISCOUNTS)
    after_stops = e.surprises[evidence.stopped & (e.links == COUNTED)]
    excess = (0.5 * _TAIL + np.minimum(after_stops**2, 9.0).sum()) / (_TAIL + len(after_stops))
    e.slack = min(max(e.slack * excess, _LEAST_SLACK), _MOST_SLACK)


def strain(e: Explanation) -> float:
    """The log evidence that it gives up to stay near the nameplate."""
    return float(0.5 * e.pull**2 * (e.covariance[FADE, FADE] + _CAPPED_FADE_SIGMA**2))


def likely_soc(e: Explanation, evidence: Evidence, n: int) -> float:
    """Where on the whole curve summary `n` fits, as a start for `refine`."""
    soc, row = np.linspace(-0.02, 1.15, 118), evidence.rows[n]
    loads = np.tile(evidence.loads_after(np.full(len(evidence.rows), MOVED))[n], (len(soc), 1))
    response = respond(e.family, e.constants, soc, np.full(len(soc), evidence.cold[n]), loads)
    misses = (response.voltage_v - row["voltage_v"]) / np.hypot(0.02, 0.01 * response.slope_v)
    return float(soc[np.argmin(misses**2 + ((soc - evidence.anywhere_soc[n]) / ANYWHERE[1]) ** 2)])


class News(NamedTuple):
    """How a new summary compares with what an explanation expects, if the count holds."""

    miss_v: float
    sigma_v: float
    noise_v: float  # the part of that which no solution would remove
    information: float  # the variance that it could remove, over its own
    resolution: float  # how closely it could place the SoC
    soc: float  # where its voltage alone would


def expect(e: Explanation, new: Readings, solved: np.void) -> News:
    """`solved` is the explanation's latest summary."""
    row = new.rows[0]
    counted, loaded_h = row["count"] - solved["count"], row["loaded_h"] - solved["loaded_h"]
    by_states = np.array([1.0, counted, -loaded_h * e.latest[FADE]])
    soc = np.array([by_states @ e.latest])
    response = respond(e.family, e.constants, soc, new.cold, new.loads)
    miss_v, slope_v = row["voltage_v"] - response.voltage_v[0], response.slope_v[0]
    # On a steep end, a tangent would let a small error in SoC explain any voltage.
    rising_v = np.maximum.accumulate(curve_v(e.family, e.constants))
    on_curve_v = np.interp(soc + response.lead, KNOTS, rising_v)
    expected, found = np.interp(on_curve_v + np.array([0.0, miss_v]), rising_v, KNOTS)
    apart = abs(found - expected)
    chord_v = min(slope_v, abs(miss_v) / apart) if apart > _FAR_SOC else slope_v
    errors = new.errors(e.family, response._replace(slope_v=np.array([chord_v])), 1.0)
    h = np.concatenate([slope_v * by_states, response.by_constants[0]])
    lost = (
        row["count_variance"]
        - solved["count_variance"]
        + e.slack * (row["stops"] - solved["stops"])
    )
    unknown = (h @ e.covariance @ h + slope_v**2 * lost) * (chord_v / slope_v) ** 2
    noise = errors.noise[0] + errors.seen[0, LOAD_ERROR:] @ errors.seen[0, LOAD_ERROR:]
    sigma_v, noise_v = np.sqrt([unknown + noise, noise])
    placed = found - response.lead[0]
    return News(miss_v, sigma_v, noise_v, unknown / noise, noise_v / chord_v, placed)
