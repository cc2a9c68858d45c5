"""Reads and writes cell model files, and finds the built-in ones."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from cellgauge.cell.model import FORMAT, CellModel, UnknownCell
from cellgauge.cell.settings import PackSettings
from cellgauge.errors import InputError, suggestion
from cellgauge.settings import read_toml, validate

BUILT_IN = Path(__file__).with_name("builtin")
AUTO = "auto"
_DIGITS = 5


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_cell(name: str | Path) -> CellModel:
    """A built-in cell by its name, or the model in a file."""
    path, names = Path(name), built_in_names()
    if (folded := str(name).strip().casefold()) == AUTO:
        return UnknownCell(**dict(load_cell("generic-nmc")) | {"name": AUTO})
    if folded in names:
        return _built_in(folded).model_copy(deep=True)
    if not (path.suffix or path.exists()):
        raise InputError(
            f"There is no built-in cell '{name}'.{suggestion(str(name), [AUTO, *names])} "
            f"Choose from {', '.join([AUTO, *names])}, or name a file from `cellgauge fit`."
        )
    return _read(path)


@cache
def _built_in(name: str) -> CellModel:
    return _read(BUILT_IN / f"{name}.toml")


def _read(path: Path) -> CellModel:
    table = read_toml(path, "cell model")
    version = table.get("format")
    if not isinstance(version, int):
        raise InputError(
            f"{path}: not a cell model, which begins `format = {FORMAT}`, without quotes. "
            "Make one with `cellgauge fit`."
        )
    if version > FORMAT:
        raise InputError(f"{path}: format {version} is from a newer cellgauge. Upgrade this one.")
    return validate(CellModel, table, path)


def pack_cell(pack: PackSettings) -> tuple[CellModel, float]:
    """A pack's cell model, and the capacity of one series position in Ah."""
    model = load_cell(pack.cell)
    if model.generic and pack.capacity_ah is None:
        raise InputError(
            f"pack.cell = '{pack.cell}' fits cells of any size, so the config must state theirs. "
            "Add capacity_ah, for one series position, to [pack] in place of parallel."
        )
    return model, pack.capacity_ah or pack.parallel * model.capacity_ah


def as_toml(model: CellModel) -> str:
    heading = "# A cellgauge cell model. Tables have a row per temperature and a column per SoC."
    return "\n".join([heading, *_lines(model.model_dump(), "")]) + "\n"


def _lines(table: dict[str, Any], prefix: str) -> list[str]:
    """TOML with one table row to a line, which general writers spread over hundreds."""
    lines = []
    for key, value in sorted(table.items(), key=lambda item: isinstance(item[1], dict)):
        if value is None or value in ([], {}):
            continue
        if isinstance(value, dict):
            inner = _lines(value, f"{prefix}{key}.")
            lines += ["", f"[{prefix}{key}]", *inner] if inner else []
        elif isinstance(value, list) and isinstance(value[0], list):
            lines += [f"{key} = [", *(f"  {_value(row)}," for row in value), "]"]
        else:
            lines.append(f"{key} = {_value(value, exact=key == 'polynomial')}")
    return lines


def _value(value: Any, exact: bool = False) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_value(item, exact) for item in value)}]"
    if isinstance(value, float) and not exact:
        return f"{value:.{_DIGITS}g}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
