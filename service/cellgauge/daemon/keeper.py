"""Resumes from the saved state, decides when to save it, and saves it off the tick's path."""

import asyncio
import logging
import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from cellgauge.assemble import PackGauge
from cellgauge.daemon.ledger import Ledger, ledgers, remembered
from cellgauge.daemon.state import Identity, State
from cellgauge.daemon.store import StateInUseError, Store
from cellgauge.errors import InputError
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Memory, Snapshot, Status

log = logging.getLogger(__name__)

# A power cut forgets the charge moved since the last save. Saving by charge as well as by time
# bounds that, and wears the card by the battery's cycles, of which there are only so many.
_SOC_STEP = 0.002


class Keeper(Outlet):
    """Call `lock`, `resume` and `follow` before it runs, and `release` at the end."""

    fault = "state"

    def __init__(self, folder: Path, pack: Mapping[str, Identity], every_s: float) -> None:
        super().__init__()
        if os.path.isfile(folder):  # noqa: PTH113 (Path's may raise)
            raise InputError(f"state.path: {folder} is a file. Name a folder.")
        self._folder, self._pack, self._every_s = folder, pack, every_s
        self._stores = {name: Store(folder / name) for name in pack}
        self._step_ah = _SOC_STEP * sum(string.capacity_ah for string in pack.values())
        self._starts: dict[str, State] = {}
        self._ledgers: dict[str, Ledger] = {}
        self._unsaved = False
        self._tried_s, self._tried_ah = -math.inf, 0.0

    def lock(self) -> None:
        for store in self._stores.values():
            with suppress(OSError):  # each save tries again, and reports the fault
                store.lock()

    def release(self) -> None:
        for store in self._stores.values():
            store.close()

    def resume(self) -> Memory | None:
        for name, store in self._stores.items():
            if state := store.load(self._pack[name], carry=True):
                log.info("Resuming from the state in %s.", store.folder)
                self._starts[name] = state
        set_aside = sum(store.unusable for store in self._stores.values())
        self.counts.update(state_save=0, state_set_aside=set_aside)
        return remembered(self._starts)

    def follow(self, gauge: PackGauge) -> None:
        self._ledgers = ledgers(self._pack, gauge, self._starts)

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

    async def _save(self) -> None:
        self._unsaved = False
        states = {name: ledger.state(time.time()) for name, ledger in self._ledgers.items()}
        try:
            for name, state in states.items():
                if state.known:
                    await asyncio.to_thread(self._stores[name].save, state)
        except OSError as error:
            self.problem = f"cannot save in {self._folder}: {error.strerror}. Trying again."
            self._unsaved = True
        except StateInUseError as error:
            self.problem, self._unsaved = str(error), True
        else:
            self.problem = None
            self.counts["state_save"] += 1
