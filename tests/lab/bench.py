"""Made-up tests of a built-in cell. They check the scoring's workings, never accuracy."""

from functools import cache

import numpy as np
import typer
from typer.testing import CliRunner

from cellgauge.cell.library import load_cell
from cellgauge.lab.cycler import Record

CELL = "samsung-30t"
PULSES = [(60, -2.0), (30, 0.0), (20, 0.5)]
DRIVE = [(30, 0.0), *PULSES * 24, (200, 0.0)]


@cache
def model():
    return load_cell(CELL)


def record(steps=DRIVE, start_soc=1.0, step_s=1.0, name="drive.csv"):
    """A cell that is the model's OCV behind 20 mΩ, under (seconds, C-rate) steps."""
    rate = np.concatenate([np.full(round(s / step_s), float(rate)) for s, rate in steps])
    time_s, current_a = step_s * np.arange(len(rate)), rate * model().capacity_ah
    charge_ah = (np.cumsum(current_a) - current_a[0]) * step_s / 3600
    voltage_v = model().ocv.at(start_soc + charge_ah / model().capacity_ah) + 0.02 * current_a
    return Record(name, time_s, current_a, voltage_v, np.full(len(rate), 25.0), charge_ah)


def save(test, path):
    names = ["time_s", "current_a", "voltage_v", "temperature_c", "charge_ah"]
    table = np.column_stack([getattr(test, name) for name in names])
    np.savetxt(path, table, "%.8g", ",", header=",".join(names), comments="")
    return path


def invoke(module, *arguments, status=0):
    app = typer.Typer(rich_markup_mode=None)
    app.command()(module.command)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output
