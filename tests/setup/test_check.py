import itertools
import re
from types import SimpleNamespace

import can
import numpy as np
import pytest
import typer

from cellgauge.bus.decoder import Decoder
from cellgauge.bus.frames import Frames
from cellgauge.bus.traces import candump_text
from cellgauge.cli.check import command
from cellgauge.config import load_config
from cellgauge.measurement import Quantity
from cellgauge.setup import listen
from cellgauge.setup.survey import Survey
from tests.bus.dbc_text import message
from tests.daemon.rig import report, write_config
from tests.setup.drive import CONFIG, STEPS_A, Drive
from tests.support import shared


@pytest.fixture
def check(capsys):
    """Runs `check`, and returns its output and the problems in it."""

    def run(config, trace=None, **options):
        status = 0
        try:
            command(config, trace and [trace], **options)
        except typer.Exit as end:
            status = end.exit_code
        output = " ".join(capsys.readouterr().out.split())
        problems = output.split("Problem: ")[1:]
        assert status == bool(problems)
        return output, problems

    return run


@pytest.fixture
def problems(check, tmp_path):
    def run(drive, *change):
        drive.write(tmp_path, CONFIG.replace(*change) if change else CONFIG)
        return check(tmp_path / "pack.toml", tmp_path / "drive.log")[1]

    return run


def test_a_sound_pack_shows_its_mapping_rates_and_ranges(check, tmp_path):
    Drive().write(tmp_path)
    output, _ = check(tmp_path / "pack.toml", tmp_path / "drive.log")
    assert "current Current 001 Shunt 2 Hz -30.00 to 0.00 A" in output
    assert "cell 4 Cell4 003 BMS_B module 1 2 Hz 3.73" in output
    assert "thermistor 2 Temp2 004 BMS_Temps cells 4-6 2 Hz 25.0 to 25.0 °C" in output
    assert output.endswith("Nothing looks wrong.")


def test_a_large_pack_is_shown_by_module_unless_cells_differ(check, tmp_path):
    frames = [m for s in range(5) for m in report(s) if m.arbitration_id != 0x221]
    (tmp_path / "drive.log").write_bytes(candump_text(Frames.from_messages(frames)))
    output, _ = check(write_config(tmp_path), tmp_path / "drive.log")
    rows = re.findall(r"cell ([\d-]+) M\d_", output.partition("With --all")[0])
    assert rows[:5] == ["1-12", "13-16", "17-20", "21-24", "25-36"]
    assert "module 1 1 Hz 3.700 to 3.701 V" in output
    assert "module 2 silent" in output
    output, _ = check(tmp_path / "pack.toml", tmp_path / "drive.log", every_signal=True)
    assert "cell 96 M8_Cell12" in output


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ('"charge"', '"discharge"', 'set positive = "charge"'),
        ('"Cell#"', '"Cell#", unit = "V"', 'set unit = "mV"'),
        ('"Cell#"', '"Cell#", scale = 10', 'try scale = 0.001 with unit = "V"'),
        ('"Current"', '"Current", unit = "kA"', "Wrong unit or offset: the current"),
        ('"Current"', '"Current", unit = "mA"', "the current stays near"),
        ('"Current"', '"Current", signed = false', "set signed = true"),
        ('"Temp#"', '"Temp#", unit = "K"', "the thermistors read about -248"),
        ('"Temp#"', '"Temp#", invalid_raw = 65', "Always invalid: Temp1, Temp2"),
        ("generic-nmc", "generic-lfp", "perhaps to generic-nmc"),
        ('name = "C', 'channel = "can1", name = "C', "channel"),
    ],
)
def test_a_wrong_config_gives_the_cure(problems, old, new, says):
    found = problems(Drive(), old, new)
    assert says in " ".join(found)
    assert len(found) == 1 or "channel" in new


def test_a_current_that_cannot_change_sign_is_a_caution(check, tmp_path):
    Drive(-STEPS_A).write(tmp_path, CONFIG.replace('"Current"', '"Current", signed = false'))
    output, problems = check(tmp_path / "pack.toml", tmp_path / "drive.log")
    assert "Caution: The current never changes sign" in output
    assert not problems
    assert "Nothing looks wrong" not in output


