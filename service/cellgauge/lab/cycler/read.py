"""From a file to a record."""

import gzip
import re
from pathlib import Path

import numpy as np

from cellgauge.lab.cycler.record import ReadOptions, Record
from cellgauge.textfile import decode, read_bytes


def read_record(path: Path, options: ReadOptions = ReadOptions()) -> Record:  # noqa: B008
    """Read time_s,current_a,voltage_v,temperature_c,charge_ah and any cell columns."""
    raw = read_bytes(path, "cycler file", 500)
    text = decode(gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw)
    header, *lines = text.replace(",,", ",nan,").splitlines()
    table = np.loadtxt(lines, delimiter=",")
    table = table[np.diff(np.maximum.accumulate(table[:, 0]), prepend=-np.inf) > 0]
    time_s, current_a, voltage_v, temperature_c, charge_ah = table.T[:5].copy()
    if options.temperature_c is not None:
        temperature_c[:] = options.temperature_c
    named = re.search(r"_(-?\d+)C", path.name)
    temperature_c[np.isnan(temperature_c)] = float(named[1]) if named else 25.0
    cells = [i for i, name in enumerate(header.split(",")) if name.startswith("cell")]
    sign = -1 if options.positive == "discharge" else 1
    return Record(
        path.name,
        time_s - time_s[0],
        sign * current_a,
        voltage_v,
        temperature_c,
        sign * (charge_ah - charge_ah[0]),
        table[:, cells] if cells else None,
    )
