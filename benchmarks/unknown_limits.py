"""The current limits with `cell = "auto"`, after three drives, against what cells can really take.

python -m benchmarks.unknown_limits [physics] [further] [pulses]
"""

import sys
from typing import NamedTuple

import numpy as np

from benchmarks import physics, pulses
from benchmarks.physics import CAPACITY_AH, LG_M50, ONE_C_A, Cell, remembered
from benchmarks.unknown import ACCEPT, OWN_CURVES
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.lab.cycler import read_record
from cellgauge.measurement import Layout, interleaved
from cellgauge.pack.settings import LimitSettings
from cellgauge.snapshot import HORIZONS_S

CELLS = {
    "LG M50": Cell(),
    "LG M50, worn": Cell(0.85, 1.4),
    "LG M50, 0 °C": Cell(temperature_c=0.0),
    "Mohtat2020": Cell(kind="Mohtat2020"),
    "Ai2020": Cell(kind="Ai2020"),
    "Ecker2015, 5 °C": Cell(kind="Ecker2015", temperature_c=5.0),
    "Ramadass2004": Cell(kind="Ramadass2004"),
    "Marquis2019": Cell(kind="Marquis2019"),
    "OKane2022, 10 °C, held out": Cell(kind="OKane2022", temperature_c=10.0),
}
BLIND = Cell(kind="Prada2013")  # first run when the method was final


class Teaching(NamedTuple):
    """The three drives."""

    mean_rate: float = 0.6
    temperature_c: float | None = None  # if not that of the drive that is scored


_USUAL, _GENTLE, _HARD, _WARM = Teaching(), Teaching(0.26), Teaching(1.2), Teaching(0.6, 25.0)
_COLD = {
    "Marquis2019, 5 °C": Cell(kind="Marquis2019", temperature_c=5.0),
    "Mohtat2020, 0 °C": Cell(kind="Mohtat2020", temperature_c=0.0),
    "Ai2020, 5 °C": Cell(kind="Ai2020", temperature_c=5.0),
    "Ramadass2004, worn, 10 °C": Cell(0.85, 1.4, "Ramadass2004", 10.0),
}
_OTHERS = {
    "NCA_Kim2011": Cell(kind="NCA_Kim2011"),
    "ORegan2022": Cell(kind="ORegan2022"),
    "Ecker2015": Cell(kind="Ecker2015"),
    "LG M50, 40 °C": Cell(temperature_c=40.0),
}
_VARIED = "LG M50", "LG M50, 0 °C", "Marquis2019", "Marquis2019, 5 °C", "Ramadass2004"
# These shaped the method too.
FURTHER = {
    **{name: (name, _USUAL) for name in _COLD | _OTHERS},
    **{f"{n}, taught warm": (n, _WARM) for n in (*_COLD, "LG M50, 0 °C", "Ecker2015, 5 °C")},
    **{f"{name}, taught gently": (name, _GENTLE) for name in _VARIED},
    **{f"{name}, taught hard": (name, _HARD) for name in _VARIED},
}
# folder: capacity, lowest voltage, its curves in the prior, the drives, the pulse tests
REAL = {
    "panasonic_18650pf": (
        2.9, 2.5, ("panasonic-18650pf",), "cycle1_25 cycle1_10 cycle1_-10",
        "hppc_filled_25 hppc_filled_10 hppc_filled_0 hppc_filled_-10 hppc_filled_-20",
    ),
    "samsung_30t": (
        3.0, 2.5, ("samsung-30t",), "mixed1_25 mixed1_10 mixed1_-10",
        "hppc_25 hppc_10 hppc_0 hppc_-10 hppc_-20",
    ),
    "turnigy_graphene_lipo": (
        4.7, 3.0, OWN_CURVES["lipo"], "hwfet_40 hwfet_10 hwfet_-10",
        "hppc_25 hppc_10 hppc_0 hppc_-10",
    ),
}  # fmt: skip
_M50_KINDS = LG_M50, "OKane2022", "ORegan2022"
_EVERY_S = 20  # the pulses follow longer rests


