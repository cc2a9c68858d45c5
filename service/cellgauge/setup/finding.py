"""One thing that `check` has to say."""

from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.measurement import Quantity
from cellgauge.setup.survey import History


class Finding(NamedTuple):
    text: str
    wrong: bool = True  # otherwise only worth knowing
    caution: bool = False  # it may be wrong, but the recording cannot tell


def named(quantity: Quantity, histories: Sequence[History], chosen: Sequence[bool]) -> str:
    form = "cell {0} ({1})" if quantity == Quantity.CELL_VOLTAGE else "{1}"
    return some([form.format(k + 1, h.slot.name) for k, h in enumerate(histories) if chosen[k]])


def some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
