"""A month in the life of one pack: what was done with it, and what was true meanwhile."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.ownership.cells import Stretch, String, traffic

DAYS, DAY_S = 30, 86_400
MODULE = 4  # cells
_USES = {"car": (0.3, 0.7), "racer": (0.8, 1.3), "camper": (0.15, 0.25)}  # mean rates of discharge


@dataclass
class Event:
    time_s: float
    what: str
    until_s: float | None = None  # given for a fault, which deserves an alert by then
    in_a_cell: bool = False

    @property
    def kind(self) -> str:
        """Its words in capitals, which only a mishap has."""
        return " ".join(word for word in self.what.replace(",", "").split() if word.isupper())


@dataclass
class Spell:
    """From the BMS's waking to its sleep. Its arrays become what the bus carries."""

    time_s: np.ndarray
    rate: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray
    soc: np.ndarray


@dataclass
class Month:
    chemistry: str
    series: int
    capacity_ah: float
    use: str
    used: bool
    calm: bool  # no mishaps, and the board sees every drive and charge
    soh: float = 1.0  # of the weakest cell, at the end
    traits: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    spells: list[Spell] = field(default_factory=list)


def live(random: np.random.Generator, ageing: bool, calm: bool) -> Month:
    return _Owner(random, ageing, calm).month


