"""What a person does with saved state: read it, forget replaced cells, adopt or export."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cellgauge.daemon.carry import Answers, carried
from cellgauge.daemon.state import Identity, State, UnusableStateError
from cellgauge.daemon.store import LATEST, Store, read_state
from cellgauge.errors import CellgaugeError, InputError


def describe(state: State, title: str = "Pack") -> str:
    pack, cells = state.identity, state.memory.cells
    labels = [*pack.roles] or [*map(str, pack.numbers)]
    which = f"{', '.join(labels)} of its" if pack.roles else len(labels)
    lines = [
        f"{title} {pack.name!r}: {which} cells of {pack.capacity_ah:g} Ah, model {pack.cell!r}",
        f"Saved {_date(state.unix_s)} UTC, after {state.running_h:.1f} h of running "
        f"and {state.throughput_ah:.1f} Ah in and out",
    ]
    if (offset_a := state.memory.pack.get("current_offset_a")) is not None:
        lines.append(f"Current sensor's offset {offset_a:+.3f} A")
    by_cell: dict[str, Sequence[object]] = {
        "cell": labels,
        **({} if pack.roles else {"module": pack.modules}),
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
    by_time["weakest_cell"] = [x.weakest_cell and labels[x.weakest_cell - 1] for x in state.history]
    return "\n".join([*lines, "", *_table(by_cell), "", *_table(by_time)])


def forget(folders: Sequence[Path], cells: Sequence[int], modules: Sequence[int]) -> list[int]:
    """Reset cells and modules, by their numbers in the pack, and say which cells that makes."""
    strings = [read_state(folder).identity for folder in folders]
    if strings[0].roles:
        raise InputError("These cells have no numbers. To start afresh, move the folder away.")
    _check("cell", cells, strings[-1].numbers[-1])
    _check("module", modules, max(strings[-1].modules))
    forgotten = []
    for folder, string in zip(folders, strings, strict=True):
        of_cell = zip(string.numbers, string.modules, strict=True)
        if chosen := [n for n, module in of_cell if n in cells or module in modules]:
            with _owned(folder) as store:
                state = read_state(folder)
                store.load(state.identity)  # sets aside a damaged copy
                for _ in range(2):  # or the fallback would bring the old cell back
                    store.save(state.without([string.numbers.index(n) + 1 for n in chosen]))
        forgotten += chosen
    return forgotten


def export(folder: Path, out: Path) -> str:
    """Write the model that `cell = "auto"` has learnt, and say how far it had come."""
    from cellgauge.cell.library import as_toml
    from cellgauge.learn.learner import saved_model

    state = read_state(folder)
    learnt = saved_model(state.memory.arrays, state.identity.capacity_ah)
    if learnt is None:
        raise InputError(f'{folder}: no cell model is learnt here. That takes cell = "auto".')
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(as_toml(learnt.model))
    except OSError as error:
        raise InputError(f"{out}: cannot write: {error.strerror}. Choose another name.") from None
    seen = f"It has seen {learnt.learning.progress:.0%} of a sweep from full to the knee."
    return " ".join(filter(None, [f"Wrote {out}.", seen, learnt.learning.advice]))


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
