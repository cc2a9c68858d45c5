"""Made-up snapshots, and the pages that come of them."""

import dataclasses
import json
import re

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.publish.files import result_folder
from cellgauge.publish.summary import Summary
from cellgauge.publish.web import Report
from cellgauge.snapshot import Cells, Limit, Pack, Snapshot

MARKUP = '</script></title><img src=x onerror="window.ran=1"><!-- $body &amp;'


def layout(series, name="pack", cell="Cell"):
    names = tuple(f"{cell}{k + 1}" for k in range(series))
    modules = tuple(k // 12 + 1 for k in range(series))
    return Layout(name, names, modules, ("Temp",), ((0,),) * series)


def snapshot(time_s, series, alerts=(), current_a=-20.0, **changed):
    """Cell k is k hundredths of a point fuller than the first."""
    usual = {"voltage_v": 3.7, "temperature_c": 25, "r0_ohm": 0.005, "capacity_ah": 17}
    usual |= {"soh": 1, "soh_resistance": 1}
    cells = {
        f.name: np.full(series, usual.get(f.name, 0.01), float) for f in dataclasses.fields(Cells)
    }
    cells |= {"soc": 0.6 + np.arange(series) / 1e4, "stale": np.zeros(series, bool)} | changed
    pack = Pack(current_a, 3.7 * series, 0.6, 0.01, 1.0, 1, series, 0.01, 0.62, 3400.0, 1500.0)
    limits = tuple(Limit(s, 150.0, 48_000.0, 1, 40.0, 15_000.0, None) for s in (2, 10, 30))
    return Snapshot(float(time_s), pack, Cells(**cells), limits, alerts)


def report(folder, layout, snapshots, bms=None, **changed):
    """The path of a report on these snapshots."""
    summary = Summary(layout.name, ["a.log"], 1000, 60.0, None, -0.5, {}, {}, {}, [], [])
    with result_folder(folder) as results:
        sink = Report(results, layout)
        if bms:
            sink.bms_soc.add(bms)
        for each in snapshots:
            sink.write(each)
        sink.close(dataclasses.replace(summary, **changed))
    return folder / "report.html"


def embedded(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])
