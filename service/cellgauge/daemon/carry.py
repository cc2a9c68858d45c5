"""Carries a saved state over an edit of the config: by cell signal, rescaled to the new model."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from cellgauge.daemon.state import Health, Identity, State, UnusableStateError
from cellgauge.measurement import Floats

Keep = Literal["capacity", "soh"]

_SMALL_RESIZE = 0.1  # what a refit or a second look at the data sheet may do to the nameplate
# Root mean square differences between two curves of open-circuit voltage
_SAME_CURVE_V, _SAME_CHEMISTRY_V = 0.005, 0.15
_SOC_SIGMA_ON_ANOTHER_CURVE = 0.05
# The rows that mean the same under any model. The estimator gives them a first start's covariance.
_PORTABLE = ("soc", "soc_sigma", "capacity_ah", "r0_scale")


class Answers(NamedTuple):
    """What the owner says where the gauge cannot tell. To give any is to say: same pack."""

    keep: Keep | None = None  # which of the two still holds under a new nameplate
    by_position: bool = False


class _Factors(NamedTuple):
    """What the edit multiplies each kind of figure by."""

    charge: float
    fade: float  # capacity when new over capacity
    r0: float  # over the model's; NaN if that is unknown
    polarisation: float


def carried(state: State, now: Identity, answers: Answers | None = None) -> tuple[State, list[str]]:
    """The state as the edited config needs it, and the edits in words.

    Raises UnusableStateError where it may be another pack's, and `answers` do not settle that.
    """
    then = state.identity
    if then.sketch is None and then.cell != now.cell:
        from cellgauge.daemon.sketch import built_in_sketch  # late, as it brings numba

        then = replace(then, sketch=built_in_sketch(then.cell))
    sources = _sources(then.cell_names, now.cell_names, answers)
    curve_v = _curve_difference_v(then, now)
    if curve_v > _SAME_CHEMISTRY_V and not answers:
        raise _undecided(f"its cell model, {then.cell!r}, is of another chemistry", "")
    factors = _factors(then, now, answers)

    cells = {
        name: np.append(_rescaled(name, row, factors), math.nan)[sources]
        for name, row in state.memory.cells.items()
    }
    if not curve_v <= _SAME_CURVE_V:
        cells = _portable(cells)
    # An alert's words hold its cell's number. One that is dropped returns with its evidence.
    unmoved = {None, *(n + 1 for n, source in enumerate(sources) if n == source)}
    memory = replace(
        state.memory,
        cells=cells,
        arrays={
            name: array * factors.charge if name.endswith("_ah") else array
            for name, array in state.memory.arrays.items()
            if then.cell == now.cell
        },
        alerts=tuple(alert for alert in state.memory.alerts if alert.cell in unmoved),
    )
    history = tuple(_rescaled_health(row, factors, sources) for row in state.history)
    edited = replace(state, identity=now, memory=memory, history=history)
    return edited, _edits(then, now, sources)


def _undecided(what: str, option: str) -> UnusableStateError:
    cure = f"If it is this pack's, run `cellgauge state adopt`{option}"
    return UnusableStateError("foreign", f"it may be another pack's: {what}. {cure}")


def _sources(then: Sequence[str], now: Sequence[str], answers: Answers | None) -> list[int]:
    """For each cell its place in the saved rows, or -1 for a new one."""
    if answers and answers.by_position:
        return [place if place < len(then) else -1 for place in range(len(now))]
    # A signal's name gains or loses its message's as others of that name come and go.
    bare = [name.rpartition(".")[2] for name in then]
    counts = Counter(bare) + Counter(name.rpartition(".")[2] for name in now)
    places = {name: place for place, name in enumerate(then)}
    sources = []
    for name in now:
        signal = name.rpartition(".")[2]
        alone = counts[signal] == 2 and signal in bare
        sources.append(places.get(name, bare.index(signal) if alone else -1))
    found = sum(source >= 0 for source in sources)
    if not found or (not answers and 2 * found < min(len(then), len(now))):
        what = f"{found or 'none'} of its {len(then)} cells' signals are in the config"
        raise _undecided(what, " with `--by-position`" * (not found))
    return sources


def _curve_difference_v(then: Identity, now: Identity) -> float:
    """NaN if it is unknown."""
    if then.cell == now.cell and now.cell in ("generic-nmc", "generic-lfp"):
        return 0.0  # it was never the cell's own, and what was learnt allows for that
    if then.sketch and now.sketch:
        return math.sqrt(np.mean(np.subtract(then.sketch.ocv_v, now.sketch.ocv_v) ** 2))
    return 0.0 if then.cell == now.cell else math.nan


def _factors(then: Identity, now: Identity, answers: Answers | None) -> _Factors:
    size, keep = now.capacity_ah / then.capacity_ah, answers.keep if answers else None
    if abs(size - 1.0) > _SMALL_RESIZE and not keep:
        raise _undecided(
            f"the capacity was {then.capacity_ah:g} Ah and is {now.capacity_ah:g} Ah",
            " with `--keep capacity` if the old figure was wrong, "
            "or with `--keep soh` if cells were added in parallel or removed",
        )
    charge, fade = (size, 1.0) if keep == "soh" else (1.0, size)
    if then.sketch and now.sketch:
        r0 = then.sketch.r0_v / now.sketch.r0_v
        slow_v = then.sketch.polarisation_v, now.sketch.polarisation_v
        polarisation = slow_v[0] / slow_v[1] if all(slow_v) else 1.0
    else:
        r0 = polarisation = 1.0 if then.cell == now.cell else math.nan
    # A model that is scaled to a larger nameplate has less resistance. A learnt one is not scaled.
    scaled = fade if now.sketch else 1.0
    return _Factors(charge, fade, r0 * scaled, polarisation * scaled)


def _rescaled(name: str, row: Floats, factors: _Factors) -> Floats:
    """Rows are known by their names, so that any estimator's are served."""
    by_state = {
        "fade": factors.fade,
        "offset": 1.0 / (factors.fade * factors.charge),  # a C-rate
        "r0_scale": factors.r0,
        "polarisation": factors.polarisation,
    }
    *family, last = name.split(".")
    if "departure" in family:  # from the other cells, which an edit leaves as it was
        return row
    if "covariance" in family:
        return row * by_state.get(family[-1], 1.0) * by_state.get(last, 1.0)
    if last == "polarisation":  # what the cell has beyond the model's
        return row * factors.polarisation + (factors.polarisation - 1.0)
    if last == "r0_covariance":
        return row * factors.r0**2
    if last == "r0_scale" and math.isnan(factors.r0):
        return np.where(np.isnan(row), math.nan, 1.0)
    return row * (factors.charge if last.endswith("_ah") else by_state.get(last, 1.0))


