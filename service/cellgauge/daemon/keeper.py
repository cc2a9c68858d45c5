"""Decides when to save the state, and saves it off the tick's path."""

import asyncio
import math
import time

from cellgauge.daemon.ledger import Ledger
from cellgauge.daemon.store import StateInUseError, Store
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Snapshot, Status

# A power cut forgets the charge moved since the last save. Saving by charge as well as by time
# bounds that, and wears the card by the battery's cycles, of which there are only so many.
_SOC_STEP = 0.002


class Keeper(Outlet):
    fault = "state"

    def __init__(self, store: Store, ledger: Ledger, every_s: float) -> None:
        super().__init__()
        self.counts.update(state_save=0, state_set_aside=store.unusable)
        self._store, self._ledger, self._every_s = store, ledger, every_s
        self._unsaved = False
        self._tried_s, self._tried_ah = -math.inf, 0.0

    def add(self, snapshot: Snapshot) -> None:
        self._unsaved = snapshot.pack.soc is not None

    def update(self, status: Status) -> None:
        if not (self._unsaved and status.snapshot):
            return
        parked_s = math.floor(status.age_s or 0.0) if status.stale else 0.0
        now_s, charge_ah = status.snapshot.time_s + parked_s, status.snapshot.pack.net_charge_ah
        moved = abs(charge_ah - self._tried_ah) >= _SOC_STEP * self._ledger.identity.capacity_ah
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
        try:
            await asyncio.to_thread(self._store.save, self._ledger.state(time.time()))
        except OSError as error:
            self.problem = f"cannot save in {self._store.folder}: {error.strerror}. Trying again."
            self._unsaved = True
        except StateInUseError as error:
            self.problem, self._unsaved = str(error), True
        else:
            self.problem = None
            self.counts["state_save"] += 1
