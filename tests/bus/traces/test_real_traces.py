"""Other people's loggers. Frames are counted by python-can, or by a pattern over the lines."""

import gzip
import re

import can
import pytest

from cellgauge.bus.traces import TraceReader
from cellgauge.errors import InputError
from tests.bus.traces.samples import expected, read
from tests.support import shared

TESLA = "packs/tesla-model-s/"


def real(name):
    return shared(f"data/can/{name}")


@pytest.mark.parametrize(
    "name",
    [
        "formats/canedge_uds.MF4",
        "formats/foxbms_can-log.trc",
        "formats/logfile.asc",
        "formats/logfile_errorframes.asc",
        "formats/pcanview_v1_1_ess48s.trc",
        "formats/test_CanFdMessage64.asc",
        "formats/test_CanMessage.blf",
        "formats/test_CanMessage_V2_1.trc",
        "packs/chevy-bolt/rest.log.gz",
        "packs/imiev/parked.log.gz",
        "packs/ingo-13s/charge.log.gz",
        "packs/valence-lfp/load_steps.log",
        TESLA + "candump.log",
    ],
)
def test_agrees_with_python_can(name):
    with can.LogReader(real(name)) as oracle:
        theirs = list(oracle)
    frames, reader = read(real(name))
    assert reader.frames == len(theirs)
    assert frames == expected(theirs)


def test_a_file_of_remote_frames_is_counted_and_refused():
    reader = TraceReader([real("formats/test_CanFdMessage64.blf")])
    with pytest.raises(InputError, match="only 2 remote_frame"):
        list(reader)
    assert reader.frames == 2


@pytest.mark.parametrize(
    ("name", "one_per_frame"),
    [
        ("formats/battery_emulator_putty.log", rb"\) RX0 "),
        ("formats/canhacker.trc", rb"\r\d\d,\d{6}\t"),
        ("formats/savvycan_v2_negative_time.csv", rb",Rx,"),
    ],
)
def test_frame_count(name, one_per_frame):
    frames, reader = read(real(name))
    assert len(frames) == reader.frames == len(re.findall(one_per_frame, real(name).read_bytes()))
    assert not reader.skipped


def test_one_drive_in_four_formats():
    names = "GVRET_Log.csv", "BusMasterLog.log", "CRTD_Log.txt", "candump.log"
    gvret, busmaster, crtd, candump = (read(real(TESLA + name))[0] for name in names)
    assert gvret == busmaster == crtd
    assert [frame[1:] for frame in gvret] == [frame[1:] for frame in candump]  # whole seconds


def test_wraps_keep_the_true_time():
    path = real("packs/ingo-13s/charge_clock_wraps.log.gz")
    frames, reader = read(path)
    assert frames == read(real("packs/ingo-13s/charge.log.gz"))[0]
    assert reader.frames == gzip.decompress(path.read_bytes()).count(b"\n")
    assert reader.clock_counts == {"wrap": 3}
