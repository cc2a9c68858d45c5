"""A six-cell pack's DBC, config and trace, with faults to order."""

import numpy as np

from cellgauge.bus.frames import Frames
from cellgauge.bus.traces import candump_text
from tests.bus.dbc_text import bo, message, row, sg, write_dbc

DBC = (
    bo(1, "Shunt", sg("Current", unit="A", scale=0.1, form="1-"), sg("PackV", 16, 16, "V", 0.01))
    + bo(2, "BMS_A", row("Cell1", "Cell2", "Cell3"))
    + bo(3, "BMS_B", row("Cell4", "Cell5", "Cell6"))
    + bo(4, "BMS_Temps", row("Temp1", "Temp2", unit="degC", offset=-40))
)
CONFIG = """[pack]
name = "six"
series = 6
cell = "generic-nmc"
capacity_ah = 20

[can]
dbc = "pack.dbc"

[signals]
current = { name = "Current", positive = "charge" }
cell_voltage = { name = "Cell#" }
temperature = { name = "Temp#" }
pack_voltage = { name = "PackV" }
"""
TIME_S = np.arange(0.0, 120.0, 0.5)
STEPS_A = np.where(TIME_S % 20 < 10, 0.0, -30.0)


class Drive:
    """Change the arrays, then write the files."""

    def __init__(self, current_a=STEPS_A, rest_v=3.8):
        noise_v = np.random.default_rng(0).normal(0, 0.001, (len(TIME_S), 6))
        self.current_a = current_a.copy()
        self.cell_v = (rest_v + 0.002 * current_a)[:, None] + noise_v
        self.pack_v = self.cell_v.sum(axis=1)
        self.temperature_c = np.full((len(TIME_S), 2), 25.0)
        self.last_s = {}  # when each identifier stops

    def messages(self):
        for k, time_s in enumerate(TIME_S):
            words = {
                1: [10 * self.current_a[k], 100 * self.pack_v[k]],
                2: 1000 * self.cell_v[k, :3],
                3: 1000 * self.cell_v[k, 3:],
                4: self.temperature_c[k] + 40,
            }
            for can_id, values in words.items():
                if time_s <= self.last_s.get(can_id, np.inf):
                    yield message(can_id, [round(v) for v in values], time_s, "can0")

    def frames(self):
        return Frames.from_messages(list(self.messages()))

    def write(self, folder, config=CONFIG):
        write_dbc(folder, DBC)
        (folder / "pack.toml").write_text(config)
        (folder / "drive.log").write_bytes(candump_text(self.frames()))
