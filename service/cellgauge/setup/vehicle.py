"""A pack.toml for a production pack that has a ready description."""

import json
from collections.abc import Iterable

import numpy as np

from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.decoder import FrameDecoder
from cellgauge.bus.frames import Frames
from cellgauge.bus.vehicles import VEHICLES, description, vehicle_dbc
from cellgauge.measurement import Quantity
from cellgauge.settings import BLANK
from cellgauge.signals.mapping import map_signals
from cellgauge.signals.settings import SignalsSettings

_MOST_FRAMES = 2_000_000
_CELL_RANGE_V = (2.5, 4.3)


def recognise_vehicle(batches: Iterable[Frames]) -> str | None:
    """The description that finds a likely voltage for every one of its cells in these frames."""
    decoders = {name: _decoder(name) for name in dict.fromkeys(VEHICLES.values())}
    unheard = {name: set(range(decoder.layout.series)) for name, decoder in decoders.items()}
    count = 0
    for frames in batches:
        for name, decoder in decoders.items():
            readings = decoder.decode(frames)
            likely = np.clip(readings.value, *_CELL_RANGE_V) == readings.value
            cells = readings.channel[likely & (readings.quantity == Quantity.CELL_VOLTAGE)]
            unheard[name] -= set(cells.tolist())
            if not unheard[name]:
                return name
        if (count := count + frames.size) > _MOST_FRAMES:
            break
    return None


def _decoder(name: str) -> FrameDecoder:
    ready, dbc = description(name), load_dbc([vehicle_dbc(name)])
    signals = SignalsSettings.model_validate(ready["signals"])
    return FrameDecoder(dbc, map_signals(dbc, signals, series=ready["pack"]["series"], name=name))


def vehicle_toml(name: str, capacity_ah: float | None, cell: str = "generic-nmc") -> str:
    sisters = " and ".join(other for other in VEHICLES if VEHICLES[other] == VEHICLES[name])
    return f"""\
[pack]
name = "{name}"
cell = {json.dumps(cell)}
capacity_ah = {json.dumps(capacity_ah or BLANK)}  # of the pack when it was new

[can]
vehicle = "{name}"  # for {sisters}: it supplies the DBC and [signals]
interface = "socketcan"
channel = "can0"

# This BMS reports its cells only when asked. Remove the # below to have the daemon send requests.
# [poll]
"""
