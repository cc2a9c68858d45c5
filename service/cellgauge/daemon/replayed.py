"""The state that a replay starts from (`--state`) and the one that it leaves (`--save-state`)."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

from cellgauge.daemon.ledger import Ledger
from cellgauge.daemon.state import Identity, State, encode
from cellgauge.daemon.store import LATEST, PREVIOUS, Store, read_state
from cellgauge.errors import CellgaugeError, InputError
from cellgauge.gauge import Gauge
from cellgauge.snapshot import Memory, Snapshot


class ReplayedState:
    """Owns the target from before the source is read, and changes nothing in it until `save`."""

    def __init__(
        self,
        identity: Identity,
        source: Path | None,
        target: Path | None,
        start_unix_s: Callable[[], float | None],
    ) -> None:
        self._identity, self._source, self._start_unix_s = identity, source, start_unix_s
        self._store = Store(target) if target else None
        self._start: State | None = None
        self._ledger: Ledger | None = None
        self._last: Snapshot | None = None
        self._noted_h = -1

    def __enter__(self) -> Self:
        try:
            if self._store:
                _own(self._store)
            if self._source and not self._first_of_a_series(self._source):
                self._start = read_state(self._source, self._identity, carry=True)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._store:
            self._store.close()

    @property
    def memory(self) -> Memory | None:
        return self._start.memory if self._start else None

    def note(self, gauge: Gauge, snapshot: Snapshot) -> None:
        """Gives the history the row for each running hour that the daemon's saves would."""
        self._ledger = self._ledger or Ledger(self._identity, gauge, self._start)
        self._last = snapshot
        if math.floor(gauge.running_h) > self._noted_h:
            self._noted_h = math.floor(gauge.running_h)
            self._ledger.state(self._unix_s(snapshot))

    def save(self) -> str:
        """Returns what to tell the user."""
        store, last = self._store, self._last
        assert store
        if not (self._ledger and last and last.pack.soc is not None):
            return f"No SoC was found, so nothing is saved in {store.folder}."
        try:
            found = store.load(self._identity, carry=True)
            follows = not found or (self._start and encode(found) == encode(self._start))
            store.save(self._ledger.state(self._unix_s(last)), displacing=not follows)
        except OSError as error:
            raise CellgaugeError(
                f"{store.folder}: cannot save the state: {error.strerror}. What was there is kept."
            ) from None
        return f"The state is saved in {store.folder}."

    def _first_of_a_series(self, source: Path) -> bool:
        """One command line serves for every log, though the first finds the folder empty."""
        if not (self._store and source.resolve() == self._store.folder.resolve()):
            return False
        return not any((source / name).exists() for name in (LATEST, PREVIOUS))

    def _unix_s(self, snapshot: Snapshot) -> float:
        start_unix_s = self._start_unix_s()
        return time.time() if start_unix_s is None else start_unix_s + snapshot.time_s


def _own(store: Store) -> None:
    """Refuse now what would otherwise fail after a long replay."""
    try:
        store.lock()
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"--save-state {store.folder}: that is a file. Name a folder.") from None
    except OSError as error:
        raise InputError(
            f"--save-state {store.folder}: {error.strerror}. Name a folder that you can write to."
        ) from None
    if not os.access(store.folder, os.W_OK):
        raise InputError(
            f"--save-state {store.folder}: this user cannot write there. "
            "Name another folder, or run this as the daemon's user."
        )
