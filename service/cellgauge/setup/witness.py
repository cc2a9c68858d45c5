"""Settles a proposal by what a recording holds."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.setup.candidates import Candidate
from cellgauge.setup.count import cell_sum, series_between
from cellgauge.setup.draft import EXTREMES, Proposal
from cellgauge.setup.evidence import CELL_V, TEMPERATURE_C, chemistry, typical, within, wraps
from cellgauge.setup.indexes import MOST_PER_BOARD
from cellgauge.setup.sign import capacity_by_soc_ah, current_sign, slow_count_caveat
from cellgauge.setup.survey import History, Survey
from cellgauge.setup.validity import is_polarity_guessed
from cellgauge.signals.decoder import Decoder
from cellgauge.signals.mapping import SignalMap

_HELD_BYTES = 2**27  # of the recording, since each candidate gets a pass over it
_MOST_C_RATE = 50.0
_USUAL_CELL_V = 3.6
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


class Witness:
    def __init__(
        self, proposal: Proposal, trace: Iterable[Any], decoder: Callable[[SignalMap], Decoder[Any]]
    ) -> None:
        self._proposal, self._decoder = proposal, decoder
        self._heard: dict[Quantity, list[Candidate]] = {}
        self._batches: list[Any] = []
        held_bytes = 0
        for batch in trace:
            self._batches.append(batch)
            held_bytes += sum(field.nbytes for field in batch if isinstance(field, np.ndarray))
            if held_bytes >= _HELD_BYTES:
                break

    def testify(self) -> bool:
        """Whether the recording had plausible voltages. InputError if it had none at all."""
        proposal, chosen = self._proposal, self._proposal.chosen
        # The cells come before their extremes, and both before the pack's voltage.
        for quantity in sorted(proposal.ranked, key=lambda q: (q == Quantity.PACK_VOLTAGE, q)):
            if not (quantity in EXTREMES and Quantity.CELL_VOLTAGE in chosen):
                self._hear(quantity)
        if not self._has_cells():
            cells = proposal.ranked[Quantity.CELL_VOLTAGE][:1]
            if cells and any(history.count for history in self._histories(cells[0])):
                return False
            if Quantity.PACK_VOLTAGE not in chosen:
                raise InputError(self._nothing_heard())
            if self._histories(chosen[Quantity.PACK_VOLTAGE])[0].level < CELL_V[1]:
                one, proposal.ranked[Quantity.PACK_VOLTAGE] = chosen.pop(Quantity.PACK_VOLTAGE), []
                chosen[Quantity.CELL_VOLTAGE] = replace(one, quantity=Quantity.CELL_VOLTAGE)
        if thermistors := chosen.get(Quantity.TEMPERATURE):
            self._keep_fitted(thermistors)
        if Quantity.CELL_VOLTAGE in chosen:
            self._count_cells()
        else:
            self._count_by_extremes()
        self._choose_current()
        self._describe_pack()
        return True

    def _has_cells(self) -> bool:
        return bool(self._proposal.chosen.keys() & {Quantity.CELL_VOLTAGE, *EXTREMES})

    def _hear(self, quantity: Quantity) -> None:
        found = self._proposal.ranked[quantity]
        heard = self._heard[quantity] = [one for one in found if self._is_heard(one)]
        if quantity in (*EXTREMES, Quantity.BMS_SOC):  # a limit or a placeholder never moves
            heard.sort(key=lambda one: not np.ptp(self._histories(one)[0].values))
        found[:] = heard + [one for one in found if not any(one is other for other in heard)]
        if heard or (found and quantity == Quantity.CURRENT):
            self._proposal.chosen[quantity] = found[0]
        if found and not heard:
            found[0].notes.append("The trace has no plausible reading of it.")

    def _nothing_heard(self) -> str:
        proposal = self._proposal
        voltages = (Quantity.CELL_VOLTAGE, *EXTREMES, Quantity.PACK_VOLTAGE)
        first = next(proposal.ranked[q][0] for q in voltages if proposal.ranked[q])
        if not first.slots(proposal.catalog)[0].message.name:
            return (
                f"{proposal.catalog}: no column reads like the voltage of a cell or a pack, not "
                f"even {first.table['name']}. Write pack.toml by hand, with its `unit` or `scale`."
            )
        return (
            f"The trace has no frame with the cell voltages of {proposal.catalog} "
            f"({first.table['name']}). Record the battery's bus, or leave out --trace."
        )

    def _count_cells(self) -> None:
        proposal, chosen = self._proposal, self._proposal.chosen
        fitted = self._keep_fitted(chosen[Quantity.CELL_VOLTAGE])
        proposal.series, proposal.series_note = sum(fitted), "The cells that report in the trace."
        if balancing := chosen.get(Quantity.BALANCING):
            count = len(balancing.slots(proposal.catalog))
            if count == len(fitted):
                self._keep(balancing, fitted)
            elif count != sum(fitted):
                del chosen[Quantity.BALANCING]
        if chosen.pop(Quantity.PACK_VOLTAGE, None) is None:
            proposal.series_note += " No pack voltage confirms that they are all."
            return
        cells, sums = self._histories(chosen[Quantity.CELL_VOLTAGE]), []
        for candidate in self._heard[Quantity.PACK_VOLTAGE]:
            total = cell_sum(cells, self._histories(candidate)[0])
            if total and not total.agrees and "unit" in candidate.table:  # which is a guess
                for unit in ("0.1V", "0.01V", "mV"):
                    other = replace(candidate, table=candidate.table | {"unit": unit})
                    if (tried := cell_sum(cells, self._histories(other)[0])) and tried.agrees:
                        candidate.table, total = other.table, tried
            if total and total.dead:
                proposal.series_note += f" {total.pack} reads only {total.pack_v:.1f} V."
            elif total:
                sums.append((candidate, total))
        # One that reads lower may be a half pack's or a DC link's. One that reads higher is not.
        telling = [pair for pair in sums if pair[1].agrees or pair[1].fits > pair[1].cells]
        if telling and telling[0][1].agrees:  # best is one from before the contactors
            telling = [pair for pair in telling if pair[1].agrees]
            telling.sort(key=lambda pair: -round(pair[1].live_share, 3))
        for candidate, total in (telling or sums)[:1]:
            chosen[Quantity.PACK_VOLTAGE] = candidate
            if not total.agrees:
                proposal.problems.append(str(total))

    def _count_by_extremes(self) -> None:
        proposal, chosen = self._proposal, self._proposal.chosen
        chosen.pop(Quantity.BALANCING, None)
        proposal.series_note = "The number of cells in series. The log does not report every cell."
        if Quantity.PACK_VOLTAGE not in chosen:
            return
        survey = self._survey(*chosen.values())
        [pack] = survey.of[Quantity.PACK_VOLTAGE]
        lowest, highest = (next(iter(survey.of[quantity]), None) for quantity in EXTREMES)
        counts = series_between(pack, lowest, highest, surely=False)
        if len(counts) == 1:
            proposal.series = counts[0]
            proposal.series_note = "The pack's voltage, over that of its lowest and highest cell."
        elif counts:
            proposal.series_note += f" Its voltages fit {counts[0]} to {counts[-1]}."
        else:
            proposal.series_note += f" The pack reads {pack.level:.1f} V."

    def _choose_current(self) -> None:
        """The first that the pack is seen to answer to, among those with a likely name."""
        chosen, heard = self._proposal.chosen, self._heard[Quantity.CURRENT]
        pack = chosen.get(Quantity.PACK_VOLTAGE)
        rough = round(self._histories(pack)[0].level / _USUAL_CELL_V) if pack else 0
        least = heard[0].score / 2 if heard else 0.0
        for candidate in heard:
            if candidate.score < least:
                return
            tried = chosen | {Quantity.CURRENT: candidate}
            if sign := current_sign(self._survey(*tried.values(), rough_series=rough)):
                chosen[Quantity.CURRENT] = candidate
                candidate.table["positive"] = "charge" if sign.right else "discharge"
                candidate.notes.append(f"The sign is from the trace: {sign.why}.")
                return
            if np.ptp(self._histories(candidate)[0].values):
                least = max(least, candidate.score - 0.5)  # it is alive: only its equals may try

    def _describe_pack(self) -> None:
        proposal = self._proposal
        survey = self._survey(*proposal.chosen.values())
        if cells := [cell for cell in survey.cells if cell.valid]:
            proposal.generic = chemistry(cells)
            proposal.cell_note = f"The cells read about {typical(cells):.2f} V."
            if proposal.generic == "generic-lfp":
                proposal.cell_note += " That is LFP, or else a nearly empty pack."
        if capacity_ah := capacity_by_soc_ah(survey):
            proposal.capacity_note = f"By the BMS's SoC, it now holds roughly {capacity_ah:.3g} Ah."
            proposal.capacity_note += slow_count_caveat(survey)
        proposal.channels = sorted(survey.channels)

    def _survey(self, *candidates: Candidate, rough_series: int = 0) -> Survey:
        proposal = self._proposal
        slots = {candidate.quantity: candidate.slots(proposal.catalog) for candidate in candidates}
        series = proposal.given.series or proposal.series or rough_series
        return Survey(self._decoder(SignalMap(slots, series=series)), self._batches)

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
        if is_polarity_guessed(candidate, self._proposal.catalog):
            flags = candidate.table["valid"]
            turned = [flag | {"equals": int(not flag["equals"])} for flag in flags]
            changes.append(({"valid": turned}, "The trace shows which flag value is good."))
        if candidate.quantity == Quantity.CELL_VOLTAGE or "unit" in candidate.table:
            units = _PLAUSIBLE[candidate.quantity][1]
            changes += [({"unit": unit}, "The unit is from the trace.") for unit in units]
        for change, note in changes:
            histories = self._histories(replace(candidate, table=candidate.table | change))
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
        if candidate.quantity == Quantity.PACK_VOLTAGE and self._has_cells():
            low = CELL_V[1]  # or it is the mean cell's
        if candidate.quantity in (Quantity.PACK_VOLTAGE, Quantity.BMS_SOC):
            return low <= history.level <= high
        return within(history, (low, high))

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
        histories, limits = self._histories(candidate), _PLAUSIBLE[candidate.quantity][0]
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
