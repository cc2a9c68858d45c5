import json
import math
from dataclasses import replace

import numpy as np

from cellgauge.publish import payloads
from cellgauge.snapshot import Cells, Limit, Pack, Snapshot, Status


def snapshot(time_s=1.0, series=3, **changes):
    """Cell 2 is stale, and the last has never reported."""
    values = np.append(np.full(series - 1, 0.123456789), math.nan)
    stale = (np.arange(series) == 1) | np.isnan(values)
    cells = Cells(**dict.fromkeys(payloads.CELL_FIELDS, values), stale=stale)
    pack = Pack(current_a=-1.23456, soc=0.5, time_to_empty_s=math.inf, limiting_cell=2)
    limits = (Limit(2, 10.0, 40.0, 1, 5.0, 20.0, None),)
    return replace(Snapshot(time_s, pack, cells, limits), **changes)


def sent(payload):
    return json.loads(payloads.encode(payload))


def test_unknown_is_null_and_a_stale_cell_has_no_voltage():
    cells, pack = sent(payloads.cells(snapshot())), sent(payloads.pack(snapshot()))
    assert cells["voltage_v"] == [0.1235, None, None]
    assert cells["r0_ohm"] == [0.1234568, 0.1234568, None]
    assert cells["stale"] == [False, True, True]
    assert (pack["current_a"], pack["soh"], pack["time_to_empty_s"]) == (-1.235, None, None)
    assert pack["limits"][0]["discharge_a"] == 10


def test_a_stale_snapshot_keeps_only_its_estimates():
    cells, pack = payloads.cells(snapshot(), stale=True), payloads.pack(snapshot(), stale=True)
    assert cells["voltage_v"] == cells["temperature_c"] == [None] * 3
    assert all(cells["stale"])
    assert cells["soc"][0] == 0.1235
    assert (pack["stale"], pack["soc"], pack["current_a"], pack["limits"]) == (
        True,
        0.5,
        None,
        None,
    )


def test_status_names_the_active_faults():
    status = Status(faults={"mqtt": False, "bus_off": True})
    assert sent(payloads.status(status))["faults"] == ["bus_off"]


def test_zero_has_no_sign():
    assert b'"current_a":0.0,' in payloads.encode(payloads.pack(snapshot(pack=Pack(-1e-9))))
