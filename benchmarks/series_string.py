"""A string of unequal electrochemical cells, through CAN frames, for five partial cycles.

    python -m benchmarks.series_string

The gauge is told only the nominal cell's model. No rest is longer than a minute, and no charge
reaches full. PyBaMM's results are cached, so only the first run takes minutes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import physics
from benchmarks.physics import ONE_C_A, Cell, Steps, Truth
from cellgauge.assemble import build_decoder
from cellgauge.bus.traces import TraceReader
from cellgauge.cell.library import load_cell
from cellgauge.config import load_config
from cellgauge.lab.evaluate.run import Track, follow
from cellgauge.lab.evaluate.score import score
from cellgauge.lab.report import text_table

SOC_RMSE_TARGET = 0.01
CAPACITY_TARGET = 0.02

# Capacity is ±5 %. These factors make the resistance to a 1C step ±20 %.
CELLS = (
    Cell(0.95, 1.3),
    Cell(0.97, 0.7),
    Cell(0.99, 1.1),
    Cell(1.01, 0.9),
    Cell(1.03, 1.3),
    Cell(1.05, 0.7),
)
START_SOC = (0.80, 0.83, 0.78, 0.81, 0.79, 0.82)
DRAWN_AH = (2.6, 2.0, 2.8, 2.2, 2.5)  # in each cycle, of about 5.15

PERIOD_S = 0.1  # the current's
BOARD_PERIODS = 9  # the three boards take turns, each measuring two cells every 0.9 s
BOARD_LATENCY_S = (0.01, 0.06)
CURRENT_GAIN, CURRENT_OFFSET_A, CURRENT_NOISE_A = 1.003, 0.01, 0.02
VOLTAGE_OFFSET_V, VOLTAGE_NOISE_V = 0.001, 0.0015  # standard deviations

_BOARD = """BO_ {id} Board{n}: 6 Bms
 SG_ Cell{first} : 0|16@1+ (0.001,0) [0|0] "V" Vector__XXX
 SG_ Cell{second} : 16|16@1+ (0.001,0) [0|0] "V" Vector__XXX
 SG_ Temp{n} : 32|16@1- (0.1,0) [0|0] "degC" Vector__XXX
"""
DBC = """VERSION ""
NS_ :
BS_:
BU_: Bms
BO_ 256 Shunt: 2 Bms
 SG_ Current : 0|16@1- (0.01,0) [0|0] "A" Vector__XXX
""" + "".join(_BOARD.format(id=256 + n, n=n, first=2 * n - 1, second=2 * n) for n in (1, 2, 3))
CONFIG = """[pack]
name = "string"
series = 6
cell = '{model}'
[can]
dbc = "pack.dbc"
[signals]
current = {{ name = "Current", positive = "charge" }}
cell_voltage = {{ name = "Cell#" }}
temperature = {{ name = "Temp#" }}
"""


def duty() -> Steps:
    steps: Steps = [(10, 0)]
    for cycle, drawn_ah in enumerate(DRAWN_AH, 1):
        charge_a = ONE_C_A / 2
        steps += [*physics.drive(cycle, drawn_ah), (60, 0)]
        steps += [(round(3600 * drawn_ah / charge_a), charge_a), (60, 0)]
    return steps


def candump(truths: list[Truth]) -> str:
    random, record = np.random.default_rng(0), truths[0].record
    current_a = CURRENT_GAIN * record.current_a + CURRENT_OFFSET_A
    current_a += random.normal(0, CURRENT_NOISE_A, len(current_a))
    messages = [(record.time_s, 0x100, current_a[:, None] / 0.01)]
    for board in range(3):
        turns = slice(3 * board + 1, None, BOARD_PERIODS)
        volts = np.column_stack([t.record.voltage_v[turns] for t in truths[2 * board :][:2]])
        volts += random.normal(0, VOLTAGE_OFFSET_V, 2)
        volts += random.normal(0, VOLTAGE_NOISE_V, volts.shape)
        sent_s = record.time_s[turns] + random.uniform(*BOARD_LATENCY_S, len(volts))
        raw = np.c_[volts / 0.001, record.temperature_c[turns] / 0.1]
        messages.append((sent_s, 0x101 + board, raw))
    lines = []
    for time_s, can_id, raw in messages:
        payloads = np.rint(raw).astype("<i2").tobytes().hex(" ", 2 * raw.shape[1]).split()
        stamps = (1.7e9 + time_s).tolist()
        lines += [f"({t:.6f}) can0 {can_id:X}#{p}\n" for t, p in zip(stamps, payloads, strict=True)]
    return "".join(sorted(lines))


def replay(truths: list[Truth]) -> Track:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "pack.dbc").write_text(DBC)
        (folder / "pack.toml").write_text(CONFIG.format(model=physics.model_file()))
        (folder / "trace.log").write_text(candump(truths))
        config = load_config(folder / "pack.toml")
        decoder, model = build_decoder(config), load_cell(config.pack.cell)
        batches = map(decoder.decode, TraceReader([folder / "trace.log"]))
        return follow(batches, decoder.layout, model, model.capacity_ah, config.estimator)[0]


def main() -> None:
    starts = zip(CELLS, START_SOC, strict=True)
    truths = [physics.run(cell, duty(), soc, PERIOD_S) for cell, soc in starts]
    track = replay(truths)
    rows = [("Cell", "Ah", "Step mΩ", "SoC RMSE", "Mean", "Worst", "In 2σ", "Capacity %", "σ %")]
    worst_rmse = worst_miss = 0.0
    for k, (record, soc, capacity_ah) in enumerate(truths):
        error = track.soc[:, k] - np.interp(track.time_s, record.time_s, soc)
        found = score(track.time_s, error[:, None], track.soc_sigma[:, [k]])
        miss = track.capacity_ah[-1, k] / capacity_ah - 1
        worst_rmse, worst_miss = max(worst_rmse, found.rmse), max(worst_miss, abs(miss))
        pulse_v = physics.run(CELLS[k], [(1, 0), (2, -ONE_C_A)], 0.5).record.voltage_v
        rows.append(
            (
                str(k + 1),
                f"{capacity_ah:.3f}",
                f"{1e3 * np.ptp(pulse_v) / ONE_C_A:.1f}",
                *(f"{100 * value:.2f}" for value in (found.rmse, found.mean, found.worst)),
                f"{found.coverage:.0%}",
                f"{100 * miss:+.2f}",
                f"{100 * track.capacity_sigma_ah[-1, k] / capacity_ah:.2f}",
            )
        )
    print(text_table(rows, labels=1))
    print(
        f"Worst cell's SoC RMSE: {100 * worst_rmse:.2f} points (target {100 * SOC_RMSE_TARGET:g})"
    )
    print(
        f"Worst cell's capacity error: {100 * worst_miss:.2f} % (target {100 * CAPACITY_TARGET:g})"
    )
    sys.exit(not (worst_rmse <= SOC_RMSE_TARGET and worst_miss <= CAPACITY_TARGET))


if __name__ == "__main__":
    main()
