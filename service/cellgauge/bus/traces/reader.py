"""Any number of trace files as one stream of frames on one clock."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from cellgauge.bus.frames import Frames
from cellgauge.bus.traces import blf
from cellgauge.bus.traces.clock import CALENDAR_US, Clock, ClockEvent
from cellgauge.bus.traces.databases import read_database
from cellgauge.bus.traces.rows import ERROR_FRAME, MALFORMED, REMOTE_FRAME, SECOND_US, Rows, Tally
from cellgauge.bus.traces.source import STDIN, Source, open_source
from cellgauge.bus.traces.text import NoFramesError, read_text
from cellgauge.errors import InputError

log = logging.getLogger(__name__)

_DATABASES = {b"MDF     ": "MF4", b"UnFinMF ": "MF4", b"SQLite f": "SQLite"}


class TraceReader:
    """Iterate once for batches of frames; the attributes describe what has been read so far.

    A path is a file in any known format, a folder of such files, or "-" for standard input.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = _files(paths)
        self.duration_s = 0.0
        self._tally = Tally()
        self._clock = Clock()
        self._data_frames = 0
        self._read_bytes = 0
        self._on_disk = all(path != STDIN and path.is_file() for path in self.paths)
        self._total_bytes = sum(path.stat().st_size for path in self.paths) if self._on_disk else 0

    @property
    def name(self) -> str:
        """What to call the trace in a message."""
        first = "standard input" if self.paths[0] == STDIN else str(self.paths[0])
        return first if len(self.paths) == 1 else f"{first} and {len(self.paths) - 1} more"

    @property
    def frames(self) -> int:
        """All frames, with the error and remote frames that the batches leave out."""
        return self._data_frames + self.skipped[ERROR_FRAME] + self.skipped[REMOTE_FRAME]

    @property
    def skipped(self) -> Counter[str]:
        return self._tally.skipped

    @property
    def clock_events(self) -> list[ClockEvent]:
        """The first hundred wraps, steps and long gaps."""
        return self._clock.events

    @property
    def clock_counts(self) -> Counter[str]:
        """All of those by kind, and the frames that were stamped `out_of_order`."""
        return self._clock.counts

    @property
    def start_unix_s(self) -> float | None:
        return self._clock.start_unix_s

    @property
    def progress(self) -> float | None:
        """The share that has been read; None for a pipe."""
        return min(self._read_bytes / self._total_bytes, 1.0) if self._total_bytes else None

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
        if steps := [event for event in self.clock_events if event.kind == "step"]:
            log.warning(
                "%s: the clock steps %d time(s), first by %+.1f s at %.1f s. "
                "No time is taken to have passed there.",
                *(self.name, self.clock_counts["step"], steps[0].jump_s, steps[0].time_s),
            )

    def _frames(self, rows: Rows) -> Iterator[Frames]:
        if rows.size:
            time_s = rows.stamp_us / SECOND_US
            self.duration_s = float(time_s[-1])
            yield Frames(time_s, *rows.narrowed()[1:], channels=tuple(self._tally.channels))

    def _stamped_rows(self) -> Iterator[Rows]:
        several = len(self.paths) > 1
        for path in _by_date(self.paths) if several and self._on_disk else self.paths:
            before = self._read_bytes
            with open_source(path) as source:
                try:
                    for rows in _read(source, self._tally):
                        self._read_bytes = before + source.position
                        yield rows
                except NoFramesError as error:
                    if not several:
                        raise
                    # A power cut just after a logger opens its next file leaves such a one.
                    log.warning("Skipped %s", error)
                    self.skipped["unreadable_file"] += 1
                if source.damage:
                    log.warning("%s: read only up to damage: %s", source.name, source.damage)
                    self.skipped["damaged_archive"] += 1
            self._read_bytes = before + (path.stat().st_size if self._on_disk else 0)

    def _why_nothing(self) -> str:
        found = ", ".join(f"{count} {reason}" for reason, count in self.skipped.items())
        if self.skipped[ERROR_FRAME]:
            return f"no data frames, only {found}. Check the logger's bit rate and the wiring."
        cause = f"no data frames, only {found}" if found else "no CAN frames in it"
        return f"{cause}. Check that the logger records raw frames from a live bus."


def _read(source: Source, tally: Tally) -> Iterator[Rows]:
    if source.head.startswith(blf.MAGIC):
        return blf.read_blf(source, tally)
    if kind := _DATABASES.get(source.head[:8]):
        return read_database(source, tally, kind)
    return read_text(source, tally)


def _files(paths: Sequence[Path]) -> list[Path]:
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        found = [path]
        try:
            if path != STDIN and path.stat() and path.is_dir():
                found = [p for p in path.iterdir() if p.is_file() and not p.name.startswith(".")]
        except OSError as error:
            raise InputError(
                f"{path}: cannot read the trace: {error.strerror}. Check the path."
            ) from None
        if not found:
            raise InputError(f"{path}: this folder holds no files. Check the path.")
        for file in sorted(found, key=_natural_order):
            if file.resolve() in files:
                raise InputError(f"{file}: this trace is named twice. Name it once.")
            files[file.resolve()] = file
    if not files:
        raise InputError("No trace was named. Name a file, a folder, or - for standard input.")
    return list(files.values())


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


def _by_date(paths: list[Path]) -> list[Path]:
    """In the order of their first frames if all of those bear a date; otherwise as given."""
    starts_us = dict.fromkeys(paths, 0)
    for path in paths:
        with open_source(path) as source:
            try:
                first = next((rows for rows in _read(source, Tally()) if rows.size), None)
            except NoFramesError:
                continue
        if first is not None:
            starts_us[path] = int(first.stamp_us[0])
            if starts_us[path] not in CALENDAR_US:
                return paths
    return sorted(paths, key=starts_us.__getitem__)
