"""A fit in pictures: the model, where it can be trusted, and how it follows each file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from cellgauge.cell.circuit import Tables, voltages_v
from cellgauge.cell.history import PARTS, track
from cellgauge.cell.model import CellModel
from cellgauge.cell.tables import sample
from cellgauge.lab.cycler import Record
from cellgauge.lab.fit import account
from cellgauge.lab.fit.model import Fit, Given
from cellgauge.lab.fit.run import Run
from cellgauge.lab.report import COLOURS, INK, Page, thinned
from cellgauge.measurement import Floats

Style = dict[str, Any]

_NEAR_C = 3.0  # the tables' temperatures are rounded to 5 °C
_PULSES_S = (0.1, 10.0, 60.0)
_ERROR_TICKS_MV = (1, 2, 5, 10, 20, 50)
_FILE_INCHES = 1.75
_FILES_PER_FIGURE = 12


def page(records: Sequence[Record], given: Given, fit: Fit) -> Page:
    model, tables, styles = fit.model, sample(fit.model), _by_temperature(fit)
    report = Page(f"Fit of {model.name}")
    if model.source:
        report.paragraph(f"Data: {model.source}")
    report.items(account.summary(given, fit))
    report.heading("The model")
    with report.figure("Open-circuit voltage, and what hysteresis adds to it.", 3.0) as figure:
        _draw_ocv(figure, model, styles)
    with report.figure("Resistance to a 1C discharge from rest.", 3.0) as figure:
        _draw_resistance(figure, model, tables, styles)
    caption = (
        "Left: the model's own error at rest, which sets how far the gauge trusts a voltage. "
        f"Load adds {model.load_error:.0%} of the voltage that it causes. Right: where the data "
        "lay. Blank regions are not covered."
    )
    with report.figure(caption, 3.2) as figure:
        _draw_error_map(figure, model, fit.runs)

    report.heading("The files")
    report.table(account.by_file(given, fit), labels=2)
    report.items(account.decisions(records))
    for first in range(0, len(fit.runs), _FILES_PER_FIGURE):
        runs = fit.runs[first : first + _FILES_PER_FIGURE]
        caption = "Measured voltage (black), the model's (blue), and the first less the second."
        with report.figure(caption, _FILE_INCHES * len(runs)) as figure:
            _draw_runs(figure, tables, runs)
    return report


def _by_temperature(fit: Fit) -> list[Style]:
    """A line's style for each of the model's temperatures, from blue to red."""
    spans_c, styles = account.measured_c(fit), []
    for value_c in fit.model.surfaces.temperature_c:
        measured = any(low - _NEAR_C <= value_c <= high + _NEAR_C for low, high in spans_c)
        styles.append(
            {
                "label": f"{value_c:g} °C" + ("" if measured else ", inferred"),
                "color": colormaps["turbo"]((value_c + 32) / 88),
                "linestyle": "-" if measured else "--",
            }
        )
    return styles


def _draw_ocv(figure: Figure, model: CellModel, styles: list[Style]) -> None:
    curve, shift, hysteresis = figure.subplots(1, 3, sharex=True)
    soc, surfaces = np.linspace(0, 1, 201), model.surfaces
    curve.plot(100 * soc, model.ocv.at(soc), color=INK)
    curve.set(title="OCV (V)", xlabel="SoC (%)")
    for axes, title, table in (
        (shift, "Shift with temperature (mV)", surfaces.ocv_shift_v),
        (hysteresis, "Hysteresis, each way (mV)", surfaces.hysteresis_v),
    ):
        for row_v, style in zip(table, styles, strict=True):
            axes.plot(100 * np.array(surfaces.soc), 1e3 * np.array(row_v), **style)
        axes.set(title=title, xlabel="SoC (%)")
    figure.legend(handles=list(shift.lines), loc="outside right center")


def pulse_ohm(tables: Tables, soc: Floats, temperature_c: float, duration_s: float) -> Floats:
    """The fall in voltage per ampere that a 1C pulse causes, beyond the fall in OCV."""
    rest, ones = np.zeros(PARTS), np.ones(len(soc))
    after = track(rest, np.array([-1.0]), np.array([duration_s]), tables.hysteresis_span)
    rested_v, loaded_v = (
        voltages_v(tables, soc, temperature_c * ones, rate * ones, np.tile(history, (len(soc), 1)))
        for rate, history in ((0.0, rest), (-1.0, after[0]))
    )
    return (rested_v - loaded_v) / tables.capacity_ah


def _draw_resistance(figure: Figure, model: CellModel, tables: Tables, styles: list[Style]) -> None:
    soc, grid = np.linspace(0, 1, 101), figure.subplots(1, len(_PULSES_S), sharey=True)
    for axes, duration_s in zip(grid, _PULSES_S, strict=True):
        for value_c, style in zip(model.surfaces.temperature_c, styles, strict=True):
            axes.semilogy(100 * soc, 1e3 * pulse_ohm(tables, soc, value_c, duration_s), **style)
        axes.set(title=f"After {duration_s:g} s (mΩ)", xlabel="SoC (%)")
    low, high = grid[0].get_ylim()
    steps = (1, 2, 5) if high > 5 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 7)
    ticks = [t for t in np.outer(10.0 ** np.arange(-3, 7), steps).ravel() if low <= t <= high]
    grid[0].set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    grid[0].minorticks_off()
    figure.legend(handles=list(grid[0].lines), loc="outside right center")


def _draw_error_map(figure: Figure, model: CellModel, runs: Sequence[Run]) -> None:
    error, seen = figure.subplots(1, 2, sharex=True, sharey=True)
    surfaces = model.surfaces
    levels_c = np.array(surfaces.temperature_c)
    mesh = error.pcolormesh(
        _edges(100 * np.array(surfaces.soc), 0.0),
        _edges(levels_c, 5.0),
        1e3 * np.array(surfaces.error_v),
        norm=LogNorm(_ERROR_TICKS_MV[0], _ERROR_TICKS_MV[-1]),
        cmap="YlOrRd",
    )
    figure.colorbar(mesh, ticks=_ERROR_TICKS_MV, format="%g", extend="both").minorticks_off()
    for run in runs:
        some = run.picked[:: 1 + len(run.picked) // 2000]
        soc = run.soc(model.coulombic_efficiency)[some]
        seen.plot(100 * soc, run.temperature_c[some], ".", color=COLOURS[0], markersize=1.5)
    error.set(title="Error (mV)", xlabel="SoC (%)", ylabel="Temperature (°C)", xlim=(0, 100))
    seen.set(title="Data", xlabel="SoC (%)")


def _edges(centres: Floats, margin: float) -> Floats:
    return np.array([centres[0] - margin, *(centres[1:] + centres[:-1]) / 2, centres[-1] + margin])


def _draw_runs(figure: Figure, tables: Tables, runs: Sequence[Run]) -> None:
    figure.set_layout_engine("none")  # which would double the time that these many axes take
    height = figure.get_figheight()
    margins = {"left": 0.06, "right": 0.99, "top": 1 - 0.25 / height, "bottom": 0.42 / height}
    spacing = margins | {"hspace": 0.5, "wspace": 0.17}
    grid = figure.subplots(len(runs), 2, squeeze=False, gridspec_kw=spacing)
    for (voltage, residual), run in zip(grid, runs, strict=True):
        time_h, model_v = run.time_s / 3600, run.samples(tables).voltage_v(tables)
        voltage.plot(*thinned(time_h, run.voltage_v), color=INK, linewidth=1.3)
        voltage.plot(*thinned(time_h, model_v), color=COLOURS[5], linewidth=0.7)
        voltage.set_title(run.name, y=1.0)
        voltage.set_ylabel("V")
        miss_mv = 1e3 * (run.voltage_v - model_v)
        residual.plot(*thinned(time_h, miss_mv), color=COLOURS[1], linewidth=0.7)
        # The plunge at empty would otherwise set the scale.
        reach_mv = max(4 * np.percentile(np.abs(miss_mv[run.picked]), 85), 1.0)
        residual.set(ylabel="mV", ylim=(-reach_mv, reach_mv))
        for axes in (voltage, residual):
            axes.locator_params(nbins=5)
    for axes in grid[-1]:
        axes.set_xlabel("Time (h)")
