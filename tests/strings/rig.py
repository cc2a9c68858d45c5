"""Two strings of two cells on one pair of terminals, each string a voltage behind a resistor."""

import struct

import can
import numpy as np

from cellgauge.config import load_config

DBC = 'VERSION ""\n' + "".join(
    f"""BO_ {256 + k} {name}: 6 Board
 SG_ Current : 0|16@1- (0.01,0) [0|0] "A" Vector__XXX
 SG_ {name}1 : 16|16@1+ (0.0001,0) [0|0] "V" Vector__XXX
 SG_ {name}2 : 32|16@1+ (0.0001,0) [0|0] "V" Vector__XXX
"""
    for k, name in enumerate("AB")
)
DBC += 'BO_ 300 Box: 1 Board\n SG_ Relay : 0|8@1+ (1,0) [0|0] "" Vector__XXX\n'
CONFIG = """
pack = { name = "boat", series = 2, cell = "generic-nmc", capacity_ah = 50 }
can = { dbc = "pack.dbc" }
[strings.a]
current = { name = "A.Current", positive = "charge" }
cell_voltage = "A#"
[strings.b]
current = { name = "B.Current", positive = "charge" }
cell_voltage = "B#"
"""
RELAY = 'connected = { name = "Relay", equals = [4] }\n'
OHM = np.array([0.001, 0.002])


def configured(folder, more="", text=CONFIG):
    (folder / "pack.dbc").write_text(DBC)
    (folder / "pack.toml").write_text(text + more)
    return load_config(folder / "pack.toml")


def drive(seconds, out=(), silent=(), silent_cell=(), open_v=(3.8, 3.8)):
    """A load that steps between 15 and 30 A. In the seconds given, b is out, silent, or in part."""
    random, messages = np.random.default_rng(0), []
    for second in range(seconds):
        siemens = np.array([1, second not in out]) / OHM
        load_a = -15.0 * (1 + second // 7 % 2)
        bus_v = (load_a + siemens @ open_v) / siemens.sum()
        current_a = (bus_v - open_v) * siemens
        for k in range(1 if second in silent else 2):
            cells_v = open_v[k] + current_a[k] * OHM[k] + random.normal(0, 3e-4, 2)
            cells_v[1] *= not (k and second in silent_cell)
            raw = round(100 * current_a[k] + random.normal()), *np.rint(1e4 * cells_v).astype(int)
            messages.append((second + 0.1 * k, 256 + k, struct.pack("<h2H", *raw)))
        messages.append((second + 0.3, 300, bytes([1 if second in out else 4])))
        messages.append((second + 0.4, 999, b"\0"))
    return [
        can.Message(timestamp=1.7e9 + at_s, arbitration_id=i, data=data, is_extended_id=False)
        for at_s, i, data in messages
    ]


def logged(folder, messages):
    lines = (f"({m.timestamp:.6f}) can0 {m.arbitration_id:03X}#{m.data.hex()}\n" for m in messages)
    (folder / "drive.log").write_text("".join(lines))
    return folder / "drive.log"
