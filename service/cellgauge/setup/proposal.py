"""Chooses among a source's candidates, with a recording's help if there is one."""

import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from cellgauge.bus.decoder import FrameDecoder
from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.settings import BLANK
from cellgauge.setup.by_recording import settle
from cellgauge.setup.candidates import Candidate, find_candidates, hottest_and_coldest
from cellgauge.setup.draft import EXTREMES, Given, Proposal
from cellgauge.setup.names import CELL, says
from cellgauge.setup.recording import Recording
from cellgauge.setup.validity import add_validity
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.decoder import Batch, Decoder
from cellgauge.signals.mapping import SignalMap


def propose(
    catalog: Catalog,
    trace: Iterable[Batch] | None = None,
    given: Given | None = None,
    decoder: Callable[[SignalMap], Decoder[Any]] | None = None,
) -> Proposal:
    """The trace is of frames, unless it comes with a `decoder`. InputError if it has no voltage."""
    ranked = find_candidates(catalog)
    if trace is not None or not ranked[Quantity.CELL_VOLTAGE]:
        ranked[Quantity.TEMPERATURE] += hottest_and_coldest(catalog)
        ranked[Quantity.TEMPERATURE].sort(key=lambda candidate: -candidate.score)
    voltages = [Quantity.CELL_VOLTAGE, *EXTREMES] + [Quantity.PACK_VOLTAGE] * (trace is not None)
    if not any(ranked[quantity] for quantity in voltages):
        raise InputError(_no_cells(catalog, ranked[Quantity.CURRENT]))
    for candidate in itertools.chain(*ranked.values()):
        add_validity(candidate, catalog)
    proposal = Proposal(catalog, ranked, given or Given())
    decoder = decoder or partial(FrameDecoder, catalog)
    if trace is None or not settle(proposal, Recording(proposal, trace, decoder)):
        _from_names(proposal)
    if proposal.given.positive and (current := proposal.chosen.get(Quantity.CURRENT)):
        current.table.setdefault("positive", proposal.given.positive)
    return proposal


def _no_cells(catalog: Catalog, currents: list[Candidate]) -> str:
    for (_, signal), why in catalog.unusable.items():
        if says(signal, CELL):
            return why
    fault = next(iter(catalog.unusable.values()), None)
    has = f" It does have a current, {currents[0].table['name']}." if currents else ""
    return (
        f"{catalog}: no cell voltages found, not even the lowest and highest.{has} For CAN frames, "
        "add the BMS's DBC with --dbc. If the cells are here under unusual names, write pack.toml "
        f"by hand.{f' Note also {fault}' if fault else ''}"
    )


def _from_names(proposal: Proposal) -> None:
    # Without a trace, nothing tells the BMS's SoC from the many others on a vehicle's bus.
    unused = [Quantity.BMS_SOC, *(EXTREMES if proposal.ranked[Quantity.CELL_VOLTAGE] else ())]
    proposal.chosen = {
        q: found[0] for q, found in proposal.ranked.items() if found and q not in unused
    }
    cells = proposal.chosen.get(Quantity.CELL_VOLTAGE)
    if cells is None:
        proposal.series_note = "The number of cells in series. The DBC does not report every cell."
    elif "index" in cells.table:
        cells.notes.append("`first`, the index of the first cell, is a guess. A trace settles it.")
    else:
        proposal.series = len(cells.slots(proposal.catalog))
        proposal.series_note = "One for each signal. If fewer are fitted, add `take` or `exclude`."
    thermistors = proposal.chosen.get(Quantity.TEMPERATURE)
    if thermistors and "index" in thermistors.table:
        thermistors.table["take"] = BLANK
        thermistors.notes.append("`take` is the number of thermistors.")
    for candidate in proposal.chosen.values():
        for index in candidate.table.get("index", ()):
            if "count" in index:
                index["count"] = BLANK
                candidate.notes.append("`count` is how many values that index takes on a board.")
    balancing = proposal.chosen.get(Quantity.BALANCING)
    if balancing and len(balancing.slots(proposal.catalog)) != proposal.series:
        del proposal.chosen[Quantity.BALANCING]
