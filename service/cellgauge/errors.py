"""The exceptions that cellgauge raises on purpose."""

import difflib
import importlib.util
from collections.abc import Iterable


class CellgaugeError(Exception):
    """Something failed that the user can act on. The command line exits with status 1."""


class InputError(CellgaugeError):
    """A file or option is unusable. The message names the place, the cause and the cure."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, to end a message with; empty if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def require_extra(extra: str, *modules: str) -> None:
    """Explain how to install an optional part, if one of its modules is missing."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise CellgaugeError(
                f"This needs {module}, which the vehicle install leaves out. "
                f"In cellgauge's source folder, run: pip install '.[{extra}]'"
            )
