"""A pack of electrochemical cells with normal spread and noise, and the days that it lives."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks import particles, physics
from benchmarks.particles import CAPACITY_AH
from cellgauge.measurement import Layout, Measurements, Quantity

BLEED_OHM = 82.0

_PER_MODULE, _PER_THERMISTOR = 12, 4
_CURRENT_HZ, _THERMISTOR_PERIOD_S = 10, 10
_LOWEST_SOC, _HIGHEST_SOC = 0.22, 0.94
_PIECE_S = 300  # the balancer decides this often


@dataclass(frozen=True)
class Build:
    """Spreads and noises are standard deviations."""

    series: int = 96
    chemistry: str = "nmc"
    capacity_spread: float = 0.01
    resistance_spread: float = 0.03
    soc_spread: float = 0.005  # when full
    leak_spread_per_hour: float = 2e-5
    gradient_c: float = 6.0  # from one end to the other
    noise_v: float = 0.001  # each channel also has an offset of this size
    period_s: int = 1  # between a cell's readings
    balancer: str = "none"  # or "mapped", or "hidden"


class Vehicle:
    def __init__(self, seed, build=Build(), soc=None):
        self.random = random = np.random.default_rng(seed)
        self.build, n = build, build.series
        self.soc = random.uniform(0.5, _HIGHEST_SOC) if soc is None else soc
        ambient_c = random.uniform(15, 32) + build.gradient_c * np.linspace(-0.5, 0.5, n)
        self.cells = cells = particles.rested(n, self.soc, ambient_c + random.normal(0, 0.3, n))
        cells["soc"] += random.normal(0, build.soc_spread, n)
        cells["resistance"] += random.normal(0, build.resistance_spread, n)
        cells["leak_a"] = CAPACITY_AH * np.abs(random.normal(0, build.leak_spread_per_hour, n))
        self.shrink(slice(None), 1 + random.normal(0, build.capacity_spread, n))

        modules = np.arange(n) // _PER_MODULE
        self.layout = replace(
            Layout.plain(n),
            modules=tuple(modules + 1),
            thermistor_names=tuple(f"Temp{k}" for k in range(0, n, _PER_THERMISTOR)),
            thermistors=tuple((c // _PER_THERMISTOR,) for c in range(n)),
        )
        self._phase = random.uniform(0, 1, n)[modules]
        self._turn = random.integers(build.period_s, size=n)[modules]
        self._offset_v = random.normal(0, build.noise_v, n)
        self._offset_c = random.normal(0, 0.5, len(self.layout.thermistor_names))
        self._offset_a, self._gain = random.normal(0, 0.005 * CAPACITY_AH), random.normal(1, 0.005)
        self.tamper = lambda voltage_v: voltage_v  # what a faulty sensor does to [second, cell]
        self.time_s, self._current_a = 0, 0.0

    def shrink(self, cell, factor):
        """Scale a capacity, in a pack that is balanced when full."""
        self.cells["capacity"][cell] *= factor
        self.cells["soc"][cell] -= (1 - self.soc) * (1 / factor - 1)

    def drive(self, longest_s=np.inf):
        """Traffic until the pack is low. Regeneration is cut back near full."""
        mean_a = self.random.uniform(0.25, 0.6) * CAPACITY_AH
        charge_ah = (self.soc - _LOWEST_SOC) * CAPACITY_AH
        steps = physics.drive(self.random.integers(2**31), charge_ah, mean_a)
        current_a = np.concatenate([[0.0], *(np.full(int(s), float(a)) for s, a in steps)])
        current_a = current_a[: int(min(longest_s, len(current_a)))]
        soc = self.soc + np.cumsum(current_a) / 3600 / CAPACITY_AH
        return self.carry(np.minimum(current_a, self._accepted_a(soc)))

    def charge(self):
        current_a, soc = [0.0], self.soc
        most_a = self.random.uniform(0.25, 0.5) * CAPACITY_AH
        while soc < _HIGHEST_SOC:
            current_a += [min(most_a, self._accepted_a(soc))] * 10
            soc += 10 * current_a[-1] / 3600 / CAPACITY_AH
        return self.carry(np.array(current_a), balancing=self.build.balancer != "none")

    def rest(self, duration_s):
        return self.carry(np.zeros(int(duration_s)))

    def park(self, duration_s):
        """Switched off: the bus is silent."""
        cells = self.cells
        cells["soc"] -= cells["leak_a"] * duration_s / 3600 / (CAPACITY_AH * cells["capacity"])
        cells["modes"] = cells["gradient_a"] = cells["warming_c"] = self._current_a = 0.0
        self.time_s += int(duration_s)

    def days(self, parks=True):
        """Drives, rests and charges without end."""
        while True:
            while self.soc > _LOWEST_SOC + 0.1:
                yield from self.drive(self.random.uniform(1200, 7200))
                yield from self.rest(self.random.uniform(60, 1800))
                if parks and self.random.random() < 0.3:
                    self.park(self.random.uniform(1, 12) * 3600)
            yield from self.charge()
            yield from self.rest(self.random.uniform(300, 3600))

    @staticmethod
    def _accepted_a(soc):
        """What keeps even a cold, full cell below 4.2 V."""
        return 2.0 * CAPACITY_AH * np.maximum(0.97 - soc, 0.0)

    def carry(self, current_a, balancing=False):
        """The readings of a current that is given by the second, in batches."""
        for start in range(0, len(current_a), _PIECE_S):
            piece_a = np.r_[self._current_a, current_a[start : start + _PIECE_S]]
            room = (1 - self.cells["soc"]) * self.cells["capacity"]
            bleeding = balancing & (room < room.max() - 0.004)
            bleed_a = bleeding * (3.9 if self.build.chemistry == "nmc" else 3.35) / BLEED_OHM
            potentials_v = particles.POTENTIALS_V[self.build.chemistry]
            found = particles.carry(self.cells, potentials_v, piece_a, self._phase, bleed_a)
            batch = self._read(piece_a, *found, bleeding)
            self.soc += piece_a[1:].sum() / 3600 / CAPACITY_AH
            self.time_s, self._current_a = self.time_s + len(piece_a) - 1, piece_a[-1]
            yield batch

    def _read(self, current_a, voltage_v, temperature_c, bleeding):
        """Every second has the same readings in the same order; some are then left out."""
        random, build, (seconds, n) = self.random, self.build, voltage_v.shape
        second = self.time_s + np.arange(seconds)[:, None]
        instants = np.arange(_CURRENT_HZ) / _CURRENT_HZ
        sensed_a = current_a[:-1, None] + instants * np.diff(current_a)[:, None]
        sensed_a = self._gain * sensed_a + random.normal(self._offset_a, 0.01, sensed_a.shape)
        noise_v = build.noise_v * random.standard_normal(voltage_v.shape, np.float32)
        sensed_v = self.tamper(np.round(voltage_v + self._offset_v + noise_v, 3))
        sensed_c = np.round(temperature_c[:, ::_PER_THERMISTOR] + self._offset_c, 1)
        flagged = (second == self.time_s) & (build.balancer == "mapped")
        groups = (  # quantity, channels, phases, values, when sent
            (Quantity.CURRENT, 0, instants, sensed_a, True),
            (
                Quantity.CELL_VOLTAGE,
                1,
                self._phase,
                sensed_v,
                second % build.period_s == self._turn,
            ),
            (Quantity.TEMPERATURE, 1, 0.0, sensed_c, second % _THERMISTOR_PERIOD_S == 0),
            (Quantity.BALANCING, 1, 0.0, np.broadcast_to(bleeding, (seconds, n)), flagged),
        )
        quantity = np.concatenate([np.full(g[3].shape[1], g[0], np.uint8) for g in groups])
        channel = np.concatenate([g[1] * np.arange(g[3].shape[1], dtype=np.uint16) for g in groups])
        phase = np.concatenate([np.broadcast_to(g[2], g[3].shape[1]) for g in groups])
        order = np.argsort(phase, kind="stable")
        sent = np.hstack([np.broadcast_to(g[4], g[3].shape) for g in groups]).take(order, 1)
        value = np.hstack([g[3] for g in groups]).take(order, 1)
        columns = second + phase[order], quantity[order], channel[order], value
        kept = (np.broadcast_to(column, sent.shape)[sent] for column in columns)
        return Measurements(*kept, float(self.time_s + seconds - 1))
