import pytest

from cellgauge.config import load_config
from cellgauge.errors import InputError
from tests.support import ROOT

TEXT = (ROOT / "dbc/pack.toml").read_text()


def saved(folder, text, encoding="utf-8"):
    (folder / "pack.toml").write_text(text, encoding, newline="\r\n")
    return folder / "pack.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_as_windows_saves_it(tmp_path, encoding):
    text = TEXT + "# up to 60 °C\n"
    assert load_config(saved(tmp_path, text, encoding)) == load_config(saved(tmp_path, text))


def test_paths_are_relative_to_the_file(tmp_path):
    config = load_config(saved(tmp_path, TEXT.replace('"panasonic-18650pf"', '"cells/a.toml"')))
    assert config.pack.cell == str(tmp_path / "cells/a.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("series =", "serie =", "unknown key 'pack.serie'. Did you mean 'series'"),
        ("[pack]", "[pak]", "Did you mean 'pack'"),
        ("series = 96", "series = 5000", "pack.series = 5000: .* 1024"),
        ("series = 96", 'series = "FILL_IN"', "'pack.series' is still FILL_IN"),
        ("series = 96", "series = 96\ncapacity_ah = 17", "not both"),
        ("series = 96", "series = 96\ncapacity_ah = 17,4", "line .* decimals take a point"),
        ('"panasonic-18650pf"', "\u201cpanasonic-18650pf\u201d", "curly quotes"),
        ("series = 96", "# the team\u2019s\nseries = 96 cells", "decimals take a point"),
        ("series = 96", "series = 96\nseries = 84", "already given above"),
        ("[pack]", "\x1f\x00", "not a text file"),
    ],
)
def test_a_mistake_is_named_with_its_cure(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_config(saved(tmp_path, TEXT.replace(old, new)))


def test_a_missing_config(tmp_path):
    with pytest.raises(InputError, match="cannot read the config: No such file"):
        load_config(tmp_path / "pack.toml")
