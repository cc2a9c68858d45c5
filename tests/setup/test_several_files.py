"""A drive in several files, as a shell's * names them after one --trace."""

import pytest

from cellgauge.bus.traces import candump_text
from cellgauge.cli import check, init
from cellgauge.errors import InputError
from tests.bus.dbc_text import write_dbc
from tests.lab.bench import invoke
from tests.setup.drive import DBC, Drive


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
