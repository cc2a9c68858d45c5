"""One cell on a perfect cycler."""

import itertools

import numpy as np

from cellgauge.cell.history import SECONDS_PER_HOUR
from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.lab.cycler import Record
from cellgauge.lab.simulate.physics import Bench
from cellgauge.lab.simulate.profiles import Profile, rest
from cellgauge.lab.simulate.string import String, Truth, nominal_cells
from cellgauge.measurement import Floats

_ENDLESS_S = 4 * SECONDS_PER_HOUR
_STEPS_AT_ONCE = 20_000


def simulate_cell(
    model: CellModel,
    profile: Profile,
    *,
    temperature_c: float | None = None,
    duration_s: float | None = None,
    step_s: float = 1.0,
    seed: int = 0,
) -> tuple[Record, Floats]:
    """A record free of noise, whose first row is at rest, and the true SoC of each row.

    A profile that never ends is cut off after four hours, unless `duration_s` says otherwise.
    """
    ambient_c = float(profile.temperature_c if temperature_c is None else temperature_c)
    string = String(
        sample(model),
        Bench(float(step_s), ambient_c, model.voltage_min_v, model.voltage_max_v),
        nominal_cells(1, profile.start_soc, ambient_c),
        itertools.chain([rest(step_s)], profile.legs(np.random.default_rng(seed))),
    )
    duration_s = min(duration_s or (_ENDLESS_S if profile.endless else np.inf), profile.duration_s)
    steps = np.rint(duration_s / step_s) + 1
    parts = []
    while len((part := string.run(int(min(steps - string.steps, _STEPS_AT_ONCE)))).time_s):
        parts.append(part)
    truth = Truth(*map(np.concatenate, zip(*parts, strict=True)))
    record = Record(
        name=profile.name,
        time_s=truth.time_s - truth.time_s[0],
        current_a=truth.current_a,
        voltage_v=truth.voltage_v[:, 0],
        temperature_c=truth.temperature_c[:, 0],
        charge_ah=np.cumsum(truth.current_a) * step_s / SECONDS_PER_HOUR,
    )
    return record, truth.soc[:, 0]
