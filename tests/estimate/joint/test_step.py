"""The compiled step against the manual's equations, as benchmarks/numpy_step.py writes them out."""

from functools import cache

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks.numpy_step import BESIDE, NumpyStep
from cellgauge.cell.circuit import voltages_v
from cellgauge.cell.history import PARTS, track
from cellgauge.cell.library import built_in_names, load_cell
from cellgauge.cell.tables import sample
from cellgauge.estimate.interface import empty_estimates
from cellgauge.estimate.joint.estimator import JointEstimator
from cellgauge.estimate.joint.state import LANES, RUNNING, At, columns, set_columns
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.ticks import Ticks

WARM, TICKS = 200, 240
LOADS = {  # the mean and spread of the C-rate
    "rest": (0.01, 0.0),
    "drive": (-1.0, 1.5),
    "charge": (1.5, 0.0),
    "pulsed charge": (0.7, 0.5),
}
FAULTS = ["missing readings", "missing current", "slow current", "bleed", "glitches"]


@cache
def tables_of(name):
    return sample(load_cell(name))


def drive(tables, cells, soc, load, faults, random):
    """Unequal cells that the model fits roughly. Faults begin once every filter has started."""
    ticks, shape = Ticks.empty(TICKS, cells), (TICKS, cells)

    def struck(fault, share, size):
        hit = (random.random(size) < share) & (fault in faults)
        hit[:5] = False
        return hit

    rate = np.repeat(random.normal(*LOADS[load], TICKS // 2), 2)
    counted = np.cumsum(rate) / 3600
    histories = track(np.zeros(PARTS), rate, np.ones(TICKS), tables.hysteresis_span)
    ticks.temperature_c[:] = random.uniform(-5, 40) + random.normal(0, 1, shape)
    for c in range(cells):
        own = np.clip(soc + random.normal(0, 0.01) + counted - counted[WARM], 0, 1)
        felt, temperature_c = rate * random.uniform(0.9, 1.4), ticks.temperature_c[:, c].copy()
        ticks.voltage_v[:, c] = voltages_v(tables, own, temperature_c, felt, histories)
    ticks.voltage_v[:] += random.normal(0, 0.001, shape)
    ticks.voltage_v[:] += struck("glitches", 0.03, shape) * random.normal(0, 0.5, shape)
    ticks.voltage_v[struck("missing readings", 0.5, shape)] = np.nan
    ticks.voltage_v[struck("missing readings", 0.2, TICKS)] = np.nan
    if "missing readings" in faults:  # gaps on either side of the longest step in (22)
        ticks.voltage_v[WARM - 30 : WARM + 20, 0] = np.nan
        ticks.voltage_v[WARM - 15 : WARM + 20, -1] = np.nan
    ticks.temperature_c[struck("missing readings", 0.2, shape)] = np.nan

    one_c, slow = tables.capacity_ah, "slow current" in faults
    ticks.time_s[:], ticks.phase[:] = 1 + np.arange(TICKS), random.random(shape)
    ticks.current_a[:] = np.where(struck("missing current", 0.3, TICKS), np.nan, rate * one_c)
    ticks.count_sigma_as[:] = slow * random.uniform(0.2, 1.0) * one_c * random.random(TICKS)
    ticks.paired_sigma_a[:] = slow * random.uniform(0, 0.3 * one_c, shape)
    ticks.paired_a[:] = ticks.current_a[:, None] + random.normal(0, ticks.paired_sigma_a)
    ticks.paired_a[struck("missing current", 0.1, shape)] = np.nan
    ticks.bleed_a[:] = struck("bleed", 0.3, shape) * 0.05 * one_c
    return ticks


def part(ticks, start, stop):
    return Ticks(*(column[start:stop] for column in ticks))


def put(f, plight):
    """States that a filter takes longer to get into than an example lasts."""
    cells = columns(f)
    if plight == "bypassed and resized":
        cells[At.held_ageing], cells[At.offset] = 1e-4, -0.1
        cells[At.bypassed] = f.blocks["cells"][-1, At.bypassed] = 1.0
    elif plight == "impossible offset":
        cells[At.offset] = 0.1
    elif plight == "counted past full":
        cells[At.soc] += 0.05
    elif plight == "leaving a large error":
        cells[At.held_variance] *= 1000
    set_columns(f, cells)


def check(dense, expected, f, out):
    def same(found, wanted):
        assert np.max(np.abs(found - wanted)) < 1e-8

    compiled, string, new_ah = NumpyStep(f), f.string[0], f.tables.capacity_ah
    same(compiled.x, dense.x)
    sigmas = np.sqrt(np.einsum("cii->ci", dense.p))
    scale = sigmas[:, :, None] * sigmas[:, None, :]
    same(compiled.p / scale, dense.p / scale)
    for name in (*BESIDE, "hysteresis", "hysteresis_range"):
        same(compiled.cell[name], dense.cell[name])
    same(np.nan_to_num(compiled.idle), np.nan_to_num(dense.idle))

    # (34)
    (soc, sigma, capacity_ah), fade = expected, dense.x[:, At.fade]
    variance = (dense.p[:, At.fade, At.fade] + string["extra_fade_variance"]) / fade**4
    variance += (0.005 + 0.03 * np.abs(1 - 1 / fade)) ** 2
    same(out.soc[0], soc)
    bias = 0.045 * np.abs(1 - 1 / fade) + np.maximum(0.88 / fade - 1, 0)
    soc_variance = sigma**2 + (bias * (1 - dense.x[:, At.soc])) ** 2
    same(out.soc_sigma[0], np.minimum(np.sqrt(soc_variance + string["extra_soc_variance"]), 0.5))
    same(out.capacity_ah[0], capacity_ah)
    same(out.capacity_sigma_ah[0], new_ah * np.sqrt(variance))
    same(out.offset_a[0], dense.offset * new_ah)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(built_in_names()),
    st.integers(1, 4) | st.integers(LANES - 1, LANES + 2),
    st.sampled_from([0.01, 0.1, 0.5, 0.9, 1.0]),
    st.sampled_from(list(LOADS)),
    st.sets(st.sampled_from(FAULTS)),
    st.sampled_from([None, "bypassed and resized", "impossible offset"]),
    st.integers(0, 2**32),
)
@example("generic-lfp", LANES + 1, 0.5, "drive", set(FAULTS), "bypassed and resized", 0)
@example("a123-lfp", 2, 0.5, "rest", set(), "impossible offset", 0)
@example("generic-nmc", 3, 0.5, "drive", set(FAULTS), "impossible offset", 0)
@example("samsung-30t", 2, 1.0, "rest", set(), "counted past full", 0)
@example("samsung-30t", 2, 0.1, "charge", set(), "leaving a large error", 0)
def test_the_compiled_step_follows_the_manual(name, cells, soc, load, faults, plight, seed):
    tables = tables_of(name)
    ticks = drive(tables, cells, soc, load, faults, np.random.default_rng(seed))
    estimator = JointEstimator(tables, cells, EstimatorSettings())
    estimator.run(part(ticks, 0, WARM), empty_estimates(WARM, cells))
    f, out = estimator._filter, empty_estimates(1, cells)
    assert (columns(f)[At.stage] == RUNNING).all()
    put(f, plight)

    dense, compared = NumpyStep(f), 0
    for t in range(WARM, TICKS):
        counts, expected = estimator.counts, dense.step(ticks, t)
        estimator.run(part(ticks, t, t + 1), out)
        if f.string["taken_over_s"][0] == ticks.time_s[t] or estimator.counts != counts:
            dense = NumpyStep(f)  # it knows neither takeovers nor restarts
        else:
            check(dense, expected, f, out)
            compared += 1
    assert compared > (TICKS - WARM) / 2
