"""Small tables for tests, and what they decode to."""

import tomllib

import numpy as np

from cellgauge.assemble import decoder_for
from cellgauge.config import Config
from cellgauge.settings import validate
from cellgauge.sources import open_source

SIGNALS = """
current = { name = "amps", positive = "charge", unit = "A" }
cell_voltage = { name = "cell#", unit = "V" }
"""


def config_for(folder, table="", signals=SIGNALS, series=2):
    pack = f'[pack]\nname = "t"\nseries = {series}\ncell = "generic-nmc"\ncapacity_ah = 50'
    text = f"{pack}\n[table]\n{table}\n[signals]\n{signals}"
    return validate(Config, tomllib.loads(text), folder / "pack.toml")


def read(folder, *contents, **options):
    """The source, and its readings as (time, name, value). An invalid value is None."""
    paths = []
    for k, content in enumerate(contents):
        if isinstance(content, str | bytes):
            raw = content.encode() if isinstance(content, str) else content
            (content := folder / f"log{k}.csv").write_bytes(raw)
        paths.append(content)
    config = config_for(folder, **options)
    source = open_source(config, paths)
    decoder, found = decoder_for(config, source), []
    for batch in map(decoder.decode, source.reader):
        found += [
            (time_s, decoder.slots[quantity][channel].name, None if np.isnan(x) else round(x, 9))
            for time_s, quantity, channel, x in zip(*(c.tolist() for c in batch[:4]), strict=True)
        ]
    return source, found


def readings(folder, *contents, **options):
    return read(folder, *contents, **options)[1]
