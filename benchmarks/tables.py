"""`cellgauge replay` of a decoded table as a whole process, beside pandas, which only reads it.

    python -m benchmarks.tables [--quick]

The table is a month of 96 cells at 10 s without a pause. Times are CPU times, and pandas's leaves
out its import. --quick takes a tenth of the rows, so the targets do not apply.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.replay import measure
from benchmarks.table import Row, at_most, show
from cellgauge.cell.library import load_cell

DAYS, STEP_S, CELLS, CAPACITY_AH = 30, 10, 96, 150
CONFIG = f"""[pack]
name = "month"
series = {CELLS}
cell = "CELL"
capacity_ah = {CAPACITY_AH}

[table]

[signals]
current = {{ name = "current_a", positive = "charge" }}
cell_voltage = "cell_#_v"
temperature = "temperature_c"
"""
PEER = """
import sys, time, pandas
began_s = time.process_time()
pandas.read_csv(sys.argv[1])
print(time.process_time() - began_s)
"""


def day() -> list[str]:
    """The rows of two drives and a charge that gives back what they took, without their times."""
    rng = np.random.default_rng(0)
    hour = np.arange(0, 86_400, STEP_S) / 3600
    current_a = np.where(
        (abs(hour - 8) < 1) | (abs(hour - 17) < 1), rng.normal(-20, 30, len(hour)), 0
    )
    current_a[hour >= 20] = -current_a.sum() / (hour >= 20).sum()
    soc = 0.85 + np.cumsum(current_a) * STEP_S / 3600 / CAPACITY_AH
    ocv = load_cell("generic-nmc").ocv
    cell_v = np.array([ocv.at(each) for each in soc]) + 0.0007 * current_a
    cells_v = (
        cell_v[:, None] + rng.normal(0, 0.003, CELLS) + rng.normal(0, 0.001, (len(hour), CELLS))
    )
    return [
        f"{amperes:.1f},{','.join(f'{volts:.3f}' for volts in row)},25.0\n"
        for amperes, row in zip(current_a, cells_v, strict=True)
    ]


def write(path: Path, rows: list[str], days: int) -> Path:
    with path.open("w") as file:
        cells = ",".join(f"cell_{number + 1}_v" for number in range(CELLS))
        file.write(f"time_s,current_a,{cells},temperature_c\n")
        file.writelines(f"{k * STEP_S},{rows[k % len(rows)]}" for k in range(days * len(rows)))
    return path


def replay(table: Path, cell: str) -> tuple[float, int]:
    config = table.with_name("pack.toml")
    config.write_text(CONFIG.replace("CELL", cell))
    options = "--config", config, "--out", table.with_name("out"), "--every", 120
    return measure("-m", "cellgauge", "replay", table, *options)


def rows(quick: bool = False) -> list[Row]:
    days, one, found = DAYS // 10 if quick else DAYS, day(), []
    with tempfile.TemporaryDirectory() as folder:
        whole = write(Path(folder, "whole.csv"), one, days)
        tenth = write(Path(folder, "tenth.csv"), one, max(1, days // 10))
        peer_s = float(subprocess.check_output([sys.executable, "-c", PEER, whole]))
        for cell in ("generic-nmc", "auto"):
            short = min(replay(tenth, cell) for _ in range(2))  # the first may have to compile
            own_s, memory = replay(whole, cell)
            print(f"{cell}: {own_s:.1f} s beside {peer_s:.2f} s", file=sys.stderr)
            work = f"replay --every 120 of {days} days of {CELLS} cells, {cell}, times the time"
            found.append(at_most(work, "pandas.read_csv", own_s / peer_s, 8))
            work = f"10 times the table, {cell}, times the memory"
            found.append(at_most(work, "ourselves", memory / short[1], 1.1))
    return found


if __name__ == "__main__":
    show(rows("--quick" in sys.argv))
