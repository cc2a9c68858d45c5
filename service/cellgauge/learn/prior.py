"""What is known of a cell before its first reading: real cells' curves, by chemistry (L3)."""

import tomllib
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellgauge.measurement import Floats

CURVES = Path(__file__).with_name("curves.toml")
KNOTS = np.unique(
    np.r_[-0.3, -0.05, -0.02, 0:0.06:0.01, 0.005, 0.06:0.2:0.02, 0.2:0.95:0.025, 0.96, 0.97, 0.98,
          0.99, 0.995, 0.95, 1.0, 1.01, 1.03, 1.06, 1.1, 1.15, 1.2, 1.5].round(4)
)  # fmt: skip
SHAPES = 30  # ways in which a curve may depart from its family's mean
USUAL_FULL_V = 4.2
UNSUPPORTED = "unsupported"

_LOWEST_OXIDE_FULL_V = 3.9
_SETTLES_V = 0.015  # after a full charge
_BEYOND_FULL_V = {"oxide": 1.3, "lfp": 20.0}  # the slope, per unit of SoC
_BEYOND_EMPTY_V = 20.0
_SHARES = {"nickel-rich": 0.25, "nca": 0.08, "nmc": 0.2, "lco": 0.19, "lfp": 0.25}
_HYSTERESIS_V = {"nickel-rich": 0.008, "nca": 0.005, "nmc": 0.005, "lco": 0.005, "lfp": 0.018}
_BORROWED = 0.15  # of the scatter among all oxide cells, as a family has few members
# What a handful of cells cannot show. Each is a sigma, and the SoC over which it is correlated.
_RIPPLES_V = {"oxide": ((0.016, 0.3), (0.006, 0.06)), "lfp": ((0.008, 0.3), (0.003, 0.06))}
_WARP_SOC = 0.012, 0.06  # the same, along the SoC
_STRETCH_SOC = {"oxide": (0.04, 0.5), "lfp": (0.07, 0.5)}  # lost lithium moves LFP's steps
_TOP_SOC = {"oxide": 0.06, "lfp": 0.02}  # this far from full, the warp has its whole size


class Family(NamedTuple):
    """A Gaussian over curves: `mean_v + shapes_v @ weights`, with standard normal weights."""

    name: str
    kind: str  # "oxide", "lfp" or UNSUPPORTED
    share: float  # of the packs that people build
    hysteresis_v: float
    error_v: float  # what a learnt model still gets wrong at rest
    mean_v: Floats  # at KNOTS
    shapes_v: Floats


@lru_cache(maxsize=4)
def families(full_v: float | None, without: tuple[str, ...] = ()) -> tuple[Family, ...]:
    """For cells that are full at `full_v`. A benchmark leaves out the cell that it scores."""
    table = tomllib.loads(CURVES.read_text(encoding="utf-8"))
    soc, top_v = np.array(table["soc"]), full_v or USUAL_FULL_V
    curves: dict[str, list[Floats]] = {}
    for name, cell in table["cells"].items():
        if name not in without:
            oxide_full_v = None if cell["family"] == "lfp" else max(top_v, _LOWEST_OXIDE_FULL_V)
            curve = _on_knots(soc, np.array(cell["voltage_v"]), oxide_full_v)
            curves.setdefault(cell["family"], []).append(curve)
    lfp = np.array(curves.pop("lfp"))
    found = [
        *_unsupported(),
        Family(
            "lfp", "lfp", _SHARES["lfp"], _HYSTERESIS_V["lfp"], 0.006, *_gaussian(lfp, "lfp", 0.0)
        ),
    ]
    if top_v >= _LOWEST_OXIDE_FULL_V:
        borrowed = _BORROWED * np.cov(np.concatenate(list(curves.values())).T)
        for name, members in curves.items():
            spread = _gaussian(np.array(members), "oxide", borrowed)
            found.append(Family(name, "oxide", _SHARES[name], _HYSTERESIS_V[name], 0.003, *spread))
    return tuple(found)


