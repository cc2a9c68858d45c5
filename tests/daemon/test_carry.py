"""Learnt health outlives an edit of the config."""

import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.cli.state import command
from cellgauge.config import load_config
from cellgauge.daemon.carry import Answers, carried
from cellgauge.daemon.ledger import identity
from cellgauge.daemon.sketch import built_in_sketch
from cellgauge.daemon.state import UnusableStateError
from cellgauge.daemon.store import Store, read_state
from cellgauge.measurement import interleaved
from cellgauge.snapshot import Alert
from tests.support import ROOT


class Owner:
    """Has the released sample's two cells, saved once by this version, and edits their config."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "tests/stored/1", folder, dirs_exist_ok=True)
        self.released = read_state(folder / "state.json")
        self.saved = replace(self.released, identity=self.identity)
        with closing(Store(folder / "state")) as store:
            store.save(self.saved)

    @property
    def config(self):
        return load_config(self.folder / "pack.toml")

    @property
    def identity(self):
        return identity(self.config, build_decoder(self.config).layout)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def start(self):
        with closing(Store(self.folder / "state")) as store:
            store.lock()
            if state := store.load(self.identity, carry=True):
                store.save(state)
        return state

    def cells(self):
        """What the gauge publishes after a start."""
        memory = self.start().memory
        gauge = build_gauge(self.config, build_decoder(self.config).layout, memory=memory)
        resting_v = np.tile(3.2 + memory.cells["soc"], (20, 1))
        (batch,) = interleaved(np.arange(20.0), np.zeros(20), resting_v, np.empty((20, 0)))
        return list(gauge.feed(batch))[-1].cells

    def adopt(self, *options):
        config = str(self.folder / "pack.toml")
        return CliRunner().invoke(command, ["adopt", *options, "--config", config])


@pytest.fixture
def owner(tmp_path):
    return Owner(tmp_path)


@pytest.mark.parametrize(
    "edit",
    [
        ("pack.toml", 'name = "stored"', 'name = "ev2"'),
        ("pack.toml", "parallel = 1", "capacity_ah = 2.15"),
        ("cell.toml", "capacity_ah = 2", "capacity_ah = 2.001"),
        ("cell.toml", 'name = "simple"', 'name = "refitted"'),
        ("cell.toml", " 0.0200", " 0.0250"),
    ],
)
def test_a_small_edit_leaves_amp_hours_and_ohms_as_they_were(owner, edit):
    before = owner.cells()
    owner.edit(*edit)
    after = owner.cells()
    assert after.capacity_ah == pytest.approx(before.capacity_ah, rel=0.005)
    assert after.capacity_sigma_ah == pytest.approx(before.capacity_sigma_ah, rel=0.04)
    assert after.r0_ohm == pytest.approx(before.r0_ohm, rel=0.01)
    assert owner.start().running_h == owner.saved.running_h
    assert read_state(owner.folder / "state/state.before-edit-1.json").identity != owner.identity
    assert not list(owner.folder.glob("state/*edit-2*"))


def test_cells_are_followed_by_their_signals(owner):
    alerts = Alert("low_capacity", 2, 0.0, "Cell 2 is weak"), Alert("current_sign", None, 0.0, "?")
    saved = replace(owner.released, memory=replace(owner.released.memory, alerts=alerts))
    now = replace(owner.identity, cell_names=("Cell0", "Cell1", "Cells.Cell2"), modules=(1, 1, 1))
    state, edits = carried(saved, now)
    assert edits == ["cells kept: 2, new: 1, gone: 0"]
    for name, row in saved.memory.cells.items():
        np.testing.assert_equal(state.memory.cells[name], [np.nan, *row])
    assert state.history[0].weakest_cell == 3
    assert state.memory.alerts == alerts[1:]


def test_a_revised_generic_curve_costs_nothing_that_was_learnt(owner):
    now = replace(owner.identity, cell="generic-lfp", sketch=built_in_sketch("generic-lfp"))
    earlier = replace(now.sketch, ocv_v=[3.1519, *now.sketch.ocv_v[1:]])
    saved = replace(owner.released, identity=replace(now, sketch=earlier))
    np.testing.assert_equal(carried(saved, now)[0].memory.cells, saved.memory.cells)


def test_another_curve_keeps_the_health_and_not_its_certainty(owner):
    saved = replace(owner.released, identity=replace(owner.released.identity, cell="generic-nmc"))
    fitted = replace(owner.identity, cell="samsung-30t", sketch=built_in_sketch("samsung-30t"))
    cells = carried(saved, fitted)[0].memory.cells
    np.testing.assert_equal(cells["capacity_ah"], saved.memory.cells["capacity_ah"])
    assert (cells["soc_sigma"] > 0.05).all()
    assert not [name for name in cells if name.startswith("covariance")]

    lfp = replace(fitted, cell="a123-lfp", sketch=built_in_sketch("a123-lfp"))
    with pytest.raises(UnusableStateError, match="another chemistry"):
        carried(saved, lfp)
    assert carried(saved, lfp, Answers())[0].identity == lfp


@pytest.mark.parametrize(("keep", "larger"), [("capacity", 1.0), ("soh", 1.5)])
def test_the_owner_says_what_a_large_change_of_capacity_means(owner, caplog, keep, larger):
    before = owner.cells()
    owner.edit("pack.toml", "parallel = 1", "capacity_ah = 3")
    assert owner.start() is None
    assert "state adopt" in caplog.text
    assert "--keep soh" in str(owner.adopt().exception)
    assert "was 2.0 and is 3.0" in owner.adopt("--keep", keep).output
    after = owner.cells()
    assert after.capacity_ah == pytest.approx(larger * before.capacity_ah, rel=0.01)
    assert after.r0_ohm == pytest.approx(before.r0_ohm / larger, rel=0.01)
    assert owner.start().history[0].soh_lowest == pytest.approx(0.9248 * larger / 1.5, abs=1e-3)


def test_renamed_signals_are_adopted_by_position(owner):
    assert "no state here needs adopting" in str(owner.adopt().exception)
    owner.edit("pack.dbc", "SG_ Cell", "SG_ Volts")
    owner.edit("pack.toml", "Cell#", "Volts#")
    assert "--by-position" in str(owner.adopt().exception)
    assert owner.adopt("--by-position").exit_code == 0
    np.testing.assert_equal(owner.start().memory.cells, owner.saved.memory.cells)
    assert (
        read_state(owner.folder / "state/state.replaced-1.json").identity.cell_names[0] == "Cell1"
    )
