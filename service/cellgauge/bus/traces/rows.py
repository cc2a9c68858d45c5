"""Frames as a format's parser hands them on: in file order, with the logger's own stamps."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgauge.bus.frames import CLASSIC_BYTES, EXTENDED, FD_BYTES, MAX_STANDARD_ID
from cellgauge.measurement import Ints

Bytes = NDArray[np.uint8]

MAX_CHANNELS = 256
MAX_EXTENDED_ID = 0x1FFF_FFFF
MAX_STAMP_US = 10**17  # 3,000 years, which leaves room for sums in 64 bits
SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US

# Why something in a trace gave no data frame. The first two still count as frames.
ERROR_FRAME = "error_frame"
REMOTE_FRAME = "remote_frame"
MALFORMED = "malformed_record"
CUT_OFF = "cut_off_record"


class Row(NamedTuple):
    stamp_us: int
    channel: str
    can_id: int
    extended: bool
    data: bytes

    def checked(self) -> "Row":
        """Itself, or ValueError if no bus could have carried it."""
        fits = 0 <= self.can_id <= MAX_EXTENDED_ID and len(self.data) <= FD_BYTES
        if not (fits and abs(self.stamp_us) < MAX_STAMP_US and self.channel.isprintable()):
            raise ValueError(self)
        return self

    @property
    def flagged_id(self) -> int:
        return self.can_id | EXTENDED * (self.extended or self.can_id > MAX_STANDARD_ID)


class Rows(NamedTuple):
    """The columns of `Frames`, with time in whole microseconds."""

    stamp_us: Ints
    channel: Bytes
    can_id: NDArray[np.uint32]
    length: Bytes
    data: Bytes

    @classmethod
    def blank(cls, size: int, width: int = CLASSIC_BYTES) -> "Rows":
        return cls(
            np.empty(size, np.int64),
            np.empty(size, np.uint8),
            np.empty(size, np.uint32),
            np.empty(size, np.uint8),
            np.zeros((size, width), np.uint8),
        )

    @property
    def size(self) -> int:
        return len(self.stamp_us)

    def take(self, which: slice | NDArray[np.intp]) -> "Rows":
        return Rows._make(column[which] for column in self)

    def with_width(self, width: int) -> "Rows":
        if width == self.data.shape[1]:
            return self
        data = np.zeros((self.size, width), np.uint8)
        data[:, :CLASSIC_BYTES] = self.data[:, :CLASSIC_BYTES]
        return self._replace(data=data)

    def narrowed(self) -> "Rows":
        return (
            self if self.length.max(initial=0) > CLASSIC_BYTES else self.with_width(CLASSIC_BYTES)
        )

    def then(self, later: "Rows") -> "Rows":
        if not self.size:
            return later
        width = max(self.data.shape[1], later.data.shape[1])
        pairs: Iterable[Any] = zip(self.with_width(width), later.with_width(width), strict=True)
        return Rows._make(map(np.concatenate, pairs))


class Tally:
    """What the parsers of one trace share: its channels, and what they left out."""

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self.channels: dict[str, int] = {}
        self.first_malformed: str | None = None

    def channel(self, name: str) -> int:
        if name not in self.channels and len(self.channels) == MAX_CHANNELS:
            raise ValueError(name)
        return self.channels.setdefault(name, len(self.channels))

    def malformed(self, place: str, count: int = 1) -> None:
        self.skipped[MALFORMED] += count
        self.first_malformed = self.first_malformed or place

    def admit(self, row: Row) -> Row:
        """Check a row and note its channel. ValueError if it is impossible."""
        self.channel(row.checked().channel)
        return row

    def columns(self, admitted: Iterable[Row]) -> Rows:
        rows = list(admitted)
        length = np.array([len(row.data) for row in rows], np.uint8)
        width = FD_BYTES if length.max(initial=0) > CLASSIC_BYTES else CLASSIC_BYTES
        data = bytearray().join(row.data.ljust(width, b"\0") for row in rows)
        return Rows(
            np.array([row.stamp_us for row in rows], np.int64),
            np.array([self.channels[row.channel] for row in rows], np.uint8),
            np.array([row.flagged_id for row in rows], np.uint32),
            length,
            np.frombuffer(data, np.uint8).reshape(-1, width),
        )
