"""What a source can tell, described as a DBC would describe it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

from cantools.database.can import Message


class Catalog(Protocol):
    """Named signals, in messages whose signals arrive together. `str` names it in a message."""

    @property
    def paths(self) -> Sequence[Path]: ...

    @property
    def messages(self) -> Sequence[Message]: ...

    @property
    def unusable(self) -> Mapping[tuple[str, str], str]:
        """Why a signal may not be used, by the name of its message and its own."""
