"""DBCs as they are found, in any encoding and with faults, and the other kinds of database."""

import logging
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from cantools.database.can import Database, Message

from cellgauge.bus.dbc_repair import Repair, dbc_id
from cellgauge.errors import InputError
from cellgauge.textfile import decode, likely_code_page, read_bytes

log = logging.getLogger(__name__)

_LIMIT_MB = 32
# How each of cantools' other formats gives itself away, whatever the file is called.
_KINDS = {
    "SYM": re.compile(r"^\s*FormatVersion\s*=", re.MULTILINE),
    "KCD": re.compile(r"\A\s*(?=<).*<NetworkDefinition\b", re.DOTALL),
    "ARXML": re.compile(r"\A\s*(?=<).*<AUTOSAR\b", re.DOTALL),
}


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
    text = _text(raw)
    if kind := next((kind for kind, mark in _KINDS.items() if mark.search(text[: 2**16])), None):
        return Dbc((path,), _load_other(path, text, kind), {})
    repair = Repair(path, text)
    messages = repair.load()
    if not messages:
        raise InputError(
            next(iter(repair.unusable.values()), None)
            or f"{path}: no message (a BO_ line) found, so this is not a DBC. Nor is it a SYM, "
            "KCD or ARXML file. Check the path."
        )
    for warning in repair.warnings():
        log.warning("%s", warning)
    return Dbc((path,), tuple(messages), repair.unusable)


def _load_other(path: Path, text: str, kind: str) -> tuple[Message, ...]:
    if kind == "SYM":
        text = _as_sym_6(text)
    database = Database(strict=False)
    try:
        getattr(database, f"add_{kind.lower()}_string")(text.lstrip())
    except Exception as error:  # cantools lets KeyError, ValueError and others through
        raise InputError(
            f"{path}: cantools cannot load this {kind} file: {str(error)[:200].rstrip('.')}. "
            "Correct it, or export it as a DBC."
        ) from None
    if not database.messages:
        raise InputError(f"{path}: this {kind} file describes no CAN message. Check the path.")
    return tuple(database.messages)


def _as_sym_6(text: str) -> str:
    """cantools reads only version 6. The older ones spell two keywords otherwise."""
    text = re.sub(r"(?m)^[ \t]*FormatVersion\s*=.*", "FormatVersion=6.0 //", text, count=1)
    text = re.sub(r"(?m)^[ \t]*enum[ \t]+", "Enum=", text)
    return re.sub(r"(?m)^[ \t]*DLC=", "Len=", text) + "\n"


def _text(raw: bytes) -> str:
    return decode(raw, likely_code_page(raw)).replace("\u00a0", " ").rstrip("\x1a\0")
