"""What `init` prints: a pack.toml for whatever the user has."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cellgauge.bus.dbc import load_dbc
from cellgauge.bus.traces import TraceReader
from cellgauge.errors import InputError
from cellgauge.measurement import Quantity
from cellgauge.settings import BLANK
from cellgauge.setup.draft import GENERIC, Given
from cellgauge.setup.pack_toml import pack_toml
from cellgauge.setup.proposal import propose
from cellgauge.setup.vehicle import recognise_vehicle, vehicle_toml
from cellgauge.sources.table import TableSource
from cellgauge.table.settings import TableSettings


class FirstConfig(NamedTuple):
    text: str
    problems: Sequence[str] = ()  # what `check` will refuse


def first_config(dbcs: Sequence[Path], logs: Sequence[Path], given: Given) -> FirstConfig:
    if dbcs:
        return _for_a_dbc(dbcs, logs, given)
    if not _hold_frames(logs):
        return _for_a_table(logs, given)
    if known := _for_a_known_vehicle(logs, given):
        return known
    raise InputError(f"{logs[0]}: these are CAN frames. Add --dbc FILE, with the BMS's DBC.")


def for_a_vehicle(name: str, given: Given) -> FirstConfig:
    cell = "generic-nmc" if given.cell == GENERIC else given.cell
    return FirstConfig(vehicle_toml(name, given.capacity_ah, cell))


def _for_a_dbc(dbcs: Sequence[Path], traces: Sequence[Path], given: Given) -> FirstConfig:
    dbc = load_dbc(dbcs)
    try:
        proposal = propose(dbc, TraceReader(traces, None, dbc.messages) if traces else None, given)
    except InputError:
        if known := _for_a_known_vehicle(traces, given):
            return known
        raise
    # A car's DBC lacks the cells, which its BMS reports only in answers.
    known = (
        None if Quantity.CELL_VOLTAGE in proposal.chosen else _for_a_known_vehicle(traces, given)
    )
    return known or FirstConfig(pack_toml(proposal), proposal.problems)


def _for_a_table(paths: Sequence[Path], given: Given) -> FirstConfig:
    source = TableSource(TableSettings(), paths, guessing=True)
    first = next(iter(source.reader.files.values()))
    keys: dict[str, tuple[object, str]] = {key: (name, "") for key, name in first.keys.items()}
    if first.app.name:
        keys["time"] = keys["time"][0], f"An export of {first.app.name}, whose habits are known."
    keys |= {key: (BLANK, f"Here {why}") for key, why in source.reader.questions.items()}
    given = replace(given, positive=first.app.positive)
    proposal = propose(source.catalog, source.reader, given, source.decoder)
    return FirstConfig(pack_toml(proposal, keys), proposal.problems)


def _for_a_known_vehicle(traces: Sequence[Path], given: Given) -> FirstConfig | None:
    name = recognise_vehicle(TraceReader(traces)) if _hold_frames(traces) else None
    return for_a_vehicle(name, given) if name else None


def _hold_frames(paths: Sequence[Path]) -> bool:
    """A pipe is not looked into, as it can be read only once."""
    if not (paths and all(path.is_file() or path.is_dir() for path in paths)):
        return False
    try:
        return any(frames.size for frames in TraceReader(TraceReader(paths).paths[:1]))
    except InputError:
        return False
