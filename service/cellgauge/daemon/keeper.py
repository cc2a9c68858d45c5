"""Resumes from the saved state, decides when to save it, and saves it off the tick's path.

It saves every `state.every_s`, after each 0.2 % of the capacity, on a silent bus and on SIGTERM.
With 96 cells and a daily cycle, that writes at most 1.4 TB in ten years.
"""

import asyncio
import logging
import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from cellgauge.daemon.ledger import Ledger
from cellgauge.daemon.state import Identity, State
from cellgauge.daemon.store import StateInUseError, Store
from cellgauge.errors import InputError
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Snapshot, Status

log = logging.getLogger(__name__)

# A power cut forgets the charge moved since the last save. Saving by charge as well as by time
# bounds that, and wears the card by the battery's cycles, of which there are only so many.
_SOC_STEP = 0.002


class PackStore:
    """A store for each string. Its methods block."""

    def __init__(self, folder: Path, pack: Mapping[str, Identity]) -> None:
        if os.path.isfile(folder):  # noqa: PTH113 (Path's may raise)
            raise InputError(f"state.path: {folder} is a file. Name a folder.")
        self.folder, self.pack = folder, pack
        self._stores = {name: Store(folder / name) for name in pack}

    @property
    def unusable(self) -> int:
        return sum(store.unusable for store in self._stores.values())

    def lock(self) -> None:
        for store in self._stores.values():
            with suppress(OSError):  # each save tries again, and reports the fault
                store.lock()

    def close(self) -> None:
        for store in self._stores.values():
            store.close()

    def load(self) -> dict[str, State]:
        states = {}
        for name, store in self._stores.items():
            if state := store.load(self.pack[name], carry=True):
                log.info("Resuming from the state in %s.", store.folder)
                states[name] = state
        return states

    def save(self, states: Mapping[str, State]) -> None:
        for name, state in states.items():
            if state.known:
                self._stores[name].save(state)


class Keeper(Outlet):
    fault = "state"

    def __init__(self, store: PackStore, ledgers: Mapping[str, Ledger], every_s: float) -> None:
        super().__init__()
        self.counts.update(state_save=0, state_set_aside=store.unusable)
        self._store, self._ledgers, self._every_s = store, ledgers, every_s
        self._step_ah = _SOC_STEP * sum(string.capacity_ah for string in store.pack.values())
        self._unsaved = False
        self._tried_s, self._tried_ah = -math.inf, 0.0

    def add(self, snapshot: Snapshot) -> None:
        self._unsaved = snapshot.pack.soc is not None

    def update(self, status: Status) -> None:
        if not (self._unsaved and status.snapshot):
            return
        parked_s = math.floor(status.age_s or 0.0) if status.stale else 0.0
        now_s, charge_ah = status.snapshot.time_s + parked_s, status.snapshot.pack.net_charge_ah
        moved = abs(charge_ah - self._tried_ah) >= self._step_ah
        # Silence is the vehicle switched off, and the board's power may be next.
        parking = status.stale and not self.problem
        if moved or parking or now_s - self._tried_s >= self._every_s:
            self._tried_s, self._tried_ah = now_s, charge_ah
            self._work.set()

    async def run(self) -> None:
        going = True
        while going:
            going = await self._more_work()
            if self._unsaved:
                await self._save()

    def _captured(self) -> dict[str, State]:
        self._unsaved = False
        return {name: ledger.state(time.time()) for name, ledger in self._ledgers.items()}

    async def _save(self) -> None:
        try:
            await asyncio.to_thread(self._store.save, self._captured())
        except OSError as error:
            self.problem = f"cannot save in {self._store.folder}: {error.strerror}. Trying again."
            self._unsaved = True
        except StateInUseError as error:
            self.problem, self._unsaved = str(error), True
        else:
            self.problem = None
            self.counts["state_save"] += 1
