"""A replay as an OpenMetrics file, for `promtool tsdb create-blocks-from openmetrics`."""

import logging
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from cellgauge.errors import CellgaugeError, InputError
from cellgauge.measurement import Floats, Layout
from cellgauge.publish.metrics import Metric, cell_info, figures
from cellgauge.publish.summary import Summary
from cellgauge.snapshot import Snapshot

log = logging.getLogger(__name__)

_BLOCK_TICKS = 512
_BLOCK_BYTES = 8 * _BLOCK_TICKS  # of one series
_TIME = 0  # the row that holds the ticks' times
# Prometheus does not take blocks that overlap the three hours that it holds in memory.
_SETTLED_S = 3 * 3600


class OpenMetrics:
    """The format wants each series in one piece, so ticks wait in `spool` until the end."""

    def __init__(self, file: TextIO, spool: BinaryIO, layout: Layout) -> None:
        self._file = file
        self._spool = spool
        self._layout = layout
        self._rows: dict[Metric, dict[str, int]] = {}  # in a block, by metric and labels
        self._row_count = 1
        self._block = np.full((1, _BLOCK_TICKS), math.nan)
        self._ticks = 0  # in the block
        self._spooled: list[int] = []  # the rows of each block

    def write(self, snapshot: Snapshot) -> None:
        rows, values = [_TIME], [snapshot.time_s]
        for family in (cell_info(self._layout), *figures(self._layout, snapshot)):
            known = self._rows.setdefault(family.metric, {})
            rows += [known.get(labels) or self._add(known, labels) for labels in family.labels]
            values += family.values
        if new := self._row_count - len(self._block):
            self._block = np.pad(self._block, ((0, new), (0, 0)), constant_values=math.nan)
        self._block[rows, self._ticks] = values
        self._ticks += 1
        if self._ticks == _BLOCK_TICKS:
            self._flush()

    def close(self, summary: Summary) -> None:
        self._flush()
        start_s = _start_unix_s(summary)
        for metric, rows in self._rows.items():
            self._file.write(metric.header)
            for labels, row in rows.items():
                name = metric.name + labels
                for time_s, values in self._history(row):
                    known = np.isfinite(values)
                    points = zip(
                        values[known].tolist(), (start_s + time_s[known]).tolist(), strict=True
                    )
                    self._file.write("".join([f"{name} {v:.9g} {t:.3f}\n" for v, t in points]))
        self._file.write("# EOF\n")
        start = datetime.fromtimestamp(start_s, UTC)
        log.info("In Prometheus, the drive will start at %s UTC.", f"{start:%Y-%m-%d %H:%M:%S}")

    def _add(self, known: dict[str, int], labels: str) -> int:
        known[labels] = self._row_count
        self._row_count += 1
        return known[labels]

    def _flush(self) -> None:
        self._spool.write(self._block.data)
        self._spooled.append(len(self._block))
        self._block.fill(math.nan)
        self._ticks = 0

    def _history(self, row: int) -> Iterator[tuple[Floats, Floats]]:
        first = 0
        for rows in self._spooled:
            if row < rows:
                yield self._read(first + _TIME), self._read(first + row)
            first += rows

    def _read(self, row: int) -> Floats:
        self._spool.seek(row * _BLOCK_BYTES)
        return np.frombuffer(self._spool.read(_BLOCK_BYTES))


def _start_unix_s(summary: Summary) -> float:
    """The trace's own date if it has one in the past. Otherwise a whole hour, not long ago."""
    now_s = time.time()
    if summary.start_unix_s is not None and summary.start_unix_s < now_s:
        return summary.start_unix_s
    return max((now_s - _SETTLED_S - summary.duration_s) // 3600 * 3600, 0.0)


def _holds_metrics(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(100).startswith((b"# HELP cellgauge_", b"# EOF"))


@contextmanager
def openmetrics_file(path: Path, layout: Layout) -> Iterator[OpenMetrics]:
    """A sink for `path`, which is replaced only if the block succeeds."""
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a plain file. Give a name such as drive.om.")
        if path.exists() and path.stat().st_size and not _holds_metrics(path):
            raise InputError(f"{path}: this file is no earlier export. Give a new name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("w", encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}. Choose another.") from None
    try:
        # Beside the result, because /tmp is often held in memory.
        with file, tempfile.TemporaryFile(dir=path.parent) as spool:
            yield OpenMetrics(file, spool, layout)
        partial.replace(path)
    except OSError as error:
        raise CellgaugeError(
            f"{path}: cannot write the metrics: {error.strerror}. "
            "Choose another place, or keep fewer ticks with --every."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
