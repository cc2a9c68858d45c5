"""What a person does with saved state: read it, forget replaced cells, or adopt it."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cellgauge.daemon.carry import Answers, carried
from cellgauge.daemon.state import Identity, State, UnusableStateError
from cellgauge.daemon.store import LATEST, Store, read_state
from cellgauge.errors import CellgaugeError, InputError


def describe(state: State) -> str:
    pack, cells = state.identity, state.memory.cells
    lines = [
        f"Pack {pack.name!r}: {len(pack.cell_names)} cells of {pack.capacity_ah:g} Ah, "
        f"model {pack.cell!r}",
        f"Saved {_date(state.unix_s)} UTC, after {state.running_h:.1f} h of running "
        f"and {state.throughput_ah:.1f} Ah in and out",
    ]
    if (offset_a := state.memory.pack.get("current_offset_a")) is not None:
        lines.append(f"Current sensor's offset {offset_a:+.3f} A")
    by_cell: dict[str, Sequence[object]] = {
        "cell": range(1, len(pack.cell_names) + 1),
        "module": pack.modules,
        "signal": pack.cell_names,
        "soc": cells["soc"].clip(0.0, 1.0).tolist(),
        "soc_sigma": cells["soc_sigma"].tolist(),
        "capacity_ah": cells["capacity_ah"].tolist(),
        "soh": (cells["capacity_ah"] / pack.capacity_ah).tolist(),
        "r0_scale": cells["r0_scale"].tolist(),
    }
    by_time: dict[str, Sequence[object]] = {
        "date": [_date(row.unix_s) for row in state.history],
        "running_h": [f"{row.running_h:.1f}" for row in state.history],
        "throughput_ah": [f"{row.throughput_ah:.0f}" for row in state.history],
    }
    for name in ("soh_lowest", "soh_mean", "weakest_cell", "r0_scale_mean", "r0_scale_highest"):
        by_time[name] = [getattr(row, name) for row in state.history]
    return "\n".join([*lines, "", *_table(by_cell), "", *_table(by_time)])


def forget(folder: Path, cells: Sequence[int], modules: Sequence[int]) -> list[int]:
    """Reset cells and modules, counted from 1, and say which cells that makes."""
    read_state(folder)  # says what is missing, before `lock` would make the folder
    with _owned(folder) as store:
        state = read_state(folder)
        of_cell = state.identity.modules
        _check("cell", cells, len(of_cell))
        _check("module", modules, max(of_cell))
        chosen = [n for n, module in enumerate(of_cell, 1) if n in cells or module in modules]
        store.load(state.identity)  # sets aside a damaged copy
        for _ in range(2):  # or the fallback would bring the old cell back
            store.save(state.without(chosen))
    return chosen


def adopt(folder: Path, source: Path | None, pack: Identity, answers: Answers) -> str:
    """Make a state this pack's, and say what that took. What the folder held is kept aside."""
    source = source or _unclaimed(folder, pack)
    read_state(source)
    with _owned(folder) as store:
        try:
            state, edits = carried(read_state(source), pack, answers)
        except UnusableStateError as error:
            raise InputError(f"{source}: {error}.") from None
        store.save(state, displacing=True)
    learnt = f"{state.running_h:.1f} h of running, saved {_date(state.unix_s)} UTC"
    return "\n  ".join([f"Adopted {source} ({learnt}).", *edits])


def _unclaimed(folder: Path, pack: Identity) -> Path:
    """The folder's state if the daemon would not take it, else the last that it did not take."""
    with suppress(InputError):
        try:
            carried(read_state(folder / LATEST), pack)
        except UnusableStateError:
            return folder / LATEST
    saved_s = {}
    for path in folder.glob("state.foreign-*.json"):
        with suppress(InputError):
            saved_s[path] = (state := read_state(path)).unix_s, state.running_h
    if not saved_s:
        raise InputError(f"{folder}: no state here needs adopting. To take another, name its file.")
    return max(saved_s, key=saved_s.__getitem__)


@contextmanager
def _owned(folder: Path) -> Iterator[Store]:
    with closing(Store(folder)) as store:
        try:
            store.lock()
            yield store
        except OSError as error:
            raise CellgaugeError(
                f"{folder}: cannot write: {error.strerror}. Run this as the daemon's user."
            ) from None


def _check(what: str, numbers: Sequence[int], count: int) -> None:
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"There is no {what} {number}. This pack has {what}s 1 to {count}.")


def _date(unix_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.gmtime(unix_s))


def _table(columns: dict[str, Sequence[object]]) -> list[str]:
    texts = [[name, *map(_text, values)] for name, values in columns.items()]
    padded = [[text.rjust(max(map(len, column))) for text in column] for column in texts]
    return ["  ".join(row) for row in zip(*padded, strict=True)]


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "-"
    return "-" if value is None else str(value)
