"""Leaving the pack's voltage out of a map does not make a wrong count of cells right."""

from collections.abc import Callable, Iterator
from typing import Any

from cellgauge.measurement import Quantity
from cellgauge.setup.candidates import find_candidates
from cellgauge.setup.count import cell_sum
from cellgauge.setup.finding import Finding
from cellgauge.setup.survey import Survey
from cellgauge.signals.catalog import Catalog
from cellgauge.signals.decoder import Decoder
from cellgauge.signals.mapping import SignalMap


def pack_voltage_survey(
    catalog: Catalog, decoder: Callable[[SignalMap], Decoder[Any]]
) -> Survey | None:
    """An empty survey of the signals that look like the pack's voltage, the likeliest first."""
    found = find_candidates(catalog)[Quantity.PACK_VOLTAGE]
    slots = [one.slots(catalog)[0] for one in found if "unit" not in one.table]
    return Survey(decoder(SignalMap({Quantity.PACK_VOLTAGE: slots}))) if slots else None


def count_findings(survey: Survey, unmapped: Survey | None) -> Iterator[Finding]:
    cells = survey.of[Quantity.CELL_VOLTAGE]
    if not cells or survey.of[Quantity.PACK_VOLTAGE] or not all(cell.valid for cell in cells):
        return
    packs = unmapped.of[Quantity.PACK_VOLTAGE] if unmapped else []
    for total in filter(None, (cell_sum(cells, pack) for pack in packs)):
        if total.agrees:
            return
        if total.strings or total.fits > total.cells:
            yield Finding(f"{total} If that signal is not this pack's, map the right one.")
            return
    yield Finding(f"No pack voltage confirms that these {len(cells)} cells are all.", wrong=False)
