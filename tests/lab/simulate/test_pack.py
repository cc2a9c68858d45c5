import can
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from cellgauge.assemble import build_decoder
from cellgauge.cli.simulate import command
from cellgauge.config import load_config
from cellgauge.errors import InputError
from cellgauge.lab.simulate import (
    PROFILES,
    Fault,
    Scenario,
    SimulatedPack,
    parse_fault,
)
from cellgauge.measurement import Quantity
from cellgauge.reference import REFERENCE_CONFIG

CONFIG = load_config(REFERENCE_CONFIG)
PACK = SimulatedPack(CONFIG)


def simulate(*arguments):
    app = typer.Typer()
    app.command()(command)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_frames_depend_on_the_seed_and_not_on_the_batches():
    def data(seed, batch_s):
        batches = PACK.run(Scenario(duration_s=6, seed=seed), batch_s)
        return np.concatenate([batch.frames.data for batch in batches])

    assert np.array_equal(data(1, 0.3), data(1, None))
    assert not np.array_equal(data(1, None)[:100], data(2, None)[:100])


def test_faults_change_only_their_cell_from_their_start():
    faults = ["leak:3:0.36:10", "Resistance: m2_cell1", "capacity:20:0.2", "open-wire:30::15"]
    scenario = Scenario(duration_s=20, faults=[parse_fault(f, PACK.layout) for f in faults])
    *_, (frames, faulty) = PACK.run(scenario)
    *_, (_, healthy) = PACK.run(Scenario(duration_s=20))
    lost = healthy.soc[-1] - faulty.soc[-1]
    assert np.flatnonzero(abs(lost) > 1e-9).tolist() == [2, 19]
    assert lost[2] == pytest.approx(0.001, rel=0.03)
    assert faulty.r0_ohm[-1, 12] / healthy.r0_ohm[-1, 12] == pytest.approx(1.5, rel=0.02)
    assert faulty.soh[-1, 19] / healthy.soh[-1, 19] == pytest.approx(0.8)
    read = build_decoder(CONFIG).decode(frames)
    assert read.time_s[0] >= 15
    for cell, reading_v in [(30, 0.0), (31, 6.5535)]:
        own = (read.quantity == Quantity.CELL_VOLTAGE) & (read.channel == cell - 1)
        assert read.value[own] == pytest.approx(reading_v, abs=0.006)


def test_the_fullest_cell_ends_a_charge():
    *_, (_, truth) = PACK.run(Scenario(PROFILES["cc-cv"], duration_s=30, start_soc=0.96))
    assert truth.voltage_v[-1].max() == pytest.approx(4.19, abs=1e-4)
    assert truth.voltage_v[-1].min() < 4.185


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("leak", "KIND:CELL"),
        ("leek:3", "Did you mean 'leak'"),
        ("leak:97", "from 1 to 96"),
        ("leak:0", "from 1 to 96"),
        ("capacity:3:30", "30 % as 0.3"),
        ("open-wire:3:60", "open-wire:3::60"),
    ],
)
def test_a_bad_fault_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_fault(text, PACK.layout)


def test_a_fault_has_a_usual_size():
    assert parse_fault("capacity:M1_Cell2", PACK.layout) == Fault("capacity", 2, 0.15, 0.0)


@pytest.mark.parametrize("name", ["a.log", "a.log.gz", "a.asc", "a.blf", "a.trc", "a.csv"])
def test_traces_hold_the_frames(tmp_path, name):
    simulate("--out", tmp_path / name, "--duration", 2, "--truth", tmp_path / "truth.txt")
    ((frames, truth),) = PACK.run(Scenario(duration_s=2))
    with can.LogReader(tmp_path / name) as reader:
        written = [(message.arbitration_id, bytes(message.data)) for message in reader]
    data = (bytes(row[:length]) for row, length in zip(frames.data, frames.length, strict=True))
    assert written == list(zip(frames.can_id, data, strict=True))
    table = np.genfromtxt(tmp_path / "truth.txt", delimiter=",", names=True)
    assert table["time_s"].tolist() == [1] * 96 + [2] * 96
    assert table["soc"][96:] == pytest.approx(truth.soc[-1], abs=1e-6)


def test_it_transmits_only_when_asked(tmp_path):
    config = tmp_path / "pack.toml"
    text = REFERENCE_CONFIG.read_text().replace("socketcan", "virtual")
    config.write_text(text.replace("reference.dbc", CONFIG.can.dbc[0].as_posix()))
    with can.Bus("can0", "virtual") as bus:
        with pytest.raises(InputError, match="--send"):
            simulate("--config", config)
        simulate("--config", config, "--out", tmp_path / "a.log", "--duration", 0.3)
        assert bus.recv(0) is None
        simulate("--config", config, "--send", "--duration", 0.3)
        heard = list(iter(lambda: bus.recv(0), None))
    assert len(heard) == len((tmp_path / "a.log").read_text().splitlines())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "a.xlsx"], "cannot write this format"),
        (["--out", "missing/a.log"], "cannot write"),
        (["--out", "a.csv", "--profile", "a.csv"], "already uses"),
        (["--out", "a.csv", "--truth", "a.csv"], "already uses"),
        (["--out", "a.log", "--truth", "."], "cannot write"),
        (["--out", "a.log", "--truth", "-"], "Name a file"),
        (["--send"], "needs --config"),
    ],
)
def test_bad_options_are_explained(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        simulate(*arguments)
