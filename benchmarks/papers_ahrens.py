"""Ahrens's parameters and convergence on the data that he used, and his average cell on a pack."""

import math

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers_page import Claim, Section, from_row, record, table
from cellgauge.cell.library import load_cell
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.lab.evaluate import Faults, evaluate, trial
from cellgauge.lab.fit.bands import band, fit_circuit, ladder
from cellgauge.lab.fit.model import Given, fit

PANASONIC, CAPACITY_AH = "panasonic_18650pf", 2.9
TABLE_2_3 = {  # by SoC: R0, R1, C1, R2, C2
    0.9: (0.0247, 0.0107, 42.1654, 0.0395, 1155.6742),
    0.7: (0.021, 0.0122, 25.2452, 0.0476, 996.0583),
    0.5: (0.0196, 0.0114, 15.313, 0.0313, 1500.2786),
    0.3: (0.0192, 0.0133, 10.2366, 0.0317, 1431.5031),
    0.1: (0.0353, 0.0483, 18.6077, 0.0546, 751.7144),
}
WINDOW_S, ROW_S = 70.0, 0.1
AGREES = 0.25
CONVERGED = 0.05
SAME_SOC = 0.02

HIS_FILTER = EstimatorSettings(method="ekf", process_noise="mapped", ocv="polynomial", ocv_degree=3)
FILTERS = {
    "His EKF": HIS_FILTER,
    "Klintberg's gauge": EstimatorSettings(method="ekf", health="klintberg"),
    "Default": EstimatorSettings(),
}

TEXT = f"""\
**Ahrens.** His parameters are fitted again to the first {WINDOW_S:.0f} s of each 1C pulse in the
file that he used. His starts run on other Panasonic records at 25 °C. He gives only plots, so
converging is taken to mean an RMSE under {100 * CONVERGED:.0f} points."""
REFIT_TEXT = "Ahrens's table 2.3: his value, and the refit with the OCV held as before the pulse."
CASES_TEXT = "His far-off starts: the RMSE, and when the error stays within 2 points for 300 s."
AVERAGE_TEXT = """\
**The average cell.** Oak Ridge discharged six Nissan Leaf cell groups in series until one reached
3.0 V. The model is fitted to another Leaf cell, and the tolerance is ours."""


def pulse(hppc, soc):
    """The current and the overpotential of the 1C pulse nearest to a SoC, on an even clock."""
    loaded = np.abs(hppc.current_a) > 0.1
    starts = np.flatnonzero(loaded[1:] & ~loaded[:-1])
    starts = starts[np.abs(hppc.current_a[starts + 10] / CAPACITY_AH + 1) < 0.1]
    start = starts[np.abs(1 + hppc.charge_ah[starts] / CAPACITY_AH - soc).argmin()]
    time_s = hppc.time_s[start + 1] + np.arange(0.0, WINDOW_S, ROW_S)
    rows = np.searchsorted(hppc.time_s, time_s - ROW_S / 2)
    return hppc.current_a[rows], hppc.voltage_v[rows] - hppc.voltage_v[start]


def miss_mv(parameters, current_a, over_v):
    """By his equations 1 to 3."""
    model_v = parameters[0] * current_a
    for ohm, tau_s in np.reshape(parameters[1:], (-1, 2)):
        decay = math.exp(-ROW_S / tau_s)
        model_v += lfilter([0, ohm * (1 - decay)], [1, -decay], current_a)
    return 1e3 * np.sqrt(np.mean((model_v - over_v) ** 2))


