"""Guards a quick subset of the table in docs/learning.md."""

import pytest

from benchmarks.unknown import OWN_CURVES, live
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.lab.cycler import read_record
from cellgauge.measurement import Layout, interleaved
from tests.support import shared


@pytest.mark.parametrize(("cell", "life"), [("calce-20r", "used"), ("lfp", "shallow")])
def test_a_cell_left_out_of_the_prior_meets_its_targets(cell, life):
    shared("accept")
    line, _, misses = live(cell, life)
    assert not misses, line


@pytest.mark.parametrize("rate", ["0p3c", "1p0c"])
def test_the_leaf_packs_first_cell_is_found_on_its_first_trip(rate):
    record = read_record(shared(f"data/cells/nissan_leaf_pack_6s2p/discharge_{rate}_roomC.csv.gz"))
    model = load_cell("auto").model_copy(update={"without": OWN_CURVES["leaf"]})
    gauge = Gauge(Layout.plain(6), model, capacity_ah=60.0, every_s=30.0)
    columns = record.time_s, record.current_a, record.cell_voltages_v, record.temperature_c[:, None]
    seen = [snapshot for batch in interleaved(*columns) for snapshot in gauge.feed(batch)]
    half_ah = 0.5 * min(snapshot.pack.net_charge_ah for snapshot in seen)
    assert {s.pack.limiting_cell for s in seen if s.pack.net_charge_ah < half_ah} == {1}
    assert ("imbalance", 1) in {(a.kind, a.cell) for s in seen for a in s.alert_changes}
