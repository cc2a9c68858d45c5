import math
import subprocess
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from cellgauge.errors import InputError
from cellgauge.measurement import Layout
from cellgauge.publish.openmetrics import openmetrics_file
from cellgauge.publish.summary import Summary
from tests.publish.figures import ALERTS, PACK, full_snapshot
from tests.support import tool

START_S = 1_700_000_000.25
LAYOUT = Layout.plain(2, 'ev "1"\n\\é')


def export(path, ticks, start_unix_s=START_S):
    """A drive in which the current counts the ticks, and the alerts start at tick 515."""
    snapshot = full_snapshot(2, soc=np.array([0.5, math.nan]))
    with openmetrics_file(path, LAYOUT) as sink:
        for tick in range(1, ticks + 1):
            pack, alerts = replace(PACK, current_a=tick), ALERTS if tick >= 515 else ()
            sink.write(replace(snapshot, time_s=float(tick), pack=pack, alerts=alerts))
        sink.close(Summary("", [], 0, ticks, start_unix_s, 0.0, {}, {}, {}, [], []))
    return path


def parse(path):
    """This parser holds a file to the specification, order of series included."""
    families = text_string_to_metric_families(path.read_text(encoding="utf-8"))
    return {family.name.removeprefix("cellgauge_"): family.samples for family in families}


def test_series_are_whole_and_in_order(tmp_path):
    found = parse(export(tmp_path / "drive.om", 520))
    current = [(float(s.timestamp), s.value) for s in found["pack_current_amperes"]]
    assert current == [(START_S + tick, tick) for tick in range(1, 521)]
    assert [float(s.timestamp) - START_S for s in found["alert_active"]] == [*range(515, 521)] * 2
    assert {tuple(s.labels.values()) for s in found["cell_soc_ratio"]} == {(LAYOUT.name, "1")}


@pytest.mark.parametrize("start_unix_s", [None, 9e9])
def test_a_drive_without_a_past_date_ends_a_few_hours_ago(tmp_path, start_unix_s):
    last = parse(export(tmp_path / "drive.om", 3, start_unix_s))["pack_soc_ratio"][-1]
    assert 3 <= (time.time() - float(last.timestamp)) / 3600 < 4.5


def test_promtool_makes_blocks_of_it(tmp_path):
    promtool, data = tool("promtool", "prometheus"), tmp_path / "data"
    path = export(tmp_path / "drive.om", 520)
    subprocess.run([promtool, "tsdb", "create-blocks-from", "openmetrics", path, data], check=True)
    (data / "wal").mkdir(exist_ok=True)
    dump = subprocess.check_output([promtool, "tsdb", "dump", data], text=True).splitlines()
    current = [line.split()[-2:] for line in dump if "pack_current_amperes" in line]
    assert current == [[str(t), str(round(1000 * (START_S + t)))] for t in range(1, 521)]
    assert len(dump) == path.read_bytes().count(b"\ncellgauge_")


def test_memory_does_not_grow_with_the_drive(tmp_path):
    def peak_bytes(ticks):
        tracemalloc.start()
        export(tmp_path / "drive.om", ticks)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(1500) < 1.2 * peak_bytes(600)


def test_a_failed_replay_leaves_the_old_file(tmp_path):
    path = tmp_path / "drive.om"
    path.write_text("# EOF")
    with pytest.raises(InputError, match="bad trace"), openmetrics_file(path, LAYOUT):
        raise InputError("bad trace")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["# EOF"]


@pytest.mark.parametrize("name", [".", "file/drive.om", "file"])
def test_unusable_paths_are_refused_before_the_replay(tmp_path, name):
    (tmp_path / "file").write_text("(0.000000) can0 100#00\n")
    with pytest.raises(InputError), openmetrics_file(tmp_path / name, LAYOUT):
        pytest.fail("the replay started")
