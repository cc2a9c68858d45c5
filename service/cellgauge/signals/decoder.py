"""What every source's decoder does: batches in, measurements in SI units out."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Generic, Protocol, TypeVar

from cellgauge.measurement import Floats, Layout, Measurements, Quantity
from cellgauge.signals.mapping import SignalMap, Slot


class Batch(Protocol):
    """A named tuple whose arrays have a row for each of the times."""

    @property
    def time_s(self) -> Floats: ...

    @property
    def size(self) -> int: ...


BatchT = TypeVar("BatchT", bound=Batch)


class Decoder(ABC, Generic[BatchT]):
    """Applies one signal map. It leaves a batch as it was, so that others may decode it too."""

    nothing: BatchT  # an empty batch

    def __init__(self, signal_map: SignalMap) -> None:
        self.slots = signal_map.slots
        self.channels: set[str] = set()  # the buses among what was watched
        self._map = signal_map
        self._until_s = 0.0

    @property
    def layout(self) -> Layout:
        return self._map.layout

    @property
    def skipped(self) -> Counter[str]:
        """What has so far given no reading, by reason."""
        return Counter()

    @abstractmethod
    def decode(self, batch: BatchT, /, until_s: float | None = None) -> Measurements:
        """The readings in `batch`, complete up to `until_s`: by default its last time."""

    @abstractmethod
    def origin(self, slot: Slot) -> str:
        """Where a user finds this reading in the source."""

    def watch(self, batch: BatchT, /) -> None:
        """Take note of what a batch holds, for `why_absent`. It costs too much to do always."""

    @abstractmethod
    def why_absent(self, quantity: Quantity, lacks: str) -> str:
        """The phrase `lacks` with cause and cure, if no watched batch gave this quantity."""

    def contents(self) -> str:
        """A sentence on what the watched batches held, if that helps to find a mistake."""
        return ""

    def _complete_until(self, batch: BatchT, until_s: float | None) -> float:
        if until_s is not None:
            self._until_s = until_s
        elif batch.size:
            self._until_s = float(batch.time_s[-1])
        return self._until_s
