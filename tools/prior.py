"""Builds the open-circuit voltage curves that `cell = "auto"` starts from.

Usage: python -m tools.prior      (needs ../shared/data and PyBaMM)
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cellgauge.cell.history import PARTS, track
from cellgauge.cell.library import load_cell
from cellgauge.cell.tables import interpolation
from cellgauge.learn.prior import CURVES, KNOTS
from cellgauge.measurement import Floats

CELLS = Path(__file__).resolve().parents[2] / "shared/data/cells"
SOC = KNOTS[(KNOTS >= 0) & (KNOTS <= 1)]
Curve = tuple[str, str, str, Floats]  # name, family, credit, voltages

# The name, family and credit of each column of ocv_curves/ocv.csv
_PIECEWISE = "github.com/soorajsunil/Piecewise-Battery-OCV"
TABULATED = {
    "LG-INR21700M50T": ("lg-m50t", "nickel-rich", _PIECEWISE),
    "Molicel-INR18650P28A": ("molicel-p28a", "nickel-rich", _PIECEWISE),
    "Molicel-INR21700P42A": ("molicel-p42a", "nickel-rich", _PIECEWISE),
    "Samsung-INR2170040T": ("samsung-40t", "nickel-rich", _PIECEWISE),
    "Sony-US18650VTC6": ("sony-vtc6", "nickel-rich", "L. Engelmann"),
    "LG-INR21700M50": ("lg-m50", "nickel-rich", "W. D. Widanage, University of Warwick"),
    "LithiumWerks-APR18650M1B": ("lithiumwerks-m1b", "lfp", _PIECEWISE),
    "Sony-US26650-LFP": ("sony-lfp", "lfp", "github.com/tum-ees/simses"),
}
BUILT_IN = {"samsung-30t": "nickel-rich", "panasonic-18650pf": "nca", "a123-lfp": "lfp"}
# name: family, credit, records, capacity in Ah (None: the charge that the record spans), hours used
RECORDED = {
    "turnigy-graphene": (
        "lco", "P. Kollmeyer and M. Skells, doi:10.17632/4fx8cjprxm.1",
        ["turnigy_graphene_lipo/hppc_25C", "turnigy_graphene_lipo/hwfet_40C"], 4.706, 30,
    ),
    "melasta-hv": ("lco", "SINTEF", ["melasta_hv_lipo/rates_25C"], 7.28, 25),
    "calce-cs2": ("lco", "CALCE, University of Maryland", ["calce_cs2_35/ageing_roomC"], None, 8),
    "nasa-b0005": ("lco", "NASA Ames Prognostics Center", ["nasa_b0005/ageing_24C"], None, 8),
    "nissan-leaf": (
        "lco", "G. Wiggins, S. Allu and H. Wang, doi:10.5281/zenodo.2580327",
        ["nissan_leaf_cell/hppc_25C"], 30.5, 99,
    ),
    "calce-20r": (
        "nmc", "CALCE, University of Maryland",
        ["calce_inr18650_20r/dst_25C", "calce_inr18650_20r/fuds_25C"], 2.04, 99,
    ),
    "samsung-30q": (
        "nickel-rich", "ARTS-Lab, University of South Carolina",
        ["samsung_30q/cell1_hppc1_30C"], 2.96, 99,
    ),
    "molicel-p45b-worn": (
        "nickel-rich", "J. Natterer, TU Munich",
        ["molicel_p45b_ageing/slow_charge_09_25C"], None, 99,
    ),
}  # fmt: skip
# Electrode curves measured by each set's authors, for the NMC of cars, which the records lack
PUBLISHED = {"Mohtat2020": "nmc", "NCA_Kim2011": "nca", "Ai2020": "lco"}


def tabulated() -> Iterator[Curve]:
    table = np.genfromtxt(CELLS / "ocv_curves/ocv.csv", delimiter=",", names=True, deletechars="")
    for column, about in TABULATED.items():
        yield *about, np.interp(SOC, table["soc"], table[column])
    for name, family in BUILT_IN.items():
        model = load_cell(name)
        yield name, family, model.source, model.ocv.at(SOC)


def recorded() -> Iterator[Curve]:
    for name, (family, credit, files, capacity_ah, hours) in RECORDED.items():
        parts = [_regressors(CELLS / f"{file}.csv.gz", capacity_ah, hours) for file in files]
        design, voltage_v = (np.concatenate(part) for part in zip(*parts, strict=True))
        bends = np.diff(np.diff(np.eye(len(SOC)), axis=0) / np.diff(SOC)[:, None], axis=0)
        stiffness = np.minimum(SOC, 1 - SOC)[1:-1, None].clip(0.002, 0.1)
        penalty = 0.2 * np.eye(design.shape[1])[len(SOC) :]
        smooth = np.pad(0.5 * stiffness * bends, ((0, 0), (0, len(penalty))))
        rows = np.vstack([design, smooth, penalty])
        fitted = np.linalg.lstsq(rows, np.pad(voltage_v, (0, len(rows) - len(design))))[0]
        yield name, family, credit, fitted[: len(SOC)]


def _regressors(path: Path, capacity_ah: float | None, hours: float) -> tuple[Floats, Floats]:
    """The curve's knots and a ladder of resistors, weighted towards the gentlest load."""
    table = np.genfromtxt(path, delimiter=",", skip_header=1, max_rows=400_000)
    time_s, current_a, voltage_v, _, charge_ah = table[table[:, 0] < 3600 * hours].T
    step_s = np.diff(time_s, prepend=time_s[0])
    if np.isnan(charge_ah).any():
        charge_ah = np.cumsum(current_a * step_s) / 3600
    capacity_ah = capacity_ah or np.ptp(charge_ah)
    soc, rate = 1 + (charge_ah - charge_ah.max()) / capacity_ah, current_a / capacity_ah
    load = np.c_[rate, track(np.zeros(PARTS), rate, step_s, 0.1)[:, 1:4]]
    design = np.c_[interpolation(soc, SOC.tolist()), load, load * np.exp(-soc / 0.08)[:, None]]
    weight = np.sqrt(step_s.clip(0, 60)) / (1 + 10 * np.abs(load).max(axis=1)) * (soc >= 0)
    return design * weight[:, None], voltage_v * weight


def published() -> Iterator[Curve]:
    import pybamm

    for name, family in PUBLISHED.items():
        values = pybamm.ParameterValues(name)
        x0, x1, y1, y0 = pybamm.lithium_ion.get_min_max_stoichiometries(values)

        def potential_v(side: str, filled: Floats, values: object = values) -> Floats:
            ocp = values[f"{side} electrode OCP [V]"]
            return np.array([float(np.squeeze(ocp(pybamm.Scalar(x)).evaluate())) for x in filled])

        positive_v = potential_v("Positive", y0 + SOC * (y1 - y0))
        voltage_v = positive_v - potential_v("Negative", x0 + SOC * (x1 - x0))
        yield name.lower(), family, f"PyBaMM's parameter set {name}", voltage_v


def main() -> None:
    lines = ["# Open-circuit voltages of real cells. Made by `python -m tools.prior`."]
    lines.append(f"soc = {SOC.tolist()}")
    for name, family, credit, voltage_v in (*tabulated(), *recorded(), *published()):
        rising_v = np.minimum.accumulate(voltage_v[::-1])[::-1].round(4).tolist()
        lines += ["", f"[cells.{name}]", f'family = "{family}"', f"source = {json.dumps(credit)}"]
        lines.append(f"voltage_v = {rising_v}")
    CURVES.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
