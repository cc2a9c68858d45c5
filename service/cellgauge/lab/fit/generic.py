"""Generic cells: the middle of the fitted ones, with an error wide enough for their kind.

Run as a module, it rewrites the built-in generic models from the built-in fitted ones.
"""

from collections.abc import Sequence

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C
from cellgauge.cell.library import BUILT_IN, as_toml, load_cell
from cellgauge.cell.model import FORMAT, CellModel, Dynamics, Ocv, Surfaces
from cellgauge.cell.tables import RESISTORS, sample
from cellgauge.lab.fit.unknowns import OCV_SOC
from cellgauge.measurement import Floats

_SOC = np.array([0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 1.0])
_TEMPERATURES_C = np.array([-10.0, 10.0, 25.0, 40.0])
_LOAD_ERROR = 0.25
_SOC_ERROR = 0.025  # how far along the SoC axis another maker's curve may lie


def generic(name: str, models: Sequence[CellModel], error_v: float) -> CellModel:
    """A 1 Ah cell. `error_v` is how far apart different makers' curves lie where they are flat."""
    points = [sample(model).points for model in models]
    rows = np.searchsorted(TEMPERATURE_GRID_C, _TEMPERATURES_C)
    columns = np.abs(SOC_GRID - _SOC[:, None]).argmin(axis=1)

    def mean(field: str) -> Floats:
        return np.asarray(np.mean([each[field] for each in points], axis=0))

    room_v = mean("ocv_v")[np.searchsorted(TEMPERATURE_GRID_C, 25.0)]
    ocv = Ocv(soc=OCV_SOC.tolist(), voltage_v=_rising(np.interp(OCV_SOC, SOC_GRID, room_v)))
    # Every maker calls the same voltage full, so the curves draw together at the top.
    apart = np.minimum(1.0, 0.2 + 8.0 * (1.0 - _SOC))
    along_v = (ocv.at(_SOC + _SOC_ERROR) - ocv.at(_SOC - _SOC_ERROR)) / 2
    apart_v = np.hypot(error_v, apart * along_v) * np.maximum(apart, 0.5)
    tables = {f"{field}_ohm": mean(field) for field in RESISTORS}
    tables |= {"hysteresis_v": mean("hysteresis_v"), "error_v": mean("error_v")}
    tables = {key: table[np.ix_(rows, columns)] for key, table in tables.items()}
    tables["error_v"] = np.hypot(np.minimum(tables["error_v"], 2 * apart_v), apart_v)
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


def _rising(voltage_v: Floats) -> list[float]:
    return list(np.maximum.accumulate(voltage_v))


if __name__ == "__main__":
    for name, parents, error_v in (
        ("generic-nmc", ("samsung-30t", "panasonic-18650pf"), 0.012),
        ("generic-lfp", ("a123-lfp",), 0.008),
    ):
        model = generic(name, [load_cell(parent) for parent in parents], error_v)
        (BUILT_IN / f"{name}.toml").write_text(as_toml(model), encoding="utf-8")