def test_lfp_taken_for_nmc(problems):
    [problem] = problems(Drive(rest_v=3.3))
    assert "set pack.cell to generic-lfp" in problem


@pytest.mark.parametrize(("last_s", "says"), [(-1, "Silent"), (50, "Fell silent")])
def test_silent_cells(problems, last_s, says):
    drive = Drive()
    drive.last_s[3] = last_s
    [problem] = problems(drive)
    assert problem.startswith(f"{says}: cell 4 (Cell4), cell 5 (Cell5), cell 6 (Cell6)")


@pytest.mark.parametrize("start", [0, 150])
def test_a_stuck_reading(problems, start):
    drive = Drive()
    drive.cell_v[start:, 4] = 3.8
    [problem] = problems(drive)
    assert problem.startswith("Stuck: cell 5 (Cell5) ")


def test_a_slot_without_a_cell(problems):
    drive = Drive()
    drive.pack_v -= drive.cell_v[:, 5]
    drive.cell_v[:, 5] = 0
    [problem] = problems(drive)
    assert problem.startswith("Out of range: cell 6 (Cell6),")


def test_a_cell_sum_that_differs_from_the_pack_voltage(problems):
    drive = Drive()
    drive.pack_v *= 8 / 6
    [problem] = problems(drive)
    assert "That fits 8 cells" in problem


def test_a_trace_from_another_bus(check, tmp_path):
    Drive().write(tmp_path)
    (tmp_path / "other.log").write_text("(1.0) can0 7E8#00\n(2.0) can0 18FF0001#00\n")
    [problem] = check(tmp_path / "pack.toml", tmp_path / "other.log")[1]
    assert "identifiers are 7E8, 18FF0001" in problem


@pytest.mark.parametrize(
    "trace",
    [
        "imiev/parked.log.gz",
        "ingo-13s/charge.log.gz",
        "tesla-model-s/candump.log",
        "valence-lfp/load_steps.log",
    ],
)
def test_real_packs_have_no_problems(check, trace):
    path = shared("data/can/packs") / trace
    assert check(path.with_name("pack.toml"), path)[1] == []


def test_it_listens_on_every_channel(check, tmp_path, monkeypatch):
    Drive().write(
        tmp_path, CONFIG.replace("[can]", '[can]\ninterface="virtual"\nchannel=["a","b"]')
    )
    sent, open_bus = list(Drive().messages())[:8], listen.open_bus

    def open_and_feed(settings, channel, **options):
        bus = open_bus(settings, channel, **options)
        with can.Bus(channel, "virtual", ignore_config=True) as sender:
            for frame in sent:
                if (frame.arbitration_id == 1) == (channel == "a"):
                    sender.send(frame)
        return bus

    monkeypatch.setattr(listen, "open_bus", open_and_feed)
    steps_s = itertools.count(step=0.02)  # a clock that no stall can run out
    monkeypatch.setattr(listen, "time", SimpleNamespace(monotonic=lambda: next(steps_s)))
    output, problems = check(tmp_path / "pack.toml", duration=1.0)
    assert "8 frames in" in output
    assert problems == []


def test_without_a_bus_it_shows_the_mapping_and_says_why(check, tmp_path):
    Drive().write(tmp_path, CONFIG.replace("[can]", '[can]\nchannel = "absent0"'))
    output, _ = check(tmp_path / "pack.toml")
    assert "cell 6 Cell6 003 BMS_B" in output
    assert "cannot open socketcan absent0" in output


def test_a_long_survey_keeps_exact_totals_and_an_even_sample(tmp_path):
    Drive().write(tmp_path)
    config = load_config(tmp_path / "pack.toml")
    batches = (
        Frames.from_messages([message(1, [k, 0], k) for k in range(start, start + 999)])
        for start in range(0, 9990, 999)
    )
    survey = Survey(Decoder(config.can, config.signals, series=6, name="six"), batches)
    [current] = survey.of[Quantity.CURRENT]
    assert (current.count, current.high, current.rate_hz) == (9990, pytest.approx(998.9), 1)
    assert np.array_equal(current.time_s, np.arange(0, 9990, 8))
