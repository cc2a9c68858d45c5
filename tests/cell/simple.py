"""A cell that can be checked by hand, and a string of them run by plain numpy."""

import numpy as np

from cellgauge.cell.model import CellModel

CAPACITY_AH = 2.0


def simple_cell(ocv=None, dynamics=None, **surfaces):
    """3.2 V empty to 4.2 V full, 20 mΩ at once and 10 mΩ more within ten seconds, at 25 °C."""
    level = {"error_v": 0.001, "r0_ohm": 0.02, "r_10s_ohm": 0.01} | surfaces
    return CellModel.model_validate(
        {
            "format": 1,
            "name": "simple",
            "capacity_ah": CAPACITY_AH,
            "voltage_min_v": 2.5,
            "voltage_max_v": 4.2,
            "load_error": 0.04,
            "tested": {"steady_charge_rate": [2.0]},  # its model is exact
            "ocv": ocv or {"soc": [0, 1], "voltage_v": [3.2, 4.2]},
            "dynamics": dynamics or {},
            "surfaces": {"soc": [0.5], "temperature_c": [25]}
            | {name: [[value]] for name, value in level.items()},
        }
    )


def drive(seconds, mean_a, seed=0, period_s=0.1):
    """Times, and a current that steps every few seconds."""
    rng = np.random.default_rng(seed)
    held = np.repeat(rng.normal(0, 2.0, seconds), rng.integers(2, 12, seconds))[:seconds]
    current_a = np.repeat(held - held.mean() + mean_a, round(1 / period_s))
    current_a[: round(5 / period_s)] = 0.0
    return np.arange(len(current_a)) * period_s, current_a


def respond(time_s, current_a, soc, capacity_ah=CAPACITY_AH, r0_ohm=0.02, tau_s=10.0):
    """The simple cell's true SoC and voltage, each current holding until the next instant."""
    period_s = time_s[1] - time_s[0]
    soc = soc + np.r_[0, np.cumsum(current_a[:-1])] * period_s / 3600 / capacity_ah
    kept = np.exp(-period_s / tau_s)
    kernel = np.r_[0, (1 - kept) * kept ** np.arange(round(15 * tau_s / period_s))]
    branch_v = 0.01 * np.convolve(current_a, kernel)[: len(soc)]
    return soc, 3.2 + soc + r0_ohm * current_a + branch_v
