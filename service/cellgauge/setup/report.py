"""The text that `check` prints."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from cellgauge.measurement import Layout, Quantity
from cellgauge.setup.finding import Finding
from cellgauge.setup.survey import History, Survey
from cellgauge.signals.decoder import Decoder

_MOST_ROWS = 12  # of one quantity; more are merged
_ROWS = {  # label, unit and decimals
    Quantity.CURRENT: ("current", "A", 2),
    Quantity.PACK_VOLTAGE: ("pack voltage", "V", 2),
    Quantity.CELL_VOLTAGE: ("cell {}", "V", 3),
    Quantity.CELL_VOLTAGE_MIN: ("lowest cell", "V", 3),
    Quantity.CELL_VOLTAGE_MAX: ("highest cell", "V", 3),
    Quantity.TEMPERATURE: ("thermistor {}", "°C", 1),
    Quantity.BALANCING: ("balancing {}", "", 0),
    Quantity.BMS_SOC: ("BMS's SoC", "", 3),
    Quantity.CONNECTED: ("contactor", "", 0),
}


def mapping_table(
    decoder: Decoder[Any], survey: Survey | None, every_signal: bool = False
) -> Iterator[str]:
    """The mapped signals, with their rates and ranges if they were surveyed."""
    rows = [["", "Signal", "Message", "Place", *(["Rate", "Range"] if survey else [])]]
    merged = False
    for quantity, (label, unit, decimals) in _ROWS.items():
        slots = decoder.slots.get(quantity, [])
        histories = survey.of[quantity] if survey else []
        groups = [[k] for k in range(len(slots))]
        if len(slots) > _MOST_ROWS and not every_signal:
            groups, merged = _alike(decoder.layout, quantity, len(slots), histories), True
        for group in groups:
            first, last = slots[group[0]], slots[group[-1]]
            rows.append(
                [
                    label.format(_span(str(group[0] + 1), str(group[-1] + 1), "-")),
                    _span(first.name, last.name),
                    _span(decoder.origin(first), decoder.origin(last)),
                    _place(decoder.layout, quantity, group),
                    *(_seen([histories[k] for k in group], unit, decimals) if survey else []),
                ]
            )
    rows = [*map(list, zip(*(c for c in zip(*rows, strict=True) if any(c[1:])), strict=True))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
    if merged:
        yield "With --all, each signal has a row of its own."


def string_heading(string: Layout) -> str:
    cells = "" if string.roles else f", whose cell 1 is the pack's cell {string.first_cell}"
    return f"String {string.name}{cells}"


def verdict(survey: Survey, records: str, findings: Sequence[Finding]) -> Iterator[str]:
    yield f"{survey.frames} {records} in {survey.duration_s:.1f} s."
    for finding in sorted(findings, key=lambda finding: (finding.wrong, finding.caution)):
        lead = "Problem: " if finding.wrong else "Caution: " if finding.caution else "Note:    "
        yield textwrap.fill(finding.text, 100, initial_indent=lead, subsequent_indent=" " * 9)
    if count := sum(finding.wrong for finding in findings):
        yield f"{count} problem{'s' * (count > 1)} found."
    elif count := sum(finding.caution for finding in findings):
        yield f"Nothing is surely wrong, but settle the caution{'s' * (count > 1)} above."
    else:
        yield "Nothing looks wrong."


def _alike(
    layout: Layout, quantity: Quantity, count: int, histories: Sequence[History]
) -> list[list[int]]:
    """Runs of channels in one module. One that is silent or ever invalid ends a run."""

    def kind(k: int) -> tuple[object, ...]:
        module = layout.modules[k] if quantity == Quantity.CELL_VOLTAGE else None
        if not histories:
            return (module,)
        seen = histories[k]
        return module, seen.count > 0, seen.valid > 0, seen.valid < seen.count

    return [list(run) for _, run in groupby(range(count), kind)]


def _span(first: str, last: str, between: str = " to ") -> str:
    return first if first == last else f"{first}{between}{last}"


def _place(layout: Layout, quantity: Quantity, channels: Sequence[int]) -> str:
    if quantity == Quantity.CELL_VOLTAGE:
        return f"module {layout.modules[channels[0]]}"
    if quantity != Quantity.TEMPERATURE or layout.roles:
        return ""
    cells = [cell for cell, own in enumerate(layout.thermistors, 1) if set(channels) & set(own)]
    starts = [cell for cell in cells if cell - 1 not in cells]
    ends = [cell for cell in cells if cell + 1 not in cells]
    spans = [str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)]
    return f"cell{'s' * (len(cells) > 1)} {','.join(spans)}" if cells else "no cell"


def _seen(histories: Sequence[History], unit: str, decimals: int) -> list[str]:
    """The slowest rate, and the range of them all."""
    history = min(histories, key=lambda each: each.count)
    if not history.count:
        return ["silent", ""]
    rate = (
        f"{history.rate_hz:.3g} Hz"
        if history.rate_hz
        else "seldom"
        if history.count > 1
        else "once"
    )
    if not history.valid:
        return [rate, "always invalid"]
    low, high = min(each.low for each in histories), max(each.high for each in histories)
    span = f"{low + 0:.{decimals}f} to {high + 0:.{decimals}f} {unit}".rstrip()
    invalid = sum(each.count - each.valid for each in histories)
    return [rate, f"{span}, {invalid} invalid" if invalid else span]
