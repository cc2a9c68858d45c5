"""What a kind of source provides."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from cellgauge.bus.traces import ClockEvent
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.decoder import Batch, BatchT, Decoder
from cellgauge.signals.mapping import SignalMap, Slots

_Read_co = TypeVar("_Read_co", bound=Batch, covariant=True)


class Reader(Protocol[_Read_co]):
    """Iterate once for batches on a steady clock. The rest describes what has been read so far."""

    paths: list[Path]
    duration_s: float

    def __iter__(self) -> Iterator[_Read_co]: ...

    @property
    def name(self) -> str:
        """What to call the files in a message."""

    @property
    def frames(self) -> int:
        """How many records there were: frames, or a table's rows."""

    @property
    def skipped(self) -> Counter[str]: ...

    @property
    def clock_events(self) -> list[ClockEvent]: ...

    @property
    def clock_counts(self) -> Counter[str]: ...

    @property
    def start_unix_s(self) -> float | None: ...

    @property
    def progress(self) -> float | None:
        """The share that has been read; None for a pipe."""


class Source(ABC, Generic[BatchT]):
    """Files of one kind: which signals they offer, their batches, and decoders for those."""

    records: ClassVar[str]  # what a user calls its records
    catalog: Catalog
    reader: Reader[BatchT]

    @abstractmethod
    def __init__(self, settings: Any, paths: Sequence[Path]) -> None:
        """`settings` is this kind's table of pack.toml."""

    @abstractmethod
    def decoder(self, signal_map: SignalMap) -> Decoder[BatchT]:
        """A new one at each call: any number of maps may be fed from the one reader."""

    def blanks(self, slots: Slots) -> Counter[str]:
        """How many readings for these slots were placeholders that the reader left out, by kind."""
        return Counter()
