"""Faults that can be given to a simulated cell."""

import re
from typing import Any, NamedTuple

from numpy.typing import NDArray

from cellgauge.errors import InputError, suggestion
from cellgauge.measurement import Floats, Layout

# Each kind's usual size and its largest. A leak's is a C-rate, the others' a fraction.
_SIZES = {
    "leak": (0.02, 1.0),
    "resistance": (0.5, 20.0),
    "capacity": (0.15, 0.9),
    "open-wire": (0.0, 0.0),
}
_NUMBER = r"\d{1,9}(?:\.\d*)?|\.\d+"
_FORM = re.compile(
    rf"(?P<kind>[^:]+):(?P<cell>[^:]+)(?::(?P<size>{_NUMBER})?(?::(?P<start>{_NUMBER}))?)?"
)


class Fault(NamedTuple):
    kind: str
    cell: int  # from 1
    size: float = 0.0
    start_s: float = 0.0

    def damage(self, cells: NDArray[Any]) -> None:
        """Change the cell itself, once."""
        cell = cells[self.cell - 1]
        if self.kind == "leak":
            cell["leak"] += self.size
        elif self.kind == "resistance":
            cell["resistance"] *= 1 + self.size
        elif self.kind == "capacity":
            cell["capacity"] *= 1 - self.size

    def misread(self, voltage_v: Floats, layout: Layout) -> None:
        """With its upper sense wire open a cell reads zero, and the next on its board both."""
        if self.kind == "open-wire":
            own, above = self.cell - 1, self.cell
            if above < layout.series and layout.modules[above] == layout.modules[own]:
                voltage_v[:, above] += voltage_v[:, own]
            voltage_v[:, own] = 0.0


def parse_fault(text: str, layout: Layout) -> Fault:
    """KIND:CELL[:SIZE[:START_S]], where CELL is a number or a signal's name."""
    match = _FORM.fullmatch(re.sub(r"\s", "", text))
    if not match:
        raise InputError(f"--fault '{text}': write KIND:CELL[:SIZE[:START_S]], as in leak:37:0.01.")
    kind = match["kind"].casefold().replace("_", "-")
    if kind not in _SIZES:
        raise InputError(
            f"--fault '{text}': there is no fault '{kind}'.{suggestion(kind, _SIZES)} "
            f"Choose from {', '.join(_SIZES)}."
        )
    cells = {str(number): number for number in range(1, layout.series + 1)}
    cells |= {name.casefold(): number for number, name in enumerate(layout.cell_names, 1)}
    cell = cells.get(match["cell"].casefold().lstrip("0"))
    if cell is None:
        raise InputError(
            f"--fault '{text}': there is no cell '{match['cell']}'. Give a number from 1 to "
            f"{layout.series}, or a name such as {layout.cell_names[0]}."
        )
    usual, largest = _SIZES[kind]
    size, start_s = float(match["size"] or usual), float(match["start"] or 0)
    if size > largest:
        cure = f"is at most {largest:g}. Write 30 % as 0.3"
        cure = cure if largest else f"is left empty, as in {kind}:{cell}::60"
        raise InputError(f"--fault '{text}': the size of this fault {cure}.")
    return Fault(kind, cell, size, start_s)
