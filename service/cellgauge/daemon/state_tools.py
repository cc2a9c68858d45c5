"""What a person does with saved state: read it, and forget cells that were replaced."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from cellgauge.daemon.state import State
from cellgauge.daemon.store import Store, read_state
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
    with closing(Store(folder)) as store:
        try:
            store.lock()
            state = read_state(folder)
            of_cell = state.identity.modules
            _check("cell", cells, len(of_cell))
            _check("module", modules, max(of_cell))
            chosen = [n for n, module in enumerate(of_cell, 1) if n in cells or module in modules]
            store.load(state.identity)  # sets aside a damaged copy
            for _ in range(2):  # or the fallback would bring the old cell back
                store.save(state.without(chosen))
        except OSError as error:
            raise CellgaugeError(
                f"{folder}: cannot write: {error.strerror}. Run this as the daemon's user."
            ) from None
    return chosen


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
    return str(value)
