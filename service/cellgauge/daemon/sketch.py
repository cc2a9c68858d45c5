"""The few figures of a cell model that a saved state keeps."""

import numpy as np

from cellgauge.cell.library import built_in_names, load_cell
from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import RESISTANCE_ACTIVATION_K, RESISTORS, arrhenius
from cellgauge.daemon.state import Sketch


def sketch_of(model: CellModel) -> Sketch | None:
    if model.name == "auto":  # only where the learning starts
        return None
    surfaces, soc = model.surfaces, np.linspace(0.1, 0.9, 9)
    slowing = arrhenius(surfaces.temperature_c, RESISTANCE_ACTIVATION_K)
    r0_v = polarisation_v = 0.0
    for name in RESISTORS:
        if table := getattr(surfaces, f"{name}_ohm"):
            levelled = [np.interp(soc[2:-2], surfaces.soc, row).mean() for row in table] / slowing
            drop_v = model.capacity_ah * float(np.interp(25.0, surfaces.temperature_c, levelled))
            if name in ("r0", "k0"):
                r0_v += drop_v
            else:
                polarisation_v += drop_v
    return Sketch(model.ocv.at(soc).round(4).tolist(), round(r0_v, 6), round(polarisation_v, 6))


def built_in_sketch(name: str) -> Sketch | None:
    return sketch_of(load_cell(name)) if name in built_in_names() else None
