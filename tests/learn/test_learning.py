"""What `cell = "auto"` promises, on a made-up cell. Its accuracy is scored on real ones."""

import json
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

from cellgauge.cell.library import load_cell
from cellgauge.cli.main import app
from cellgauge.daemon.state import parse
from cellgauge.learn import search
from cellgauge.learn.chain import OFFSET, STATES, Chain, smooth, whiten
from cellgauge.learn.learner import saved_model
from tests.learn.cells import LEAD_V, LTO_V, NAMEPLATE_AH, NMC_V, SOC, SODIUM_V, gauged, trip
from tests.support import ROOT


@cache
def first_trip():
    return gauged(trip(1.0, 0.0)[0], every_s=1)


def test_the_chain_is_generalised_least_squares():
    random, rows = np.random.default_rng(0), 9
    kept, into_soc, added, variance, seen = random.uniform(0.2, 1, (5, rows, STATES))
    into_soc[:, 0] = 0
    chain, measured = (
        Chain(kept, into_soc, added, variance, seen, np.ones(rows)),
        random.random(rows),
    )
    by_added = np.zeros((rows, STATES, rows * STATES))  # each state, as a sum of what was added
    for n in range(rows):
        step = np.diag(kept[n]) + np.outer(np.eye(STATES)[0], into_soc[n])
        by_added[n] = step @ by_added[n - 1] + np.eye(STATES, rows * STATES, n * STATES)
    h = np.einsum("ns,nsk->nk", seen, by_added)
    covariance, miss = h * variance.ravel() @ h.T + np.eye(rows), measured - h @ added.ravel()
    expected = by_added @ (
        added.ravel() + variance.ravel() * (h.T @ np.linalg.solve(covariance, miss))
    )

    columns = measured[:, None].copy()
    gains, sigmas, last, _ = whiten(chain, columns)
    assert columns[:, 0] == pytest.approx(np.linalg.solve(np.linalg.cholesky(covariance), miss))
    assert smooth(chain, gains, columns[:, 0] / sigmas) == pytest.approx(expected)
    assert last[:, 0] == pytest.approx(expected[-1])


def test_one_sweep_teaches_the_capacity_the_curve_and_the_resistance():
    seen, _ = first_trip()
    early, last = seen[600], seen[-1]
    assert "from full to below 20 %" in early.learning.advice
    assert early.learning.progress < 0.3
    assert last.learning.progress > 0.9
    assert last.learning.chemistry == "oxide"
    assert abs(last.cells.capacity_ah[0] - 8.0) < 2 * last.cells.capacity_sigma_ah[0] < 1.2
    assert seen[1500].cells.r0_ohm[0] == pytest.approx(0.005, rel=0.15)
    missed_v = last.learning.ocv_v - np.interp(last.learning.soc, SOC, NMC_V)
    assert np.mean(abs(missed_v) < 2 * last.learning.ocv_sigma_v) > 0.9


def test_the_soc_does_not_jump_as_the_model_improves():
    assert np.abs(np.diff([s.pack.soc for s in first_trip()[0][30:]])).max() < 0.004


def test_where_blocks_end_and_working_ahead_change_nothing():
    columns, _ = trip(0.9, 0.7, health=(0.8, 0.85, 0.75))
    (whole, memory), (pieces, same) = gauged(columns), gauged(columns, rows=1)
    assert [(s.pack, s.limits) for s in whole] == [(s.pack, s.limits) for s in pieces]
    assert all(np.array_equal(memory.arrays[name], same.arrays[name]) for name in memory.arrays)


@pytest.mark.parametrize("nameplate_ah", [NAMEPLATE_AH, 8.5])
def test_a_restart_keeps_what_was_learnt_and_finds_an_unseen_charge(nameplate_ah):
    columns, soc = trip(0.7, 0.5)
    seen, _ = gauged(columns, first_trip()[1], nameplate_ah)
    assert seen[1].pack.soc == pytest.approx(soc[29, 0], abs=0.03)
    assert seen[-1].cells.capacity_ah[0] == pytest.approx(8.0, rel=0.04)


def test_the_memory_is_bounded_and_keeps_the_deepest_sweep(monkeypatch):
    monkeypatch.setattr(search, "MOST_SUMMARIES", 64)
    memory = first_trip()[1]
    for start, end in [(0.8, 0.5), (0.5, 0.8)] * 3:
        seen, memory = gauged(trip(start, end, rate=2.0)[0], memory, every_s=600)
    assert len(memory.arrays["learn.summaries"]) <= 65
    assert seen[-1].learning.progress > 0.9
    assert seen[-1].pack.soh == pytest.approx(0.8, abs=0.03)


