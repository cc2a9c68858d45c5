"""R0 and capacity by an EKF over the model run without feedback (Taborelli 3.3.1)."""

import numpy as np

from cellgauge.cell.plain.circuit import look_up, ocv, soc_at
from cellgauge.compiled import step
from cellgauge.estimate.classic.rest_capacity import REST_S
from cellgauge.estimate.classic.state import CAPACITY_RANGE, R0_SCALE_RANGE, Filter, Reading

# His values are in ohms and amp-hours, for a pack of this size.
_HIS_AH = 10.4
R0_WALK = 1e-6 * _HIS_AH**2
CAPACITY_WALK = 1e-4 / _HIS_AH**2
NOISE = 10.0
FIRST_R0_VARIANCE = 0.01**2  # he gives none


@step
def identify(f: Filter, cell: np.record, reading: Reading) -> None:
    # He starts from a known SoC. On a vehicle, each long rest stands in for that.
    if not cell.anchored or cell.rested_s >= REST_S:
        cell.anchored, cell.anchor_charge = True, reading.charge
        settled_v = reading.voltage_v - reading.free_v
        cell.anchor_soc = soc_at(f.tables, settled_v, cell.r0_scale * reading.rate, reading.at)
        return
    moved = (reading.charge - cell.anchor_charge) / cell.capacity
    soc = cell.anchor_soc + moved
    ocv_v, slope = ocv(f.tables, soc, reading.at)
    table_r0 = look_up(f.tables, soc, reading.at).r0
    miss_v = reading.voltage_v - (ocv_v + reading.free_v + cell.r0_scale * table_r0 * reading.rate)

    by_r0, by_capacity = reading.rate, -slope * moved / cell.capacity  # 14 to 16
    cell.r0_variance += R0_WALK
    cell.capacity_variance += CAPACITY_WALK
    with_r0 = cell.r0_variance * by_r0 + cell.r0_capacity_covariance * by_capacity
    with_capacity = cell.r0_capacity_covariance * by_r0 + cell.capacity_variance * by_capacity
    inverse = 1.0 / (by_r0 * with_r0 + by_capacity * with_capacity + NOISE)
    scale = cell.r0_scale + with_r0 * inverse * miss_v / table_r0
    capacity = cell.capacity + with_capacity * inverse * miss_v
    cell.r0_scale = min(max(scale, R0_SCALE_RANGE[0]), R0_SCALE_RANGE[1])
    cell.capacity = min(max(capacity, CAPACITY_RANGE[0]), CAPACITY_RANGE[1])
    cell.r0_variance -= with_r0 * with_r0 * inverse
    cell.r0_capacity_covariance -= with_r0 * with_capacity * inverse
    cell.capacity_variance -= with_capacity * with_capacity * inverse
