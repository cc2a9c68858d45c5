"""Raw frames kept in rotating candump files, so that any drive can be replayed afterwards."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from pydantic import Field

from cellgauge.bus.frames import Frames
from cellgauge.settings import RelativePath, Settings

_NAME = re.compile(r"can-(\d{8})\.log")
_STAMP = re.compile(rb"^\((\d+\.\d{6})\)", re.MULTILINE)
_MB = 1_000_000
_TAIL_BYTES = 2**20
_SYNC_S = 10.0
_RESTART_GAP_S = 120.0  # stands for the unknown time off, and is long enough to replay as such


class RecordSettings(Settings):
    """Keep the raw frames, for `cellgauge replay`. Without this table nothing is recorded."""

    path: RelativePath
    """The folder for the recordings."""
    max_mb: float = Field(default=1000, ge=1)
    """The most that all recordings may take. The oldest is deleted first."""
    file_mb: float = Field(default=20, ge=0.01)
    """The size of each file, up to a quarter of `max_mb`."""


class Recorder:
    """Appends frames to numbered files. It blocks, so call it from one worker thread.

    Stamps are the frames' steady times plus one date, fixed at the first write. That date is
    never earlier than what is already recorded, whatever a board without a clock believes.
    """

    def __init__(self, settings: RecordSettings, wall_s: Callable[[], float] = time.time) -> None:
        self._folder = settings.path
        self._max_bytes = int(settings.max_mb * _MB)
        self._file_bytes = min(int(settings.file_mb * _MB), self._max_bytes // 4)
        self._wall_s = wall_s
        self._start_unix_s: float | None = None
        self._path: Path | None = None
        self._file: FileIO | None = None
        self._synced_s = 0.0

    def write(self, frames: Frames) -> None:
        """On OSError these frames are lost, wholly or in part, and the next call tries afresh."""
        from cellgauge.bus.traces import candump_text  # the settings load without numba

        if not frames.size:
            return
        if self._start_unix_s is None:
            self._start_unix_s = self._choose_start(frames)
        text = candump_text(frames, self._start_unix_s)
        while text:
            text = text[self._append(text) :]
        if self._file and frames.time_s[-1] - self._synced_s >= _SYNC_S:
            self._synced_s = float(frames.time_s[-1])
            os.fsync(self._file.fileno())

    def close(self) -> None:
        file, self._file, self._path = self._file, None, None
        if file:
            with file:
                os.fsync(file.fileno())

    def _append(self, text: bytes) -> int:
        """Write the whole lines that the present file has room for, and say how many bytes."""
        if self._file and not os.fstat(self._file.fileno()).st_nlink:  # someone cleared the folder
            self.close()
        file = self._file = self._file or self._open()
        size = file.seek(0, os.SEEK_END)
        room = text.rfind(b"\n", 0, max(self._file_bytes - size, 0)) + 1
        written = 0
        try:
            while written < room:
                written += file.write(text[written:room])
        except OSError:
            # Reopen next time: the disk may have been mounted again. Half a line must not stay.
            self._file = None
            try:
                with file:
                    file.truncate(size + text.rfind(b"\n", 0, written) + 1)
            except OSError:
                self._path = None
            raise
        if room < len(text):
            self.close()
        return room

    def _open(self) -> FileIO:
        """Each run begins a file of its own, so none is continued after a line cut short."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._path is None:
            files = self._recordings()
            number = int(files[-1].stem.removeprefix("can-")) + 1 if files else 1
            used = self._file_bytes
            for path in reversed(files):
                used += path.stat().st_size
                if used > self._max_bytes:
                    path.unlink()
            self._path = self._folder / f"can-{number:08d}.log"
        return FileIO(self._path, "a")

    def _recordings(self) -> list[Path]:
        return sorted(path for path in self._folder.glob("can-*") if _NAME.fullmatch(path.name))

    def _choose_start(self, frames: Frames) -> float:
        start_s = max(self._wall_s() - float(frames.time_s[-1]), 0.0)
        first_s, recorded_s = float(frames.time_s[0]), self._last_stamp_s()
        if recorded_s is not None and start_s + first_s <= recorded_s:
            return recorded_s + _RESTART_GAP_S - first_s
        return start_s

    def _last_stamp_s(self) -> float | None:
        for path in reversed(self._recordings()):
            with suppress(OSError), path.open("rb") as file:
                # A power cut can leave any amount of zeros after the last line.
                for start in reversed(range(0, path.stat().st_size, _TAIL_BYTES)):
                    file.seek(start)
                    if stamps := _STAMP.findall(file.read(_TAIL_BYTES + 32)):
                        return float(stamps[-1])
        return None