def _portable(cells: Mapping[str, Floats]) -> dict[str, Floats]:
    """What was learnt through another curve is a good start, but its certainty is gone."""
    kept = {name: row for name, row in cells.items() if name in _PORTABLE or "departure." in name}
    return kept | {"soc_sigma": np.hypot(cells["soc_sigma"], _SOC_SIGMA_ON_ANOTHER_CURVE)}


def _rescaled_health(row: Health, factors: _Factors, sources: list[int]) -> Health:
    r0 = 1.0 if math.isnan(factors.r0) else factors.r0
    place = row.weakest_cell - 1 if row.weakest_cell else None
    return replace(
        row,
        soh_lowest=round(row.soh_lowest / factors.fade, 4),
        soh_mean=round(row.soh_mean / factors.fade, 4),
        weakest_cell=sources.index(place) + 1 if place is not None and place in sources else None,
        r0_scale_mean=round(row.r0_scale_mean * r0, 3),
        r0_scale_highest=round(row.r0_scale_highest * r0, 3),
    )


def _edits(then: Identity, now: Identity, sources: list[int]) -> list[str]:
    edits = [
        f"{what} was {old!r} and is {new!r}"
        for what, old, new in (
            ("the pack's name", then.name, now.name),
            ("the cell model", then.cell, now.cell),
            ("the capacity in Ah", round(then.capacity_ah, 4), round(now.capacity_ah, 4)),
        )
        if old != new
    ]
    if then.cell == now.cell and then.sketch not in (None, now.sketch):
        edits.append("the cell model has been fitted again")
    if list(then.cell_names) != list(now.cell_names):
        new = sources.count(-1)
        kept = len(sources) - new
        edits.append(f"cells kept: {kept}, new: {new}, gone: {len(then.cell_names) - kept}")
    return edits
