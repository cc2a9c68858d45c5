"""Each cell's resistance against the median cell's, from how its voltage swings with the load.

The estimator's own R0 comes from single steps in current. It is slow to forget, and a board that
samples a little early or late biases it. Swings that last several readings suffer from neither.
"""

import math

import numpy as np

from cellgauge.cell.circuit import operating, respond
from cellgauge.cell.history import load
from cellgauge.compiled import rare_step, step
from cellgauge.pack.alerts.robust import median
from cellgauge.pack.alerts.state import Watch
from cellgauge.pack.forecast import Moment, cell_at

_SLOW_SHARE = 0.06  # each reading
_SMALLEST_SWING_V = 0.0007
_ANSWER_NOISE_V = 0.003  # allows for errors that last several readings
_GLITCH_V, _GLITCH_SWINGS = 0.05, 4.0
_MEMORY_READINGS = 120.0
_DISPLACES = 3.0
_ENOUGH_READINGS = 50.0
_BUSBAR_SHARE = 0.5  # of the threshold
# Beyond these SoCs, cells that are a little apart go round a knee at different times. A load
# brings the lower knee forward.
_LOWEST_SOC, _KNEE_PER_RATE, _HIGHEST_FLAT_SOC = 0.15, 0.1, 0.94


@step
def take_swing(cell: np.record, instant_v: float, noise_v: float) -> None:
    """Regress the residual on the reference cell's instant voltage, both less their slow parts."""
    if math.isnan(cell.slow_residual_v):
        cell.slow_residual_v, cell.slow_instant_v = cell.residual_v, instant_v
    answer_v, swing_v = cell.residual_v - cell.slow_residual_v, instant_v - cell.slow_instant_v
    # Clipped and not dropped, or the model's error would count for some cells and not for others.
    most_v = _GLITCH_V + _GLITCH_SWINGS * abs(swing_v)
    answer_v = min(max(answer_v, -most_v), most_v)
    cell.slow_residual_v += _SLOW_SHARE * answer_v
    cell.slow_instant_v += _SLOW_SHARE * swing_v
    counts = abs(swing_v) > _SMALLEST_SWING_V + 3.0 * noise_v
    cell.swings += counts
    cell.sum_swing_v2 += counts * swing_v * swing_v
    cell.sum_answer_v2 += counts * swing_v * (swing_v + answer_v)


@rare_step
def compare_resistance(w: Watch, now: Moment) -> None:
    """Allow for each cell's SoC and temperature, and note its excess where it has news."""
    string, history = w.string[0], load(now.estimates.history[now.t])
    at = operating(w.tables, string.soc, string.temperature_c, history)
    reference = respond(w.tables, at, 0.0, history).r0
    lowest = _LOWEST_SOC + _KNEE_PER_RATE * min(math.sqrt(history.heat), 2.0)
    filling = string.flat_ocv and string.soc > _HIGHEST_FLAT_SOC
    for c in range(len(w.cells)):
        cell, d, own = w.cells[c], w.departures[c], cell_at(now, c)
        if cell.quarantine or cell.unmoved or filling or not own.soc > lowest:
            cell.swings = 0.0
        if cell.swings:
            soc = string.soc if string.flat_ocv else own.soc  # where estimates scatter widely
            at = operating(w.tables, soc, own.temperature_c, history)
            d.expected = respond(w.tables, at, 0.0, history).r0 / reference
        w.scratch[c] = (
            cell.sum_answer_v2 / (cell.sum_swing_v2 * d.expected) if cell.swings else math.nan
        )
    # Cells sit out different windows, so each is set against the median of those that it was in.
    usual = median(w.scratch)
    for c in range(len(w.cells)):
        cell, d = w.cells[c], w.departures[c]
        if cell.swings:
            # A gentle load tells little, so it displaces little.
            news = _DISPLACES * cell.sum_swing_v2 / d.swing_v2
            kept = 1.0 - min(cell.swings / _MEMORY_READINGS, news)
            d.swings += cell.swings
            d.swing_v2 = kept * d.swing_v2 + cell.sum_swing_v2
            d.usual_v2 = kept * d.usual_v2 + cell.sum_swing_v2 * d.expected * usual
            d.answer_v2 = kept * d.answer_v2 + cell.sum_answer_v2
        known = d.swings >= _ENOUGH_READINGS and d.usual_v2 > 0.0
        w.scratch[c] = d.resistance = d.answer_v2 / d.usual_v2 if known else math.nan
        d.resistance_sigma = _ANSWER_NOISE_V * math.sqrt(d.swing_v2) / d.usual_v2
    middle = median(w.scratch)
    for c in range(len(w.cells)):
        w.departures[c].resistance = w.departures[c].resistance / middle - 1.0


@rare_step
def busbar(w: Watch, c: int) -> float:
    """The excess that this cell's place has throughout the pack, from a busbar in its span.

    Signal names do not always show the modules, so halves are tried, and every shorter length
    that fits three times.
    """
    cells, most = len(w.cells), 0.0
    for length in range(1, max(cells // 2, 1) + 1):
        if length > 1 and 3 * length > cells and 2 * length != cells:
            continue
        for k in range(cells):
            alike = w.places[k] == w.places[c] if length == 1 else (k - c) % length == 0
            w.scratch[k] = w.departures[k].resistance if alike and k != c else math.nan
        usual = median(w.scratch)
        most = usual if usual > most else most
    return most if most > _BUSBAR_SHARE * w.thresholds.resistance_excess else 0.0
