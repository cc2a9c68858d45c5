"""What a release wrote must open, whole, in every later one. Never change the files in stored/."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.cell.library import as_toml, load_cell
from cellgauge.config import load_config
from cellgauge.daemon.service import saved_memory
from cellgauge.measurement import interleaved

VERSIONS = sorted(Path(__file__).with_name("stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_cell_model_loses_nothing(folder):
    stored = tomllib.loads((folder / "cell.toml").read_text())
    assert tomllib.loads(as_toml(load_cell(folder / "cell.toml"))) == stored


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_config_and_its_state_resume(folder):
    config = load_config(folder / "pack.toml")
    layout = build_decoder(config).layout
    saved = saved_memory(folder / "state.json", config, layout)
    gauge = build_gauge(config, layout, memory=saved)
    for name, values in saved.cells.items():
        np.testing.assert_allclose(gauge.memory().cells[name], values, rtol=1e-9, err_msg=name)

    resting_v = np.tile(3.2 + saved.cells["soc"], (3, 1))
    (batch,) = interleaved(np.arange(3.0), np.zeros(3), resting_v, np.empty((3, 0)))
    *_, last = gauge.feed(batch)
    assert last.cells.capacity_ah == pytest.approx([2.0, 1.8], rel=0.04)
    assert last.counts["soc_reset"] == 0
