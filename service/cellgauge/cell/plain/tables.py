"""Samples a plain circuit on the even grids that kernels read."""

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C
from cellgauge.cell.model import CellModel
from cellgauge.cell.plain.circuit import NODE, PlainTables
from cellgauge.cell.plain.reduce import reduce
from cellgauge.cell.tables import RESISTANCE_ACTIVATION_K, interpolation, on_grid
from cellgauge.measurement import Floats
from cellgauge.ticks import TICK_S


def sample_plain(model: CellModel, branches: int, ocv: str, degree: int) -> PlainTables:
    """`ocv` is "table", "spline" or "polynomial", and `degree` is that of the last."""
    plain = model.plain or reduce(model)
    circuit = plain.circuit(branches)
    axes = model.surfaces.model_copy(update=plain.model_dump(include={"soc", "temperature_c"}))
    nodes = np.zeros((len(TEMPERATURE_GRID_C), len(SOC_GRID)), NODE)
    for name in ("r0", "r1", "r2"):
        table = getattr(circuit, f"{name}_ohm")
        nodes[name] = model.capacity_ah * on_grid(axes, table, RESISTANCE_ACTIVATION_K)
    for name, tau_s in (("decay1", circuit.tau1_s), ("decay2", circuit.tau2_s)):
        nodes[name] = np.exp(-TICK_S / (on_grid(axes, tau_s) if tau_s else TICK_S))
    across = interpolation(TEMPERATURE_GRID_C, plain.temperature_c)
    nodes["error_v"] = (across @ circuit.error_v)[:, None]

    knots_v = across @ np.array(plain.ocv_v)
    if ocv == "polynomial":
        pieces = _polynomial(knots_v, degree)
    else:
        pieces = _spline(knots_v) if ocv == "spline" else _lines(knots_v)
    r1, c1, r2, c2 = [*circuit.branch_sigmas, 0.0, 0.0, 0.0, 0.0][:4]
    return PlainTables(nodes, np.ascontiguousarray(pieces), branches, (r1, c1, r2, c2))


def _lines(knots: Floats) -> Floats:
    left, right = knots[:, :-1], knots[:, 1:]
    return np.stack([(right - left) / 2, (right + left) / 2], axis=-1)


def _spline(knots_v: Floats) -> Floats:
    """The natural cubic spline: the lines, plus a bulge that is zero at every knot."""
    inner = knots_v.shape[1] - 2
    system = 4 * np.eye(inner) + np.eye(inner, k=1) + np.eye(inner, k=-1)
    bends = np.linalg.solve(system, 1.5 * np.diff(knots_v, 2).T).T  # second derivatives
    bulge = _lines(np.pad(bends, ((0, 0), (1, 1)))) / (6, 2)
    return np.concatenate([bulge, _lines(knots_v) - bulge], axis=-1)


def _polynomial(knots_v: Floats, degree: int) -> Floats:
    x = np.linspace(-1.0, 1.0, knots_v.shape[1])
    return np.asarray(np.polyfit(x, knots_v.T, min(degree, len(x) - 1)).T[:, None], float)