def gauged(record, capacity_ah, lowest_v, without, memory, every_s=1):
    """The snapshots by their time, and the memory that is left."""
    model = load_cell("auto").model_copy(update={"without": without})
    limits = LimitSettings(voltage_min_v=lowest_v, charge_temperature_min_c=-30)
    gauge = Gauge(
        Layout.plain(1),
        model,
        capacity_ah=capacity_ah,
        limits=limits,
        memory=memory,
        every_s=every_s,
    )
    # The gauge's currents hold until the next, and a record's since the one before.
    time_s = np.arange(record.time_s[0], record.time_s[-1], 0.5)
    row = np.searchsorted(record.time_s, time_s)
    columns = record.voltage_v[row, None], record.temperature_c[row, None]
    batches = interleaved(time_s, record.current_a[row], *columns)
    return {s.time_s: s for batch in batches for s in gauge.feed(batch)}, gauge.memory()


def trained(records, *pack):
    memory = None
    for record in records:
        memory = gauged(record, *pack, memory, every_s=3600)[1]
    return memory


def physics_shares(cell, teaching=_USUAL):
    """Published over true, as [SoC, horizon, discharge or charge]."""
    without = (cell.kind.lower(), *(OWN_CURVES["lg-m50"] if cell.kind in _M50_KINDS else ()))
    pack = CAPACITY_AH, physics.EMPTY_V, without
    charge_ah, mean_a = 0.85 * CAPACITY_AH * cell.capacity, teaching.mean_rate * ONE_C_A
    drives = [[(30, 0), *physics.drive(seed, charge_ah, mean_a)] for seed in (1, 2, 3)]
    taught = cell._replace(temperature_c=teaching.temperature_c or cell.temperature_c)
    memory = trained([physics.run(taught, steps, 0.99).record for steps in drives], *pack)
    envelope = (physics.EMPTY_V, pulses.HIGHEST_A)
    record, times_s, true_a = remembered(pulses.probed_drive, cell, 4, 0.6, [envelope])
    seen = gauged(record, *pack, memory)[0]
    return (
        np.array([[(x.discharge_a, x.charge_a) for x in seen[t].limits] for t in times_s])
        / true_a[0]
    )


def pulse_shares(folder):
    """For each pulse that reached the cut-off: the limit published before it, over its current."""
    capacity_ah, lowest_v, without, drives, tests = REAL[folder]

    def records(names):
        return (
            read_record(ACCEPT.parent / f"data/cells/{folder}/{n}C.csv.gz") for n in names.split()
        )

    memory, shares = trained(records(drives), capacity_ah, lowest_v, without), []
    for record in records(tests):
        seen = gauged(record, capacity_ah, lowest_v, without, memory, _EVERY_S)[0]
        time_s, pulsing = record.time_s - record.time_s[0], record.current_a < -0.9 * capacity_ah
        edges = np.flatnonzero(np.diff(pulsing, append=False)).tolist()
        for before, last in zip(edges[::2], edges[1::2], strict=False):
            low = np.flatnonzero(record.voltage_v[before + 1 : last + 1] <= lowest_v + 0.003)
            took_s = time_s[before + 1 + low[0]] - time_s[before] if len(low) else np.inf
            resting_s = (time_s[before] - 1) // _EVERY_S * _EVERY_S
            if took_s <= HORIZONS_S[-1] and (snapshot := seen.get(resting_s)):
                limit = snapshot.limits[np.searchsorted(HORIZONS_S, took_s)]
                shares.append(limit.discharge_a / -record.current_a[before + 1 : last + 1].min())
    return np.array(shares)


def show(name, shares):
    spread = " | ".join(f"{value:.2f}" for value in np.percentile(shares, (0, 50, 100)))
    print(f"| {name} | {spread} | {(shares > 1).sum()} of {shares.size} |", flush=True)


def main(parts):
    print("| Cell | Least | Median | Most | Over 1 |\n|---|--:|--:|--:|--:|")
    if "physics" in parts:
        found = []
        for name, cell in CELLS.items():
            found.append(physics_shares(cell))
            show(name, found[-1])
        show("All", np.concatenate(found))
    if "further" in parts:
        cells, found = CELLS | _COLD | _OTHERS, []
        for name, (cell, teaching) in FURTHER.items():
            found.append(physics_shares(cells[cell], teaching))
            show(name, found[-1])
        show("All further", np.concatenate(found))
        show(f"{BLIND.kind}, held out", physics_shares(BLIND))
    for folder in REAL if "pulses" in parts else ():
        show(folder, pulse_shares(folder))


if __name__ == "__main__":
    main(sys.argv[1:] or ("physics", "further", "pulses"))
