"""A run in plain sentences, the most pressing first."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from cellgauge.measurement import Layout
from cellgauge.publish.summary import Episode, Summary
from cellgauge.publish.web.alerts import in_hindsight
from cellgauge.publish.web.course import Course, Extreme
from cellgauge.publish.web.history import measured_spread
from cellgauge.publish.web.page import SURE_CAPACITY, SURE_SOC
from cellgauge.publish.wording import clock_faults, elapsed, pauses
from cellgauge.snapshot import Pack, Snapshot

_MOST_ALERTS = 20
_MOST_CELLS = 8
_DISPLAY_MARGIN = 0.15  # of SoC, which a BMS may well hide at either end


class Finding(NamedTuple):
    level: Literal["alert", "caution", "good", "fact"]
    topic: str
    text: str


def findings(
    course: Course, summary: Summary, layout: Layout, bms_soc: float | None = None
) -> Iterator[Finding]:
    """`bms_soc` is the BMS's own at the end."""
    yield from _alerts(summary, layout)
    last = course.last
    if last is None or np.isnan(last.cells.soc).all():
        text = "No cell could be estimated. Run `cellgauge check` with this trace to see why."
        yield Finding("caution", "No estimate", text)
        return
    if not (summary.alerts or summary.alerts_resumed):
        yield Finding("good", "No alerts", "Nothing raised an alert in this run.")
    if layout.roles:
        text = (
            f"The pack does not report each of its {layout.pack_series} cells. Shown here is its "
            f"{_listed(layout.roles)} cell, and no cell can be named."
        )
        yield Finding("fact", "Cells", text)
    yield from _gaps(last, summary, layout)
    yield from _beside_the_bms(last.pack, bms_soc)
    for topic, sentences in (
        ("Charge", _charge(course, last, summary, layout)),
        ("Strings", _strings(last)),
        ("Balance", _balance(last, layout)),
        ("Health", _health(last, layout)),
        (
            "Voltage",
            _extremes(layout, "{:.3f} V", lowest=course.lowest_v, highest=course.highest_v),
        ),
        ("Temperature", _extremes(layout, "{:.1f} °C", highest=course.hottest_c)),
        ("Current", _peaks(course)),
        ("Pauses", [pauses(summary.clock)]),
    ):
        if text := " ".join(sentences):
            yield Finding("fact", topic, text)


def _cell(number: int, layout: Layout) -> str:
    who = f"the {layout.roles[number - 1]} cell" if layout.roles else f"cell {number}"
    return f"{who} ({layout.cell_names[number - 1]})"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _alerts(summary: Summary, layout: Layout) -> Iterator[Finding]:
    causes: dict[tuple[str, str], list[Episode]] = defaultdict(list)
    for episode in (*summary.alerts_resumed, *summary.alerts):
        causes[episode.kind, episode.message].append(episode)
    lasting_first = sorted(causes.values(), key=lambda each: each[-1].cleared_s is not None)
    for episodes in lasting_first[:_MOST_ALERTS]:
        first, cleared_s = episodes[0], episodes[-1].cleared_s
        count = sum(episode.count for episode in episodes)
        times = f" {count:,} times, first" if count > 1 else ""
        when = (
            "before this run" if first in summary.alerts_resumed else f"at {elapsed(first.time_s)}"
        )
        end = "active at the end" if cleared_s is None else f"cleared at {elapsed(cleared_s)}"
        text = f"{in_hindsight(first, layout)}. Raised{times} {when}; {end}."
        yield Finding("alert", first.kind.replace("_", " ").capitalize(), text)
    if more := sum(map(len, lasting_first[_MOST_ALERTS:])) + summary.alerts_omitted:
        yield Finding("alert", "More alerts", f"{more:,} more were raised. See summary.json.")


def _gaps(last: Snapshot, summary: Summary, layout: Layout) -> Iterator[Finding]:
    never = np.isnan(last.cells.voltage_v)
    for silent, what in (
        (never, "No valid reading ever came from"),
        (last.cells.stale & ~never, "At the end, readings had stopped coming from"),
    ):
        if cells := (np.flatnonzero(silent) + 1).tolist():
            named = ", ".join(_cell(cell, layout) for cell in cells[:_MOST_CELLS])
            more = f" and {len(cells) - _MOST_CELLS} more" if len(cells) > _MOST_CELLS else ""
            yield Finding("caution", "Missing data", f"{what} {named}{more}.")
    if text := clock_faults(summary.clock):
        yield Finding("caution", "Clock", text)


def _beside_the_bms(pack: Pack, bms_soc: float | None) -> Iterator[Finding]:
    if pack.soc is None or bms_soc is None:
        return
    if abs(bms_soc - pack.soc) > 2 * (pack.soc_sigma or 0.0) + _DISPLAY_MARGIN:
        yield Finding(
            "caution",
            "BMS disagrees",
            f"The BMS ends at {100 * bms_soc:.0f} %, and the gauge at {_soc(pack)}. "
            "See which the cell voltages bear out, and check the capacity that the BMS is set to. "
            "If the current's scale is wrong, so are the capacity and SoH shown here.",
        )


