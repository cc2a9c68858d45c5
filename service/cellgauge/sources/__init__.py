"""Where recorded readings come from: one kind of source a file."""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cellgauge.config import Config
from cellgauge.sources.base import Source

__all__ = ["Source", "open_source"]

# By the table of pack.toml that describes it. Only the one in use is imported.
_KINDS = {
    "can": "cellgauge.sources.can:CanSource",
    "table": "cellgauge.sources.table:TableSource",
}


def open_source(config: Config, paths: Sequence[Path]) -> Source[Any]:
    """These files, as the kind of source that the config describes."""
    key = next(key for key in _KINDS if getattr(config, key))
    kind: type[Source[Any]] = resolve_name(_KINDS[key])
    return kind(getattr(config, key), paths)
