"""Decides when to save the state, and saves it off the tick's path."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace

from cellgauge.daemon.state import State
from cellgauge.daemon.store import StateInUseError, Store
from cellgauge.publish.outlet import Outlet
from cellgauge.snapshot import Memory, Snapshot, Status
from cellgauge.ticks import TICK_S

# A power cut forgets the charge moved since the last save. Saving by charge as well as by time
# bounds that, and wears the card by the battery's cycles, of which there are only so many.
_SOC_STEP = 0.002
_TICK_H = TICK_S / 3600


class Keeper(Outlet):
    fault = "state"

    def __init__(
        self, store: Store, state: State, memory: Callable[[], Memory], every_s: float
    ) -> None:
        super().__init__()
        self.counts.update(state_save=0, state_set_aside=store.unusable)
        self._store, self._state, self._memory, self._every_s = store, state, memory, every_s
        self._running_h, self._throughput_ah = state.running_h, state.throughput_ah
        self._unsaved = False
        self._tried_s, self._tried_ah = -math.inf, 0.0

    def add(self, snapshot: Snapshot) -> None:
        self._running_h += _TICK_H
        self._throughput_ah += abs(snapshot.pack.current_a or 0.0) * _TICK_H
        self._unsaved = snapshot.pack.soc is not None

    def update(self, status: Status) -> None:
        if not (self._unsaved and status.snapshot):
            return
        parked_s = math.floor(status.age_s or 0.0) if status.stale else 0.0
        now_s, charge_ah = status.snapshot.time_s + parked_s, status.snapshot.pack.net_charge_ah
        moved = abs(charge_ah - self._tried_ah) >= _SOC_STEP * self._state.identity.capacity_ah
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

    def _captured(self) -> State:
        self._unsaved = False
        self._state = replace(
            self._state,
            memory=self._memory(),
            unix_s=round(time.time(), 1),
            running_h=self._running_h,
            throughput_ah=self._throughput_ah,
        ).chronicled()
        return self._state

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
