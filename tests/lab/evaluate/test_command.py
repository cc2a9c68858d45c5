import pytest

from cellgauge.cli import evaluate
from cellgauge.errors import InputError
from cellgauge.lab.evaluate import SCENARIOS
from tests.lab.bench import CELL, invoke, record, save


@pytest.fixture
def drive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(record(), tmp_path / "drive.csv")


def rows(output):
    return {line.split()[0]: line.split()[2:] for line in output.splitlines() if ".csv  " in line}


def test_every_scenario_is_scored(drive):
    output = invoke(evaluate, drive, "--cell", CELL, "--scenario", "all", "--no-report")
    assert tuple(rows(output)) == SCENARIOS
    assert "The reference starts at SoC 1.000" in output
    assert not list(drive.parent.glob("*.html"))


def test_flags_make_the_same_faults_as_a_scenario(drive):
    usual = drive, "--cell", CELL, "--no-report"
    named = invoke(evaluate, *usual, "--scenario", "sensor-high", "--scenario", "clean")
    flags = ["--current-offset-a", 0.1, "--current-gain", 0.99]
    flags += ["--voltage-noise-v", 0.002, "--voltage-step-v", 0.001]
    own = invoke(evaluate, *usual, *flags)
    assert rows(own)["custom"] == rows(named)["sensor-high"] != rows(named)["clean"]


def test_a_given_start_moves_the_reference(drive):
    flags = "--estimator", "coulomb", "--initial-soc", 1, "--start-soc", "drive.csv=0.9"
    output = invoke(evaluate, drive, "--cell", CELL, "--no-report", *flags)
    assert float(rows(output)["custom"][1]) == pytest.approx(10, abs=0.1)


def test_the_report_is_self_contained_and_names_stay_text(drive):
    odd = drive.rename(drive.with_name("<b>$\\x{$.csv"))
    invoke(evaluate, odd, "--cell", CELL)
    page = (drive.parent / "evaluation.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 1
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--scenario", "agd"], "Did you mean 'aged'"),
        (["--start-soc", "80"], "Write 80 % as 0.8"),
        (["--start-soc", "drve.csv=1"], "Did you mean 'drive.csv'"),
        (["--estimator", "ekf/ukf"], "cellgauge compare"),
        (["--report", "drive.csv"], "would overwrite"),
        (["--report", "drive.csv/report.html"], "cannot write"),
    ],
)
def test_mistakes_are_explained(drive, flags, cure):
    with pytest.raises(InputError, match=cure):
        invoke(evaluate, drive, "--cell", CELL, *flags)


def test_a_fault_must_be_a_number_in_range(drive):
    assert "0.5 to 2" in invoke(evaluate, drive, "--cell", CELL, "--current-gain", "nan", status=2)
