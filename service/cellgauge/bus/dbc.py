"""DBC files as they are found: in any encoding, and with the faults that cantools refuses."""

import logging
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from cantools.database.can import Message

from cellgauge.bus.dbc_repair import Repair, dbc_id
from cellgauge.errors import InputError
from cellgauge.textfile import decode, likely_code_page, read_bytes

log = logging.getLogger(__name__)

_LIMIT_MB = 32


@dataclass(frozen=True)
class Dbc:
    """The messages of one or more DBC files."""

    paths: tuple[Path, ...]
    messages: tuple[Message, ...]
    # Why a signal may not be used, by the name of its message and its own.
    unusable: dict[tuple[str, str], str]

    def __str__(self) -> str:
        return ", ".join(map(str, self.paths))


def load_dbc(paths: Iterable[Path]) -> Dbc:
    """Read DBC files, warning once of each mend, or raise InputError naming the line."""
    files = [_load(path, read_bytes(path, "DBC", _LIMIT_MB)) for path in dict.fromkeys(paths)]
    # A vehicle's DBC and the BMS's own often hold the very same message.
    distinct = {_meaning(message): message for file in files for message in file.messages}
    return Dbc(
        paths=tuple(file.paths[0] for file in files),
        messages=tuple(distinct.values()),
        unusable={name: why for file in files for name, why in file.unusable.items()},
    )


def _meaning(message: Message) -> Hashable:
    signals = frozenset(
        (s.name, s.start, s.length, s.byte_order, s.is_signed, s.is_float, s.scale, s.offset)
        + (s.unit, s.multiplexer_signal, *(s.multiplexer_ids or ()))
        for s in message.signals
    )
    return dbc_id(message), message.name, signals


@lru_cache(maxsize=16)  # several parts read the same file, and one warning is enough
def _load(path: Path, raw: bytes) -> Dbc:
    repair = Repair(path, _text(raw))
    messages = repair.load()
    if not messages:
        raise InputError(
            next(iter(repair.unusable.values()), None)
            or f"{path}: no message (a BO_ line) found, so this is not a DBC. Check the path, "
            "or convert a KCD, SYM or ARXML file with `cantools convert`."
        )
    for warning in repair.warnings():
        log.warning("%s", warning)
    return Dbc((path,), tuple(messages), repair.unusable)


def _text(raw: bytes) -> str:
    return decode(raw, likely_code_page(raw)).replace("\u00a0", " ").rstrip("\x1a\0")
