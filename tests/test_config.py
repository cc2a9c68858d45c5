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


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Болид", "cp1251"), ("赛车#1", "gbk"), ("表", "sjis"), ("Zoë", "cp1252")],
)
def test_a_code_page_serves_for_comments_but_is_not_guessed_for_names(tmp_path, name, encoding):
    plain = load_config(saved(tmp_path, TEXT))
    commented = TEXT.replace("series = 96", f'series = 96 # "{name}"')
    assert load_config(saved(tmp_path, commented, encoding)) == plain
    named = TEXT.replace(f'"{plain.pack.name}"', f'"#{name}"')
    assert load_config(saved(tmp_path, named)).pack.name == f"#{name}"
    with pytest.raises(InputError, match=r"line \d+: .* code page.* Save it as UTF-8"):
        load_config(saved(tmp_path, named, encoding))


def test_a_degree_sign_in_a_unit_needs_no_utf_8(tmp_path):
    text = TEXT.replace("temperature = {", 'temperature = { unit = "°C",')
    assert load_config(saved(tmp_path, text, "cp1252")).signals.temperature.unit == "°C"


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
