"""An explanation as an ordinary cell model, and as progress for the user (L8)."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.cell.circuit import Tables
from cellgauge.cell.experience import Experience
from cellgauge.cell.model import CellModel, Dynamics, Ocv, Surfaces
from cellgauge.learn import circuit
from cellgauge.learn.belief import Belief, end_sigma
from cellgauge.learn.chain import FADE, SOC
from cellgauge.learn.evidence import COUNTED
from cellgauge.learn.experience import pulse_resistance
from cellgauge.learn.meter import HYSTERESIS_SPAN
from cellgauge.learn.prior import KNOTS, SHAPES, UNSUPPORTED, USUAL_FULL_V
from cellgauge.learn.solve import Explanation
from cellgauge.measurement import Floats
from cellgauge.snapshot import Learning

_SOC = np.array([0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
_TEMPERATURES_C = np.array([-20.0, -10.0, 0.0, 10.0, 25.0, 40.0, 55.0])
_SHOWN_SOC = np.linspace(0.0, 1.0, 51)
_LEAST_SLOPE_V = 0.005
_LEAST_LOAD_ERROR, _KNOWN_RESISTANCE = 0.05, 0.14
_KINETIC_ERROR = 0.3  # the model's kinetics level off, where a real cell's go on rising slowly
_OTHER_DUTY_ERROR = 0.2  # under loads and temperatures that the learner never saw
_WARMER_C = 3.0
_LOCAL_SHARE = 0.25  # of the curve's uncertainty, which is mostly too smooth to matter in a pulse
_SURE = 0.9
_LFP_FULL_V, _COBALT_PLATEAU_V, _LOWEST_V = 3.65, 3.6, 1.5
_NEAR_FULL, _LOW, _KNEE = 0.95, 0.2, 0.08


class Learnt(NamedTuple):
    model: CellModel
    tables: Tables
    experience: Experience


def cell_model(
    belief: Belief, row: np.void, capacity_ah: float, full_v: float | None, warmest_c: float
) -> CellModel:
    """For one series position. `load_error` is that at the SoC and temperature of `row`."""
    e, temperature_c = belief.leader, float(row["temperature_c"])
    constants, soc = _settled(e, belief), _SOC * belief.full
    # A cell gets no credit for warmth that it has never had, or its limits would rest on a guess.
    seen_c = np.minimum(_TEMPERATURES_C, max(warmest_c, temperature_c) + _WARMER_C)
    at = _conditions(np.tile(soc, len(seen_c)), seen_c.repeat(len(soc)))
    values = circuit.coefficients(e.family, constants, at).T.reshape(
        -1, len(_TEMPERATURES_C), len(soc)
    )
    table = dict(zip(circuit.NAMES, values, strict=True))
    warm, cold = np.searchsorted(_TEMPERATURES_C, (25.0, 0.0))
    slowing = np.log(table["lag_50s"][cold, 0] / table["lag_50s"][warm, 0])
    activation_k = 1000.0 * slowing / circuit.coldness(_TEMPERATURES_C)[cold]
    resistance_sigma, kinetic = np.ravel(
        pulse_resistance(e, e.latest[[SOC]], temperature_c)
    ).tolist()
    load_error = math.hypot(_LEAST_LOAD_ERROR, resistance_sigma, _KINETIC_ERROR * kinetic**2)
    error_v = np.hypot(e.family.error_v, _LOCAL_SHARE * np.interp(soc, KNOTS, _shape_sigma_v(e)))
    ocv = Ocv(soc=(KNOTS / belief.full).tolist(), voltage_v=_rising_v(e, constants).tolist())
    # The narrower limits hold for as long as the cell may be one that needs them.
    maybe_lfp = belief.kinds["lfp"] > 1 - _SURE and row["voltage_v"] < _LFP_FULL_V - 0.05
    top_v = _LFP_FULL_V if maybe_lfp or e.family.kind == "lfp" else USUAL_FULL_V
    empty_v = 3.0 if ocv.at(0.12) > _COBALT_PLATEAU_V else 2.5
    empty_v = _LOWEST_V if e.family.kind == UNSUPPORTED else empty_v
    return CellModel(
        format=1,
        name=f"learnt-{e.family.kind}",
        source="Learnt in use by cellgauge.",
        generic=resistance_sigma > _KNOWN_RESISTANCE,  # then the limits keep to what any cell bears
        capacity_ah=capacity_ah,
        voltage_min_v=min(empty_v, 0.8 * (full_v or top_v)),
        voltage_max_v=full_v or top_v,
        load_error=load_error,
        ocv=ocv,
        dynamics=Dynamics(
            hysteresis_span=HYSTERESIS_SPAN,
            lag_activation_k=float(np.clip(activation_k, 0.0, 10_000.0)),
            **{name: float(table[name][warm, 0] / belief.full) for name in circuit.LAGS},
        ),
        surfaces=Surfaces(
            soc=_SOC.tolist(),
            temperature_c=_TEMPERATURES_C.tolist(),
            error_v=[error_v.tolist()] * len(_TEMPERATURES_C),
            hysteresis_v=table["hysteresis"].tolist(),
            **{f"{name}_ohm": (table[name] / capacity_ah).tolist() for name in circuit.RESISTORS},
        ),
    )


def standing_alone(model: CellModel, learning: Learning) -> CellModel:
    """For a file. No learner will add the curve's whole uncertainty, so its error holds it."""
    band_v = np.interp(model.surfaces.soc, learning.soc, learning.ocv_sigma_v)
    error_v = np.hypot(model.surfaces.error_v, band_v).tolist()
    surfaces = model.surfaces.model_copy(update={"error_v": error_v})
    load_error = math.hypot(model.load_error, _OTHER_DUTY_ERROR)
    changes = {"surfaces": surfaces, "generic": False, "load_error": load_error}
    return model.model_copy(update=changes)


