"""The state's folder: one owner, writes that a power cut cannot tear, and a fallback copy.

state.json is the latest save, and state.previous.json stands in if it is damaged. No other state is
ever deleted. It is renamed state.WHY-N.json, where WHY is corrupt, unread, newer, foreign (perhaps
another pack's), before-edit or replaced.
"""

import itertools
import logging
import os
from pathlib import Path

from cellgauge.daemon.carry import carried
from cellgauge.daemon.state import Identity, State, UnusableStateError, encode, parse
from cellgauge.errors import CellgaugeError, InputError

log = logging.getLogger(__name__)

LATEST, PREVIOUS, _UNFINISHED = "state.json", "state.previous.json", "state.unfinished"
_LIMIT_BYTES = 32 * 2**20
_CURES = {
    "corrupt": "Use another copy.",
    "newer": "Upgrade this one.",
    "foreign": "Otherwise use the config that it was saved with.",
    "unread": "Run this as the daemon's user, as with `sudo -u cellgauge`.",
}


class StateInUseError(CellgaugeError):
    """Another process owns the folder."""


class Store:
    """Owns a folder until `close`. Its methods block."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.unusable = 0  # files found so
        self._descriptor: int | None = None
        self._aside: dict[str, str] = {}  # files to move before a save, each with why

    def lock(self) -> None:
        """Raises StateInUseError, or OSError if the folder cannot be made."""
        import fcntl  # not on Windows, where all else in the daemon works

        self.folder.mkdir(parents=True, exist_ok=True)
        if self._descriptor is not None:
            if os.path.samestat(os.fstat(self._descriptor), self.folder.stat()):
                return
            self.close()  # the folder was deleted, or a disk was mounted over it
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            # On the folder itself, which works on a read-only disk and leaves nothing behind.
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if isinstance(error, BlockingIOError):
                raise StateInUseError(
                    f"{self.folder}: another cellgauge is using this state. Stop it first; "
                    "each pack needs a state.path of its own."
                ) from None
            raise
        self._descriptor = descriptor
        self._aside = dict.fromkeys((LATEST, PREVIOUS), "unread")  # until `load` has seen them

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def load(self, identity: Identity, *, carry: bool = False) -> State | None:
        """The newest usable state. The files that are not usable are set aside.

        With `carry`, one from before a small edit of the config is brought up to date.
        """
        states: dict[str, tuple[State, list[str]]] = {}
        self._aside = {}
        for name in (LATEST, PREVIOUS):
            try:
                states[name] = _read(self.folder / name, identity, carry)
            except (FileNotFoundError, NotADirectoryError):
                pass
            except UnusableStateError as error:
                self._aside[name] = error.kind
                self.unusable += 1
                log.warning("Not using %s: %s.", self.folder / name, error)
        try:
            self._set_aside()
        except OSError as error:
            log.warning("Cannot set it aside yet (%s), so it stays as it is.", error.strerror)
        if not states:
            return None
        name, (state, edits) = next(iter(states.items()))
        if edits:
            log.info("Carrying the state over: %s.", "; ".join(edits))
            self._aside[name] = "before-edit"
        return state

    def save(self, state: State, *, displacing: bool = False) -> None:
        """Whenever this is cut off, the new state or the one before it is whole on the disk.

        `displacing` is for a state that does not follow on from the folder's, which is then kept.
        """
        self.lock()
        if displacing:
            self._aside = dict.fromkeys((LATEST, PREVIOUS), "replaced")
        latest, unfinished = self.folder / LATEST, self.folder / _UNFINISHED
        with unfinished.open("wb") as file:
            file.write(encode(state))
            file.flush()
            os.fsync(file.fileno())
        self._set_aside()
        if latest.exists():
            latest.replace(self.folder / PREVIOUS)
        unfinished.replace(latest)
        assert self._descriptor is not None
        os.fsync(self._descriptor)

    def _set_aside(self) -> None:
        for name, kind in list(self._aside.items()):
            if (path := self.folder / name).exists():
                names = (self.folder / f"state.{kind}-{n}.json" for n in itertools.count(1))
                kept = path.rename(next(name for name in names if not name.exists()))
                log.warning("Kept %s as %s.", path, kept.name)
            del self._aside[name]


def holds_state(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in (LATEST, PREVIOUS))  # noqa: PTH110


def read_state(path: Path, identity: Identity | None = None, *, carry: bool = False) -> State:
    """A state file, or the newest usable one in a folder. Nothing is locked, moved or written."""
    problems = []
    for file in (path / LATEST, path / PREVIOUS) if os.path.isdir(path) else (path,):  # noqa: PTH112
        try:
            state, edits = _read(file, identity, carry)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except UnusableStateError as error:
            problems.append((f"{file}: {error}", _CURES[error.kind]))
            continue
        if problems:
            log.warning("%s. Using the copy before it.", problems[0][0])
        if edits:
            log.info("Carrying the state over: %s.", "; ".join(edits))
        return state
    if problems:
        raise InputError(". ".join(problems[0]))
    raise InputError(f"{path}: no saved state here. `cellgauge run` saves it once cells report.")


def _read(path: Path, identity: Identity | None, carry: bool) -> tuple[State, list[str]]:
    """The state, and the edits that it was carried over."""
    try:
        with path.open("rb") as file:
            state = parse(file.read(_LIMIT_BYTES))
    except (FileNotFoundError, NotADirectoryError):
        raise
    except OSError as error:
        raise UnusableStateError("unread", f"this user cannot read it: {error.strerror}") from None
    if identity and carry:
        return carried(state, identity)
    if identity and (difference := identity.difference(state.identity)):
        raise UnusableStateError("foreign", f"it is another pack's: {difference}")
    return state, []
