"""What the learner saves: its summaries, and where its best explanations had got to."""

from collections.abc import Mapping

import numpy as np

from cellgauge.learn.bypass import Bypass
from cellgauge.learn.chain import FADE
from cellgauge.learn.circuit import CONSTANTS
from cellgauge.learn.search import MOST_SUMMARIES, Search
from cellgauge.learn.solve import Explanation
from cellgauge.learn.summary import SUMMARY, Summaries, Summariser, rescale
from cellgauge.measurement import Floats

FORMAT = 2  # the first had no `waking_rate`
_MOST_EXPLANATIONS = 3
_WIDTH = SUMMARY.itemsize // 8
_SCALARS = ("log_prior", "oddness", "least_fade", "offset_variance", "slack", "trust")


def save(
    search: Search, summariser: Summariser, bypass: Bypass, capacity_ah: float
) -> dict[str, Floats]:
    if not search.explanations and summariser.is_empty:
        return {}
    rows = (
        search.rows if summariser.is_empty else np.concatenate([search.rows, summariser.summary()])
    )
    table = rows.view(np.float64).reshape(-1, _WIDTH).round(5)
    table.view(SUMMARY)[:, 0]["count_variance"] = rows["count_variance"].round(10)
    saved = {
        "learn.format": np.array([float(FORMAT)]),
        "learn.nameplate_ah": np.array([capacity_ah]),
        "learn.full_v": np.array([search.full_v or 0.0]),
        "learn.bypassed": np.array([bypass.unsettled, bypass.known], float),
        "learn.meter": summariser.memory(),
        "learn.summaries": table,
    }
    for rank, e in enumerate(search.explanations[:_MOST_EXPLANATIONS]):
        name = f"learn.{rank}.{e.family.name}"
        saved[f"{name}.scalars"] = np.r_[e.latest, [getattr(e, scalar) for scalar in _SCALARS]]
        saved[f"{name}.constants"] = e.constants.round(3)
        saved[f"{name}.chain"] = np.array([e.links, e.soc, e.shift]).round(4)
    return saved


def stated_full_v(saved: Mapping[str, Floats]) -> float | None:
    return float(saved.get("learn.full_v", np.zeros(1))[0]) or None


def saved_bypass(saved: Mapping[str, Floats]) -> Bypass:
    flags = np.resize(saved.get("learn.bypassed", 0.0), 2)
    return Bypass(unsettled=bool(flags[0]), known=bool(flags[1]))


def restore(
    saved: Mapping[str, Floats], search: Search, summariser: Summariser, capacity_ah: float
) -> bool:
    """Whether there was anything to restore. The explanations are only starts for a solution."""
    version = saved.get("learn.format", np.zeros(1)).tolist()
    if version not in ([1], [FORMAT]):
        return False
    ratio = float(saved["learn.nameplate_ah"][0]) / capacity_ah
    table = np.pad(saved["learn.summaries"], ((0, 0), (0, int(version == [1]))))
    rows: Summaries = table.view(SUMMARY)[:, 0]
    if not 0 < len(rows) <= MOST_SUMMARIES + 1 or not np.isfinite(saved["learn.summaries"]).all():
        return False
    search.rows = rescale(rows, ratio)
    summariser.recall(saved["learn.meter"], ratio)
    for rank in range(_MOST_EXPLANATIONS):
        for family in search.families:
            name = f"learn.{rank}.{family.name}"
            if len(saved.get(f"{name}.constants", ())) == CONSTANTS:
                links, soc, shift = saved[f"{name}.chain"]
                e = Explanation(family, links.astype(int), soc, shift, saved[f"{name}.constants"])
                e.latest, scalars = np.split(saved[f"{name}.scalars"].copy(), [3])
                e.latest[FADE] /= ratio
                for scalar, value in zip(_SCALARS, scalars.tolist(), strict=True):
                    setattr(e, scalar, value)
                search.explanations.append(e)
    return True
