"""Taborelli's errors in SoC and capacity, on records that the model was not fitted to."""

import numpy as np

from benchmarks.papers_page import Claim, Section, record, table
from cellgauge.cell.library import load_cell
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.lab.evaluate import Faults, evaluate, trial

RECORDS = ("dis1c_new_25C", "us06_25C", "hwfet_a_25C", "hwfet_b_25C")
FILTERS = {
    "EKF": EstimatorSettings(method="ekf", process_noise="loose"),
    "Adaptive EKF": EstimatorSettings(method="aekf"),
    "Default": EstimatorSettings(),
}
CLAIMED_WORST = {"EKF": 5.0, "Adaptive EKF": 1.0}
WINDOW = "Least squares from 80 to 40 %"
HEALTH = {
    WINDOW: EstimatorSettings(method="aekf", health="window-ls"),
    "EKF identification": EstimatorSettings(method="aekf", health="ekf"),
    "Joint least squares": EstimatorSettings(method="coulomb", health="joint-ls"),
    "Default": EstimatorSettings(),
}
CLAIMED_CAPACITY_ERROR = 0.165

TEXT = """\
**Taborelli.** A full Panasonic 18650PF makes a 1C discharge and three drives at 25 °C, none of them
fitted on. It aged between tests, so its capacity is not itself known to his 0.165 %."""
SOC_TEXT = "From a start at 0.4 (Taborelli's section 4.3): the worst error, and the RMSE."
CAPACITY_TEXT = """\
Error in capacity after one discharge, in per cent of 2.9 Ah: starting from that capacity
(his section 5.1), and then from 10 % more."""


def section() -> Section:
    model = load_cell("panasonic-18650pf")
    trials = [trial(record("panasonic_18650pf", name), model, start_soc=1.0) for name in RECORDS]
    scores = {
        name: [evaluate(each, model, Faults(initial_soc=0.4), settings).score for each in trials]
        for name, settings in FILTERS.items()
    }
    worst = {name: 100 * max(each.worst for each in found) for name, found in scores.items()}
    rmse = {name: 100 * np.mean([each.rmse for each in found]) for name, found in scores.items()}
    soc_rows = [
        (name, *(f"{100 * each.worst:.2f} ({100 * each.rmse:.2f})" for each in found))
        for name, found in scores.items()
    ]

    def capacity_error(each, settings, factor):
        track = evaluate(each, model, Faults(capacity_factor=factor), settings).track
        if np.ptp(track.capacity_ah) == 0:  # its result was one that no cell could have
            return np.inf
        return 100 * (track.capacity_ah[-1, 0] / each.capacity_ah - 1)

    errors = {
        name: np.array([[capacity_error(each, settings, k) for k in (1.0, 1.1)] for each in trials])
        for name, settings in HEALTH.items()
    }
    capacity_rows = [
        (name, *(f"{right:+.1f}, {high:+.1f}".replace("+inf", "none") for right, high in found))
        for name, found in errors.items()
    ]
    missed = {name: np.median(np.abs(found[:, 0])) for name, found in errors.items()}

    claims = [
        Claim(
            "Taborelli",
            f"{name} within {limit:g} % from a start at 0.4",
            f"worst {worst[name]:.1f}; default {worst['Default']:.1f}",
            worst[name] <= limit,
        )
        for name, limit in CLAIMED_WORST.items()
    ]
    claims += [
        Claim(
            "Taborelli",
            "The adaptive EKF beats the EKF",
            f"RMSE {rmse['Adaptive EKF']:.2f} against {rmse['EKF']:.2f}",
            rmse["Adaptive EKF"] < rmse["EKF"],
        ),
        Claim(
            "Taborelli",
            f"Least-squares capacity within {CLAIMED_CAPACITY_ERROR} %",
            f"median {missed[WINDOW]:.1f} %; default {missed['Default']:.1f} %",
            missed[WINDOW] <= CLAIMED_CAPACITY_ERROR,
        ),
    ]
    header = ("Method", *RECORDS)
    printed = [SOC_TEXT, table(header, soc_rows), CAPACITY_TEXT, table(header, capacity_rows)]
    return Section([TEXT], claims, printed)
