"""SoC, capacity and the rise in resistance by one least-squares fit (Taborelli 5.2).

The OCV is a straight line, and the circuit has one branch. With z the voltage less all that is
known, z = slope (soc0 + charge / capacity) + rise × current. Equation 55 is d/dt + 1/tau applied
to both sides, which between two readings is exactly: now - decay × then.
"""

import numpy as np

from cellgauge.cell.plain.circuit import ocv
from cellgauge.compiled import rare_step, step
from cellgauge.estimate.classic.state import COULOMB, R0_SCALE_RANGE, Filter, Reading
from cellgauge.estimate.classic.window import (
    BOTTOM_SOC,
    RESPONSE,
    TOP_SOC,
    add_row,
    adopt_capacity,
    follow_window,
)
from cellgauge.ticks import TICK_S

_LINE_SOC = np.linspace(BOTTOM_SOC, TOP_SOC, 17)
_LEAST_EXCITATION = 0.05  # as a C-rate. A steadier current cannot tell resistance from SoC.


@step
def learn_jointly(f: Filter, cell: np.record, reading: Reading) -> None:
    inside, closed = follow_window(cell, reading)
    if closed:
        _solve(f, cell, reading)
    if not cell.in_window or reading.soc > TOP_SOC:
        return
    opening = not cell.anchored
    if opening:
        _draw_line(f, cell, reading)
    ohmic_v = cell.r0_scale * reading.table.r0 * reading.rate
    z = reading.voltage_v - cell.line_v - ohmic_v - reading.free_v
    if inside and not opening:
        decay = reading.table.decay1 ** ((reading.time_s - cell.seen_s) / TICK_S)
        now, then = reading.charge - cell.anchor_charge, cell.seen_charge - cell.anchor_charge
        by_soc, by_inverse = cell.line_slope * (1.0 - decay), cell.line_slope * (now - decay * then)
        by_rise = reading.rate - decay * cell.seen_rate
        add_row(cell, (by_soc, by_inverse, by_rise, z - decay * cell.seen_z))
    cell.seen_z = z


@rare_step
def _draw_line(f: Filter, cell: np.record, reading: Reading) -> None:
    """Equation 49, fitted to the OCV across the window."""
    middle = 0.5 * (BOTTOM_SOC + TOP_SOC)
    total_v = moment = spread = 0.0
    for soc in _LINE_SOC:
        voltage_v = ocv(f.tables, soc, reading.at)[0]
        total_v += voltage_v
        moment += voltage_v * (soc - middle)
        spread += (soc - middle) ** 2
    cell.line_slope = moment / spread
    cell.line_v = total_v / len(_LINE_SOC) - cell.line_slope * middle
    cell.anchored, cell.anchor_charge = True, reading.charge


@rare_step
def _solve(f: Filter, cell: np.record, reading: Reading) -> None:
    """Equation 60, by elimination in the upper triangle."""
    s, y = cell.sums, RESPONSE
    for pivot in range(2):
        for i in range(pivot + 1, y + 1):
            for j in range(i, y + 1):
                s[i, j] -= s[pivot, i] * s[pivot, j] / s[pivot, pivot]
    rise = s[2, y] / s[2, 2] if s[2, 2] > _LEAST_EXCITATION**2 * cell.samples else 0.0
    inverse = (s[1, y] - s[1, 2] * rise) / s[1, 1]
    first_soc = (s[0, y] - s[0, 1] * inverse - s[0, 2] * rise) / s[0, 0]
    noise = (s[y, y] - rise * s[2, y]) / (cell.samples - 3)
    if adopt_capacity(cell, inverse, noise / s[1, 1]):
        scale = cell.r0_scale + rise / reading.table.r0
        cell.r0_scale = min(max(scale, R0_SCALE_RANGE[0]), R0_SCALE_RANGE[1])
        if f.method == COULOMB:  # a filter has its own evidence
            cell.soc = first_soc + (cell.charge - cell.anchor_charge) * inverse
