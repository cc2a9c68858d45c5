"""Modules, and the thermistors beside each cell, worked out from signal names."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from cellgauge.errors import InputError, suggestion
from cellgauge.measurement import Layout
from cellgauge.signals.patterns import matches, numbers

_OF_THE_PACK = re.compile("min|max|low|high|avg|average|mean", re.IGNORECASE)  # and so of no place
_Modules = list[tuple[tuple[int, ...], list[int]]]  # the numbers in its name, and its members


def build_layout(
    name: str,
    cell_names: Sequence[str],
    thermistor_names: Sequence[str],
    placed: Mapping[str, Sequence[int]],
) -> Layout:
    """`placed` gives the cells (from 1) at each thermistor; if empty, they are worked out."""
    modules = _modules(cell_names)
    if placed:
        beside = _as_placed(len(cell_names), thermistor_names, placed)
    elif 0 < len(thermistor_names) <= 3 and all(map(_OF_THE_PACK.search, thermistor_names)):
        beside = [()] * len(cell_names)
    else:
        beside = _by_position(modules, thermistor_names)
    everywhere = range(len(thermistor_names))
    return Layout(
        name=name,
        cell_names=tuple(cell_names),
        modules=tuple(number for number, (_, cells) in enumerate(modules, 1) for _ in cells),
        thermistor_names=tuple(thermistor_names),
        thermistors=tuple(tuple(own or everywhere) for own in beside) if everywhere else (),
    )


def _modules(names: Sequence[str]) -> _Modules:
    """Runs of names that agree in all numbers but the last, as M2_Cell1 and M2_Cell2 do."""
    for keys, fewest in ((_module_keys(names), 2), (_restarts(names), 4)):
        runs = itertools.groupby(enumerate(keys), lambda item: item[1])
        modules = [(key, [k for k, _ in members]) for key, members in runs]
        if len(modules) > 1 and max(len(members) for _, members in modules) >= fewest:
            return modules
    return [((), list(range(len(names))))]


def _restarts(names: Sequence[str]) -> Iterator[tuple[int, ...]]:
    """Count a module each time that the numbering starts again, as from A_Cell12 to B_Cell1."""
    module = 0
    for before, name in itertools.pairwise(["", *names]):
        module += numbers(name)[:1] == numbers(names[0])[:1] != numbers(before)[:1]
        yield (module,)


def _module_keys(names: Sequence[str]) -> Iterator[tuple[int, ...]]:
    # Where boards share signal names, these come with their message, and a repeat starts a board.
    seen: set[str] = set()
    board = 0
    for name in names:
        message, _, signal = name.rpartition(".")
        if signal in seen:
            board, seen = board + 1, set()
        seen.add(signal)
        yield (board,) if message else numbers(signal)[:-1]


def _by_position(modules: _Modules, thermistor_names: Sequence[str]) -> list[Sequence[int]]:
    """Spread each module's thermistors along it; failing that, all of them along the pack."""
    count = len(thermistor_names)
    every_cell = [cell for _, cells in modules for cell in cells]
    named = dict(_modules(thermistor_names))
    if len(named) > 1 and named.keys() <= dict(modules).keys():
        parts = [(cells, named.get(key, [])) for key, cells in modules]
    elif count % len(modules) == 0 and count != len(every_cell):
        each = count // len(modules)
        parts = [
            (cells, [*range(k * each, (k + 1) * each)]) for k, (_, cells) in enumerate(modules)
        ]
    else:
        parts = [(every_cell, [*range(count)])]
    return [
        own[k * len(own) // len(cells) : math.ceil((k + 1) * len(own) / len(cells))]
        for cells, own in parts
        for k in range(len(cells))
    ]


def _as_placed(
    series: int, names: Sequence[str], placed: Mapping[str, Sequence[int]]
) -> list[Sequence[int]]:
    beside: list[set[int]] = [set() for _ in range(series)]
    for pattern, cells in placed.items():
        found = [
            k
            for k, name in enumerate(names)
            if matches(pattern, *name.rpartition(".")[::2], any_case=True)
        ]
        if not found:
            cure = suggestion(pattern, names) or f" They are {names[0]} to {names[-1]}."
            raise InputError(f"signals.temperature.cells: no thermistor is '{pattern}'.{cure}")
        if max(cells) > series:
            raise InputError(
                f"signals.temperature.cells: '{pattern}' names cell {max(cells)}, but the pack "
                f"has {series}. Number the cells from 1 to {series}."
            )
        for cell in cells:
            beside[cell - 1].update(found)
    return [sorted(own) for own in beside]