def _conditions(soc: Floats, temperature_c: Floats) -> Floats:
    return circuit.conditions(soc, circuit.coldness(temperature_c), np.zeros(len(soc)))


def _settled(e: Explanation, belief: Belief) -> Floats:
    """The constants that go with the capacity that is believed."""
    variance = e.covariance[FADE, FADE] + (end_sigma(e) * e.latest[FADE]) ** 2
    sigmas = (belief.mean[FADE] * belief.full - e.latest[FADE]) / np.sqrt(variance)
    return np.asarray(
        e.constants + e.covariance[3:, FADE] * np.clip(sigmas, -2, 2) / np.sqrt(variance)
    )


def _rising_v(e: Explanation, constants: Floats) -> Floats:
    level_v = circuit.curve_v(e.family, constants).clip(0.6, 5.5) - _LEAST_SLOPE_V * KNOTS
    below_v, above_v = np.maximum.accumulate(level_v), np.minimum.accumulate(level_v[::-1])[::-1]
    return np.asarray(0.5 * (below_v + above_v) + _LEAST_SLOPE_V * KNOTS)


def _curve_sigma_v(e: Explanation, covariance: Floats) -> Floats:
    shapes_v, block = e.family.shapes_v, slice(3, 3 + SHAPES)
    return np.asarray(np.sqrt((shapes_v @ covariance[block, block] * shapes_v).sum(axis=1).clip(0)))


def _shape_sigma_v(e: Explanation) -> Floats:
    """The curve's uncertainty, less what the SoC's and the capacity's sigmas already say."""
    shared = e.covariance[:, [SOC, FADE]]
    return _curve_sigma_v(e, e.covariance - shared @ np.linalg.pinv(shared[[SOC, FADE]]) @ shared.T)


def progress(belief: Belief, model: CellModel) -> Learning:
    best, explanations = belief.leader, belief.explanations
    soc = best.soc / belief.full
    stretches = np.split(soc.clip(0.0, 1.0), np.flatnonzero(best.links != COUNTED)[1:])
    deepest = max(stretches, key=np.ptp)
    low, high = float(deepest.min()), float(deepest.max())

    at = _SHOWN_SOC * belief.full
    curves_v = np.array(
        [np.interp(at, KNOTS, circuit.curve_v(e.family, e.constants)) for e in explanations]
    )
    sigmas_v = [np.interp(at, KNOTS, _curve_sigma_v(e, e.covariance)) for e in explanations]
    ocv_v = model.ocv.at(_SHOWN_SOC)
    by_empty_v = end_sigma(best) * (1.0 - _SHOWN_SOC) * np.gradient(ocv_v, _SHOWN_SOC)
    variance = belief.weights @ (np.square(sigmas_v) + (curves_v - ocv_v) ** 2) + by_empty_v**2

    kind = max(belief.kinds, key=belief.kinds.__getitem__)
    chemistry = kind if belief.kinds[kind] > _SURE else "unknown"
    done = (min(high, _NEAR_FULL) - max(low, _KNEE)) / (_NEAR_FULL - _KNEE)
    return Learning(
        chemistry=chemistry,
        progress=0.0 if kind == UNSUPPORTED else max(done, 0.0),
        advice=_advice(chemistry, low, high, model),
        seen_soc=(low, high),
        soc=_SHOWN_SOC,
        ocv_v=ocv_v,
        ocv_sigma_v=np.sqrt(variance),
    )


def _advice(chemistry: str, low: float, high: float, model: CellModel) -> str | None:
    if chemistry == UNSUPPORTED:
        return (
            "These voltages fit no lithium-ion cell with a graphite anode, so the chemistry is "
            "unsupported and the SoC unknown. Check capacity_ah and the current's scale, or make "
            "a model with `cellgauge fit`."
        )
    if high < _NEAR_FULL and low <= _LOW:
        return "One charge from below 20 % to full, with the gauge on, would help most."
    if low > _LOW:
        return "One drive from full to below 20 % would help most."
    if low > _KNEE:
        return "One drive from full to about 5 % would pin down the capacity."
    if model.generic:
        return "A few minutes of changing load would show the resistance."
    return None
