"""What looks wrong in a survey of the bus, in plain words and with the cure."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellgauge.cell.library import pack_cell
from cellgauge.cell.model import CellModel
from cellgauge.config import Config
from cellgauge.measurement import Quantity
from cellgauge.setup.bms_soc import capacity_by_soc_ah, contradiction, slow_count_caveat
from cellgauge.setup.evidence import (
    CELL_V,
    TEMPERATURE_C,
    is_unsigned,
    typical,
    within,
    wraps,
)
from cellgauge.setup.finding import Finding, named, some
from cellgauge.setup.sign import current_sign
from cellgauge.setup.survey import History, Survey
from cellgauge.setup.voltages import voltage_findings

_MOVED_V = 0.04
_SLOWEST_S = 75.0  # a minute, with jitter
_MAX_C_RATE = 100.0
_CAPACITY_RATIO = 3.0  # more than wear, a SoC window and a slow log's count can explain
_USUAL_CAPACITY = (0.6, 1.25)  # of the stated one, from a worn pack to a modest nameplate


def find_faults(survey: Survey, config: Config, cell: CellModel) -> list[Finding]:
    if not survey.frames:
        return [
            Finding("No frame arrived. Check that the pack is on, the wiring and the bit rate.")
        ]
    if not any(history.count for histories in survey.of.values() for history in histories):
        return [_nothing_mapped(survey)]
    return [
        *_missing(survey),
        *voltage_findings(survey, config, cell),
        *_current(survey, config, cell),
        *_temperatures(survey.of[Quantity.TEMPERATURE]),
        *_frames(survey),
    ]


def _nothing_mapped(survey: Survey) -> Finding:
    if not survey.decoder.contents():
        return Finding(survey.decoder.why_absent(Quantity.CURRENT, "Nothing is read"))
    if survey.skipped["other_channel"]:
        return Finding(f"No mapped signal arrives on its `channel`. {_channels(survey)}")
    return Finding(
        f"None of the {survey.frames} frames holds a mapped signal. {survey.decoder.contents()} "
        "Check that this is the battery's bus, and the DBC that goes with it."
    )


def _missing(survey: Survey) -> Iterator[Finding]:
    for quantity, histories in survey.of.items():
        key = f"signals.{quantity.name.lower()}"
        heard = [history for history in histories if history.count]
        # The gauge does without a few thermistors.
        needed = quantity != Quantity.TEMPERATURE or not any(h.valid for h in heard)
        needed &= quantity != Quantity.BMS_SOC
        if silent := named(quantity, histories, [not h.count for h in histories]):
            cure = "`name`, `exclude` and any `index`" if len(histories) > 1 else "`name`"
            cure = "`channel`" if survey.skipped["other_channel"] else cure
            yield Finding(
                f"Silent: {silent} never arrived in {survey.duration_s:.0f} s. "
                f"Check the sender, and {cure} in {key}; a slow sender needs a longer look.",
                needed,
            )
        if invalid := named(quantity, histories, [h.count > h.valid == 0 for h in histories]):
            yield Finding(
                f"Always invalid: {invalid}. Check the sensor, and `valid` and `invalid_raw` in "
                f"{key}: `equals` is the flag's value when the reading is good.",
                needed,
            )
        end_s = max((h.last_s for h in survey.cells), default=0.0)
        stopped = [
            end_s - h.last_s > max(10, 10 / (h.rate_hz or 0.025), 2 * h.longest_pause_s)
            for h in heard
        ]
        if any(stopped) and quantity != Quantity.BALANCING:
            gone = [history for history, has in zip(heard, stopped, strict=True) if has]
            yield Finding(
                f"Fell silent: {named(quantity, histories, [h in gone for h in histories])} "
                f"stopped at {gone[0].last_s:.0f} s while the cells went on. Check the sender.",
                needed,
            )


def _current(survey: Survey, config: Config, cell: CellModel) -> Iterator[Finding]:
    [current], cells = survey.of[Quantity.CURRENT], survey.cells
    if not current.valid:
        return
    if current.count > 2 and (current.rate_hz or 0.0) < 1 / _SLOWEST_S:
        yield Finding(
            "Too slow: the current comes less than once a minute, so no charge can be counted. "
            "Log it more often or, in a table, check table.time_unit."
        )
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
    else:
        yield from _capacity(survey, capacity_ah)
    if is_unsigned(current) and not current.low < 0 < current.high:
        yield Finding(
            "The current never changes sign, and by the DBC it cannot. It must show both charge "
            "and discharge: check signals.current on a trace that has both.",
            wrong=False,
            caution=True,
        )
    if size_a < capacity_ah / 200:
        yield from _too_little_current(size_a, [one for one in cells if within(one, CELL_V)])
    positive = config.mapped.current.positive
    sign = current_sign(survey)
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


def _capacity(survey: Survey, stated_ah: float) -> Iterator[Finding]:
    shown_ah = capacity_by_soc_ah(survey) or stated_ah
    text = (
        f"charge counted against the BMS's SoC gives {shown_ah:.3g} Ah, but the config says "
        f"{stated_ah:g}. Check pack.capacity_ah, and the unit of signals.current."
    )
    if not 1 / _CAPACITY_RATIO < shown_ah / stated_ah < _CAPACITY_RATIO:
        yield Finding(f"Wrong capacity or unit: the {text}")
    elif text_on_soc := contradiction(survey, stated_ah):
        yield Finding(
            f"{text_on_soc} Check signals.bms_soc, and the capacity that the BMS is set to. Check "
            "the current against a meter too, as an error in its scale passes into SoH.",
            wrong=False,
            caution=True,
        )
    elif not _USUAL_CAPACITY[0] < shown_ah / stated_ah < _USUAL_CAPACITY[1]:
        yield Finding(f"The {text}{slow_count_caveat(survey)}", wrong=False, caution=True)


def _too_little_current(size_a: float, cells: Sequence[History]) -> Iterator[Finding]:
    moved_v = [cell.moved_v() for cell in cells]
    if not cells or np.median(moved_v) < _MOVED_V:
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
            f"Out of range: {named(Quantity.TEMPERATURE, thermistors, odd)}. If they are not "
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


def _channels(survey: Survey) -> str:
    return f"The channels here are {some(sorted(survey.channels))}."
