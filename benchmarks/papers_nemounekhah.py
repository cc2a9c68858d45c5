"""Nemounekhah's tables 5.1 to 5.6: simulated as he did, and on real DST and FUDS records."""

from dataclasses import replace

import numpy as np

from benchmarks.papers_page import DATA, Claim, Section, from_row, record, table
from cellgauge.cell.library import load_cell
from cellgauge.cell.plain.circuit import isotherm, look_up, ocv
from cellgauge.cell.plain.tables import sample_plain
from cellgauge.compiled import kernel
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.lab.evaluate import Faults, Trial, evaluate, trial
from cellgauge.lab.fit.model import Given, fit
from cellgauge.lab.simulate import PROFILES, find_profile, simulate_cell

MODELS = ("rint", "1rc", "2rc")
FILTERS = ("ekf", "ukf")
TESTS = ("hppc", "fuds", "dst", "cc-cycling", "high-regime", "low-regime")
TEMPERATURES_C = (15, 25, 35, 45)
ROOM = TEMPERATURES_C.index(25)
CALCE, CALCE_AH, CALCE_C = "calce_inr18650_20r", 2.0, (0, 25, 45)

# Tables 5.1, 5.3 and 5.5, a row per test: the EKF's mean and deviation, then the UKF's
HIS_STATISTICS = {
    "rint": [
        (0.046, 0.37, 0.049, 0.38),
        (0.01, 0.28, 0.011, 0.28),
        (0.077, 0.33, 0.077, 0.34),
        (0.07, 0.53, 0.072, 0.53),
        (0.006, 0.31, 0.008, 0.31),
        (-0.004, 0.29, -0.006, 0.29),
    ],
    "1rc": [
        (0.044, 0.36, 0.048, 0.36),
        (0.01, 0.27, 0.011, 0.27),
        (0.072, 0.32, 0.072, 0.33),
        (0.076, 0.52, 0.078, 0.52),
        (0.006, 0.3, 0.009, 0.3),
        (-0.004, 0.29, -0.006, 0.29),
    ],
    "2rc": [
        (0.026, 0.29, 0.029, 0.31),
        (0.005, 0.23, 0.006, 0.22),
        (0.052, 0.26, 0.053, 0.27),
        (0.07, 0.43, 0.073, 0.44),
        (0.005, 0.26, 0.008, 0.27),
        (0.002, 0.24, 0.006, 0.24),
    ],
}

# Tables 5.2, 5.4 and 5.6, a row per test: the EKF's and the UKF's worst at each temperature
HIS_WORST = {
    "rint": [
        (1.84, 1.84, 1.94, 2.05, 1.9, 2.0, 1.97, 2.01),
        (1.97, 1.93, 1.97, 1.91, 2.16, 2.05, 2.06, 2.02),
        (2.67, 2.5, 2.48, 2.35, 2.39, 2.27, 2.37, 2.23),
        (3.05, 3.03, 2.93, 2.59, 2.96, 2.8, 2.7, 2.68),
        (2.25, 2.25, 2.2, 2.23, 2.21, 2.43, 2.07, 2.07),
        (2.14, 2.06, 2.11, 1.95, 2.13, 1.92, 2.18, 2.19),
    ],
    "1rc": [
        (1.69, 1.73, 1.87, 1.98, 1.81, 1.94, 1.81, 1.91),
        (3.49, 3.59, 3.47, 3.56, 3.48, 3.57, 3.05, 3.6),
        (3.4, 3.49, 3.69, 3.79, 3.74, 3.84, 3.72, 3.8),
        (2.91, 2.89, 2.84, 2.79, 2.78, 2.95, 2.65, 2.58),
        (3.61, 3.59, 3.65, 3.65, 3.63, 3.64, 3.57, 3.58),
        (3.34, 3.35, 3.2, 3.12, 3.19, 2.97, 3.1, 2.77),
    ],
    "2rc": [
        (1.36, 1.41, 1.46, 1.58, 1.46, 1.59, 1.31, 1.41),
        (2.75, 2.65, 2.6, 2.53, 2.62, 2.55, 2.61, 2.56),
        (2.67, 2.45, 2.7, 2.58, 2.62, 2.54, 2.36, 2.28),
        (2.19, 2.28, 2.35, 3.0, 2.48, 3.23, 2.55, 2.99),
        (3.01, 2.98, 2.94, 2.94, 2.92, 2.93, 2.77, 2.79),
        (2.72, 2.72, 2.39, 2.36, 2.25, 2.1, 2.13, 2.24),
    ],
}

