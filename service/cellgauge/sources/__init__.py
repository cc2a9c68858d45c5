"""Where recorded readings come from: one kind of source a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cellgauge.config import Config
from cellgauge.sources.base import Source
from cellgauge.sources.can import CanSource
from cellgauge.sources.table import TableSource

__all__ = ["Source", "open_source"]

# By the table of pack.toml that describes it.
_KINDS: dict[str, type[Source[Any]]] = {
    "can": CanSource,
    "table": TableSource,
}


def open_source(config: Config, paths: Sequence[Path]) -> Source[Any]:
    """These files, as the kind of source that the config describes."""
    key = next(key for key in _KINDS if getattr(config, key))
    return _KINDS[key](getattr(config, key), paths)
