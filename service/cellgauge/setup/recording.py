"""A recording held in memory, on which a candidate's unit, flags, index and slots are tried."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge.measurement import Quantity
from cellgauge.setup.candidates import Candidate
from cellgauge.setup.draft import EXTREMES, Proposal
from cellgauge.setup.evidence import CELL_V, TEMPERATURE_C, typical, within, wraps
from cellgauge.setup.indexes import MOST_PER_BOARD
from cellgauge.setup.survey import History, Survey
from cellgauge.setup.validity import is_polarity_guessed
from cellgauge.signals.decoder import Decoder
from cellgauge.signals.mapping import SignalMap

_HELD_BYTES = 2**27  # of the recording, since each candidate gets a pass over it
_MOST_C_RATE = 50.0
_VOLTS = ("V", "mV", "0.1mV", "0.01V")
# What each quantity can read, and the units to try where the first reads otherwise.
_PLAUSIBLE: dict[Quantity, tuple[tuple[float, float], tuple[str, ...]]] = {
    **dict.fromkeys((Quantity.CELL_VOLTAGE, *EXTREMES), (CELL_V, _VOLTS)),
    Quantity.TEMPERATURE: (TEMPERATURE_C, ("K", "0.1degC")),
    Quantity.CURRENT: ((-5000.0, 5000.0), ("mA",)),
    Quantity.PACK_VOLTAGE: ((1.0, 1500.0), ("0.1V", "mV")),
    Quantity.BALANCING: ((0.0, 1.0), ()),
    Quantity.BMS_SOC: ((0.001, 1.05), ("%", "0.1%", "0.01%")),
}
_NO_READING = (0, 255, 65535)  # in a column of voltages


class Recording:
    def __init__(
        self, proposal: Proposal, trace: Iterable[Any], decoder: Callable[[SignalMap], Decoder[Any]]
    ) -> None:
        self._proposal, self._decoder = proposal, decoder
        self._batches: list[Any] = []
        held_bytes = 0
        for batch in trace:
            self._batches.append(batch)
            held_bytes += sum(field.nbytes for field in batch if isinstance(field, np.ndarray))
            if held_bytes >= _HELD_BYTES:
                break

    def survey(self, *candidates: Candidate, rough_series: int = 0) -> Survey:
        proposal = self._proposal
        slots = {candidate.quantity: candidate.slots(proposal.catalog) for candidate in candidates}
        series = proposal.given.series or proposal.series or rough_series
        return Survey(self._decoder(SignalMap(slots, series=series)), self._batches)

    def histories(self, candidate: Candidate) -> list[History]:
        return self.survey(candidate).of[candidate.quantity]

    def make_plausible(self, candidate: Candidate) -> bool:
        """Whether it gives plausible readings, if need be with another unit or flag polarity."""
        if "index" in candidate.table:
            self._settle_index(candidate)
        if candidate.quantity == Quantity.CURRENT and wraps(self.histories(candidate)[0]):
            candidate.table["signed"] = True
            candidate.notes.append("The DBC calls it unsigned, but in the trace it goes below 0.")
        changes: list[tuple[dict[str, object], str]] = [({}, "")]
        if is_polarity_guessed(candidate, self._proposal.catalog):
            flags = candidate.table["valid"]
            turned = [flag | {"equals": int(not flag["equals"])} for flag in flags]
            changes.append(({"valid": turned}, "The trace shows which flag value is good."))
        if candidate.quantity == Quantity.CELL_VOLTAGE or "unit" in candidate.table:
            units = _PLAUSIBLE[candidate.quantity][1]
            changes += [({"unit": unit}, "The unit is from the trace.") for unit in units]
        for change, note in changes:
            histories = self.histories(replace(candidate, table=candidate.table | change))
            if any(self._is_plausible(history, candidate) for history in histories):
                candidate.table |= change
                candidate.notes = [note] if note else candidate.notes
                _note_placeholders(candidate, histories)
                return True
            if not any(history.count for history in histories):
                break
        return False

    def _is_plausible(self, history: History, candidate: Candidate) -> bool:
        low, high = _PLAUSIBLE[candidate.quantity][0]
        if not history.valid:
            return False
        if candidate.quantity == Quantity.CURRENT and "unit" in candidate.table:
            capacity_ah = self._proposal.given.capacity_ah or math.inf
            return float(np.percentile(abs(history.values), 90)) < min(
                2000, _MOST_C_RATE * capacity_ah
            )
        if candidate.quantity == Quantity.PACK_VOLTAGE and self._proposal.has_cells:
            low = CELL_V[1]  # or it is the mean cell's
        if candidate.quantity in (Quantity.PACK_VOLTAGE, Quantity.BMS_SOC):
            return low <= history.level <= high
        return within(history, (low, high))

    def _settle_index(self, candidate: Candidate) -> None:
        indexes = candidate.table["index"]
        for index in indexes:
            alone = replace(candidate, table=candidate.table | {"index": {"name": index["name"]}})
            names = [history.slot.name for history in self.histories(alone) if history.count]
            if seen := sorted({int(name.rpartition("@")[2]) for name in names}):
                index["first"] = seen[0]
                if len(seen) > 2 and (step := math.gcd(*np.diff(seen))) > 1:
                    index["step"] = step
                if "count" in index:
                    index["count"] = (seen[-1] - seen[0]) // index.get("step", 1) + 1
        if indexes[-1].get("count", 0) > MOST_PER_BOARD:  # it counts through the whole pack
            del indexes[:-1], indexes[0]["count"]

    def keep_fitted(self, candidate: Candidate) -> list[bool]:
        histories, limits = self.histories(candidate), _PLAUSIBLE[candidate.quantity][0]
        usual = typical([history for history in histories if within(history, limits)])
        margin = 0.3 if candidate.quantity == Quantity.CELL_VOLTAGE else 10.0
        fitted = [
            within(history, limits)
            and not (_is_blank(history) and abs(history.typical - usual) > margin)
            for history in histories
        ]
        self.keep(candidate, fitted if any(fitted) else [True] * len(fitted))
        return fitted

    def keep(self, candidate: Candidate, fitted: list[bool]) -> None:
        slots = candidate.slots(self._proposal.catalog)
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


def _note_placeholders(candidate: Candidate, histories: list[History]) -> None:
    """A DBC names the values that mean "no reading". In a table, only the data shows them."""
    slot = histories[0].slot
    voltages = (Quantity.CELL_VOLTAGE, *EXTREMES, Quantity.PACK_VOLTAGE)
    if slot.message.name or candidate.quantity not in voltages:
        return
    ends = {round(end / slot.scale, 6) for h in histories if h.valid for end in (h.low, h.high)}
    usual = np.nanmax([history.level for history in histories]) / slot.scale
    if found := [raw for raw in _NO_READING if raw in ends and not usual / 2 < raw < 2 * usual]:
        candidate.table["invalid_raw"] = found
