"""What looks wrong in a survey of the bus, in plain words and with the cure."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.bus.dbc_repair import dbc_id
from cellgauge.cell.library import pack_cell
from cellgauge.cell.model import CellModel
from cellgauge.config import Config
from cellgauge.measurement import Quantity
from cellgauge.setup.evidence import (
    CELL_V,
    TEMPERATURE_C,
    chemistry,
    current_sign,
    typical,
    within,
    wraps,
)
from cellgauge.setup.survey import History, Survey

_BEYOND_LIMIT_V = 0.1
_SUM_TOLERANCE = 0.02  # a divider's gain error, and the drop in busbars
_STUCK_V = 0.02  # how far the other cells must move while one stands still
_STUCK_READINGS = 10
_MAX_C_RATE = 100.0


class Finding(NamedTuple):
    text: str
    wrong: bool = True  # otherwise only worth knowing


def find_faults(survey: Survey, config: Config, cell: CellModel) -> list[Finding]:
    if not survey.frames:
        return [
            Finding("No frame arrived. Check that the pack is on, the wiring and the bit rate.")
        ]
    if not any(history.count for histories in survey.of.values() for history in histories):
        return [_nothing_mapped(survey)]
    return [
        *_missing(survey),
        *_twins(survey.of[Quantity.CELL_VOLTAGE]),
        *_cell_voltages(survey, config, cell),
        *_current(survey, config, cell),
        *_temperatures(survey.of[Quantity.TEMPERATURE]),
        *_frames(survey),
    ]


def _nothing_mapped(survey: Survey) -> Finding:
    if survey.skipped["other_channel"]:
        return Finding(f"No mapped signal arrives on its `channel`. {_channels(survey)}")
    return Finding(
        f"None of the {survey.frames} frames holds a mapped signal. {survey.contents} "
        "Check that this is the battery's bus, and the DBC that goes with it."
    )


def _missing(survey: Survey) -> Iterator[Finding]:
    for quantity, histories in survey.of.items():
        key = f"signals.{quantity.name.lower()}"
        heard = [history for history in histories if history.count]
        # The gauge does without a few thermistors.
        needed = quantity != Quantity.TEMPERATURE or not any(h.valid for h in heard)
        if silent := _named(quantity, histories, [not h.count for h in histories]):
            cure = "`name`, `exclude` and any `index`" if len(histories) > 1 else "`name`"
            cure = "`channel`" if survey.skipped["other_channel"] else cure
            yield Finding(
                f"Silent: {silent} never arrived in {survey.duration_s:.0f} s. "
                f"Check the sender, and {cure} in {key}; a slow sender needs a longer look.",
                needed,
            )
        if invalid := _named(quantity, histories, [h.count > h.valid == 0 for h in histories]):
            yield Finding(
                f"Always invalid: {invalid}. Check the sensor, and `valid` and `invalid_raw` in "
                f"{key}: `equals` is the flag's value when the reading is good.",
                needed,
            )
        end_s = max((h.last_s for h in survey.of[Quantity.CELL_VOLTAGE]), default=0.0)
        stopped = [end_s - h.last_s > max(10, 10 / (h.rate_hz or 0.025)) for h in heard]
        if any(stopped) and quantity != Quantity.BALANCING:
            gone = [history for history, has in zip(heard, stopped, strict=True) if has]
            yield Finding(
                f"Fell silent: {_named(quantity, histories, [h in gone for h in histories])} "
                f"stopped at {gone[0].last_s:.0f} s while the cells went on. Check the sender.",
                needed,
            )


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


def _cell_voltages(survey: Survey, config: Config, cell: CellModel) -> Iterator[Finding]:
    cells = survey.of[Quantity.CELL_VOLTAGE]
    usual_v, half_full_v = typical(cells), float(cell.ocv.at(0.5))
    if np.isnan(usual_v):
        return
    if not CELL_V[0] <= usual_v <= CELL_V[1]:
        yield Finding(
            f"Wrong unit or scale: the cells read about {usual_v:.4g} V. "
            f"{_rescale(usual_v / half_full_v, cells[0], 'cell_voltage')}"
        )
        return
    low_v, high_v = cell.voltage_min_v - _BEYOND_LIMIT_V, cell.voltage_max_v + _BEYOND_LIMIT_V
    ends_v = np.median([np.percentile(c.values, [25, 90]) for c in cells if c.valid], axis=0)
    likely = chemistry(cells)
    if ends_v[0] < low_v or ends_v[1] > high_v:
        yield Finding(
            f"Wrong chemistry: the cells read {ends_v[0]:.2f} to {ends_v[1]:.2f} V, but "
            f"{config.pack.cell} runs from {cell.voltage_min_v:.2f} to {cell.voltage_max_v:.2f} V. "
            f"Change pack.cell{f', perhaps to {likely}' if likely else ''}."
        )
    elif odd := _cells(cells, [c.valid > 0 and not within(c, (low_v, high_v)) for c in cells]):
        yield Finding(
            f"Out of range: {odd}, while most cells read {usual_v:.2f} V. Check the sense "
            "wires; if these slots have no cell, `exclude` them and lower pack.series."
        )
    elif likely == "generic-lfp" and half_full_v > 3.5:
        yield Finding(
            f"Wrong chemistry, unless the pack is nearly empty: {usual_v:.2f} V a cell is usual "
            f"for LFP, and low for {config.pack.cell}. If it is LFP, set pack.cell to {likely}."
        )
    if stuck := _cells(cells, [_is_stuck(one, cells) for one in cells]):
        yield Finding(
            f"Stuck: {stuck} stayed at one value while the others moved. Check the board."
        )
    for pack in survey.of[Quantity.PACK_VOLTAGE]:
        if pack.valid and all(one.valid for one in cells):
            yield from _cell_sum(cells, pack)


def _is_stuck(cell: History, cells: Sequence[History]) -> bool:
    changes = np.flatnonzero(np.diff(cell.values))
    runs = np.r_[0, changes + 1, len(cell.values)]
    longest = np.argmax(np.diff(runs))
    time_s = cell.time_s[runs[longest] : runs[longest + 1]]
    if len(time_s) < _STUCK_READINGS or not within(cell, CELL_V):
        return False
    moved_v = [
        np.ptp(np.percentile(np.interp(time_s, other.time_s, other.values), [10, 90]))
        for other in cells[:: 1 + len(cells) // 16]
        if other.valid and other is not cell
    ]
    return bool(moved_v and np.median(moved_v) > max(_STUCK_V, 5 * abs(cell.slot.scale)))


def _cell_sum(cells: Sequence[History], pack: History) -> Iterator[Finding]:
    sums_v = np.sum([np.interp(pack.time_s, cell.time_s, cell.values) for cell in cells], axis=0)
    sum_v, gap_v = np.median(sums_v), np.median(pack.values - sums_v)
    cell_v = sum_v / len(cells)
    # In a long string, one cell too few is less than the tolerance.
    if abs(gap_v) <= min(_SUM_TOLERANCE * sum_v, 0.75 * cell_v) + abs(pack.slot.scale):
        return
    cure = "Check the unit of signals.pack_voltage, and that it is measured before the contactors."
    if 0.5 * cell_v < abs(gap_v) < 0.6 * sum_v:
        cure = (
            f"That fits {round((sum_v + gap_v) / cell_v)} cells: check pack.series and `exclude`."
        )
    yield Finding(
        f"Cell sum: the {len(cells)} cells add up to {sum_v:.1f} V, but {pack.slot.name} reads "
        f"{sum_v + gap_v:.1f} V. {cure}"
    )


def _current(survey: Survey, config: Config, cell: CellModel) -> Iterator[Finding]:
    [current], cells = survey.of[Quantity.CURRENT], survey.of[Quantity.CELL_VOLTAGE]
    if not current.valid:
        return
    if wraps(current):
        yield Finding(
            f"The current reads up to {max(-current.low, current.high):.0f} A, as a negative one "
            "does if the DBC calls it unsigned. In signals.current, set signed = true."
        )
        return
    _, capacity_ah = pack_cell(config.pack)
    size_a = float(np.percentile(abs(current.values), 90))
    if size_a > _MAX_C_RATE * capacity_ah:
        yield Finding(
            f"Wrong unit or offset: the current reads {size_a:.4g} A, too much for "
            f'{capacity_ah:g} Ah. In signals.current, set unit = "mA", `scale` or `offset`.'
        )
    if size_a < capacity_ah / 200:
        yield from _too_little_current(size_a, [one for one in cells if within(one, CELL_V)])
    positive = config.signals.current.positive
    sign = current_sign(cells)
    if sign is None:
        text = f'Nothing here confirms positive = "{positive}". Check again under a changing load.'
        yield Finding(text, wrong=False)
    elif sign.right:
        yield Finding(f"The current's sign is right: {sign.why}.", wrong=False)
    else:
        other = "discharge" if positive == "charge" else "charge"
        yield Finding(
            f"Reversed current sign: {sign.why}, but the wrong way. "
            f'In signals.current, set positive = "{other}".'
        )


def _too_little_current(size_a: float, cells: Sequence[History]) -> Iterator[Finding]:
    moved_v = [np.ptp(np.percentile(cell.values, [5, 95])) for cell in cells]
    if not cells or np.median(moved_v) < 2 * _STUCK_V:
        return
    cell = cells[np.argsort(moved_v)[len(cells) // 2]]
    current_a = np.nan_to_num(cell.current_a)
    # A resting pack's voltage moves too, but not in step with the current.
    in_step = np.ptp(current_a) > 0 and abs(np.corrcoef(current_a, cell.values)[0, 1]) > 0.8
    yield Finding(
        f"The cells move by {np.median(moved_v):.2f} V, yet the current stays near {size_a:.2g} A. "
        "Unless the pack is resting, check the signal and unit of signals.current.",
        wrong=bool(in_step),
    )


def _temperatures(thermistors: Sequence[History]) -> Iterator[Finding]:
    odd = [one.valid > 0 and not within(one, TEMPERATURE_C) for one in thermistors]
    if sum(odd) > len(odd) / 2:
        yield Finding(
            f"Wrong unit or scale: the thermistors read about {typical(thermistors):.4g} °C. "
            "Set `unit`, `scale` or `offset` in signals.temperature, or `exclude` absent ones."
        )
    elif any(odd):
        yield Finding(
            f"Out of range: {_named(Quantity.TEMPERATURE, thermistors, odd)}. If they are not "
            "fitted, `exclude` them or give their reading as `invalid_raw`."
        )


def _frames(survey: Survey) -> Iterator[Finding]:
    causes = {
        "short_frame": "were too short for a mapped signal. Compare their length with the DBC's.",
        "other_sender": "came from a second J1939 address, and were left out.",
        "other_channel": f"were left out for their channel. {_channels(survey)}",
    }
    for reason, cause in causes.items():
        if survey.skipped[reason]:
            yield Finding(f"{survey.skipped[reason]} frames {cause}", wrong=False)


def _rescale(ratio: float, history: History, key: str) -> str:
    decades = round(np.log10(ratio)) if ratio > 0 else 0
    if abs(decades) == 3:
        return f'In signals.{key}, set unit = "{"mV" if decades > 0 else "V"}".'
    if decades and abs(np.log10(ratio) - decades) < 0.15:
        scale = history.slot.scale / 10.0**decades
        return f'In signals.{key}, try scale = {scale:g} with unit = "V".'
    return f"Check `unit`, `scale` and `offset` in signals.{key}, and the DBC's byte order."


def _channels(survey: Survey) -> str:
    return f"The channels here are {_some(sorted(survey.channels))}."


def _cells(cells: Sequence[History], chosen: Sequence[bool]) -> str:
    return _named(Quantity.CELL_VOLTAGE, cells, chosen)


def _named(quantity: Quantity, histories: Sequence[History], chosen: Sequence[bool]) -> str:
    form = "cell {0} ({1})" if quantity == Quantity.CELL_VOLTAGE else "{1}"
    return _some([form.format(k + 1, h.slot.name) for k, h in enumerate(histories) if chosen[k]])


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
