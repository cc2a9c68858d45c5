"""Settles a proposal by what a recording holds."""

from dataclasses import replace

import numpy as np

from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.setup.bms_soc import capacity_by_soc_ah, contradiction, slow_count_caveat
from cellgauge.setup.candidates import Candidate
from cellgauge.setup.count import cell_sum, series_between
from cellgauge.setup.draft import EXTREMES, Proposal
from cellgauge.setup.evidence import CELL_V, chemistry, typical
from cellgauge.setup.recording import Recording
from cellgauge.setup.sign import current_sign, how_to_tell

_USUAL_CELL_V = 3.6


def settle(proposal: Proposal, recording: Recording) -> bool:
    """Whether the recording had plausible voltages. InputError if it had none at all."""
    return _Chooser(proposal, recording).choose_all()


class _Chooser:
    def __init__(self, proposal: Proposal, recording: Recording) -> None:
        self._proposal, self._recording = proposal, recording
        self._histories = recording.histories
        self._plausible: dict[Quantity, list[Candidate]] = {}

    def choose_all(self) -> bool:
        proposal, chosen = self._proposal, self._proposal.chosen
        # The cells come before their extremes, and both before the pack's voltage.
        for quantity in sorted(proposal.ranked, key=lambda q: (q == Quantity.PACK_VOLTAGE, q)):
            if not (quantity in EXTREMES and Quantity.CELL_VOLTAGE in chosen):
                self._choose(quantity)
        if not proposal.has_cells:
            cells = proposal.ranked[Quantity.CELL_VOLTAGE][:1]
            if cells and any(history.count for history in self._histories(cells[0])):
                return False
            if Quantity.PACK_VOLTAGE not in chosen:
                raise InputError(self._why_no_voltage())
            if self._histories(chosen[Quantity.PACK_VOLTAGE])[0].level < CELL_V[1]:
                one, proposal.ranked[Quantity.PACK_VOLTAGE] = chosen.pop(Quantity.PACK_VOLTAGE), []
                chosen[Quantity.CELL_VOLTAGE] = replace(one, quantity=Quantity.CELL_VOLTAGE)
        if thermistors := chosen.get(Quantity.TEMPERATURE):
            self._recording.keep_fitted(thermistors)
        if Quantity.CELL_VOLTAGE in chosen:
            self._count_cells()
        else:
            self._count_by_extremes()
        self._choose_current()
        self._describe_unsigned_current()
        self._describe_pack()
        return True

    def _choose(self, quantity: Quantity) -> None:
        found = self._proposal.ranked[quantity]
        plausible = self._plausible[quantity] = [*filter(self._recording.make_plausible, found)]
        if quantity in (*EXTREMES, Quantity.BMS_SOC):  # a limit or a placeholder never moves
            plausible.sort(key=lambda one: not np.ptp(self._histories(one)[0].values))
        found[:] = plausible + [one for one in found if not any(one is p for p in plausible)]
        if plausible or (found and quantity == Quantity.CURRENT):
            self._proposal.chosen[quantity] = found[0]
        if found and not plausible:
            found[0].notes.append("The trace has no plausible reading of it.")

    def _why_no_voltage(self) -> str:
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
        fitted = self._recording.keep_fitted(chosen[Quantity.CELL_VOLTAGE])
        proposal.series, proposal.series_note = sum(fitted), "The cells that report in the trace."
        if balancing := chosen.get(Quantity.BALANCING):
            count = len(balancing.slots(proposal.catalog))
            if count == len(fitted):
                self._recording.keep(balancing, fitted)
            elif count != sum(fitted):
                del chosen[Quantity.BALANCING]
        if chosen.pop(Quantity.PACK_VOLTAGE, None) is None:
            proposal.series_note += " No pack voltage confirms that they are all."
            return
        cells, sums = self._histories(chosen[Quantity.CELL_VOLTAGE]), []
        for candidate in self._plausible[Quantity.PACK_VOLTAGE]:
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
        survey = self._recording.survey(*chosen.values())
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
        chosen, plausible = self._proposal.chosen, self._plausible[Quantity.CURRENT]
        pack = chosen.get(Quantity.PACK_VOLTAGE)
        rough = round(self._histories(pack)[0].level / _USUAL_CELL_V) if pack else 0
        least = plausible[0].score / 2 if plausible else 0.0
        for candidate in plausible:
            if candidate.score < least:
                return
            tried = chosen | {Quantity.CURRENT: candidate}
            if sign := current_sign(self._recording.survey(*tried.values(), rough_series=rough)):
                chosen[Quantity.CURRENT] = candidate
                candidate.table["positive"] = "charge" if sign.right else "discharge"
                candidate.notes.append(f"The sign is from the trace: {sign.why}.")
                return
            if np.ptp(self._histories(candidate)[0].values):
                least = max(least, candidate.score - 0.5)  # it is alive: only its equals may try

    def _describe_unsigned_current(self) -> None:
        current = self._proposal.chosen.get(Quantity.CURRENT)
        if current and "positive" not in current.table:
            history = self._histories(current)[0]
            if history.valid:
                current.notes.append(how_to_tell(history.low, history.high))

    def _describe_pack(self) -> None:
        proposal = self._proposal
        survey = self._recording.survey(*proposal.chosen.values())
        if cells := [cell for cell in survey.cells if cell.valid]:
            proposal.generic = chemistry(cells)
            proposal.cell_note = f"The cells read about {typical(cells):.2f} V."
            if proposal.generic == "generic-lfp":
                proposal.cell_note += " That is LFP, or else a nearly empty pack."
        if capacity_ah := capacity_by_soc_ah(survey):
            proposal.capacity_note = contradiction(survey, capacity_ah) or (
                f"By the BMS's SoC, it now holds roughly {capacity_ah:.3g} Ah."
                + slow_count_caveat(survey)
            )
        proposal.channels = sorted(survey.channels)
