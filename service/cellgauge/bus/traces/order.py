"""Several files of one drive: which follows which, and which were recorded side by side."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellgauge.bus.traces.clock import CALENDAR_US
from cellgauge.bus.traces.rows import Rows
from cellgauge.bus.traces.source import STDIN, unreadable
from cellgauge.errors import InputError


class Opening(NamedTuple):
    """How a file begins."""

    stamp_us: int
    can_ids: frozenset[int]


def list_files(paths: Sequence[Path]) -> list[Path]:
    """The paths, with each folder's files in its place."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        found = [path]
        try:
            if path != STDIN and path.stat() and path.is_dir():
                found = [p for p in path.iterdir() if p.is_file() and not p.name.startswith(".")]
        except OSError as error:
            raise unreadable(path, error) from None
        if not found:
            raise InputError(f"{path}: this folder holds no files. Check the path.")
        for file in sorted(found, key=_natural_order):
            if file.resolve() in files:
                raise InputError(f"{file}: this trace is named twice. Name it once.")
            files[file.resolve()] = file
    if not files:
        raise InputError("No trace was named. Name a file, a folder, or - for standard input.")
    return list(files.values())


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)


def by_bus(openings: Mapping[Path, Opening | None]) -> list[list[Path]]:
    """Each bus's files by date; or all as they were given, if one has no date.

    Dates alone cannot tell buses apart: on a board without a clock, two drives may share one.
    """
    begun = {path: opening for path, opening in openings.items() if opening}
    if not begun or any(opening.stamp_us not in CALENDAR_US for opening in begun.values()):
        return [list(openings)]
    buses: list[tuple[set[int], list[Path]]] = []
    for path, (_, can_ids) in sorted(begun.items(), key=lambda item: item[1].stamp_us):
        for known, files in buses:
            if 2 * len(known & can_ids) >= min(len(known), len(can_ids)):
                known |= can_ids
                files.append(path)
                break
        else:
            buses.append((set(can_ids), [path]))
    buses[0][1].extend(path for path in openings if path not in begun)
    return [files for _, files in buses]


def merged(streams: Sequence[Iterator[Rows]]) -> Iterator[Rows]:
    """By stamp, with each stream's own order kept."""
    waiting = dict.fromkeys(streams, Rows.blank(0))
    while len(waiting) > 1:
        if stream := next((s for s, rows in waiting.items() if not rows.size), None):
            if (more := next(stream, None)) is None:
                del waiting[stream]
            else:
                waiting[stream] = more
            continue
        keys_us = {s: np.maximum.accumulate(rows.stamp_us) for s, rows in waiting.items()}
        until_us = min(keys[-1] for keys in keys_us.values())
        due = Rows.blank(0)
        for stream, keys in keys_us.items():
            count = np.searchsorted(keys, until_us, "right")
            due = due.then(waiting[stream].take(slice(count)))
            waiting[stream], keys_us[stream] = (
                waiting[stream].take(slice(count, None)),
                keys[:count],
            )
        yield due.take(np.argsort(np.concatenate(list(keys_us.values())), kind="stable"))
    for stream, rows in waiting.items():
        yield rows
        yield from stream