def _is_settled(pack: Pack) -> bool:
    return (pack.soc_sigma or 0.0) < SURE_SOC


def _too_close(pack: Pack) -> bool:
    """Whether the cells' error bars leave their order open."""
    return pack.balancing_gain_ah is not None and measured_spread(pack) is None


def _soc(pack: Pack) -> str:
    band = f" ± {200 * pack.soc_sigma:.1f}" if pack.soc_sigma else ""
    return f"{100 * (pack.soc or 0.0):.1f}{band} %"


def _charge(course: Course, last: Snapshot, summary: Summary, layout: Layout) -> Iterator[str]:
    pack, net_ah = last.pack, summary.net_charge_ah
    margin = 2 * (pack.soc_sigma or 0.0)
    settled = _is_settled(pack)
    first = course.first if course.first and _is_settled(course.first) else None
    if pack.soc is not None and not settled:
        low, high = max(100 * (pack.soc - margin), 0), min(100 * (pack.soc + margin), 100)
        yield f"SoC is not settled yet, and may lie between {low:.0f} and {high:.0f} %."
    elif pack.soc is not None and first:
        yield f"SoC went from {_soc(first)} to {_soc(pack)}."
    elif pack.soc is not None:
        yield f"SoC was not settled at first, and ended at {_soc(pack)}."
    if abs(net_ah) >= 0.005:
        yield f"A net {abs(net_ah):,.2f} Ah {'went in' if net_ah > 0 else 'came out'}."
        moved = (pack.soc or 0.0) - (first.soc or 0.0) if first else 0.0
        if settled and moved * net_ah < 0 and abs(moved) >= 0.0005:
            yield "SoC moved the other way, as the voltages corrected the estimate."
    if settled and pack.limiting_cell and layout.series > 1 and not _too_close(pack):
        yield f"The first to empty would be {_cell(pack.limiting_cell, layout)}."


def _strings(last: Snapshot) -> Iterator[str]:
    for string in last.strings:
        net_ah = string.pack.net_charge_ah
        end = ", and was switched out at the end" * (not string.connected)
        yield f"String {string.name} {'took' if net_ah > 0 else 'gave'} {abs(net_ah):,.2f} Ah{end}."


def _balance(last: Snapshot, layout: Layout) -> Iterator[str]:
    pack = last.pack
    if pack.soc_spread is None or layout.series == 1:
        return
    if measured_spread(pack) is None:
        yield "The SoCs are still too uncertain to say how well the cells are balanced."
        if _too_close(pack):
            yield "They differ by less than their error bars, so compare the voltages at rest."
        return
    if (last.cells.soc >= 1.0).all():
        yield "Every cell ends at 100 %, where SoC stops and so hides how they differ."
    else:
        yield f"The cells end within {100 * pack.soc_spread:.1f} points of SoC."
    if not (last.cells.capacity_sigma_ah < SURE_CAPACITY * last.cells.capacity_ah).all():
        yield "What balancing would return is not settled until their capacities are."
    elif (gain_ah := pack.balancing_gain_ah or 0.0) >= 0.005:
        yield f"Balancing would return {gain_ah:.2f} Ah."


def _health(last: Snapshot, layout: Layout) -> Iterator[str]:
    cells = last.cells
    if np.isnan(cells.soh).all():
        return
    weakest = int(np.nanargmin(cells.soh))
    soh, share = cells.soh[weakest], cells.capacity_sigma_ah[weakest] / cells.capacity_ah[weakest]
    if share < SURE_CAPACITY:
        yield (
            f"The least capacity is in {_cell(weakest + 1, layout)}: "
            f"{100 * soh:.0f} ± {200 * share * soh:.0f} % of new."
        )
    else:
        low, high = max(100 * soh * (1 - 2 * share), 0), 100 * soh * (1 + 2 * share)
        yield f"SoH is not settled yet, and may lie between {low:.0f} and {high:.0f} %."
        yield "Deep discharges narrow that, and so does a learnt or fitted cell model."


def _extremes(layout: Layout, form: str, **extremes: Extreme) -> Iterator[str]:
    for name, extreme in extremes.items():
        if found := extreme.overall():
            value, cell, time_s = found
            where = "" if layout.roles else f", {_cell(cell, layout)}"
            yield f"{name.title()} {form.format(value)}{where} at {elapsed(time_s)}."


def _peaks(course: Course) -> Iterator[str]:
    for extreme, sign, way in ((course.lowest_a, -1, "discharge"), (course.highest_a, 1, "charge")):
        if (found := extreme.overall()) and sign * found[0] >= 0.05:
            yield f"Peak {way} {abs(found[0]):,.1f} A at {elapsed(found[2])}."