class _Owner:
    def __init__(self, random: np.random.Generator, ageing: bool, calm: bool) -> None:
        self._random, self._clock_s = random, 0.0
        self.month = month = Month(
            chemistry=str(random.choice(["nmc", "lfp"])),
            series=int(random.choice([4, 8, 12, 16], p=[0.3, 0.4, 0.2, 0.1])),
            capacity_ah=float(random.choice([5, 17, 60, 100, 280])),
            use=str(random.choice(list(_USES), p=[0.6, 0.2, 0.2])),
            used=self._chance(0.35),
            calm=calm,
        )
        self._pack = self._build()
        self._seen_charging = max(random.choice([0.0, 0.5, 0.9]), calm)
        month.traits.append(f"board on for {self._seen_charging:.0%} of charges")
        self._bypassed = False
        self._dropping = 1.0  # the share of the strings that the next drive will end with
        season_c = random.uniform(9, 30)
        gradient_c = random.normal(0, 0.7, month.series)
        # Capacity shows only over a deep discharge, so each week has one.
        long_days = random.integers((1, 8, 15, 25), (7, 14, 22, 30))
        days, happen = random.integers(2, 20, 3), random.random(3) < (0.2, 0.1, 0.06)
        bypass_day, dropout_day, joint_day = np.where(happen & (not calm), days, -9)
        for day in range(DAYS):
            self._park(max(day * DAY_S + random.uniform(6, 9) * 3600 - self._clock_s, 600.0))
            self._pack.cells["ambient_c"] = season_c + random.uniform(-4, 4) + gradient_c
            if ageing:
                self._pack.cells["soh"] *= 1 - 0.02 / 30
                self._pack.cells["resistance"] *= 1 + 0.05 / 30
            self._bypassed = bypass_day <= day < bypass_day + 4
            if day == dropout_day:
                self._dropping = random.choice([1 / 2, 2 / 3, 3 / 4])
            if day == dropout_day + 3:
                self._mend_string()
            if day == joint_day:
                self._loosen_joint()
            if day % 30 in long_days or day == dropout_day:
                self._long_day()
            elif self._chance(0.25 if month.use == "camper" else 0.5):
                self._usual_day()
        month.soh = float(self._pack.cells["soh"].min())

    def _chance(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def _build(self) -> String:
        random, month = self._random, self.month
        wear = random.uniform(0.08, 0.27) * month.used
        pack = String(month.chemistry, month.series, random.uniform(0.25, 0.95), wear)
        cells, size = pack.cells, month.series
        cells["soh"] *= random.normal(1, 0.01) * random.normal(1, 0.007 + 0.03 * wear, size)
        cells["resistance"] *= random.normal(1, 0.08) * random.normal(1, 0.03, size)
        # Balanced at the top, to within a few tenths of a point
        cells["soc"] = 1 - (1 - cells["soc"]) * cells["soh"].min() / cells["soh"]
        cells["soc"] += random.normal(0, 0.003, size)
        cells["leak_rate"] = random.normal(0.015, 0.002, size) / (24 * DAYS)
        cells["hysteresis"] = random.uniform(-1, 1)
        if size >= 3 * MODULE and self._chance(0.4) and not month.calm:
            cells["joint_v"][::MODULE] = random.uniform(0.01, 0.04)
            month.traits.append("a busbar in each module's first cell")
        return pack

    def _usual_day(self) -> None:
        for _ in range(self._random.integers(1, 3)):
            if (soc := self._pack.soc) > 0.2:
                seen = self._chance(0.96) or self.month.calm
                self._drive(max(soc - self._random.uniform(0.04, 0.2), 0.1), seen)
                self._park(self._random.uniform(0.05, 4) * 3600)
        if self._pack.soc < 0.4 or self._chance(0.35):
            self._charge()

    def _long_day(self) -> None:
        if self._pack.soc < 0.95:
            self._charge(full=True)
        self._drive(self._random.uniform(0.02, 0.12), seen=True)
        self._park(self._random.uniform(0.05, 2) * 3600)
        self._charge()

    def _drive(self, to_soc: float, seen: bool) -> None:
        random, pack = self._random, self._pack
        self._note(f"{'drives' if seen else 'UNSEEN drive'} from {pack.soc:.0%} to {to_soc:.0%}")
        mean_rate = random.uniform(*_USES[self.month.use])
        seconds = int(2 * 3600 / mean_rate)
        if self.month.use == "camper":  # appliances, which stay on for minutes
            levels = random.choice([0.1, 0.5, 1.0, 2.4], seconds // 100)
            wanted = -mean_rate * np.repeat(levels, random.integers(30, 400, len(levels)))
        else:
            wanted = traffic(random, seconds, mean_rate)
        parts = [self._idle(2, 60)]
        if self._dropping < 1.0:
            parts.append(pack.carry(wanted[::-1].copy(), random.uniform(0.5, 0.95)))
            pack.connected, self._dropping = self._dropping, 1.0
            at_s = self._clock_s + sum(len(part.rate) for part in parts)
            what = f"STRING DROPS OUT, leaving {pack.connected:.0%}"
            self.month.events.append(Event(at_s, what, at_s + 3 * DAY_S))
        self._pass([*parts, pack.carry(wanted, to_soc), self._idle(5, 400)], seen)

    def _charge(self, full: bool = False) -> None:
        random, soc = self._random, self._pack.soc
        to_soc = (
            1.0 if full or self._chance(0.5) else min(max(random.uniform(0.5, 0.9), soc + 0.1), 1)
        )
        wanted = np.full(6 * 3600, random.uniform(0.3, 0.9) * self._pack.connected)
        parts = [self._idle(5, 60), self._pack.carry(wanted, -1.0, to_soc), self._idle(5, 900)]
        span = f"from {soc:.0%} to {parts[-1].soc[-1]:.0%}"
        seen = self._chance(self._seen_charging) or self._bypassed
        if self._bypassed:
            parts[1].rate[:] = 0.0
            # A small charge along LFP's plateau hardly shows in the voltage.
            plain = parts[-1].soc[-1] - soc > 0.3
            until_s = self._clock_s + sum(len(part.rate) for part in parts) if plain else None
            self._note(f"CHARGER BYPASSES the sensor {span}", until_s)
        else:
            self._note(f"{'charges' if seen else 'UNSEEN charge'} {span}")
        self._pass(parts, seen)
        self._park(random.uniform(0.05, 3) * 3600)

    def _mend_string(self) -> None:
        self._note("the string is brought to the others' voltage and connected again")
        self._pack.connected = 1.0

    def _loosen_joint(self) -> None:
        cell = self._random.integers(self.month.series)
        self._pack.cells["joint_v"][cell] += self._random.uniform(0.08, 0.2)
        what = f"LOOSE JOINT at cell {cell + 1}"
        self.month.events.append(Event(self._clock_s, what, DAYS * DAY_S, in_a_cell=True))

    def _idle(self, least_s: int, most_s: int) -> Stretch:
        return self._pack.carry(np.zeros(self._random.integers(least_s, most_s)))

    def _pass(self, parts: list[Stretch], seen: bool) -> None:
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        time_s = self._clock_s + np.arange(len(columns[0]))
        if seen:
            self.month.spells.append(Spell(time_s, *columns))
        self._clock_s = time_s[-1] + 1

    def _park(self, seconds: float) -> None:
        self._pack.rest(round(seconds))
        self._clock_s += round(seconds)

    def _note(self, what: str, until_s: float | None = None) -> None:
        self.month.events.append(Event(self._clock_s, what, until_s))