def _on_knots(soc: Floats, voltage_v: Floats, full_v: float | None) -> Floats:
    """The curve continued past its ends and, given `full_v`, stretched to be full there."""
    rise_v = _BEYOND_FULL_V["oxide" if full_v else "lfp"]
    soc = np.r_[-1.0, soc, 3.0]
    voltage_v = np.r_[voltage_v[0] - _BEYOND_EMPTY_V, voltage_v, voltage_v[-1] + 2 * rise_v]
    full = np.interp(full_v - _SETTLES_V, voltage_v, soc) if full_v else 1.0
    return np.asarray(np.interp(KNOTS * full, soc, voltage_v))


def _smooth(sigma: float, span: float) -> Floats:
    """Matérn's covariance of order 3/2."""
    apart = np.sqrt(3) * np.abs(KNOTS[:, None] - KNOTS) / span
    return np.asarray(sigma**2 * (1 + apart) * np.exp(-apart))


def _gaussian(curves: Floats, kind: str, borrowed: Floats | float) -> tuple[Floats, Floats]:
    # A bump in one cell's curve is no landmark for another's.
    reach = np.minimum(KNOTS, 1.0 - KNOTS).clip(0.0, 0.2)[:, None] * np.linspace(-0.25, 0.25, 9)
    mean_v = np.interp(KNOTS[:, None] + reach, KNOTS, curves.mean(axis=0)).mean(axis=1)
    # The ends are definitions, so no curve is warped there, and a full oxide's voltage is known.
    inside = np.minimum((1.0 - KNOTS) / _TOP_SOC[kind], KNOTS / _WARP_SOC[1])
    warp_v = np.gradient(mean_v, KNOTS) * np.clip(inside, 0.0, 1.0)
    free = np.clip(0.4 + np.abs(1.0 - KNOTS) / 0.2, 0.0, 1.0) if kind == "oxide" else 1.0
    covariance = (
        np.cov(curves.T, ddof=min(len(curves) - 1, 1))
        + borrowed
        + _smooth(*_WARP_SOC) * np.outer(warp_v, warp_v)
    )
    chord_v = (
        np.interp(KNOTS + 0.05, KNOTS, mean_v) - np.interp(KNOTS - 0.05, KNOTS, mean_v)
    ) / 0.1
    stretch_v = np.minimum(chord_v, 1.5) * np.sin(np.pi * KNOTS.clip(0.0, 1.0))
    covariance += _smooth(*_STRETCH_SOC[kind]) * np.outer(stretch_v, stretch_v)
    covariance += sum(_smooth(*ripple) for ripple in _RIPPLES_V[kind]) * np.outer(free, free)
    return mean_v, _shapes(covariance)


def _shapes(covariance: Floats) -> Floats:
    """The leading principal components, scaled so that the steep ends do not take them all."""
    sigma = np.sqrt(np.diag(covariance))
    variances, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    vectors *= np.where(vectors.T @ np.exp(KNOTS) < 0, -1.0, 1.0)  # the same on every machine
    return np.asarray((sigma[:, None] * vectors * np.sqrt(variances.clip(0)))[:, -SHAPES:])


def _unsupported() -> tuple[Family, Family]:
    """Any rising curve at all; and sodium-ion's long slope, which may pass for a worn cell's."""
    level = 0.8**2 + 0.6**2 * np.outer(KNOTS - 0.5, KNOTS - 0.5)
    shapes_v = _shapes(level + _smooth(0.15, 0.3))
    sodium_v = np.interp(KNOTS, (-0.3, 0.0, 0.05, 0.5, 1.5), (0.0, 1.8, 2.3, 3.1, 4.8))
    return (
        Family("other", UNSUPPORTED, 0.01, 0.005, 0.02, 2.5 + 0.8 * KNOTS, shapes_v),
        Family("sodium", UNSUPPORTED, 0.02, 0.005, 0.003, sodium_v, _shapes(_smooth(0.08, 0.4))),
    )
