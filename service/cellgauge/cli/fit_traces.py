"""`cellgauge fit --config`: a cell model from a vehicle's own traces or tables."""

from pathlib import Path

import numpy as np

from cellgauge.cell.library import AUTO, as_toml, pack_cell
from cellgauge.config import load_config
from cellgauge.errors import InputError
from cellgauge.gauge import Gauge
from cellgauge.learn.chain import FADE
from cellgauge.learn.learner import saved_model
from cellgauge.replay import Replay
from cellgauge.snapshot import Memory

_EVERY_S = 3600.0


def fit_traces(config_path: Path, traces: list[Path], out: Path, source: str) -> str:
    """Learn from each recording in turn, write the model, and say how far to trust it."""
    config = load_config(config_path)
    _, capacity_ah = pack_cell(config.pack)
    pack = config.pack.model_copy(update={"cell": AUTO, "capacity_ah": capacity_ah, "parallel": 1})
    estimator = config.estimator.model_copy(update={"method": "joint", "scope": "cell"})
    config = config.model_copy(update={"pack": pack, "estimator": estimator})
    memory: Memory | None = None
    for trace in traces:
        replay, gauges = Replay(config, [trace], _EVERY_S), list[Gauge]()
        replay.on_snapshot.append(lambda gauge, _, seen=gauges: seen.append(gauge))  # type: ignore[misc]
        for _ in replay.snapshots(memory):
            pass
        memory = gauges[-1].memory() if gauges else memory
    if memory and memory.strings:  # they share a cell type, so any of them will do
        memory = next(iter(memory.strings.values()))
    learnt = memory and saved_model(
        memory.arrays, float(memory.arrays.get("learn.nameplate_ah", [1])[0])
    )
    if not learnt or learnt.learning.chemistry not in ("oxide", "lfp"):
        raise InputError(
            f"{traces[0]}: these readings do not show a cell that can be learnt. Give a longer "
            "drive, or fit cycler files without --config."
        )
    model = learnt.model.model_copy(
        update={"name": out.stem, "source": source or learnt.model.source}
    )
    try:
        out.write_text(as_toml(model), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot write: {error.strerror}. Choose another name.") from None

    learning, fade = learnt.learning, learnt.belief.mean[FADE]
    held_ah, sigma = model.capacity_ah / fade, np.sqrt(learnt.belief.covariance[FADE, FADE]) / fade
    low, high = learning.seen_soc
    lines = (
        f"The deepest sweep ran from {high:.0%} to {low:.0%} SoC.",
        f"The median cell holds {held_ah:.3g} ± {2 * sigma * held_ah:.2g} Ah.",
        f"The curve is known to ± {2000 * np.median(learning.ocv_sigma_v):.0f} mV, and the "
        f"resistance to ± {2 * model.load_error:.0%}. These are two standard deviations.",
        learning.advice,
        f"Wrote {out}",
    )
    return "\n".join(filter(None, lines))
