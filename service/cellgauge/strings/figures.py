"""The pack's figures and limits, from its strings'."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from cellgauge.snapshot import HORIZONS_S, Cells, Limit, Pack, String

_Way = tuple[float, float, int | None]  # a limit's current, power and cell in one direction

_CELL_FIELDS = tuple(field.name for field in fields(Cells))


class Part(NamedTuple):
    string: String
    cells: Cells


def unheard(series: int) -> Cells:
    unknown = {name: np.full(series, math.nan) for name in _CELL_FIELDS if name != "stale"}
    return Cells(**unknown, stale=np.ones(series, np.bool_))


def end_to_end(parts: Sequence[Part]) -> Cells:
    arrays = [np.concatenate([getattr(p.cells, name) for p in parts]) for name in _CELL_FIELDS]
    for array in arrays:
        array.flags.writeable = False
    return Cells(*arrays)


def pack(parts: Sequence[Part]) -> Pack:
    """Charge is that of the strings that are switched in or, while none is, of them all."""
    every = [part.string.pack for part in parts]
    counted = [part for part in parts if part.string.connected] or parts
    flowing = [s.pack for s, _ in parts if s.connected or s.pack.current_a is not None]
    measured = Pack(
        current_a=_all(sum, (own.current_a for own in flowing)),
        net_charge_ah=sum(own.net_charge_ah for own in every),
    )
    # A silent string's SoC is out of date. Being in parallel, it is near the others'.
    known = [part for part in counted if part.string.pack.soc is not None]
    known = [part for part in known if not part.string.stale] or known
    if not known:
        return measured
    packs, weights = [part.string.pack for part in known], [_usable_ah(p.cells) for p in known]

    def mean(values: list[float]) -> float:
        return sum(v * w for v, w in zip(values, weights, strict=True)) / sum(weights)

    voltages_v = [own.voltage_v for own in packs if own.voltage_v is not None]
    cell_socs = np.concatenate([part.cells.soc for part in known])
    by_soc = sorted(packs, key=lambda own: own.soc or 0.0)
    return Pack(
        current_a=measured.current_a,
        voltage_v=sum(voltages_v) / len(voltages_v) if voltages_v else None,
        soc=_all(mean, (own.soc for own in packs)),
        # The strings share a model and a history, so their errors are taken to move together.
        soc_sigma=_all(mean, (own.soc_sigma for own in packs)),
        soh=min((own.soh for own in every if own.soh is not None), default=None),
        limiting_cell=by_soc[0].limiting_cell,
        fullest_cell=by_soc[-1].fullest_cell,
        soc_spread=float(np.fmax.reduce(cell_socs) - np.fmin.reduce(cell_socs)),
        displayed_soc=_all(mean, (own.displayed_soc for own in packs)),
        energy_left_wh=_all(sum, (own.energy_left_wh for own in packs)),
        time_to_empty_s=_any(min, (own.time_to_empty_s for own in packs)),
        time_to_full_s=_any(max, (own.time_to_full_s for own in packs)),
        balancing_gain_ah=_all(sum, (own.balancing_gain_ah for own in packs)),
        current_offset_a=_any(sum, (own.current_offset_a for own in flowing)),
        net_charge_ah=measured.net_charge_ah,
    )


def _all(join: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    given = list(values)
    return None if None in given else _any(join, given)


def _any(join: Callable[[list[float]], float], values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return join(known) if known else None


def _usable_ah(cells: Cells) -> float:
    left_ah = cells.soc * cells.capacity_ah
    return max(float(np.fmin.reduce(left_ah) + np.fmin.reduce(cells.capacity_ah - left_ah)), 1e-9)


def limits(parts: Sequence[Part], stale_discharge_a: float) -> tuple[Limit, ...]:
    """The pack's current when the first string reaches its own limit, which is below their sum."""
    inside = [part for part in parts if part.string.connected]
    heard = [part for part in inside if part.string.limits]
    conductances = [1.0 / _resistance_ohm(part.cells) for part in heard]
    shares = [conductance / sum(conductances) for conductance in conductances]
    # Nothing is known of how a string without readings shares the load, or what it can bear.
    blind = len(heard) < len(inside) or math.isnan(sum(shares))
    found = []
    for k, horizon_s in enumerate(HORIZONS_S):
        ways: list[_Way] = []
        for way, sign, safe_a in (("discharge", -1, stale_discharge_a), ("charge", 1, 0.0)):
            own = [_Bound.of(part.string, k, way, sign) for part in heard]
            if not own:
                ways.append((0.0, 0.0, None))
            elif blind:
                least = min(own, key=lambda bound: bound.limit_a)
                ways.append(least.at(min(least.limit_a, safe_a), None))
            else:
                ways.append(_first_reached(own, shares))
        found.append(Limit(horizon_s, *ways[0], *ways[1]))
    return tuple(found)


def _resistance_ohm(cells: Cells) -> float:
    """Of a mean cell, which serves since all strings are equally long."""
    return float(cells.r0_ohm.sum()) / len(cells.r0_ohm)


class _Bound(NamedTuple):
    """One string's limit in one direction, with its present current in that direction."""

    limit_a: float
    limit_w: float
    cell: int | None
    present_a: float

    @classmethod
    def of(cls, string: String, k: int, way: str, sign: int) -> "_Bound":
        limit_a, limit_w, cell = (
            getattr(string.limits[k], f"{way}_{x}") for x in ("a", "w", "cell")
        )
        return cls(limit_a, limit_w, cell, sign * (string.pack.current_a or 0.0))

    def at(self, pack_a: float, cell: int | None) -> _Way:
        """The string's voltage at its limit is the pack's."""
        return pack_a, pack_a * self.limit_w / self.limit_a if self.limit_a else 0.0, cell


def _first_reached(bounds: list[_Bound], shares: list[float]) -> _Way:
    """A change of load divides by conductance, on top of what each string carries already."""
    present_a = sum(bound.present_a for bound in bounds)
    reached_a = [
        min(bound.limit_a / share, present_a + (bound.limit_a - bound.present_a) / share)
        for bound, share in zip(bounds, shares, strict=True)
    ]
    first = bounds[reached_a.index(min(reached_a))]
    return first.at(max(min(reached_a), 0.0), first.cell)