def test_a_full_memory_outlasts_trips_too_short_for_a_summary(monkeypatch):
    memory = first_trip()[1]
    monkeypatch.setattr(search, "MOST_SUMMARIES", len(memory.arrays["learn.summaries"]))
    monkeypatch.setattr("cellgauge.learn.memory.MOST_SUMMARIES", search.MOST_SUMMARIES)
    for _ in range(4):
        seen, memory = gauged([column[:8] for column in trip(0.5, 0.4)[0]], memory)
    assert seen[-1].pack.soh == pytest.approx(0.8, abs=0.03)


def test_what_the_sensor_reads_at_every_start_is_its_zero():
    memory = None
    for start in (0.9, 0.88, 0.86, 0.84, 0.82):
        (time_s, current_a, *others), _ = trip(start, start - 0.02)
        _, memory = gauged((time_s, current_a + 0.012 * NAMEPLATE_AH, *others), memory)
    offset = saved_model(memory.arrays, NAMEPLATE_AH).belief.mean[OFFSET]
    assert offset == pytest.approx(0.012, abs=0.003)


def test_after_a_stop_the_first_tick_admits_its_doubt_and_solves_nothing():
    (time_s, *low), (later_s, *high) = trip(0.5, 0.45)[0], trip(0.9, 0.85)[0]
    columns = [*map(np.concatenate, zip((time_s, *low), (later_s + 9000, *high), strict=True))]
    seen, live = (gauged(columns, first_trip()[1], rows=n, every_s=1)[0] for n in (None, 1))
    assert [s.pack for s in seen] == [s.pack for s in live]
    first, second = [s.pack for s in seen if s.time_s > 9000][:2]
    assert first.soc == pytest.approx(0.9, abs=0.06)
    assert first.soc_sigma > 0.25
    assert second.soc == pytest.approx(0.9, abs=0.04)


def test_a_reversed_current_teaches_nothing():
    (time_s, current_a, *others), _ = trip(0.9, 0.5)
    memory = first_trip()[1]
    after = gauged((time_s, -current_a, *others), memory)[1]
    assert (
        len(after.arrays["learn.summaries"]) <= len(memory.arrays["learn.summaries"]) + 3
    )  # not 17


def test_without_a_current_the_soc_follows_the_voltage_and_says_so():
    (time_s, current_a, *others), soc = trip(0.9, 0.4)
    current_a[300:900] = np.nan
    seen, _ = gauged((time_s, current_a, *others), first_trip()[1])
    assert seen[29].pack.soc_sigma > 1.5 * seen[9].pack.soc_sigma
    assert abs(seen[29].pack.soc - soc[870, 0]) < 2 * seen[29].pack.soc_sigma
    assert seen[-1].pack.soc == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("curve_v", [LTO_V, SODIUM_V, LEAD_V], ids=["lto", "sodium", "lead"])
def test_another_chemistry_is_named_and_never_gauged_confidently(curve_v):
    columns, soc = trip(0.95, 0.1, curve_v, health=(1.0,))
    seen, _ = gauged(columns)
    seen = seen[1:]
    missed = [abs(s.pack.soc - soc[int(s.time_s) - 1, 0]) / s.pack.soc_sigma for s in seen]
    assert np.mean(np.array(missed) < 3.0) > 0.9  # sodium begins just as a worn cell does
    assert "unsupported_chemistry" in {alert.kind for alert in seen[-1].alerts}
    assert seen[-1].limits[0].charge_a == 0


def test_the_saved_model_admits_more_error_than_the_learners_own():
    learnt = saved_model(first_trip()[1].arrays, NAMEPLATE_AH)
    assert learnt.model.ocv.at(0.5) == pytest.approx(3.68, abs=0.02)
    assert np.min(learnt.model.surfaces.error_v) > 0.005
    assert saved_model({}, NAMEPLATE_AH) is None


CONFIG = """[pack]
name = "van"
series = 1
cell = "auto"
capacity_ah = 10
[table]
time = "t"
[signals]
current = { name = "i", positive = "charge", unit = "A" }
cell_voltage = { name = "v", unit = "V" }
"""


def test_replay_reports_the_learning_and_fit_writes_its_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pack.toml").write_text(CONFIG)
    table = np.column_stack(trip(1.0, 0.3, rate=2.0)[0][:3])
    np.savetxt("drive.csv", table, "%.4f", ",", header="t,i,v", comments="")
    for command in ("replay drive.csv --out out --every 60", "fit drive.csv --out cell.toml"):
        done = CliRunner().invoke(app, [*command.split(), "--config", "pack.toml"])
        assert done.exit_code == 0, done.output
    learning = json.loads((tmp_path / "out/summary.json").read_text())["learning"]
    assert learning["advice"] in done.output
    assert learning["advice"] in (tmp_path / "out/report.html").read_text()
    assert load_cell("cell.toml").ocv.at(0.7) == pytest.approx(3.86, abs=0.05)


