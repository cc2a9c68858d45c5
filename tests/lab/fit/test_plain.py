"""The papers' offline methods, on cells whose parameters are known."""

from dataclasses import replace

import numpy as np
import pytest

from cellgauge.cell.library import as_toml, load_cell
from cellgauge.cell.model import Ocv
from cellgauge.cell.plain.format import OCV_SOC
from cellgauge.errors import InputError
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit.bands import band, fit_circuit, ladder
from cellgauge.lab.fit.model import Given, fit
from cellgauge.lab.fit.plain import with_plain
from cellgauge.lab.fit.rests import find_rests, rest_ocv
from cellgauge.lab.fit.run import prepare
from cellgauge.lab.fit.survey import step_resistance_ohm
from tests.estimate.classic.rig import Cell, drive_a, estimate, noisy, ticks_of

CELL = Cell(branches=((0.0008, 7.0), (0.0015, 130.0)))
PULSES_A = np.repeat([0, -78, 0, 78, 0, -26, 0], [5, 10, 180, 10, 180, 354, 1800]).astype(float)
HPPC_A = np.tile(PULSES_A, 10)


def record(current_a, cell=CELL):
    voltage_v, _ = cell.respond(current_a, 1.0)
    time_s, room_c = np.arange(len(current_a), dtype=float), np.full(len(current_a), 25.0)
    return Record("test", time_s, current_a, voltage_v, room_c, np.cumsum(current_a) / 3600)


def least_squares(branches, noise_v=0.0, seed=0):
    current_a = drive_a(3000, -5.0)
    over_v = noisy(Cell(branches=branches, ocv=(0.0,)).respond(current_a, 0.5)[0], noise_v, seed)
    ones = np.ones(len(current_a))
    data = band(ladder(current_a, ones, ones, np.arange(len(ones))), over_v, ones)
    prior = np.array([0.003, 0.0003, 40.0, 0.004, 50.0])[: 1 + 2 * len(branches)]
    return fit_circuit(data, prior, 1e-9, 1.0)


@pytest.mark.parametrize("count", range(3))
def test_least_squares_recovers_each_circuit_from_a_poor_prior(count):
    branches = CELL.branches[:count]
    assert least_squares(branches).parameters == pytest.approx([0.001, *np.ravel(branches)], 1e-3)


def test_the_standard_errors_match_the_scatter_of_repeated_fits():
    fits = [least_squares(CELL.branches, 0.002, seed) for seed in range(60)]
    _, r1, tau1, r2, tau2 = np.log([each.parameters for each in fits]).T
    scatter = np.std([r1, tau1 - r1, r2, tau2 - r2], axis=1)
    assert fits[0].branch_sigmas == pytest.approx(scatter, rel=0.3)


def test_rests_give_the_slow_time_constant_and_the_ocv():
    test = record(HPPC_A)
    rests = find_rests(test.time_s, test.current_a / 26.0, test.voltage_v)
    assert list(rests.time_constants_s.values()) == pytest.approx([130.0] * 10, rel=0.02)
    soc, true_v = 1 + test.charge_ah[rests.settled] / 26.0, np.polyval(CELL.ocv, OCV_SOC)
    bent_v = rest_ocv(true_v + 0.015, soc, test.voltage_v[rests.settled])
    assert bent_v[OCV_SOC <= 0.9] == pytest.approx(true_v[OCV_SOC <= 0.9], abs=0.004)


def test_a_rest_that_would_make_the_ocv_fall_does_not():
    assert (np.diff(rest_ocv(3.3 + 0.01 * OCV_SOC, np.array([0.5]), np.array([3.2]))) > 0).all()


def test_an_hppc_test_gives_the_circuit_in_every_band():
    test = record(HPPC_A)
    shifted = Ocv(polynomial=[*CELL.ocv[:-1], CELL.ocv[-1] + 0.001])
    bare = replace(CELL, r0_ohm=0.002).model().model_copy(update={"plain": None, "ocv": shifted})
    runs = [prepare(test, 26.0, {0: 1.0})]
    plain = with_plain(bare, runs, step_resistance_ohm([test], 26.0)).plain
    circuit = plain.two_rc
    found = circuit.r0_ohm, circuit.r1_ohm, circuit.tau1_s, circuit.r2_ohm, circuit.tau2_s
    for table, true in zip(found, [0.001, *np.ravel(CELL.branches)], strict=True):
        assert table[0][1:-1] == pytest.approx([true] * 9, rel=0.05)
    assert plain.rint.error_v > plain.one_rc.error_v > plain.two_rc.error_v


@pytest.fixture(scope="module")
def from_constant_current():
    cycle_a = np.repeat([0.0, -26.0, 0.0, 13.0], [10, 3560, 60, 7120])
    return fit([record(np.tile(cycle_a, 2))], Given(capacity_ah=26.0)).model


@pytest.mark.parametrize("circuit", ["1rc", "2rc"])
def test_constant_current_cycles_alone_give_usable_circuits(from_constant_current, circuit):
    current_a = drive_a(3000, -20.0)
    voltage_v, soc = CELL.respond(current_a, 0.9)
    ticks = ticks_of(current_a, voltage_v)
    out = estimate(from_constant_current, ticks, method="ekf", model=circuit)
    assert out.soc[:, 0] == pytest.approx(soc, abs=0.03)


def test_the_circuits_survive_the_model_file(from_constant_current, tmp_path):
    (path := tmp_path / "cell.toml").write_text(as_toml(from_constant_current))
    read, written = load_cell(path).plain, from_constant_current.plain
    np.testing.assert_allclose(read.two_rc.tau2_s, written.two_rc.tau2_s, rtol=1e-4)
    np.testing.assert_allclose(read.ocv_v, written.ocv_v, rtol=1e-4)


@pytest.mark.parametrize(
    ("typed", "instead", "message"),
    [
        ("[300]", "[300, 200]", "`two_rc.tau2_s` needs a row per temperature"),
        ("[300]", "[0]", "`two_rc.tau2_s` must be above zero"),
        ("[plain.rint]", "[plain.rint]\nr1_ohm = [[1]]", "`rint` has no `r1_ohm`"),
        ("[0.1, 0.2]", "[0.1]", "`one_rc.branch_sigmas` needs 2 values"),
        ("  [3.3,", "  [3300,", "`ocv_v` must rise from empty to full, in volts"),
        ("error_v = [0.01]", "error_v = []", "`rint.error_v` needs a value"),
    ],
)
def test_a_mistyped_table_is_named(tmp_path, typed, instead, message):
    (path := tmp_path / "cell.toml").write_text(as_toml(Cell().model()).replace(typed, instead))
    with pytest.raises(InputError, match=message):
        load_cell(path)
