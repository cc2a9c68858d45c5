"""The SoC tables of docs/accuracy.md, from real cells.

python -m benchmarks.accuracy [FOLDER OF CELL DATA]
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cellgauge.cell.library import load_cell
from cellgauge.cell.model import CellModel
from cellgauge.lab.cycler import Record, read_record
from cellgauge.lab.evaluate import SCENARIOS, Score, evaluate, overall, scenario, trial
from cellgauge.lab.evaluate.reference import Trial
from cellgauge.lab.fit.model import Given, fit


class Group(NamedTuple):
    title: str
    cell: str  # a built-in, or the files to fit to
    folder: str
    capacity_ah: float
    files: str
    targets: tuple[float, float, float] = (0.6, 1.3, 2.0)  # RMSE: clean, faulted, mid-drive


SAMSUNG = ("samsung-30t", "samsung_30t", 3.0)
PANASONIC = ("panasonic-18650pf", "panasonic_18650pf", 2.9)
CALCE = ("calce_inr18650_20r", 2.0)
TURNIGY = ("turnigy_graphene_lipo", 4.706)
_WARM, _LFP, _GENERIC = (0.5, 0.9, 1.0), (1.5, 3.0, 5.0), (3.0, 4.0, 5.0)
TUNED_ON = (
    Group("Samsung, 10 to 40 °C", *SAMSUNG, "us06_40 us06_25 hwfet_25 us06_10", (0.4, 0.8, 1.0)),
    Group("Samsung, 0 to −20 °C", *SAMSUNG, "us06_0 us06_-10 us06_-20"),
    Group("Panasonic, 10 and 25 °C", *PANASONIC, "us06_25 hwfet_a_25 us06_10 hwfet_10", _WARM),
    Group("A123 LFP, 15 °C", "a123-lfp", "a123_plett_lfp", 2.06, "dyn_15", _LFP),
    Group("Panasonic, −10 °C", *PANASONIC, "us06_-10"),
    Group("Turnigy LiPo, 10 and 40 °C", "hppc_0 hppc_10 hppc_40", *TURNIGY, "hwfet_10 hwfet_40"),
    Group(
        "LFP 18650, `generic-lfp`", "generic-lfp", "lfp_18650_2ah", 2.074, "drivecycle_25", _GENERIC
    ),
    Group("Turnigy LiPo, `generic-nmc`", "generic-nmc", *TURNIGY, "hwfet_25", _GENERIC),
)
NOT_TUNED_ON = (
    Group("Panasonic, 25 °C", *PANASONIC, "hwfet_b_25"),
    Group("Panasonic, 0 and −20 °C", *PANASONIC, "hwfet_0 hwfet_-20"),
    Group("Panasonic, aged, warming", *PANASONIC, "cycle1_trise_10 cycle1_trise_-20"),
    Group("Turnigy LiPo, 0 and 25 °C", "hppc_0 hppc_10 hppc_40", *TURNIGY, "hwfet_0 hwfet_25"),
    Group("CALCE, fitted to DST", "dst_0 dst_25 dst_45", *CALCE, "fuds_0 fuds_25 fuds_45"),
    Group("CALCE, `generic-nmc`", "generic-nmc", *CALCE, "fuds_0 fuds_25 fuds_45"),
)
WITH_CHARGES = (
    Group("Panasonic, 1C charge, 25 °C", *PANASONIC, "chg1c_new_25"),
    Group("A123 LFP, charge, 25 °C", "a123-lfp", "a123_plett_lfp", 2.06, "dyn_then_charge_25"),
    Group("CALCE, charge and FUDS, 0 °C", "dst_0 dst_25 dst_45", *CALCE, "fuds_0"),
    Group("CALCE, charge and FUDS, 25 °C", "dst_0 dst_25 dst_45", *CALCE, "fuds_25"),
)


def records(folder: Path, names: str) -> list[Record]:
    return [read_record(folder / f"{name}C.csv.gz") for name in names.split()]


def model(group: Group, folder: Path) -> CellModel:
    if " " in group.cell:
        return fit(records(folder, group.cell), Given(capacity_ah=group.capacity_ah)).model
    return load_cell(group.cell)


def trials(group: Group, data: Path, cell: CellModel) -> list[Trial]:
    """Each starts where its cell is first full."""
    found = []
    for record in records(data / group.folder, group.files):
        charges_first = record.charge_ah.max() > 0.01 * group.capacity_ah
        full = int(record.charge_ah.argmax()) if charges_first else 0
        found.append(trial(record.rows(slice(full, None)), cell, group.capacity_ah, 1.0))
    return found


def scores(group: Group, data: Path) -> dict[str, Score]:
    """By scenario."""
    cell, found = model(group, data / group.folder), {}
    given = trials(group, data, cell)
    for name in SCENARIOS:
        faults = scenario(name, group.capacity_ah)
        found[name] = overall([evaluate(each, cell, faults).score for each in given])
    return found


def whole_file(group: Group, data: Path) -> Score:
    cell = model(group, data / group.folder)
    (record,) = records(data / group.folder, group.files)
    return evaluate(trial(record, cell, group.capacity_ah), cell).score


def show_charges(data: Path) -> None:
    print("\n| Record | RMSE | Worst | In 2σ |\n|---|--:|--:|--:|")
    for group in WITH_CHARGES:
        found = whole_file(group, data)
        errors = f"{100 * found.rmse:.2f} | {100 * found.worst:.1f}"
        print(f"| {group.title} | {errors} | {100 * found.coverage:.0f} % |")


def show(groups: Sequence[Group], data: Path) -> None:
    print(f"\n| Cell | {' | '.join(SCENARIOS)} | In 2σ | σ/RMSE |\n|---{'|--:' * 8}|")
    for group in groups:
        found = scores(group, data)
        whole = overall(list(found.values()))
        errors = " | ".join(f"{100 * score.rmse:.2f}" for score in found.values())
        honesty = f"{100 * whole.coverage:.0f} % | {whole.sigma / whole.rmse:.1f}"
        print(f"| {group.title} | {errors} | {honesty} |")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "../shared/data/cells")
    show(TUNED_ON, folder)
    show(NOT_TUNED_ON, folder)
    show_charges(folder)
