"""The signals that say which board and which cell a frame's readings belong to."""

from typing import Any

from cantools.database.can import Signal

from cellgauge.setup.families import Family
from cellgauge.setup.names import BOARD, CELL, EXTREME, says, words
from cellgauge.signals.mapping import Slot, companions
from cellgauge.signals.patterns import numbers

MOST_PER_BOARD = 32  # stands in for `count` until a trace or the user gives it
_INDEX = r"id|index|idx|number|num|no|nr|mux|multiplex\w*|group|page|addr\w*"
_OTHER_USE = rf"{EXTREME}|total|of|count\w*|result|msg|serial|deterioration"
_FROM_ONE = "number|num|no|nr"
_READING = rf"{CELL}|therm\w*|sensor"


def find_indexes(family: Family) -> list[dict[str, Any]]:
    """The entries for `index`, a board's before a cell's."""
    signals = [signal for _, signal in family.members]
    in_a_table = not family.members[0][0].name
    if len(signals) > 1 and in_a_table:
        return []  # a table that has a column for each cell
    beside = [companions(Slot("", *member)) for member in family.members]
    everywhere = set.intersection(*({signal.name for signal in own} for own in beside))
    selectors = {signal.multiplexer_signal for m, _ in family.members for signal in m.signals}
    possible = [
        other
        for other in beside[0]
        if other.name in everywhere - selectors
        and other.length >= 2
        and not says(other.name, _OTHER_USE)
        and (says(other.name, f"{_READING}|{BOARD}") or not in_a_table)  # not a row's number
    ]
    board = next(filter(_names_a_board, possible), None)
    cell = next((s for s in possible if s is not board and _names_a_cell(s, signals)), None)
    if all(signal in beside[0] for signal in signals[1:]):
        within_board = board is not None
    elif len({signal.name for signal in signals}) <= len(signals) / 2 and cell:
        board, within_board = None, True  # each board has a message of its own
    elif len(signals) <= MOST_PER_BOARD and all(len(numbers(s.name)) == 1 for s in signals):
        cell, within_board = None, False  # a board takes several frames
    else:
        return []
    return [
        {"name": index.name, "first": int(index.minimum == 1 or says(index.name, _FROM_ONE))}
        | ({"count": MOST_PER_BOARD} if index is cell and within_board else {})
        for index in filter(None, (board, cell))
    ]


def _names_a_board(other: Signal) -> bool:
    last_word = words(other.name).rpartition(" ")[2]
    ends_so = says(last_word, f"{BOARD}|{_INDEX}") and not says(other.name, _READING)
    return ends_so and says(other.name, BOARD) and not other.unit


def _names_a_cell(other: Signal, readings: list[Signal]) -> bool:
    if len({signal.name for signal in readings}) == 1:
        # Beside one value, an identifier is an index only if either is said to be of cells.
        about = says(f"{readings[0].name} {other.name}", _READING)
    else:
        about = says(other.name, f"{_READING}|index|idx|mux|group|page|frame")
    return about and other.length >= 3 and (says(other.name, _INDEX) or other.is_multiplexer)