# His noise powers, which over one second are variances. His cell holds 8 Ah.
VOLTAGE_NOISE_V, RATE_NOISE = 1.5e-3**0.5, 1e-3**0.5 / 8
FAULTS = Faults(capacity_factor=1 / 0.97)

TEXT = f"""\
**Nemounekhah.** In simulation each filter, the default too, reads its own model's voltage plus his
noise of {1e3 * VOLTAGE_NOISE_V:.0f} mV over a second. It starts at the true SoC and counts 97 % of
the charge. Those rows show how noise passes through a filter, not accuracy. The real rows use
CALCE's INR 18650-20R, with a model fitted on DST."""
MEAN_TEXT = "Simulated: mean ± standard deviation at 25 °C (Nemounekhah's tables 5.1, 5.3 and 5.5):"
WORST_TEXT = "Simulated: worst error at 15, 25, 35 and 45 °C (his tables 5.2, 5.4 and 5.6):"
REAL_TEXT = "Real records: mean ± standard deviation, then the worst error:"


@kernel
def circuit_v(tables, soc, temperature_c, rate):
    voltage_v, u1, u2 = np.empty(len(soc)), 0.0, 0.0
    for k in range(len(soc)):
        at = isotherm(temperature_c[k])
        p = look_up(tables, soc[k], at)
        voltage_v[k] = ocv(tables, soc[k], at)[0] + u1 + u2 + p.r0 * rate[k]
        u1 += (1.0 - p.decay1) * (p.r1 * rate[k] - u1)
        u2 += (1.0 - p.decay2) * (p.r2 * rate[k] - u2)
    return voltage_v


def points(score):
    return 100 * np.array([score.mean, score.deviation, score.worst, score.rmse])


def simulated_run(model, profile, temperature_c):
    """The figures of each circuit and filter, and then the default's."""
    clean, soc = simulate_cell(model, profile, temperature_c=temperature_c)
    sigmas = [[RATE_NOISE * model.capacity_ah], [VOLTAGE_NOISE_V]]
    noise_a, noise_v = np.random.default_rng(0).normal(0, sigmas, (2, len(soc)))
    noise_v[0] = 0.0  # so that the first reading gives the true SoC

    def run(voltage_v, **settings):
        sensed = replace(clean, current_a=clean.current_a + noise_a, voltage_v=voltage_v + noise_v)
        truth = Trial(sensed, soc[:, None], model.capacity_ah, "simulated")
        return points(evaluate(truth, model, FAULTS, EstimatorSettings(**settings)).score)

    found = []
    for branches, name in enumerate(MODELS):
        tables = sample_plain(model, branches, "spline", 0)
        voltage_v = circuit_v(tables, soc, clean.temperature_c, clean.current_a / model.capacity_ah)
        found += [run(voltage_v, method=method, model=name, ocv="spline") for method in FILTERS]
    return [*found, run(clean.voltage_v, voltage_sigma_v=VOLTAGE_NOISE_V)]


def simulated():
    """As [test, temperature, method, figure]."""
    model = load_cell("samsung-30t")
    profiles = PROFILES | {"fuds": find_profile(str(DATA / CALCE / "fuds_25C.csv.gz"), CALCE_AH)}
    return np.array([[simulated_run(model, profiles[n], c) for c in TEMPERATURES_C] for n in TESTS])


