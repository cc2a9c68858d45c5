"""What looks wrong with the voltages in a survey: their units, their count and their order."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.cell.model import CellModel, UnknownCell
from cellgauge.config import Config
from cellgauge.measurement import ROLES, Quantity
from cellgauge.setup.count import cell_sum, series_between
from cellgauge.setup.evidence import CELL_V, chemistry, typical, within
from cellgauge.setup.finding import Finding, named
from cellgauge.setup.survey import History, Survey

_ANY_CELL_V = (2.0, 4.45)  # what "auto" can learn
_BEYOND_LIMIT_V = 0.1
_STUCK_V = 0.02  # how far the other cells must move while one stands still
_STUCK_READINGS = 10


def voltage_findings(survey: Survey, config: Config, cell: CellModel) -> Iterator[Finding]:
    yield from _twins(survey.of[Quantity.CELL_VOLTAGE])
    if units := [*_units(survey, cell)]:
        yield from units
    elif any(one.valid for one in survey.cells):
        counts = [*(_counted(survey) if survey.of[Quantity.CELL_VOLTAGE] else _implied(survey))]
        yield from counts
        if survey.of[Quantity.CELL_VOLTAGE] or not any(finding.wrong for finding in counts):
            yield from _levels(survey, config, cell)


def _units(survey: Survey, cell: CellModel) -> Iterator[Finding]:
    for quantity in (Quantity.CELL_VOLTAGE, Quantity.CELL_VOLTAGE_MIN, Quantity.CELL_VOLTAGE_MAX):
        usual_v = typical(histories := survey.of[quantity])
        if usual_v < CELL_V[0] or usual_v > CELL_V[1]:
            cure = _rescale(usual_v / float(cell.ocv.at(0.5)), histories[0], quantity.name.lower())
            yield Finding(f"Wrong unit or scale: the cells read about {usual_v:.4g} V. {cure}")


def _counted(survey: Survey) -> Iterator[Finding]:
    cells = survey.of[Quantity.CELL_VOLTAGE]
    for pack in survey.of[Quantity.PACK_VOLTAGE]:
        if (total := cell_sum(cells, pack)) and not total.agrees:
            yield Finding(str(total))


def _implied(survey: Survey) -> Iterator[Finding]:
    """For a pack that does not report every cell."""
    series = survey.decoder.layout.pack_series
    lowest, pack, highest = (next(iter(survey.of[q]), None) for q in ROLES.values())
    if lowest and highest and lowest.typical > highest.typical + _STUCK_V / 10:
        yield Finding(
            f"Swapped: the lowest cell, {lowest.slot.name}, reads above the highest. "
            "Exchange cell_voltage_min and cell_voltage_max."
        )
    elif pack and pack.valid and (counts := series_between(pack, lowest, highest, surely=True)):
        if series not in counts:
            fit = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
            yield Finding(
                f"Cell count: {pack.slot.name} reads {pack.level:.1f} V, which fits {fit} such "
                f"cells, not {series}. Check pack.series, and the unit of signals.pack_voltage."
            )
    elif pack and not CELL_V[0] < pack.level / series < CELL_V[1] and pack.valid:
        yield Finding(
            f"Cell count: {pack.slot.name} reads {pack.level:.4g} V, which {series} cells cannot "
            "give. Check pack.series, and the unit of signals.pack_voltage."
        )
    else:
        yield Finding(f"Nothing here confirms series = {series}. Make sure of it.", wrong=False)


def _twins(cells: Sequence[History]) -> Iterator[Finding]:
    places = [
        (dbc_id(slot.message), slot.signal.start, *((s.start, raw) for s, raw in slot.present))
        for slot in (cell.slot for cell in cells)
    ]
    if twins := _cells(cells, [places.count(place) > 1 for place in places]):
        yield Finding(
            f"Read twice: {twins} share their bits with another cell. "
            "Correct the identifier, start bit or multiplexer value in the DBC."
        )


def _levels(survey: Survey, config: Config, cell: CellModel) -> Iterator[Finding]:
    cells, numbered = survey.cells, bool(survey.of[Quantity.CELL_VOLTAGE])
    usual_v, half_full_v = typical(cells), float(cell.ocv.at(0.5))
    unknown = isinstance(cell, UnknownCell)
    least_v, most_v = _ANY_CELL_V if unknown else (cell.voltage_min_v, cell.voltage_max_v)
    low_v, high_v = least_v - _BEYOND_LIMIT_V, most_v + _BEYOND_LIMIT_V
    ends_v = np.median([np.percentile(c.values, [25, 90]) for c in cells if c.valid], axis=0)
    likely = chemistry(cells)
    if ends_v[0] < low_v or ends_v[1] > high_v:
        yield Finding(
            f"Wrong chemistry: the cells read {ends_v[0]:.2f} to {ends_v[1]:.2f} V, but "
            f"{config.pack.cell} runs from {least_v:.2f} to {most_v:.2f} V. "
            f"Change pack.cell{f', perhaps to {likely}' if likely else ''}."
        )
    elif odd := _cells(
        cells, [c.valid > 0 and not within(c, (low_v, high_v)) for c in cells], numbered
    ):
        yield Finding(
            f"Out of range: {odd}, while most cells read {usual_v:.2f} V. Check the sense "
            "wires; if these slots have no cell, `exclude` them and lower pack.series."
        )
    elif likely == "generic-lfp" and half_full_v > 3.5 and not unknown:
        yield Finding(
            f"Wrong chemistry, unless the pack is nearly empty: {usual_v:.2f} V a cell is usual "
            f"for LFP, and low for {config.pack.cell}. If it is LFP, set pack.cell to {likely}."
        )
    if stuck := _cells(cells, [_is_stuck(one, cells) for one in cells], numbered):
        yield Finding(
            f"Stuck: {stuck} stayed at one value while the others moved. Check the board."
        )


def _is_stuck(cell: History, cells: Sequence[History]) -> bool:
    changes = np.flatnonzero(np.diff(cell.values))
    runs = np.r_[0, changes + 1, len(cell.values)]
    longest = np.argmax(np.diff(runs))
    time_s = cell.time_s[runs[longest] : runs[longest + 1]]
    if len(time_s) < _STUCK_READINGS or not within(cell, CELL_V):
        return False
    moved_v = [
        other.moved_v(time_s)
        for other in cells[:: 1 + len(cells) // 16]
        if other.valid and other is not cell
    ]
    return bool(
        moved_v and np.quantile(moved_v, 0.5, method="lower") > max(_STUCK_V, 5 * cell.resolution)
    )


def _rescale(ratio: float, history: History, key: str) -> str:
    decades = round(np.log10(ratio)) if ratio > 0 else 0
    if abs(decades) == 3:
        return f'In signals.{key}, set unit = "{"mV" if decades > 0 else "V"}".'
    if decades and abs(np.log10(ratio) - decades) < 0.15:
        scale = history.slot.scale / 10.0**decades
        return f'In signals.{key}, try scale = {scale:g} with unit = "V".'
    return f"Check `unit`, `scale` and `offset` in signals.{key}, and the DBC's byte order."


def _cells(cells: Sequence[History], chosen: Sequence[bool], numbered: bool = True) -> str:
    return named(Quantity.CELL_VOLTAGE if numbered else Quantity.PACK_VOLTAGE, cells, chosen)
