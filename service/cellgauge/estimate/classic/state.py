"""The state that the papers' methods share, and the flags that choose among them.

Currents are C-rates, resistances volts per C-rate, and charge a share of the capacity when new.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.cell.circuit import Place
from cellgauge.cell.history import PARTS
from cellgauge.cell.plain.circuit import Parameters, PlainTables

# In the order of the settings' choices
COULOMB, EKF, AEKF, UKF = range(1, 5)
FIXED, LOOSE, ADAPTIVE, MAPPED = range(4)
NO_HEALTH, KLINTBERG, IDENTIFY, WINDOW_LS, JOINT_LS = range(5)

# What a cell's next reading does
NEW, RECALLED, WAKING, RUNNING = range(4)

INNOVATIONS = 30  # Taborelli's window N, for which he gives no value
CAPACITY_SIGMA = 0.1  # before any evidence
CAPACITY_RANGE = (0.25, 1.5)
R0_SCALE_RANGE = (0.2, 10.0)


def _floats(names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names.split()]


CELL = np.dtype(
    [
        # The filter: SoC, the two branches' voltages and the upper triangle of their covariance
        *_floats("soc u1 u2 pss ps1 ps2 p11 p12 p22 temperature_c r0"),
        # Adaptive process noise
        *_floats("gain_soc gain_u1 gain_u2 innovation_variance"),
        ("squares", "f8", (INNOVATIONS,)),
        ("updates", "i8"),
        # Health
        *_floats("capacity capacity_variance r0_scale r0_variance r0_capacity_covariance"),
        # The model run without feedback, and the previous reading
        *_floats("charge unseen_variance free_u1 free_u2 rested_s"),
        *_floats("seen_s seen_v seen_rate seen_rate_sigma seen_charge seen_branches_v"),
        # Where the count of charge began
        *_floats("anchor_v anchor_c anchor_soc anchor_charge anchor_s"),
        # The fast branch's filter, whose parameters are kept as departures from the table's
        ("theta", "f8", (3,)),
        ("theta_covariance", "f8", (3, 3)),
        *_floats("seen_u1 seen_miss_v seen_tail"),
        # A window's normal equations, with the response as the last column
        ("sums", "f8", (4, 4)),
        *_floats("samples smooth_w smooth_a line_v line_slope seen_z"),
        ("stage", "i8"),
        ("started", "?"),  # ever: by a restart, the guess is out of date
        ("anchored", "?"),
        ("in_window", "?"),
        ("corrected", "?"),  # in the latest tick
    ],
    align=True,
)

STRING = np.dtype([("history", "f8", (PARTS,)), ("non_finite", "i8"), ("lost_track", "i8")])


class Filter(NamedTuple):
    cells: NDArray[Any]
    string: NDArray[Any]  # one record
    tables: PlainTables
    method: int
    process_noise: int
    health: int
    capacity_ah: float
    efficiency: float
    hysteresis_span: float
    initial_soc: float  # NaN without a guess
    voltage_sigma_v: float


class Reading(NamedTuple):
    """A cell's voltage, and the prediction for the instant within the tick when it was sampled."""

    time_s: float
    voltage_v: float
    rate: float
    rate_sigma: float
    phase: float
    tick_rate: float  # the mean over the tick
    at: Place  # its temperature
    table: Parameters  # before anything learnt
    soc: float
    u1: float
    u2: float
    charge: float
    free_v: float  # across the branches of the model without feedback
