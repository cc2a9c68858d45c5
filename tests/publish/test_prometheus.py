import math
import subprocess
from dataclasses import fields, replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cellgauge.measurement import Layout
from cellgauge.publish import metrics
from cellgauge.publish.prometheus import exposition
from cellgauge.snapshot import Cells, Pack, Status
from tests.publish.figures import full_snapshot
from tests.support import tool

LAYOUT = Layout.plain(4, "ev1")
AWKWARD = 'a"} 1\n# b\\n %s {é}'
FRESH = Status(
    full_snapshot(),
    age_s=0.25,
    stale=False,
    faults={"bus_off": True, "disk": False},
    counts={"frames": 123_456_789_012},
    skipped={"short_frame": 3},
    tick_duration_s=0.001,
)


def scrape(status, layout=LAYOUT):
    """Each value by its short name and its labels' values, as the reference parser reads them."""
    families = text_string_to_metric_families(exposition(layout, status).decode())
    return {
        (sample.name.removeprefix("cellgauge_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_every_figure_has_a_metric():
    assert set(metrics.PACK) == {field.name for field in fields(Pack)}
    assert set(metrics.CELL) == {field.name for field in fields(Cells)}


def test_figures_come_in_base_units():
    found = scrape(FRESH)
    assert found["pack_soc_ratio", "ev1"] == 0.625
    assert found["pack_energy_left_joules", "ev1"] == 3500 * 3600
    assert found["pack_net_charge_coulombs", "ev1"] == -7200
    assert found["cell_voltage_volts", "ev1", "2"] == 1 + 1 / 1024
    assert found["cell_capacity_coulombs", "ev1", "1"] == FRESH.snapshot.cells.capacity_ah[0] * 3600
    assert found["pack_limit_current_amperes", "ev1", "charge", "10s"] == 90
    assert found["pack_limit_cell", "ev1", "discharge", "2s"] == 2
    assert ("pack_limit_cell", "ev1", "charge", "2s") not in found
    assert found["alert_active", "ev1", "hot_spot", "3"] == 1
    assert found["alert_active", "ev1", "imbalance"] == 1
    assert found["pack_alerts", "ev1"] == 2


def test_health():
    found = scrape(FRESH)
    assert found["stale", "ev1"] == 0
    assert found["fault_active", "ev1", "bus_off"] == 1
    assert found["fault_active", "ev1", "disk"] == 0
    assert found["events_total", "ev1", "frames"] == 123_456_789_012
    assert found["events_total", "ev1", "filter_restarts"] == 1
    assert found["skipped_total", "ev1", "short_frame"] == 3


@pytest.mark.parametrize("status", [Status(), replace(FRESH, stale=True)])
def test_no_figures_at_boot_or_when_stale(status):
    found = scrape(status)
    assert found["stale", "ev1"] == 1
    about_cells = {name for name, *_ in found if name.startswith(("pack_", "cell_", "alert_"))}
    assert about_cells == {"cell_info"}


def test_unknown_figures_and_stale_voltages_are_absent():
    snapshot = full_snapshot(
        soc=np.array([0.5, math.nan, math.inf, 0.0]), stale=np.array([True, False, False, False])
    )
    found = scrape(replace(FRESH, snapshot=replace(snapshot, pack=Pack())))
    assert [key[2] for key in found if key[0] == "cell_soc_ratio"] == ["1", "4"]
    assert [key[2] for key in found if key[0] == "cell_voltage_volts"] == ["2", "3", "4"]
    assert ("pack_soc_ratio", "ev1") not in found


def test_names_stay_text():
    layout = Layout(AWKWARD, (AWKWARD, "B", "C", "D"), (1, 1, 2, 2))
    found = scrape(FRESH, layout)
    assert found["cell_info", AWKWARD, "1", "1", AWKWARD] == 1
    assert len(found) == len(scrape(FRESH))


@pytest.mark.parametrize("status", [Status(), FRESH])
def test_promtool_finds_nothing_to_say(status):
    done = subprocess.run(
        [tool("promtool", "prometheus"), "check", "metrics"],
        input=exposition(replace(LAYOUT, name=AWKWARD), status),
        capture_output=True,
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
