import csv

import pytest

from cellgauge.cli import compare
from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.lab.compare.grid import USUAL_FOR_PACKS, estimators
from cellgauge.lab.cycler import read_record
from cellgauge.lab.evaluate import evaluate, scenario, trial
from tests.lab.bench import CELL, invoke, model, record, save


def scores(folder):
    with (folder / "scores.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_choices_multiply_and_what_makes_no_sense_is_left_out():
    found = estimators(["EKF / ukf, model=rint/1rc, process_noise=fixed/mapped"])
    assert len(found) == 6
    assert "ekf,model=rint,process_noise=mapped" not in found


def test_each_name_chooses_its_estimator_alone():
    for name, settings in estimators(USUAL_FOR_PACKS).items():
        assert estimators([name]) == {name: settings}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("ekf/ufk", "'ufk'"),
        ("ekf,model=1rc/3rc", "'3rc'"),
        ("ekf,modle=1rc", "Did you mean 'model'"),
        ("joint/ekf,model=1rc", "the default has its own"),
        ("ekf,ukf", "Join choices with /"),
        (",".join(f"key{k}=1/2" for k in range(40)), "over the limit"),
    ],
)
def test_a_mistake_in_a_grid_is_never_dropped_in_silence(spec, words):
    with pytest.raises(InputError, match=words):
        estimators([spec])


def test_the_usual_grid_gives_the_figures_of_single_runs(tmp_path):
    drive = save(record(), tmp_path / "=drive.csv")
    output = invoke(compare, drive, "--cell", CELL, "--out", tmp_path)
    rows = {(row["scenario"], row["estimator"]): row for row in scores(tmp_path)}
    assert len(rows) == 6 * 13
    settings = EstimatorSettings(method="ekf", model="1rc")
    alone = evaluate(trial(read_record(drive), model()), model(), scenario("aged", 3.0), settings)
    row = rows["aged", "ekf,model=1rc"]
    assert float(row["rmse"]) == pytest.approx(alone.score.rmse, rel=1e-5)
    assert row["file"] == "'=drive.csv"

    ranking = output.split("\n\n")[1].splitlines()[1:]
    rmse = [float(line.split()[1]) for line in ranking]
    assert rmse == sorted(rmse)
    assert "flatter" not in output
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_profile_is_scaled_to_the_capacity_and_comes_with_a_warning(tmp_path):
    flags = "--profile", "cc-cv", "--capacity-ah", 30, "--estimator", "coulomb,initial_soc=0.1"
    output = invoke(compare, "--cell", CELL, *flags, "--out", tmp_path, "--no-report")
    rows = {row["scenario"]: row for row in scores(tmp_path)}
    assert float(rows["clean"]["worst"]) < 0.002
    assert "mid-drive" not in rows
    assert "Left out of mid-drive" in output
    assert "flatter the model that made them" in output


def test_something_must_be_scored():
    with pytest.raises(InputError, match="--profile"):
        invoke(compare, "--cell", CELL)
