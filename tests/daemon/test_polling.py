"""Polling on python-can's virtual bus. on_vcan.py takes it through mishaps on SocketCAN."""

import pytest

from cellgauge.bus.frames import Frames
from cellgauge.config import load_config
from cellgauge.daemon.service import run_live
from cellgauge.errors import InputError
from cellgauge.setup.listen import listen
from tests.bus.dbc_text import message
from tests.bus.diagnostics.bms import ANSWER, ASK, BROADCAST, CELLS_V, CONFIG, simulated_bms
from tests.daemon.rig import PATIENCE_S, assembled, running, until


def config(folder, tables=""):
    (folder / "pack.toml").write_text(f'{CONFIG}interface = "virtual"\n{tables}')
    return load_config(folder / "pack.toml")


@pytest.fixture
def bms():
    with simulated_bms("can0", "virtual") as bms:
        yield bms


def test_an_empty_poll_table_has_the_vehicle_asked(tmp_path, bms):
    def has_every_cell():
        snapshot = ticker.status().snapshot
        return snapshot and snapshot.cells.voltage_v.tolist() == pytest.approx(CELLS_V)

    with running(config(tmp_path, "[poll]")) as ticker:
        until(has_every_cell)
    assert set(bms.heard) == {ASK}


def test_nothing_is_sent_without_a_poll_table(tmp_path, bms):
    with running(config(tmp_path)) as ticker:
        # Three seconds of an awake vehicle: a poller would have begun after one.
        begun = bms.broadcasts
        until(lambda: ticker.status().counts["frame"] > begun + 30)
    assert not bms.heard


def test_a_replay_never_asks(tmp_path, bms):
    frames = Frames.from_messages([message(BROADCAST, [0], 0.1 * k) for k in range(25)])
    run_live(config(tmp_path, "[poll]\nassume_awake = true"), [frames])
    assert not bms.heard


def test_check_asks_too(tmp_path, bms, monkeypatch):
    monkeypatch.setattr("cellgauge.setup.listen._BATCH", 1)
    settings = config(tmp_path, "[poll]")
    batches = listen(settings.can, PATIENCE_S, fd=False, poll=settings.poll)
    assert any(b.size and b.can_id[0] == ANSWER and b.data[0, 0] == 0x21 for b in batches)
    batches.close()


@pytest.mark.parametrize(
    ("line", "cause"),
    [("answer_id = 0x7ED", "describes no answers on 0x7ED"), ('channel = "can1"', "not one that")],
)
def test_answers_that_could_not_be_read_are_not_asked_for(tmp_path, line, cause):
    with pytest.raises(InputError, match=cause), assembled(config(tmp_path, f"[poll]\n{line}")):
        pass


def test_a_misspelt_vehicle_gets_a_suggestion(tmp_path):
    (tmp_path / "pack.toml").write_text(CONFIG.replace("hyundai", "hundai"))
    with pytest.raises(InputError, match="Did you mean 'hyundai-kona'"):
        load_config(tmp_path / "pack.toml")
