"""Draws the manual's pictures from the real cells in ../shared: python -m tools.pictures"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import cellgauge
from cellgauge.cell.library import load_cell
from cellgauge.gauge import Gauge
from cellgauge.lab.cycler import Record, read_record
from cellgauge.lab.fit.model import Given, fit
from cellgauge.measurement import Layout, interleaved

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared/data/cells"
BLUE, ORANGE, GREY = "#1f6fb5", "#d95f02", "#999999"


def mishap() -> Figure:
    """Two real drives, with a night between them in which the gauge misses a charge."""
    first, second = _record("samsung_30t/us06_25C"), _record("samsung_30t/hwfet_25C")
    first = first.rows(slice(np.argmax(first.charge_ah - first.charge_ah[0] < -0.7 * 3.0)))
    truth = [1 + (drive.charge_ah - drive.charge_ah[0]) / 3.0 for drive in (first, second)]
    # The second drive is joined under load at 75 %, so that no rested voltage gives it away.
    joined = slice(np.argmax(truth[1] < 0.75), None)
    second, truth[1] = second.rows(joined), truth[1][joined]
    night_s, off_s = 8 * 3600.0, first.time_s[-1]
    second = replace(second, time_s=second.time_s - second.time_s[0] + off_s + night_s)
    columns = zip(_readings(first), _readings(second), strict=True)
    seen = cellgauge.from_arrays(*map(np.concatenate, columns), cell="samsung-30t", every_s=5)
    rows = np.array([(s.time_s, s.pack.soc, s.pack.soc_sigma) for s in seen], float)

    figure = _figure("A real Samsung 30T is charged while the gauge is off")
    axes = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=(2, 1))
    titles = ("The first drive", "The next drive, joined under load")
    for (top, bottom), drive, soc, title in zip(
        axes.T, (first, second), truth, titles, strict=True
    ):
        during = (rows[:, 0] >= drive.time_s[0]) & (rows[:, 0] <= drive.time_s[-1])
        time_s, estimate, sigma = rows[during].T * [[1], [100], [100]]
        minutes, true = (time_s - drive.time_s[0]) / 60, 100 * np.interp(time_s, drive.time_s, soc)
        for plot, zero in ((top, 0.0), (bottom, true)):
            _band(plot, minutes, estimate - zero, sigma, "Estimate ± 2σ")
            plot.plot(minutes, true - zero, "k--", linewidth=1, label="Tester's counter")
        top.set(title=title, ylim=(0, 105))
        bottom.set(xlabel="Minutes", ylim=(-10, 10))
    axes[0, 0].set_ylabel("SoC, %")
    axes[1, 0].set_ylabel("Error, points")
    axes[0, 0].legend(loc="lower left")
    return figure


def learning() -> Figure:
    """The learnt curve at three moments of a first drive, beside another test's rested voltages."""
    drive, pulses = (_record(f"turnigy_graphene_lipo/{test}_25C") for test in ("hwfet", "hppc"))
    model = load_cell("auto").model_copy(update={"without": ("turnigy-graphene",)})
    seen = _snapshots(Gauge(Layout.plain(1), model, capacity_ah=5.0, every_s=60), drive)
    seen = [snapshot for snapshot in seen if snapshot.learning]
    drawn_ah = pulses.charge_ah[0] - pulses.charge_ah
    loaded = np.flatnonzero(abs(pulses.current_a) > 0.05)
    rested = loaded[1:][np.diff(pulses.time_s[loaded]) > 900] - 1
    rested = rested[rested < np.argmax(drawn_ah)]
    rested_soc = 100 * (1 - drawn_ah[rested] / drawn_ah.max())

    figure = _figure("A real LiPo's curve is learnt in its first drive")
    axes = figure.subplots(1, 3, sharey=True)
    for plot, share in zip(axes, (0.1, 0.6, 1.0), strict=True):
        snapshot = seen[round(share * (len(seen) - 1))]
        learnt = snapshot.learning
        _band(plot, 100 * learnt.soc, learnt.ocv_v, learnt.ocv_sigma_v, "Learnt ± 2σ")
        plot.plot(
            rested_soc, pulses.voltage_v[rested], "k.", markersize=3, label="Measured at rest"
        )
        plot.set(title=f"After {snapshot.time_s / 60:.0f} min", xlabel="SoC, %", ylim=(3.2, 4.25))
    axes[0].set_ylabel("Open-circuit voltage, V")
    axes[-1].legend(loc="lower right")
    return figure


def weak_cell() -> Figure:
    """Six Leaf cell groups in series, with a model fitted to another Leaf cell."""
    tests = sorted((DATA / "nissan_leaf_cell").glob("hppc_*"))
    model = fit([read_record(test) for test in tests], Given()).model
    record = _record("nissan_leaf_pack_6s2p/discharge_0p3c_roomC")
    seen = _snapshots(Gauge(Layout.plain(6), model, capacity_ah=60.0, every_s=30), record)
    minutes = np.array([snapshot.time_s / 60 for snapshot in seen])
    soc = 100 * np.array([snapshot.cells.soc for snapshot in seen])
    alert = next(alert for snapshot in seen for alert in snapshot.alert_changes)

    figure = _figure("A real Nissan Leaf pack's weak cell is named long before it empties")
    left, right = figure.subplots(1, 2)
    voltage_v = np.array([snapshot.cells.voltage_v for snapshot in seen])
    for plot, values in ((left, voltage_v), (right, soc - np.median(soc, axis=1, keepdims=True))):
        plot.plot(minutes, values[:, 1:], color=GREY, linewidth=1)[0].set_label("Cells 2 to 6")
        plot.plot(minutes, values[:, 0], color=ORANGE, label="Cell 1")
        plot.axvline(
            alert.time_s / 60, color="k", linestyle=":", label=f"{alert.kind}, cell {alert.cell}"
        )
    left.set(xlabel="Minutes", ylabel="Voltage, V")
    right.set(xlabel="Minutes", ylabel="SoC less the median's, points")
    left.legend(loc="lower left")
    return figure


def _record(name: str) -> Record:
    return read_record(DATA / f"{name}.csv.gz")


def _readings(record: Record) -> tuple[np.ndarray, ...]:
    cells_v = (
        record.voltage_v[:, None] if record.cell_voltages_v is None else record.cell_voltages_v
    )
    celsius = np.broadcast_to(record.temperature_c[:, None], cells_v.shape)
    return record.time_s, record.current_a, cells_v, celsius


def _snapshots(gauge: Gauge, record: Record) -> list[cellgauge.Snapshot]:
    fed = [seen for batch in interleaved(*_readings(record)) for seen in gauge.feed(batch)]
    return [*fed, *gauge.finish()]


def _figure(title: str) -> Figure:
    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure


def _band(plot, x: np.ndarray, mean: np.ndarray, sigma: np.ndarray, label: str) -> None:
    plot.fill_between(x, mean - 2 * sigma, mean + 2 * sigma, color=BLUE, alpha=0.25, linewidth=0)
    plot.plot(x, mean, color=BLUE, label=label)


if __name__ == "__main__":
    for draw in (mishap, learning, weak_cell):
        path = ROOT / "docs" / f"{draw.__name__.replace('_', '-')}.png"
        draw().savefig(path, dpi=100)
        Image.open(path).convert("RGB").quantize(64).save(path, optimize=True)
