"""What the gauge gets to hear of a month: the sensors' errors, the BMS's habits, and power cuts.

NaN is a reading that is not sent.
"""

from dataclasses import fields

import numpy as np

from benchmarks.ownership.diary import Event, Month, Spell

_SAVED_EVERY_S, _SAVED_EVERY_SOC = 60, 0.002  # as the daemon does


def hear(month: Month, random: np.random.Generator) -> list[Spell]:
    """Spoil the month's spells. Return what each start of the daemon hears until it is stopped."""
    _measure(month, random)
    if month.calm:
        return month.spells
    if random.random() < 0.5:
        habit = _WAKING_HABITS[random.integers(len(_WAKING_HABITS))]
        month.traits.append(habit.__doc__)
        for spell in month.spells:
            habit(spell, month, random)
    for fault, probability in (_silent_thermistors, 0.15), (_sense_wire, 0.08), (_holes, 0.3):
        if random.random() < probability:
            for _ in range(random.integers(1, 4)):
                fault(month.spells[random.integers(len(month.spells))], month, random)
    if random.random() < 0.05:
        _overheat(month.spells[-1], month, random)
    if random.random() < 0.1:
        _slow_current(month, random)
    return _runs(month, random)


def _measure(month: Month, random: np.random.Generator) -> None:
    gain, offset = random.normal(1, 0.004), random.normal(0, 0.001)
    if random.random() < 0.2 and not month.calm:
        offset = random.choice([-1, 1]) * random.uniform(0.004, 0.015)
    month.traits.append(f"current reads {gain - 1:+.1%} and {offset:+.4f} C")
    bias_v, noise_v = random.normal(0, 0.001, month.series), random.uniform(3e-4, 1.5e-3)
    if trailing := random.random() < 0.1 and not month.calm:
        month.traits.append("voltages trail the current by a sample")
    for spell in month.spells:
        spell.rate = gain * spell.rate + offset + random.normal(0, 0.002, len(spell.rate))
        noise = random.standard_normal(spell.voltage_v.shape, np.float32)
        spell.voltage_v = np.round(spell.voltage_v + bias_v + noise_v * noise, 3)
        spell.temperature_c = np.round(2 * spell.temperature_c) / 2
        if trailing:
            spell.voltage_v[1:] = spell.voltage_v[:-1].copy()


def _placeholder(spell, month, random):
    """wakes with a default voltage"""
    spell.voltage_v[: random.integers(1, 5)] = 3.7 if month.chemistry == "nmc" else 3.2


def _zeros(spell, month, random):
    """wakes with each cell at 0 V until its turn"""
    for cell in range(month.series):
        spell.voltage_v[: 2 + cell // 2, cell] = spell.temperature_c[: 2 + cell // 2, cell] = 0.0


def _all_ones(spell, month, random):
    """wakes with every bit set"""
    rows = slice(random.integers(1, 4))
    spell.voltage_v[rows], spell.temperature_c[rows] = 65.535, 215.0
    spell.rate[rows] = 3276.7 / month.capacity_ah


def _creeping(spell, month, random):
    """wakes with voltages that creep up from 0"""
    share = 1 - np.exp(-np.arange(30) / random.uniform(0.5, 2.0))
    spell.voltage_v[:30] = np.round(spell.voltage_v[:30] * share[: len(spell.rate), None], 3)


def _blank_frames(spell, month, random):
    """sends blank frames on waking and now and then"""
    rows = np.r_[0, np.flatnonzero(random.random(len(spell.rate)) < 1 / 900)]
    spell.voltage_v[rows], spell.temperature_c[rows] = 0.0, -40.0
    spell.rate[rows] = -3000.0 / month.capacity_ah


_WAKING_HABITS = _placeholder, _zeros, _all_ones, _creeping, _blank_frames


def _silent_thermistors(spell, month, random):
    row = random.integers(len(spell.rate) // 2)
    spell.temperature_c[row:] = np.nan
    month.events.append(Event(spell.time_s[row], "THERMISTORS SILENT", spell.time_s[-1]))


def _sense_wire(spell, month, random):
    cell = random.integers(month.series - 1)
    for row in 20 + random.integers(60, 160, len(spell.rate) // 100).cumsum():
        spell.voltage_v[row : row + 8, cell : cell + 2] += (-0.6, 0.6)
    what = f"SENSE WIRE comes and goes between cells {cell + 1} and {cell + 2}"
    month.events.append(Event(spell.time_s[0], what, spell.time_s[-1], in_a_cell=True))


def _holes(spell, month, random):
    lost = random.random(len(spell.rate)) < 0.03
    for row in random.integers(len(lost), size=3):
        lost[row : row + random.integers(3, 60)] = True
    spell.rate[lost] = spell.voltage_v[lost] = spell.temperature_c[lost] = np.nan
    month.events.append(Event(spell.time_s[0], "frames are DROPPED, with three holes"))


def _overheat(spell, month, random):
    """It ends the month. Only the reading climbs: the cell's voltage is a sound one's."""
    cell, rows = random.integers(month.series), min(len(spell.rate), 400)
    climbing_c = spell.temperature_c[-rows:, cell] + 0.5 * np.arange(rows)
    spell.temperature_c[-rows:, cell] = np.minimum(climbing_c, 160.0)
    what = f"cell {cell + 1} OVERHEATS"
    month.events.append(Event(spell.time_s[-rows], what, spell.time_s[-1], in_a_cell=True))


def _slow_current(month, random):
    period_s, alone = random.integers(10, 31), random.random() < 0.5
    month.traits.append(f"{'the current' if alone else 'every reading'} comes every {period_s} s")
    for spell in month.spells:
        gaps_s = random.integers(period_s - 2, period_s + 3, len(spell.rate) // 8)
        unsent = ~np.isin(np.arange(len(spell.rate)), np.r_[0, gaps_s.cumsum()])
        spell.rate[unsent] = np.nan
        if not alone:
            spell.voltage_v[unsent] = spell.temperature_c[unsent] = np.nan


def _runs(month: Month, random: np.random.Generator) -> list[Spell]:
    """A board that stays powered hears only silence between spells. Another boots for each."""
    stays_on = random.random() < 0.3
    month.traits.append("the board stays powered" if stays_on else "the board is switched off")
    runs: list[list[Spell]] = []
    for spell in month.spells:
        begin, end = 0, len(spell.rate)
        if not (runs and stays_on):
            runs.append([])
            if random.random() < 0.3:  # it is still booting when the load comes on
                begin = min(random.integers(20, 90), end // 2)
        while random.random() < 0.12 and end - begin > 300:
            cut = random.integers(begin + 2, end - 100)
            moved = np.nancumsum(np.abs(spell.rate[begin:cut][::-1][:_SAVED_EVERY_S])) / 3600
            unsaved = random.integers(max(np.searchsorted(moved, _SAVED_EVERY_SOC), 1))
            runs[-1].append(_rows(spell, begin, cut - unsaved))
            runs.append([])
            begin = cut + random.integers(15, 90)
            month.events.append(Event(spell.time_s[cut], f"POWER CUT for {begin - cut} s"))
        runs[-1].append(_rows(spell, begin, end))
    return [_joined(run) for run in runs]


def _rows(spell: Spell, begin: int, end: int) -> Spell:
    return Spell(*(column[begin:end] for column in vars(spell).values()))


def _joined(spells: list[Spell]) -> Spell:
    return Spell(*(np.concatenate([getattr(s, f.name) for s in spells]) for f in fields(Spell)))
