"""Any number of trace files as one stream of frames on one clock."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from cantools.database.can import Message

from cellgauge.bus.frames import Frames
from cellgauge.bus.settings import CsvSettings
from cellgauge.bus.traces import blf
from cellgauge.bus.traces.clock import Clock
from cellgauge.bus.traces.databases import read_database
from cellgauge.bus.traces.frame_csv import Clues
from cellgauge.bus.traces.order import Opening, by_bus, merged
from cellgauge.bus.traces.rows import ERROR_FRAME, MALFORMED, REMOTE_FRAME, SECOND_US, Rows, Tally
from cellgauge.bus.traces.series import FileSeries
from cellgauge.bus.traces.source import STDIN, Source, open_source
from cellgauge.bus.traces.text import NoFramesError, read_text
from cellgauge.errors import InputError

log = logging.getLogger(__name__)

_DATABASES = {b"MDF     ": "MF4", b"UnFinMF ": "MF4", b"SQLite f": "SQLite"}


class TraceReader(FileSeries):
    """Iterate once for batches of frames; the attributes describe what has been read so far.

    A path is a file in any known format, a folder of such files, or "-" for standard input.
    `csv` and the DBC's `messages` help to read a CSV of no known format.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        csv: CsvSettings | None = None,
        messages: Sequence[Message] = (),
    ) -> None:
        self._clues = Clues(csv or CsvSettings(), messages)
        self._clock = Clock()
        super().__init__(paths, self._clock.events, self._clock.counts)
        self._tally = Tally()
        self._data_frames = 0
        self._read_bytes = 0
        on_disk = all(path != STDIN and path.is_file() for path in self.paths)
        self._sizes = {path: path.stat().st_size for path in self.paths if on_disk}

    @property
    def frames(self) -> int:
        """All frames, with the error and remote frames that the batches leave out."""
        return self._data_frames + self.skipped[ERROR_FRAME] + self.skipped[REMOTE_FRAME]

    @property
    def skipped(self) -> Counter[str]:
        return self._tally.skipped

    @property
    def start_unix_s(self) -> float | None:
        return self._clock.start_unix_s

    @property
    def progress(self) -> float | None:
        """The share that has been read; None for a pipe."""
        total_bytes = sum(self._sizes.values())
        return min(self._read_bytes / total_bytes, 1.0) if total_bytes else None

    def __iter__(self) -> Iterator[Frames]:
        for rows in self._stamped_rows():
            self._data_frames += rows.size
            yield from self._frames(self._clock.steady(rows))
        yield from self._frames(self._clock.steady(Rows.blank(0), final=True))
        if not self._data_frames:
            raise InputError(f"{self.name}: {self._why_nothing()}")
        if self._tally.first_malformed:
            count, first = self.skipped[MALFORMED], self._tally.first_malformed
            log.warning("Skipped %d malformed record(s). The first: %s", count, first)
        self._warn_of_steps("No time")

    def _frames(self, rows: Rows) -> Iterator[Frames]:
        if rows.size:
            time_s = rows.stamp_us / SECOND_US
            self.duration_s = float(time_s[-1])
            yield Frames(time_s, *rows.narrowed()[1:], channels=tuple(self._tally.channels))

    def _stamped_rows(self) -> Iterator[Rows]:
        buses = [self.paths]
        if len(self.paths) > 1 and self._sizes:
            buses = by_bus({path: _opening(path, self._clues) for path in self.paths})
        return merged([(rows for path in bus for rows in self._read_file(path)) for bus in buses])

    def _read_file(self, path: Path) -> Iterator[Rows]:
        counted = 0
        with open_source(path) as source:
            try:
                for rows in _read(source, self._tally, self._clues):
                    self._read_bytes += source.position - counted
                    counted = source.position
                    yield rows
            except NoFramesError as error:
                if len(self.paths) == 1:
                    raise
                # A power cut just after a logger opens its next file leaves such a one.
                log.warning("Skipped %s", error)
                self.skipped["unreadable_file"] += 1
        if source.damage:
            log.warning("%s: read only up to damage: %s", source.name, source.damage)
            self.skipped["damaged_archive"] += 1
        self._read_bytes += self._sizes.get(path, 0) - counted

    def _why_nothing(self) -> str:
        found = ", ".join(f"{count} {reason}" for reason, count in self.skipped.items())
        if self.skipped[ERROR_FRAME]:
            return f"no data frames, only {found}. Check the logger's bit rate and the wiring."
        if first := self._tally.first_malformed:
            return f"no data frames, only {found}, first {first}. Use the file as it was logged."
        cause = f"no data frames, only {found}" if found else "no CAN frames in it"
        return f"{cause}. Check that the logger records raw frames from a live bus."


def _read(source: Source, tally: Tally, clues: Clues) -> Iterator[Rows]:
    if source.head.startswith(blf.MAGIC) and not source.head[6:8].strip(b"\0"):  # not LOGGER
        return blf.read_blf(source, tally)
    if kind := _DATABASES.get(source.head[:8]):
        return read_database(source, tally, kind)
    return read_text(source, tally, clues)


def _opening(path: Path, clues: Clues) -> Opening | None:
    with open_source(path) as source, suppress(NoFramesError):
        for rows in _read(source, Tally(), clues):
            if rows.size:
                return Opening(int(rows.stamp_us[0]), frozenset(rows.can_id.tolist()))
    return None
