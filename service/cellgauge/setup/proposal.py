"""Chooses among a DBC's candidates, with a trace's help if there is one."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cellgauge.bus.dbc import Dbc
from cellgauge.bus.decoder import FrameDecoder
from cellgauge.bus.frames import Frames
from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.settings import BLANK
from cellgauge.setup.candidates import Candidate, find_candidates
from cellgauge.setup.evidence import (
    CELL_V,
    TEMPERATURE_C,
    chemistry,
    current_sign,
    typical,
    within,
    wraps,
)
from cellgauge.setup.indexes import MOST_PER_BOARD
from cellgauge.setup.names import CELL, says
from cellgauge.setup.survey import History, Survey
from cellgauge.setup.validity import add_validity, is_polarity_guessed
from cellgauge.signals.mapping import SignalMap

MAX_FRAMES = 5_000_000  # held in memory, since each candidate gets a pass over them
_PLAUSIBLE = {
    Quantity.CELL_VOLTAGE: CELL_V,
    Quantity.TEMPERATURE: TEMPERATURE_C,
    Quantity.CURRENT: (-5000.0, 5000.0),
    Quantity.PACK_VOLTAGE: (1.0, 2000.0),
    Quantity.BALANCING: (0.0, 1.0),
}


@dataclass
class Proposal:
    dbc: Dbc
    ranked: dict[Quantity, list[Candidate]]  # best first
    chosen: dict[Quantity, Candidate] = field(default_factory=dict)
    series: int | None = None
    series_note: str = "The number of cells in series."
    cell: str = BLANK
    cell_note: str = ""
    channels: Sequence[str] = ()


def propose(dbc: Dbc, trace: Iterable[Frames] | None = None) -> Proposal:
    """Raises InputError if the DBC has no cell voltages, or the trace none of them."""
    ranked = find_candidates(dbc)
    if not ranked[Quantity.CELL_VOLTAGE]:
        raise InputError(_no_cells(dbc, ranked[Quantity.CURRENT]))
    for candidate in itertools.chain(*ranked.values()):
        add_validity(candidate, dbc)
    proposal = Proposal(dbc, ranked)
    if trace is None:
        _from_dbc(proposal)
    else:
        _Witness(proposal, trace).testify()
    return proposal


def _no_cells(dbc: Dbc, currents: list[Candidate]) -> str:
    for (_, signal), why in dbc.unusable.items():
        if says(signal, CELL):
            return why
    fault = next(iter(dbc.unusable.values()), None)
    has = f" It does have a current, {currents[0].table['name']}." if currents else ""
    return (
        f"{dbc}: no cell voltages found. cellgauge needs each cell's own voltage, not just the "
        f"lowest and highest.{has} Add the BMS's DBC with another --dbc, or if the cells are here "
        f"under unusual names, write pack.toml by hand.{f' Note also {fault}' if fault else ''}"
    )


def _from_dbc(proposal: Proposal) -> None:
    proposal.chosen = {quantity: found[0] for quantity, found in proposal.ranked.items() if found}
    cells = proposal.chosen[Quantity.CELL_VOLTAGE]
    count = len(cells.slots(proposal.dbc))
    if "index" in cells.table:
        cells.notes.append("`first`, the index of the first cell, is a guess. A trace settles it.")
    else:
        proposal.series = count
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
    if balancing and len(balancing.slots(proposal.dbc)) != proposal.series:
        del proposal.chosen[Quantity.BALANCING]


class _Witness:
    """Settles a proposal by what a trace holds."""

    def __init__(self, proposal: Proposal, trace: Iterable[Frames]) -> None:
        self._proposal = proposal
        self._batches: list[Frames] = []
        for frames in trace:
            self._batches.append(frames)
            if sum(batch.size for batch in self._batches) >= MAX_FRAMES:
                break

    def testify(self) -> None:
        proposal = self._proposal
        for quantity, found in proposal.ranked.items():
            heard = [candidate for candidate in found if self._is_heard(candidate)]
            found.sort(key=lambda candidate: not any(candidate is other for other in heard))
            if heard or (found and quantity == Quantity.CURRENT):
                proposal.chosen[quantity] = found[0]
            if found and not heard:
                found[0].notes.append("The trace has no plausible reading of it.")
        if Quantity.CELL_VOLTAGE not in proposal.chosen:
            cells = proposal.ranked[Quantity.CELL_VOLTAGE][0]
            if not any(history.count for history in self._histories(cells)):
                raise InputError(
                    f"The trace has no frame with the cell voltages of {proposal.dbc} "
                    f"({cells.table['name']}). Record the battery's bus, or leave out --trace."
                )
            _from_dbc(proposal)
            return
        fitted = self._keep_fitted(proposal.chosen[Quantity.CELL_VOLTAGE])
        if thermistors := proposal.chosen.get(Quantity.TEMPERATURE):
            self._keep_fitted(thermistors)
        if balancing := proposal.chosen.get(Quantity.BALANCING):
            count = len(balancing.slots(proposal.dbc))
            if count == len(fitted):
                self._keep(balancing, fitted)
            elif count != sum(fitted):
                del proposal.chosen[Quantity.BALANCING]
        self._describe_pack()

    def _describe_pack(self) -> None:
        proposal = self._proposal
        current = proposal.chosen.get(Quantity.CURRENT)
        survey = self._survey(*proposal.chosen.values())
        cells = survey.of[Quantity.CELL_VOLTAGE]
        proposal.series, proposal.series_note = len(cells), "The cells that report in the trace."
        proposal.cell = chemistry(cells) or BLANK
        proposal.cell_note = f"The cells read about {typical(cells):.2f} V."
        if proposal.cell == "generic-lfp":
            proposal.cell_note += " That is LFP, or else a nearly empty pack."
        if current and (sign := current_sign(cells)):
            current.table["positive"] = "charge" if sign.right else "discharge"
            current.notes.append(f"The sign is from the trace: {sign.why}.")
        sum_v = sum(cell.typical for cell in cells)
        for pack in survey.of[Quantity.PACK_VOLTAGE]:
            if abs(pack.typical / sum_v - 1) > 0.05:
                del proposal.chosen[Quantity.PACK_VOLTAGE]
                proposal.series_note += (
                    f" They add up to {sum_v:.1f} V, but {pack.slot.name} is {pack.typical:.1f} V."
                )
        proposal.channels = sorted(survey.channels)

    def _survey(self, *candidates: Candidate) -> Survey:
        dbc = self._proposal.dbc
        slots = {candidate.quantity: candidate.slots(dbc) for candidate in candidates}
        return Survey(FrameDecoder(dbc, SignalMap(slots)), self._batches)

    def _histories(self, candidate: Candidate) -> list[History]:
        return self._survey(candidate).of[candidate.quantity]

    def _is_heard(self, candidate: Candidate) -> bool:
        """Whether it gives plausible readings, if need be with another unit or flag polarity."""
        if "index" in candidate.table:
            self._settle_index(candidate)
        if candidate.quantity == Quantity.CURRENT and wraps(self._histories(candidate)[0]):
            candidate.table["signed"] = True
            candidate.notes.append("The DBC calls it unsigned, but in the trace it goes below 0.")
        changes: list[tuple[dict[str, object], str]] = [({}, "")]
        if is_polarity_guessed(candidate, self._proposal.dbc):
            flags = candidate.table["valid"]
            turned = [flag | {"equals": int(not flag["equals"])} for flag in flags]
            changes.append(({"valid": turned}, "The trace shows which flag value is good."))
        if candidate.quantity == Quantity.CELL_VOLTAGE:
            changes += [({"unit": u}, "The unit is from the trace.") for u in ("V", "mV", "0.1mV")]
        for change, note in changes:
            histories = self._histories(replace(candidate, table=candidate.table | change))
            if any(within(history, _PLAUSIBLE[candidate.quantity]) for history in histories):
                candidate.table |= change
                if note:
                    candidate.notes = [note]
                return True
            if not any(history.count for history in histories):
                break
        return False

    def _settle_index(self, candidate: Candidate) -> None:
        indexes = candidate.table["index"]
        for index in indexes:
            alone = replace(candidate, table=candidate.table | {"index": {"name": index["name"]}})
            heard = [history.slot.name for history in self._histories(alone) if history.count]
            if seen := sorted({int(name.rpartition("@")[2]) for name in heard}):
                index["first"] = seen[0]
                if len(seen) > 2 and (step := math.gcd(*np.diff(seen))) > 1:
                    index["step"] = step
                if "count" in index:
                    index["count"] = (seen[-1] - seen[0]) // index.get("step", 1) + 1
        if indexes[-1].get("count", 0) > MOST_PER_BOARD:  # it counts through the whole pack
            del indexes[:-1], indexes[0]["count"]

    def _keep_fitted(self, candidate: Candidate) -> list[bool]:
        histories, limits = self._histories(candidate), _PLAUSIBLE[candidate.quantity]
        usual = typical([history for history in histories if within(history, limits)])
        margin = 0.3 if candidate.quantity == Quantity.CELL_VOLTAGE else 10.0
        fitted = [
            within(history, limits)
            and not (_is_blank(history) and abs(history.typical - usual) > margin)
            for history in histories
        ]
        self._keep(candidate, fitted if any(fitted) else [True] * len(fitted))
        return fitted

    def _keep(self, candidate: Candidate, fitted: list[bool]) -> None:
        slots = candidate.slots(self._proposal.dbc)
        end = len(fitted) - fitted[::-1].index(True)
        if holes := [slots[k].name for k in range(end) if not fitted[k]]:
            candidate.table["exclude"] = holes
        if end < len(slots) or "index" in candidate.table:
            candidate.table["take"] = sum(fitted)
        if holes or (end < len(slots) and "index" not in candidate.table):
            candidate.notes.append(
                "Slots with no plausible reading in the trace are left out. Put back any that "
                "are fitted but were faulty or slow to report."
            )


def _is_blank(history: History) -> bool:
    """Whether its bits were all 0 or all 1 throughout."""
    slot = history.slot
    raw = round((history.low - slot.offset) / (slot.scale or 1))
    return history.low == history.high and raw in (0, -1, 2**slot.signal.length - 1)
