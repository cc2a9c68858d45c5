import numpy as np
import pytest

from cellgauge.cell.library import as_toml, built_in_names, load_cell
from cellgauge.errors import InputError
from tests.cell.simple import simple_cell


def test_the_built_in_cells():
    assert built_in_names() == [
        "a123-lfp",
        "generic-lfp",
        "generic-nmc",
        "panasonic-18650pf",
        "samsung-30t",
    ]


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_cell_is_credited_and_plausible(name):
    model = load_cell(name.upper())
    voltage_v = model.ocv.at(np.linspace(0.05, 1, 96))
    assert model.source
    assert (np.diff(voltage_v) >= 0).all()
    assert model.voltage_min_v < voltage_v[0] < voltage_v[-1] < model.voltage_max_v + 0.02


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_comes_back_from_its_file(tmp_path, encoding):
    model = simple_cell().model_copy(update={"source": 'Å "quoted"\nline \\ \x7f'})
    (tmp_path / "cell.toml").write_text(as_toml(model), encoding, newline="\r\n")
    assert load_cell(tmp_path / "cell.toml") == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "newer cellgauge"),
        ("format = 1", "", "not a cell model"),
        ("r0_ohm", "r0_ohms", "Did you mean 'r0_ohm'"),
        ("[0.02]", "[0.02, 0.03]", "a column per SoC"),
        ("[0.01]", "[-0.01]", "must not be negative"),
        ("[3.2, 4.2]", "[3200, 4200]", "in volts"),
        ("[tested]", "[tested]\ncharge_rate = [1]", "for 2, 10 and 30 s"),
        ("rate = [2]", "rate = [2, 2]", "a value per temperature"),
        ("soc = [0, 1]", "soc = [1, 0]", "must rise"),
    ],
)
def test_a_faulty_model_is_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "cell.toml").write_text(as_toml(simple_cell()).replace(old, new))
    with pytest.raises(InputError, match=message):
        load_cell(tmp_path / "cell.toml")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'samsung-30t'"):
        load_cell("samsung30t")
