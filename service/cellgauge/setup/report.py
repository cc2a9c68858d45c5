"""The text that `check` prints."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from cellgauge.measurement import Layout, Quantity
from cellgauge.setup.finding import Finding
from cellgauge.setup.survey import History, Survey
from cellgauge.signals.decoder import Decoder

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


def mapping_table(decoder: Decoder[Any], survey: Survey | None) -> Iterator[str]:
    """A line for each mapped signal, with its rate and range if it was surveyed."""
    rows = [["", "Signal", "Message", "Place", *(["Rate", "Range"] if survey else [])]]
    for quantity, (label, unit, decimals) in _ROWS.items():
        for k, slot in enumerate(decoder.slots.get(quantity, [])):
            seen = _seen(survey.of[quantity][k], unit, decimals) if survey else []
            place = _place(decoder.layout, quantity, k)
            rows.append([label.format(k + 1), slot.name, decoder.origin(slot), place, *seen])
    rows = [*map(list, zip(*(c for c in zip(*rows, strict=True) if any(c[1:])), strict=True))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def string_heading(string: Layout) -> str:
    cells = "" if string.roles else f", whose cell 1 is the pack's cell {string.first_cell}"
    return f"String {string.name}{cells}"


def verdict(survey: Survey, records: str, findings: Sequence[Finding]) -> Iterator[str]:
    yield f"{survey.frames} {records} in {survey.duration_s:.1f} s."
    for finding in sorted(findings, key=lambda finding: finding.wrong):
        lead = "Problem: " if finding.wrong else "Note:    "
        yield textwrap.fill(finding.text, 100, initial_indent=lead, subsequent_indent=" " * 9)
    count = sum(finding.wrong for finding in findings)
    yield f"{count} problem{'s' * (count > 1)} found." if count else "Nothing looks wrong."


def _place(layout: Layout, quantity: Quantity, channel: int) -> str:
    if quantity == Quantity.CELL_VOLTAGE:
        return f"module {layout.modules[channel]}"
    if quantity != Quantity.TEMPERATURE or layout.roles:
        return ""
    cells = [cell for cell, own in enumerate(layout.thermistors, 1) if channel in own]
    starts = [cell for cell in cells if cell - 1 not in cells]
    ends = [cell for cell in cells if cell + 1 not in cells]
    spans = [str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)]
    return f"cell{'s' * (len(cells) > 1)} {','.join(spans)}" if cells else "no cell"


def _seen(history: History, unit: str, decimals: int) -> list[str]:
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
    span = f"{history.low + 0:.{decimals}f} to {history.high + 0:.{decimals}f} {unit}".rstrip()
    invalid = history.count - history.valid
    return [rate, f"{span}, {invalid} invalid" if invalid else span]
