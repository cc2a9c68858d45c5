"""The state that a replay starts from (`--state`) and the one that it leaves (`--save-state`)."""

import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Self

from cellgauge.assemble import PackGauge
from cellgauge.daemon.ledger import Ledger, ledgers, remembered
from cellgauge.daemon.state import Identity, State, encode
from cellgauge.daemon.store import Store, holds_state, read_state
from cellgauge.errors import CellgaugeError, InputError
from cellgauge.snapshot import Memory, Snapshot


class ReplayedState:
    """Owns the target from before the source is read, and changes nothing in it until `save`."""

    def __init__(
        self,
        pack: Mapping[str, Identity],
        source: Path | None,
        target: Path | None,
        start_unix_s: Callable[[], float | None],
    ) -> None:
        self._pack, self._source, self._target = pack, source, target
        self._start_unix_s = start_unix_s
        self._stores = {name: Store(target / name) for name in pack} if target else {}
        self._starts: dict[str, State] = {}
        self._ledgers: dict[str, Ledger] = {}
        self._time_s, self._noted_h = 0.0, -1

    def __enter__(self) -> Self:
        try:
            for store in self._stores.values():
                _own(store)
            if self._source and not self._first_of_a_series(self._source):
                self._starts = saved_states(self._source, self._pack)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for store in self._stores.values():
            store.close()

    @property
    def memory(self) -> Memory | None:
        return remembered(self._starts)

    def note(self, gauge: PackGauge, snapshot: Snapshot) -> None:
        """Gives the history the row for each running hour that the daemon's saves would."""
        self._ledgers = self._ledgers or ledgers(self._pack, gauge, self._starts)
        self._time_s = snapshot.time_s
        running_h = math.floor(max(ledger.running_h for ledger in self._ledgers.values()))
        if running_h > self._noted_h:
            self._noted_h = running_h
            self._states()

    def save(self) -> str:
        """Returns what to tell the user."""
        states = {name: state for name, state in self._states().items() if state.known}
        if not states:
            return f"No SoC was found, so nothing is saved in {self._target}."
        for name, state in states.items():
            store, start = self._stores[name], self._starts.get(name)
            try:
                found = store.load(self._pack[name], carry=True)
                follows = not found or (start and encode(found) == encode(start))
                store.save(state, displacing=not follows)
            except OSError as error:
                raise CellgaugeError(
                    f"{store.folder}: cannot save: {error.strerror}. What was there is kept."
                ) from None
        return f"The state is saved in {self._target}."

    def _first_of_a_series(self, source: Path) -> bool:
        """One command line serves for every log, though the first finds the folder empty."""
        if not (self._target and source.resolve() == self._target.resolve()):
            return False
        return not any(holds_state(source / name) for name in self._pack)

    def _states(self) -> dict[str, State]:
        start_unix_s = self._start_unix_s()
        unix_s = time.time() if start_unix_s is None else start_unix_s + self._time_s
        return {name: ledger.state(unix_s) for name, ledger in self._ledgers.items()}


def saved_states(path: Path, pack: Mapping[str, Identity]) -> dict[str, State]:
    """A string that has no state yet starts afresh, if another has one."""
    names = [name for name in pack if holds_state(path / name)] or list(pack)
    return {name: read_state(path / name, pack[name], carry=True) for name in names}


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