def refit():
    hppc, rows, ratios = record(PANASONIC, "hppc_25C"), [], []
    for soc, (r0, r1, c1, r2, c2) in TABLE_2_3.items():
        current_a, over_v = pulse(hppc, soc)
        ones = np.ones(len(over_v))
        currents_a = ladder(current_a, ROW_S * ones, 0 * ones, np.arange(len(ones)))
        neutral = np.array([0.02, 0.02, 1.0, 0.02, 30.0])
        ours = fit_circuit(band(currents_a, over_v, ones), neutral, 1e-9, ROW_S / 2).parameters
        his = np.array([r0, r1, r1 * c1, r2, r2 * c2])
        both = [[*(p * (1e3, 1e3, 1, 1e3, 1)), miss_mv(p, current_a, over_v)] for p in (his, ours)]
        rows.append(
            (f"{100 * soc:.0f} %", *(f"{a:.3g}, {b:.3g}" for a, b in zip(*both, strict=True)))
        )
        ratios += list(ours / his)
    header = ("SoC", "R0, mΩ", "R1, mΩ", "τ1, s", "R2, mΩ", "τ2, s", "RMS miss, mV")
    close = int(np.sum(np.abs(np.array(ratios) - 1) <= AGREES))
    measured = f"{close} of {len(ratios)} values within {100 * AGREES:.0f} %"
    claim = Claim("Ahrens", "Table 2.3 follows from the HPPC file", measured, close == len(ratios))
    return table(header, rows), claim


def far_off_starts():
    model = load_cell("panasonic-18650pf")
    discharge, charge, drive = (
        trial(record(PANASONIC, name), model, start_soc=start)
        for name, start in (("dis1c_new_25C", 1.0), ("chg1c_new_25C", None), ("us06_25C", None))
    )
    charge = from_row(charge, int(np.argmax(charge.soc[:, 0] >= 0.1)))
    cases = {
        "1C discharge from 80 %, guess 10 %": (discharge, Faults(initial_soc=0.1, skip_depth=0.2)),
        "1C charge from 10 %, guess 90 %": (charge, Faults(initial_soc=0.9)),
        "US06 from 100 %, guess 10 %": (drive, Faults(initial_soc=0.1)),
    }
    rows, claims = [], []
    for name, (each, faults) in cases.items():
        scores = [evaluate(each, model, faults, settings).score for settings in FILTERS.values()]
        times = ["never" if math.isinf(s.settling_s) else f"{s.settling_s:.0f} s" for s in scores]
        rows.append(
            (name, *(f"{100 * s.rmse:.2f}, {t}" for s, t in zip(scores, times, strict=True)))
        )
        measured = f"RMSE {100 * scores[0].rmse:.1f}; default {100 * scores[-1].rmse:.1f}"
        claims.append(Claim("Ahrens", f"Converges: {name}", measured, scores[0].rmse < CONVERGED))
    return table(("Case", *FILTERS), rows), claims


def section() -> Section:
    (parameters, claim), (cases, claims) = refit(), far_off_starts()
    return Section([TEXT], [claim, *claims], [REFIT_TEXT, parameters, CASES_TEXT, cases])


def average_cell() -> Section:
    model = fit([record("nissan_leaf_cell", f"hppc_{c}C") for c in (10, 25, 40)], Given()).model
    rows, hidden = [], {name: [] for name in ("His EKF", "Default")}
    for rate, file in (("0.3C", "discharge_0p3c_roomC"), ("1C", "discharge_1p0c_roomC")):
        each = trial(record("nissan_leaf_pack_6s2p", file), model, 2 * model.capacity_ah)
        for name, found in hidden.items():
            cells, average = (
                100 * evaluate(each, model, None, FILTERS[name].model_copy(update=scope)).track.soc
                for scope in ({"scope": "cell"}, {"scope": "average"})
            )
            first, last = (f"{soc.min():.1f} to {soc.max():.1f}" for soc in cells[[0, -1]])
            lowest = f"{cells[-1].argmin() + 1}"
            limiting = f"{each.record.cell_voltages_v[-1].argmin() + 1}"
            rows.append((rate, name, first, last, f"{average[-1, 0]:.1f}", lowest, limiting))
            found.append(average[-1, 0] - cells[-1].min())
    header = ("Discharge", "Filter", "Cells at the start", "Cells at the end")
    header += ("Average cell at the end", "Lowest estimate is group", "At the limit is group")
    his, own = (max(found) for found in hidden.values())
    claim = Claim(
        "Taborelli, Ahrens",
        f"The average cell stands for the pack (to {100 * SAME_SOC:.0f} points)",
        f"up to {his:.1f} above the emptiest cell; default {own:.1f}",
        max(his, own) <= 100 * SAME_SOC,
    )
    return Section(
        [AVERAGE_TEXT], [claim], ["The Leaf pack's SoC, in per cent:", table(header, rows)]
    )
