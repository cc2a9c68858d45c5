"""The hardest duty in the records. Beyond it the model is an extrapolation."""

from collections.abc import Sequence

import numpy as np

from cellgauge.cell.history import History
from cellgauge.cell.model import CellModel, Tested
from cellgauge.lab.fit.run import Run
from cellgauge.measurement import Floats
from cellgauge.snapshot import HORIZONS_S

_WARMEST_C = 30.0
_STEADY_OVER_SOC = 0.25  # so that neither a pulse nor a top-up counts


def tested(model: CellModel, runs: Sequence[Run]) -> Tested:
    def pulses(sign: float) -> list[float]:
        return [max(_held_rate(run, sign, span_s) for run in runs) for span_s in HORIZONS_S]

    return Tested(
        discharge_rate=pulses(-1.0),
        charge_rate=pulses(1.0),
        steady_charge_rate=_steady_charge_rates(model, runs).round(2).tolist(),
    )


def _held_rate(run: Run, sign: float, span_s: float) -> float:
    """The highest mean rate over any such span."""
    ends_s, moved = np.cumsum(run.duration_s), np.cumsum(sign * run.rate * run.duration_s)
    rates = (moved - np.interp(ends_s - span_s, ends_s, moved)) / span_s
    return round(float(rates[run.temperature_c <= _WARMEST_C].max(initial=0.0)), 2)


def _steady_charge_rates(model: CellModel, runs: Sequence[Run]) -> Floats:
    """For each of the model's temperatures. A colder charge is the harder one, so it counts too."""
    temperatures_c = np.array(model.surfaces.temperature_c)
    found = np.zeros(len(temperatures_c))
    for run in runs:
        steady = run.histories(model.dynamics.hysteresis_span)[
            :, History._fields.index("rate_250s")
        ]
        gained = np.diff(run.charged, prepend=0.0)
        row = np.abs(run.temperature_c[:, None] - temperatures_c).argmin(axis=1)
        order = np.argsort(-steady)
        for k in range(len(found)):
            enough = np.cumsum((gained * (row <= k))[order]) >= _STEADY_OVER_SOC
            found[k] = np.max(steady[order][enough], initial=found[k])
    return found
