"""What a new user's first three commands take and say."""

import pytest

from cellgauge.bus.traces import candump_text
from cellgauge.cli import check, init, replay
from cellgauge.errors import InputError
from tests.bus.dbc_text import write_dbc
from tests.lab.bench import invoke
from tests.setup.drive import CONFIG, DBC, Drive


def test_init_and_check_take_every_file(tmp_path):
    frames = Drive().frames()
    first, *rest = candump_text(frames).splitlines(keepends=True)
    parts = tmp_path / "1.log", tmp_path / "2.log"
    parts[0].write_bytes(first)
    parts[1].write_bytes(b"".join(rest))
    said = invoke(init, "--dbc", write_dbc(tmp_path, DBC), "--trace", *parts)
    config = tmp_path / "pack.toml"
    config.write_text(said.partition("Blanks left")[0].replace('"FILL_IN"', "10"))
    assert f"{frames.size} frames in" in invoke(check, "-c", config, "--trace", *parts)
    with pytest.raises(InputError, match="put --trace before it"):
        invoke(check, "-c", config, *parts)


def test_check_names_cells_that_are_the_same_bits(tmp_path):
    Drive().write(tmp_path)
    write_dbc(tmp_path, DBC.replace("Cell2 : 16|", "Cell2 : 0|"))
    said = invoke(check, "-c", tmp_path / "pack.toml", "--trace", tmp_path / "drive.log", status=1)
    assert "Read twice: cell 1 (Cell1), cell 2 (Cell2) share" in said


def test_replay_prints_its_alerts(tmp_path):
    Drive().write(tmp_path, CONFIG + "[limits]\ndischarge_max_a = 5\n")
    said = invoke(
        replay, tmp_path / "drive.log", "-c", tmp_path / "pack.toml", "-o", tmp_path / "o"
    )
    assert said.count("\nAlert at ") == 1
    assert "5 A" in said
