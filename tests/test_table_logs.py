"""Apps' exports, from `init` to a report with no edit, against independently decoded values."""

import csv
import json
import shlex

import numpy as np
import pytest

import cellgauge
from cellgauge.assemble import decoder_for
from cellgauge.bus.paced import PacedFrames
from cellgauge.cli import check, init, replay
from cellgauge.daemon.service import assembled
from cellgauge.sources import open_source
from tests.lab.bench import invoke
from tests.support import shared
from tests.table.rig import SIGNALS, config_for


def configured(folder, path, capacity_ah):
    said = invoke(init, "--trace", path, "--capacity-ah", capacity_ah)
    text, _, command = said.partition("Next, with this saved as pack.toml:")
    assert command == f" cellgauge check --config pack.toml --trace {shlex.quote(str(path))}\n"
    (folder / "pack.toml").write_text(text, encoding="utf-8")
    assert "Nothing looks wrong." in invoke(check, "-c", folder / "pack.toml", "--trace", path)
    return folder / "pack.toml"


@pytest.mark.parametrize("log", ["leaf-leafspy", "maxus-carscanner"])
def test_an_export_goes_from_init_to_a_report(tmp_path, log):
    folder, out = shared(f"data/logs/{log}"), tmp_path / "out"
    wanted = json.loads((folder / "expected.json").read_text())
    config = configured(tmp_path, folder / wanted["log"], wanted["capacity_ah"] or 140)
    invoke(replay, folder / wanted["log"], "-c", config, "-o", out, "--every", 60)
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["frames"], summary["skipped"]) == (wanted["rows"], {})
    assert summary["duration_s"] == pytest.approx(wanted["duration_s"], abs=1e-3)
    assert summary["net_charge_ah"] == pytest.approx(wanted["net_charge_ah"], rel=0.02)
    assert summary["alerts"] == []
    with (out / "cells.csv").open() as file:
        rows = list(csv.DictReader(file))
    last = rows[-wanted["series"] :]
    assert [float(row["voltage_v"]) for row in last] == wanted["last_voltage_v"]
    assert min(float(row["temperature_c"] or 9) for row in rows) > 8  # its zeros are no readings
    page = (out / "report.html").read_text("utf-8")
    assert '"bms_soc":' in page
    if log == "maxus-carscanner":
        assert "181 blank readings of 0 V ignored" in page  # 180 of cells, and one of the pack
        assert "cells end within" not in page  # its busbars make some cells seem fuller


def leafspy(rows):
    """An old header over a newer version's longer rows, with a row in which the BMS was unread."""
    cells = ",".join(f"CP{k}" for k in range(1, 97))
    yield f"Date/Time,Gids,SOC,AHr,Pack Volts,Pack Amps,Pack T1 F,Pack T1 C,{cells},12v Bat Amps"
    for time_s, amperes, cell_v in rows:
        cell_mv = round(1000 * cell_v) * (time_s != 60)
        cells = ",".join(str(cell_mv * (-1) ** k) for k in range(96))
        when = f"01/31/2025 8:{time_s // 60:02}:{time_s % 60:02}"
        yield f"{when},200,700000,600000,{0.096 * cell_mv:.2f},{-amperes},68,20,{cells},1.5,7F,80"


def car_scanner_wide(rows):
    """Its CSV #2, as of a Hyundai: sparse, with more slots than cells, and decimal commas."""
    names = [f"[BMS] Cell Voltage {k:02} (V)" for k in range(1, 99)]
    names += ["[BMS] Battery Current (A)", "[BMS] Battery DC Voltage (V)"]
    names += ["[BMS] Maximum Cell Voltage No ()", "[ICCU] Aux. Battery Current (A)"]
    names += ["[BMS] Auxillary Battery Voltage (V)", "[BMS] Battery Pack B01 (℃)"]
    yield ",".join(f'"{name}"' for name in ["time", *names, "Latitude", "Longtitude"])
    for time_s, amperes, cell_v in rows:
        answers = [cell_v] * 96 + [0, 0], [None] * 98 + [-amperes, 96 * cell_v, 7, 3, 14.2, 20]
        for part, values in enumerate(reversed(answers)):
            values = [*values, *[None] * (len(names) - len(values))]
            fields = ("" if x is None else f'"{x:.3f}"'.replace(".", ",") for x in values)
            yield f"08:{time_s // 60:02}:{time_s % 60:02}.{part}00,{','.join(fields)},0,0"


@pytest.mark.parametrize("export", [leafspy, car_scanner_wide])
def test_other_habits_of_the_apps(tmp_path, export):
    rows = [(t, a := -60.0 * (t % 20 < 10), 3.9 + a / 1000) for t in range(0, 200, 5)]
    path = tmp_path / "2025-01-31 08-00-00.csv"
    path.write_text("\n".join(export(rows)) + "\n", encoding="utf-8")
    config = cellgauge.load_config(configured(tmp_path, path, 100))
    *_, last = cellgauge.from_trace(config, path)
    assert np.round(last.cells.voltage_v, 9).tolist() == [3.9] * 96
    assert last.cells.temperature_c[0] == 20
    assert last.pack.net_charge_ah == pytest.approx(-60 * 100 / 3600, rel=0.02)


def test_a_table_plays_through_the_daemon_and_cannot_run_live(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,amps,cell1,cell2\n" + "".join(f"{t},-1,3.7,3.8\n" for t in range(30)))
    config = config_for(tmp_path, signals=SIGNALS + '[metrics]\nlisten = "127.0.0.1:0"')
    source, paced = open_source(config, [path]), []
    decoder = decoder_for(config, source)
    pace = PacedFrames(source.reader, 1000.0, decoder.nothing)
    with assembled(config, pace, decoder=decoder) as daemon:
        daemon.ticker.on_snapshot.append(paced.append)
        while not pace.ended:
            daemon.ticker.tick()
    assert [s.pack.soc for s in paced] == [s.pack.soc for s in cellgauge.from_trace(config, path)]
    with pytest.raises(cellgauge.InputError, match="needs a CAN bus"):
        cellgauge.from_frames(config, [])
