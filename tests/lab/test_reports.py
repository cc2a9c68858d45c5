import numpy as np
import pytest

from cellgauge.cell.library import as_toml, load_cell
from cellgauge.cell.tables import sample
from cellgauge.cli import fit, lab_options
from cellgauge.errors import InputError
from cellgauge.lab.cycler import ReadOptions
from cellgauge.lab.fit.report import pulse_ohm
from cellgauge.lab.notes import gathered
from cellgauge.lab.report import thinned
from tests.cell.simple import simple_cell
from tests.lab.bench import invoke, model, record, save


def test_what_files_share_is_said_once():
    def notes(name, degrees, *more):
        sign = f"It charges: seen at {degrees + 100} steps."
        return name, ["Time is 't1'.", sign, f"It is {degrees} °C.", *more]

    found = gathered([notes("a", 0), notes("b", -10, "Odd."), notes("c", 25)])
    assert list(found) == ["Time is 't1'.", "It charges.", "It is 0 / -10 / 25 °C.", "b: Odd."]


def test_thinning_keeps_a_lone_spike():
    values = np.zeros(100_001)
    values[[777, 100_000]] = 5, -3
    time_s, kept = thinned(np.arange(100_001.0), values)
    assert len(kept) < 2100
    assert (time_s[kept.argmax()], time_s[kept.argmin()]) == (777, 100_000)


def test_the_plotted_resistance_is_that_of_the_circuit():
    tables = sample(simple_cell())
    found = pulse_ohm(tables, np.array([0.5]), 25.0, 10.0)
    assert found == pytest.approx(0.02 + 0.01 * (1 - np.exp(-1)))


def test_fit_writes_its_report_beside_the_model_unless_told_not_to(tmp_path):
    drive = save(record(), tmp_path / "drive.csv")
    output = invoke(fit, drive, "--capacity-ah", 3, "--out", tmp_path / "a.toml", "--source", "<i>")
    assert load_cell(tmp_path / "a.toml").capacity_ah == 3
    assert "drive.csv  being full" in output
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4
    assert "Not covered" in page
    assert "<i>" not in page
    invoke(fit, drive, "--out", tmp_path / "b.toml", "--no-report")
    assert not (tmp_path / "b.html").exists()


@pytest.mark.parametrize("out", ["drive.csv", "cell.html"])
def test_fit_overwrites_neither_its_input_nor_its_model(tmp_path, out):
    with pytest.raises(InputError, match="would overwrite"):
        invoke(fit, tmp_path / "drive.csv", "--out", tmp_path / out)


def test_fit_overwrites_a_model_but_no_other_file(tmp_path):
    drive, out = save(record(), tmp_path / "drive.csv"), tmp_path / "pack.toml"
    out.write_text("[pack]")
    with pytest.raises(InputError, match="no cell model"):
        invoke(fit, drive, "--out", out)
    out.write_text(as_toml(model()), encoding="utf-8")
    invoke(fit, drive, "--out", out, "--no-report")
    assert load_cell(out).name == "pack"


def test_a_file_is_read_once_and_told_from_its_namesakes(tmp_path):
    files = []
    for folder in ("cold", "warm"):
        (tmp_path / folder).mkdir()
        files.append(save(record(), tmp_path / folder / "drive.csv"))
    names = [each.name for each in lab_options.records(files * 2, ReadOptions())]
    assert names == [str(file) for file in files]
    assert lab_options.starts([f"{files[1]}=0.5"], files) == {names[1]: 0.5}
