"""Generic cells: the middle of the fitted ones, with an error wide enough for their kind.

Run as a module, it rewrites the built-in generic models from the built-in fitted ones.
"""

import tomllib
from collections.abc import Sequence

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C
from cellgauge.cell.library import BUILT_IN, as_toml, load_cell
from cellgauge.cell.model import FORMAT, CellModel, Dynamics, Ocv, Surfaces
from cellgauge.cell.tables import RESISTORS, sample
from cellgauge.lab.fit.unknowns import OCV_SOC
from cellgauge.learn.prior import CURVES
from cellgauge.measurement import Floats

_SOC = np.array([0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 1.0])
_TEMPERATURES_C = np.array([-10.0, 10.0, 25.0, 40.0])
_LOAD_ERROR = 0.25
# How far along the SoC axis another maker's curve may lie. All call the same voltages empty and
# full, so the curves draw together at the ends.
_APART_SOC = np.interp(_SOC, (0.0, 0.2, 0.8, 1.0), (0.005, 0.04, 0.04, 0.005))
_PLATEAU_SOC = 0.13


def generic(name: str, models: Sequence[CellModel], error_v: float, knee: str = "") -> CellModel:
    """A 1 Ah cell. `error_v` is how far apart different makers' curves lie where they are flat.

    `knee` names the family of real curves whose median replaces the models' near empty.
    """
    points = [sample(model).points for model in models]
    rows = np.searchsorted(TEMPERATURE_GRID_C, _TEMPERATURES_C)
    columns = np.abs(SOC_GRID - _SOC[:, None]).argmin(axis=1)

    def mean(field: str) -> Floats:
        return np.asarray(np.mean([each[field] for each in points], axis=0))

    room_v = mean("ocv_v")[np.searchsorted(TEMPERATURE_GRID_C, 25.0)]
    voltage_v = np.interp(OCV_SOC, SOC_GRID, room_v)
    if knee:
        in_knee = (OCV_SOC >= 0.0) & (OCV_SOC < _PLATEAU_SOC)
        voltage_v[in_knee] = _median_curve_v(knee, OCV_SOC[in_knee])
    ocv = Ocv(soc=OCV_SOC.tolist(), voltage_v=_rising(voltage_v))
    tables = {f"{field}_ohm": mean(field) for field in RESISTORS}
    tables["hysteresis_v"] = mean("hysteresis_v")
    tables = {key: table[np.ix_(rows, columns)] for key, table in tables.items()}
    along_v = (ocv.at(_SOC + _APART_SOC) - ocv.at(_SOC - _APART_SOC)) / 2
    tables["error_v"] = np.tile(np.hypot(error_v, along_v), (len(rows), 1))
    dynamics = {
        key: float(np.mean([getattr(model.dynamics, key) for model in models]))
        for key in Dynamics.model_fields
    }
    return CellModel(
        format=FORMAT,
        name=name,
        source=f"Derived from {' and '.join(model.name for model in models)}.",
        capacity_ah=1.0,
        coulombic_efficiency=min(model.coulombic_efficiency for model in models),
        voltage_min_v=max(model.voltage_min_v for model in models),
        voltage_max_v=min(model.voltage_max_v for model in models),
        load_error=_LOAD_ERROR,
        generic=True,
        ocv=ocv,
        dynamics=Dynamics(**dynamics),
        surfaces=Surfaces(
            soc=_SOC.tolist(),
            temperature_c=_TEMPERATURES_C.tolist(),
            **{key: table.tolist() for key, table in tables.items()},
        ),
    )


def _median_curve_v(family: str, soc: Floats) -> Floats:
    table = tomllib.loads(CURVES.read_text(encoding="utf-8"))
    curves = [cell["voltage_v"] for cell in table["cells"].values() if cell["family"] == family]
    return np.asarray(np.interp(soc, table["soc"], np.median(curves, axis=0)))


def _rising(voltage_v: Floats) -> list[float]:
    return list(np.maximum.accumulate(voltage_v))


if __name__ == "__main__":
    for name, parents, error_v, knee in (
        ("generic-nmc", ("samsung-30t", "panasonic-18650pf"), 0.012, ""),
        ("generic-lfp", ("a123-lfp",), 0.008, "lfp"),  # one cell's knee is no guide to another's
    ):
        model = generic(name, [load_cell(parent) for parent in parents], error_v, knee)
        (BUILT_IN / f"{name}.toml").write_text(as_toml(model), encoding="utf-8")
