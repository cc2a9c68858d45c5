"""Answers put together from frames that can-isotp cut, and read through a DBC."""

import random

import pytest

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.bus.diagnostics.isotp import Assembler
from cellgauge.bus.frames import EXTENDED, Frames
from cellgauge.config import load_config
from tests.bus.dbc_text import SHUNT, bo, decoder_for, message, readings, sg, write_dbc
from tests.bus.diagnostics.bms import CONFIG, segments

PAYLOAD = random.Random(0).randbytes(4095)


def assembled(frames, step_s=0.01):
    assembler = Assembler()
    answers = [assembler.add(step_s * k, frame) for k, frame in enumerate(frames)]
    return list(filter(None, answers)), assembler.broken


@pytest.mark.parametrize("size", [1, 7, 8, 13, 14, 62, 63, 198, 4095])
@pytest.mark.parametrize("link", [{}, {"tx_padding": None}, {"can_fd": True, "tx_data_length": 64}])
def test_every_length_on_every_kind_of_link(size, link):
    assert assembled(segments(PAYLOAD[:size], **link)) == ([PAYLOAD[:size]], 0)


@pytest.mark.parametrize("lost", range(29))
def test_an_answer_that_lacks_a_frame_is_dropped_and_spoils_no_other(lost):
    frames = segments(PAYLOAD[:198])
    del frames[lost]
    assert assembled(frames + segments(PAYLOAD[1:199])) == ([PAYLOAD[1:199]], lost > 0)


def test_frames_that_come_twice_late_or_short():
    frames = segments(PAYLOAD[:30])
    assert assembled([frame for frame in frames for _ in "ab"]) == ([PAYLOAD[:30]], 0)
    assert assembled(frames, step_s=1.1) == ([], 1)
    assert assembled([frames[0], frames[1][:7], *frames[2:]]) == ([], 1)


def answering(tmp_path, can_id, length):
    signals = [sg("Group M", 7, 16, form="0+")]
    signals += [sg(f"Cell{n} m24834", 8 * at + 7, form="0+") for n, at in ((1, 2), (2, length - 2))]
    dbc = write_dbc(tmp_path, SHUNT + bo(can_id, "Answer", *signals, length=length))
    return decoder_for(dbc, 'cell_voltage = "Cell#"', 2)


def answer(length, first_mv=3700):
    return b"\x61\x02" + first_mv.to_bytes(2) + bytes(length - 6) + (3800).to_bytes(2)


@pytest.mark.parametrize(
    ("can_id", "length"), [(0x7BB, 20), (0x18DAF1DB | EXTENDED, 64), (0x607, 65), (0x7BB, 400)]
)
def test_answers_decode_among_broadcasts_wherever_batches_end(tmp_path, can_id, length):
    decoder = answering(tmp_path, can_id, length)
    frames = [message(can_id, frame) for frame in segments(answer(length))]
    frames.insert(2, message(1, [25]))
    wanted = [("Current", 2.5), ("Cell1", 3.7), ("Cell2", 3.8)]
    assert readings(decoder, *frames) == wanted
    assert [reading for frame in frames for reading in readings(decoder, frame)] == wanted
    assert not decoder.skipped
    assert not decoder.fd


def test_refusals_other_answers_and_broken_ones_are_counted(tmp_path):
    frames = [*segments(b"\x7f\x21\x12"), *segments(b"\x61\x01" + bytes(18))]
    frames += [*segments(answer(20))[:2], *segments(answer(20)[:10])]
    decoder = answering(tmp_path, 0x7BB, 20)
    assert readings(decoder, *(message(0x7BB, frame) for frame in frames)) == [("Cell1", 3.7)]
    assert decoder.skipped == {"unmapped_frame": 2, "broken_answer": 1, "short_frame": 1}


def test_two_buses_do_not_mix(tmp_path):
    pairs = zip(segments(answer(20, 3100)), segments(answer(20, 3200)), strict=True)
    frames = [message(0x7BB, f, channel=bus) for pair in pairs for bus, f in enumerate(pair)]
    assert readings(answering(tmp_path, 0x7BB, 20), *frames)[::2] == [
        ("Cell1", 3.1),
        ("Cell1", 3.2),
    ]


def test_a_can_fd_message_that_its_dbc_does_not_mark_still_decodes(tmp_path):
    assert len(readings(answering(tmp_path, 0x7BB, 20), message(0x7BB, answer(20)))) == 2


@pytest.mark.parametrize(("told_cells", "kinds"), [(0, set()), (90, {"sensor_fault"})])
def test_a_pause_in_polling_is_no_alert_but_missing_cells_are(tmp_path, told_cells, kinds):
    (tmp_path / "pack.toml").write_text(CONFIG.replace("hyundai-kona", "nissan-leaf"))
    config = load_config(tmp_path / "pack.toml")
    temperatures = segments(bytes.fromhex("6104" + "01f215" * 4))
    first, later = (
        segments(b"\x61\x02" + (3733).to_bytes(2) * count) + temperatures if count else []
        for count in (96, told_cells)
    )
    frames = []
    for second in range(400):  # the current is broadcast throughout
        frames.append(message(0x1DB, bytes.fromhex("0000b30000000000"), second))
        answers = [] if second % 2 else first if second < 100 else later
        frames += (message(0x7BB, frame, second + 0.1) for frame in answers)
    decoder = build_decoder(config)
    gauge = build_gauge(config, decoder.layout)
    snapshots = list(gauge.feed(decoder.decode(Frames.from_messages(frames))))
    assert snapshots[-1].cells.stale.sum() == 96 - told_cells
    assert {alert.kind for snapshot in snapshots for alert in snapshot.alert_changes} == kinds
