"""A proposal written out as a commented pack.toml."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.settings import BLANK
from cellgauge.setup.candidates import Candidate
from cellgauge.setup.draft import EXTREMES, GENERIC, Proposal

_RUNNERS_UP = 3
_NOT_TEXT = "[\ud800-\udfff]"  # how Python keeps the bytes of a file name that is not UTF-8
_NONE_FOUND = {
    Quantity.CURRENT: "No pack current was found. Its sensor may have a DBC of its own.",
    Quantity.TEMPERATURE: "No cell temperatures were found. cellgauge can do without them.",
}
_LIMITS = """
# Without these, the power limits know only the cells' voltages and temperatures, and can lie far
# above what the datasheet or the fuse allows.
# [limits]
# discharge_max_a = 200
# charge_max_a = 50
# voltage_max_v = 4.2  # of a full cell
"""
_ORDER = (
    Quantity.CELL_VOLTAGE,
    *EXTREMES,
    Quantity.CURRENT,
    Quantity.TEMPERATURE,
    Quantity.PACK_VOLTAGE,
    Quantity.BALANCING,
    Quantity.BMS_SOC,
)


def pack_toml(proposal: Proposal, table: Mapping[str, tuple[object, str]] | None = None) -> str:
    """`table` holds the keys of [table] with a comment each, if that takes the place of [can]."""
    lines = [*_pack(proposal), *(_can(proposal) if table is None else _table(table))]
    for quantity in _ORDER:
        lines += _signal(proposal, quantity)
    return "\n".join([*lines, _LIMITS])


def _table(keys: Mapping[str, tuple[object, str]]) -> Iterator[str]:
    yield "\n[table]"
    for key, (value, note) in keys.items():
        yield from (*_comment(note), _key(key, value))


def _pack(proposal: Proposal) -> Iterator[str]:
    given = proposal.given
    yield "# Proposed by `cellgauge init`. Fill in any blanks, then run `cellgauge check`."
    for problem in proposal.problems:
        yield from _comment(f"PROBLEM. {problem}")
    yield "\n[pack]"
    stem = proposal.catalog.paths[0].name.partition(".")[0]
    yield _key("name", re.sub(r"[^\w-]+", "-", stem)[:64].strip("-") or "pack")
    yield from _comment("" if given.series else proposal.series_note)
    yield _key("series", given.series or proposal.series or BLANK)
    yield from _comment(
        f'{proposal.cell_note} "auto" learns the cell in use. Or choose "generic-nmc", '
        '"generic-lfp" or a file from `cellgauge fit`.'
    )
    yield _key("cell", (proposal.generic or BLANK) if given.cell == GENERIC else given.cell)
    yield from _comment(
        "Amp-hours of one series position when new: a cell's, times those in parallel. "
        + proposal.capacity_note
    )
    yield _key("capacity_ah", given.capacity_ah or BLANK)
    if Quantity.BALANCING in proposal.chosen:
        yield from _comment("To count what balancing drains, add bleed_ohm: each cell's resistor.")


def _can(proposal: Proposal) -> Iterator[str]:
    yield "\n[can]"
    yield from _comment("Paths are relative to this file.")
    # We cannot know where the output is saved, but beside the DBC or not, these paths hold.
    paths = [p if p.parent == Path() else p.absolute() for p in proposal.catalog.paths]
    for path in paths:
        if re.search(_NOT_TEXT, str(path)):
            raise InputError(
                f"{str(path)!a}: pack.toml cannot hold a name that is not UTF-8. Rename it."
            )
    yield _key("dbc", [path.as_posix() for path in paths])
    yield _key("interface", "socketcan")
    if len(proposal.channels) > 1:
        yield from _comment(f"The trace has these channels: {', '.join(proposal.channels)}.")
    yield _key("channel", "can0")


def _signal(proposal: Proposal, quantity: Quantity) -> Iterator[str]:
    chosen, key = proposal.chosen.get(quantity), f"signals.{quantity.name.lower()}"
    if chosen is None and quantity in (*EXTREMES, Quantity.BMS_SOC):
        return
    close = chosen.score / 2 if chosen else 0.0
    others = [c for c in proposal.ranked[quantity] if c is not chosen and c.score >= close]
    if chosen is None and quantity == Quantity.CURRENT:
        chosen = Candidate(quantity, {"name": BLANK}, 0, [_NONE_FOUND[quantity]])
    if chosen is None:
        if others and quantity != Quantity.CELL_VOLTAGE:
            yield ""
            yield from _comment(f"For [{key}], which is optional, none fitted well enough.")
            yield from _runners_up(proposal, others)
        elif quantity in _NONE_FOUND:
            yield ""
            yield from _comment(_NONE_FOUND[quantity])
        return
    yield f"\n[{key}]"
    if BLANK not in str(chosen.table):
        slots = chosen.slots(proposal.catalog)
        if len(slots) > 1 and (proposal.series or "index" not in chosen.table):
            yield from _comment(f"{len(slots)} signals, from {slots[0].name} to {slots[-1].name}.")
    for note in chosen.notes:
        yield from _comment(note)
    yield from (_key(name, value) for name, value in chosen.table.items())
    if quantity == Quantity.CURRENT and "positive" not in chosen.table:
        yield from _comment(
            'What the pack is doing when this is positive: "charge" or "discharge". '
            "With a --trace of a changing load, `init` can tell."
        )
        yield _key("positive", BLANK)
    yield from _runners_up(proposal, others)


def _runners_up(proposal: Proposal, others: list[Candidate]) -> Iterator[str]:
    for other in others[:_RUNNERS_UP]:
        count = 0 if "index" in other.table else len(other.slots(proposal.catalog))
        size = f" ({count} signals)" if count > 1 else ""
        yield from _comment(f"Also possible: {_value(other.table['name'])}{size}")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(
        re.sub(r"[\0-\x1f\x7f]", " ", text).strip(),
        100,
        initial_indent="# ",
        subsequent_indent="# ",
    )


def _key(name: str, value: object) -> str:
    if isinstance(value, list) and len(value) == 1 and name in ("dbc", "valid", "index"):
        value = value[0]
    line = f"{name} = {_value(value)}"
    if len(line) > 100 and isinstance(value, list):
        return "\n".join([f"{name} = [", *(f"    {_value(item)}," for item in value), "]"])
    return line


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
