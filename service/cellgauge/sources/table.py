"""Tables of decoded values, whose columns are the signals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cantools.database.can import Message, Signal
from cantools.database.conversion import IdentityConversion

from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.signals.mapping import SignalMap, Slots
from cellgauge.sources.base import Source
from cellgauge.table.decoder import SIGNAL_BITS, RowDecoder
from cellgauge.table.file import Rows
from cellgauge.table.reader import TableReader
from cellgauge.table.settings import TableSettings


@dataclass(frozen=True)
class _Columns:
    name: str
    paths: Sequence[Path]
    messages: tuple[Message]  # the row, which has no name
    unusable: dict[tuple[str, str], str] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.name


class TableSource(Source[Rows]):
    records = "rows"
    reader: TableReader

    def __init__(
        self, settings: TableSettings, paths: Sequence[Path], *, guessing: bool = False
    ) -> None:
        """Unless `guessing`, what the files leave open is an InputError."""
        self.reader = reader = TableReader(paths, settings)
        if reader.questions and not guessing:
            raise InputError(f"{reader.name}: {next(iter(reader.questions.values()))}")
        as_float = IdentityConversion(is_float=True)
        signals = [
            Signal(
                name, k * SIGNAL_BITS, SIGNAL_BITS, is_signed=True, conversion=as_float, unit=unit
            )
            for k, (name, unit) in enumerate(reader.columns)
        ]
        row = Message(0, "", len(signals) * SIGNAL_BITS // 8, signals, strict=False)
        self.catalog = _Columns(reader.name, reader.paths, (row,))

    def decoder(self, signal_map: SignalMap) -> RowDecoder:
        return RowDecoder(len(self.reader.columns), signal_map)

    def blanks(self, slots: Slots) -> Counter[str]:
        found: Counter[str] = Counter()
        for quantity, own in slots.items():
            kind = "blank_temperature" if quantity == Quantity.TEMPERATURE else "blank_voltage"
            found[kind] += sum(self.reader.blanks[name] for name in {s.signal.name for s in own})
        return +found