def test_a_charge_that_bypasses_the_sensor_is_named_and_teaches_nothing():
    (time_s, current_a, *others), soc = trip(0.3, 0.9, rate=0.7)
    others[0] = np.interp(soc, SOC, NMC_V) + 0.056
    memory = first_trip()[1]
    seen, after = gauged((time_s, 0 * current_a, *others), memory)
    assert "count_mismatch" in {alert.kind for alert in seen[-1].alerts}
    assert abs(seen[-1].pack.soc - 0.9) < 2 * seen[-1].pack.soc_sigma
    assert len(after.arrays["learn.summaries"]) <= len(memory.arrays["learn.summaries"]) + 3


def test_a_bypassing_charger_is_found_within_a_minute_of_its_start():
    noise_v = np.random.default_rng(0).normal(0, 5e-4, (80, 1))
    voltage_v = 3.68 + noise_v + 0.04 * (np.arange(80) > 10)[:, None]
    columns = np.arange(80.0), np.zeros(80), voltage_v, np.full((80, 1), 25.0)
    seen, _ = gauged(columns, first_trip()[1])
    assert "count_mismatch" in {alert.kind for alert in seen[-1].alerts}


def test_a_voltage_that_rises_after_an_unseen_charge_is_doubted_and_not_kept():
    time_s, memory = np.arange(1000.0), first_trip()[1]
    columns = time_s, 0 * time_s, 3.86 + 1e-4 * time_s[:, None], np.full((1000, 1), 25.0)
    seen, after = gauged(columns, memory)
    assert seen[10].pack.soc_sigma > 0.08
    assert len(after.arrays["learn.summaries"]) <= len(memory.arrays["learn.summaries"]) + 1


def test_a_bypassing_charger_that_is_on_from_the_start_is_found_near_empty():
    (time_s, current_a, *others), soc = trip(0.01, 0.9, rate=0.3)
    others[0] = np.interp(soc, SOC, NMC_V) + 0.024
    seen, after = gauged((time_s, 0 * current_a, *others), first_trip()[1])
    assert "count_mismatch" in {alert.kind for alert in seen[-1].alerts}
    assert abs(seen[-1].pack.soc - 0.9) < 2 * seen[-1].pack.soc_sigma
    assert seen[-1].pack.soh == pytest.approx(first_trip()[0][-1].pack.soh, abs=0.03)

    # A power cut does not end the charge, so a voltage that looks settled is still not believed.
    rest = [column[-60:] for column in (time_s - time_s[-60], 0 * current_a, *others)]
    assert gauged(rest, after)[0][-1].pack.soc_sigma > 0.08


def test_a_string_that_drops_out_is_found_from_the_resistance():
    (time_s, current_a, *others), soc = trip(0.95, 0.4)
    current_a[600:] *= 2 / 3  # what the cells carry is as before
    seen, _ = gauged((time_s, current_a, *others), first_trip()[1])
    assert seen[-1].pack.soh == pytest.approx(0.8 * 2 / 3, abs=0.05)
    assert seen[-1].pack.soc == pytest.approx(soc[-1, 0], abs=0.04)
    assert any("string" in alert.message for s in seen for alert in s.alert_changes)


def test_a_waking_bmss_default_voltage_is_not_learnt():
    columns, _ = trip(0.9, 0.8)
    clean = gauged(columns, first_trip()[1])[0][1]
    columns[2][:4] = 3.7
    assert gauged(columns, first_trip()[1])[0][1].pack.soc == pytest.approx(
        clean.pack.soc, abs=0.005
    )


def test_the_limits_reach_beyond_the_loads_seen_only_with_experience():
    seen, memory = first_trip()
    assert max(s.limits[0].discharge_a for s in seen[:600]) < 4 * NAMEPLATE_AH
    memory = gauged(trip(1.0, 0.1, rate=1.5)[0], memory, every_s=600)[1]
    later = gauged(trip(0.9, 0.85)[0], memory)[0][-1]
    assert later.limits[0].discharge_a > 10 * NAMEPLATE_AH


def test_the_energy_left_is_not_overstated_while_the_capacity_is_unknown():
    (_, current_a, voltage_v, _), _ = trip(1.0, 0.0)
    drawn_wh = np.cumsum((-current_a * voltage_v[:, 0])[::-1])[::-1] / 3600
    early = first_trip()[0][300]
    assert early.pack.soh > 0.85  # it holds 0.8
    assert 0.8 < early.pack.energy_left_wh / drawn_wh[300] < 1.05


def test_a_state_of_the_first_format_that_holds_summaries_still_opens():
    saved = parse((ROOT / "tests/learn/state-auto.json").read_bytes())
    learnt = saved_model(saved.memory.arrays, saved.identity.capacity_ah)
    assert learnt.learning.progress > 0.5
    assert learnt.model.ocv.at(0.7) == pytest.approx(3.86, abs=0.05)