def real():
    """As [DST or FUDS, temperature, method, figure]."""
    dst, fuds = ([record(CALCE, f"{name}_{c}C") for c in CALCE_C] for name in ("dst", "fuds"))
    model = fit(dst, Given()).model
    methods = [EstimatorSettings(method=f, model=m, ocv="spline") for m in MODELS for f in FILTERS]
    trials = [[trial(each, model) for each in records] for records in (dst, fuds)]
    trials = [[from_row(t, int(t.soc.argmax())) for t in row] for row in trials]
    return np.array(
        [
            [[points(evaluate(t, model, None, s).score) for s in (*methods, None)] for t in row]
            for row in trials
        ]
    )


def spread(figures):
    return f"{figures[0]:+.2f} ± {figures[1]:.2f}"


def listed(values):
    return ", ".join(f"{value:.1f}" for value in values)


def simulated_tables(found):
    statistics, worsts = [], []
    for m, model in enumerate(MODELS):
        for t, test in enumerate(TESTS):
            his, his_worst = HIS_STATISTICS[model][t], HIS_WORST[model][t]
            ekf, ukf, default = (found[t, :, method] for method in (2 * m, 2 * m + 1, -1))
            figures = his[:2], ekf[ROOM], his[2:], ukf[ROOM], default[ROOM]
            statistics.append((model, test, *map(spread, figures)))
            figures = his_worst[::2], ekf[:, 2], his_worst[1::2], ukf[:, 2], default[:, 2]
            worsts.append((model, test, *map(listed, figures)))
    header = ("Circuit", "Test", "EKF, his", "EKF, here", "UKF, his", "UKF, here", "Default")
    return table(header, statistics), table(header, worsts)


def real_table(found):
    names = [f"{model} {method.upper()}" for model in MODELS for method in FILTERS] + ["Default"]
    header = ["Method", *(f"{test} {c} °C" for test in ("DST", "FUDS") for c in CALCE_C)]
    by_method = found.reshape(-1, len(names), 4).swapaxes(0, 1)
    rows = [
        (name, *(f"{spread(figures)}, {figures[2]:.1f}" for figures in row))
        for name, row in zip(names, by_method, strict=True)
    ]
    return table(header, rows)


def claims(where, found):
    """`found` is [run, method, figure]."""
    his_deviation = np.max([np.array(rows)[:, 1::2] for rows in HIS_STATISTICS.values()])
    his_worst = np.max(list(HIS_WORST.values()))
    deviation, worst = found[:, :-1, 1:3].max(axis=(0, 1))
    own_deviation, own_worst = found[:, -1, 1:3].max(axis=0)
    rmse = found[:, :-1, 3].mean(axis=0).reshape(len(MODELS), len(FILTERS))
    (ekf, ukf), by_model = rmse.mean(axis=0).round(2), rmse.mean(axis=1)
    circuits = ", ".join(f"{m} {value:.2f}" for m, value in zip(MODELS, by_model, strict=True))
    verdicts = [
        (
            f"Standard deviation at most {his_deviation}",
            f"up to {deviation:.2f}; default {own_deviation:.2f}",
            deviation <= his_deviation,
        ),
        (
            f"Worst error at most {his_worst}",
            f"{worst:.1f}; default {own_worst:.1f}",
            worst <= his_worst,
        ),
        ("The EKF is no worse than the UKF", f"RMSE {ekf:.2f} against {ukf:.2f}", ekf <= ukf),
        ("2RC is the most accurate circuit", f"RMSE {circuits}", by_model.argmin() == 2),
    ]
    return [Claim(f"Nemounekhah, {where}", *verdict) for verdict in verdicts]


def section() -> Section:
    in_simulation, on_records = simulated(), real()
    statistics, worsts = simulated_tables(in_simulation)
    return Section(
        [TEXT],
        claims("simulated", np.concatenate(in_simulation)) + claims("real FUDS", on_records[1]),
        [MEAN_TEXT, statistics, WORST_TEXT, worsts, REAL_TEXT, real_table(on_records)],
    )
