"""The SoC that a record really had: its counter, tied to the moments when the SoC is known.

Unless the user states the start, the SoC is 1 whenever the cell is full. Failing that, the start
comes from a rested voltage or the model's best fit, which hides part of the model's error. A pack's
cells share one capacity.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellgauge.cell.circuit import SOC_GRID, TEMPERATURE_GRID_C, Tables
from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.errors import InputError
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.run import prepare
from cellgauge.lab.fit.solve import locate
from cellgauge.lab.fit.survey import find_full_rows as full_rows
from cellgauge.measurement import Floats

_POSSIBLE_SOC = (-0.25, 1.15)
_AS_GOOD_AS_FULL = 0.985
_REST_RATE = 0.02
_TELLING_SLOPE_V = 0.4  # per unit of SoC: on a flatter curve, one resting voltage says little


@dataclass(frozen=True, eq=False)
class Trial:
    """A record and the truth to score against."""

    record: Record
    soc: Floats  # [row, cell]
    capacity_ah: float
    basis: str  # how the truth is known, as a sentence

    def depth(self) -> float:
        """The most that the SoC falls."""
        return float(np.max(np.maximum.accumulate(self.soc[:, 0]) - self.soc[:, 0]))


def cell_voltages_v(record: Record) -> Floats:
    """[row, cell], for a pack or one cell."""
    return record.voltage_v[:, None] if record.cell_voltages_v is None else record.cell_voltages_v


def trial(
    record: Record,
    model: CellModel,
    capacity_ah: float | None = None,
    start_soc: float | None = None,
) -> Trial:
    """Work out a record's reference. The capacity is by default the model's."""
    if model.generic and capacity_ah is None:
        raise InputError(f"'{model.name}' fits cells of any size. Give theirs with --capacity-ah.")
    capacity_ah, cells_v = capacity_ah or model.capacity_ah, cell_voltages_v(record)
    usual_v, cells = float(np.median(cells_v)), cells_v.shape[1]
    if not model.voltage_min_v < usual_v < model.voltage_max_v + 0.05:
        raise InputError(
            f"{record.name}: the voltage is about {usual_v:.3g} V, but '{model.name}' works from "
            f"{model.voltage_min_v:g} to {model.voltage_max_v:g} V. Check --cell. A pack's file "
            "needs a column for each cell."
        )
    counted = record.charge_ah / capacity_ah
    # A pack's charge ends when one cell is full, which says nothing about the rest.
    full = full_rows(record, model.voltage_max_v, capacity_ah) if cells == 1 else []
    if start_soc is not None:
        offsets, how = np.full(cells, start_soc), "as given"
    elif full:
        offsets = np.interp(record.time_s, record.time_s[full], 1.0 - counted[full])[:, None]
        how = "as it starts full" if full[0] == 0 else "counted back from a full charge"
        how += f", and is set to 1 at {len(full) - 1} later full charge(s)" if full[1:] else ""
    else:
        tables = sample(model, capacity_ah)
        offsets = np.array([_start(replace(record, voltage_v=v), tables) for v in cells_v.T])
        how = "judged from the voltage by the model under test (--start-soc overrides)"
        if cells == 1 and offsets[0] > _AS_GOOD_AS_FULL:
            offsets[0], how = 1.0, "as it starts full"
    soc = counted[:, None] + offsets
    if soc.min() < _POSSIBLE_SOC[0] or soc.max() > _POSSIBLE_SOC[1]:
        raise InputError(
            f"{record.name}: with {capacity_ah:.4g} Ah, its SoC would run from {soc.min():.2f} to "
            f"{soc.max():.2f}. Give the capacity of one series position with --capacity-ah, and "
            "check --start-soc."
        )
    low, high = (f"{value:z.3f}" for value in (soc[0].min(), soc[0].max()))
    starts = low if low == high else f"{low} to {high}"
    return Trial(record, soc, capacity_ah, f"The reference starts at SoC {starts}, {how}.")


def _start(record: Record, tables: Tables) -> float:
    """From a resting first voltage where that tells, else from the whole record's."""
    nearest = np.argmin(np.abs(TEMPERATURE_GRID_C - record.temperature_c[0]))
    ocv_v = np.maximum.accumulate(tables.points["ocv_v"][nearest])
    around_v = record.voltage_v[0] + np.array([-0.01, 0.0, 0.01])
    below, soc, above = np.interp(around_v, ocv_v, SOC_GRID)
    resting = abs(record.current_a[0]) < _REST_RATE * tables.capacity_ah
    if resting and _TELLING_SLOPE_V * (above - below) < np.ptp(around_v):
        return float(soc)
    run = prepare(record, tables.capacity_ah, {})
    locate(run, tables)
    return float(run.corrections[0])
