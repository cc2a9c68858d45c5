import errno
import io
import shutil

import numpy as np
import pytest

from cellgauge.bus import recorder as module
from cellgauge.bus.frames import Frames
from cellgauge.bus.recorder import Recorder, RecordSettings
from tests.bus.traces.samples import START_S, drive, expected, listed, read


def batch(first_s, count=100):
    frames = Frames.from_messages(drive(count, fd=True))
    return frames._replace(time_s=first_s + np.arange(count) * 0.001001)


def record(folder, batches, wall_s=START_S + 0.123456789, **settings):
    recorder = Recorder(RecordSettings(path=folder, **settings), lambda: wall_s)
    for frames in batches:
        recorder.write(frames)
    recorder.close()


def test_frames_come_back_with_their_times_and_channels(tmp_path):
    batches = [batch(second) for second in range(30)]
    record(tmp_path / "new", [Frames.from_messages([]), *batches], file_mb=0.01)
    frames, reader = read(tmp_path / "new")
    assert len(reader.paths) > 10
    assert frames == listed(batches)
    assert reader.start_unix_s == pytest.approx(START_S, abs=0.1)
    assert not reader.skipped
    assert not reader.clock_counts


def test_the_oldest_files_go_and_no_others(tmp_path):
    (tmp_path / "can-notes.log").write_text("keep")
    for run in range(2):
        record(tmp_path, [batch(10 * n, 5000) for n in range(4)], START_S + 100 * run, max_mb=1)
        sizes = [path.stat().st_size for path in tmp_path.glob("can-0*")]
        assert max(sizes) <= 250_000
        assert 500_000 < sum(sizes) <= 1_000_000
    assert not (tmp_path / "can-00000001.log").exists()
    assert (tmp_path / "can-notes.log").read_text() == "keep"


@pytest.mark.parametrize("wall_s", [5.0, START_S])
@pytest.mark.parametrize("zeros", [0, 3_000_000])
def test_power_cut_on_a_board_without_a_clock(tmp_path, wall_s, zeros):
    record(tmp_path, [batch(0), batch(50)], wall_s)
    first = tmp_path / "can-00000001.log"
    first.write_bytes(first.read_bytes()[:-6] + bytes(zeros))
    (tmp_path / "can-00000002.log").touch()
    record(tmp_path, [batch(0)], wall_s)
    frames, reader = read(*sorted(tmp_path.iterdir()))
    once = [frame[1:] for frame in expected(drive(100, fd=True))]
    assert [frame[1:] for frame in frames] == (once * 2)[:-1] + once
    assert reader.clock_counts == {"gap": 1}
    assert reader.skipped == {"cut_off_record": 1, "unreadable_file": 1}


def test_a_full_disk_raises_and_then_heals(tmp_path, monkeypatch):
    class Disk(io.FileIO):
        free_bytes = 10**6

        def write(self, data):
            if not Disk.free_bytes:
                raise OSError(errno.ENOSPC, "No space left on device")
            written = super().write(data[: Disk.free_bytes])
            Disk.free_bytes -= written
            return written

    monkeypatch.setattr(module, "FileIO", Disk)
    recorder = Recorder(RecordSettings(path=tmp_path))
    recorder.write(batch(0))
    Disk.free_bytes = 25
    for second in (1, 2):
        with pytest.raises(OSError, match="No space"):
            recorder.write(batch(second))
    Disk.free_bytes = 10**6
    recorder.write(batch(3))
    recorder.close()
    frames, reader = read(tmp_path)
    assert frames == listed([batch(0), batch(3)])
    assert (len(reader.paths), reader.skipped) == (1, {})


def test_recording_goes_on_after_the_folder_is_cleared(tmp_path):
    recorder = Recorder(RecordSettings(path=tmp_path / "can"))
    recorder.write(batch(0))
    shutil.rmtree(tmp_path / "can")
    recorder.write(batch(1))
    recorder.close()
    assert read(tmp_path / "can")[1].frames == 100
