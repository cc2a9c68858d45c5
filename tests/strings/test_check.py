import typer
from typer.testing import CliRunner

from cellgauge.cli.check import command
from tests.strings.rig import CONFIG, RELAY, configured, drive, logged


def checked(folder, text):
    configured(folder, RELAY, text)
    (app := typer.Typer()).command()(command)
    options = ["--config", folder / "pack.toml", "--trace", logged(folder, drive(120))]
    return CliRunner().invoke(app, [*map(str, options)], catch_exceptions=False)


def test_check_judges_each_string_by_itself(tmp_path):
    sound = checked(tmp_path, CONFIG)
    assert (sound.exit_code, sound.output.count("Nothing looks wrong")) == (0, 2), sound.output
    assert "String b, whose cell 1 is the pack's cell 3" in sound.output

    wrong = checked(
        tmp_path, CONFIG.replace('B.Current", positive = "', 'B.Current", positive = "dis')
    )
    assert (wrong.exit_code, wrong.output.count("Nothing looks wrong")) == (1, 1)
    assert "strings.b.current" in wrong.output
