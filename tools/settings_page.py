"""Writes docs/settings.md from the pydantic models: python -m tools.settings_page"""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cellgauge.config import Config
from cellgauge.settings import table_model

PAGE = Path(__file__).parent.parent / "docs/settings.md"
_HEAD = """# Settings

Every key of pack.toml. Paths are relative to the file, and an unknown key is an error.
`python -m tools.settings_page` makes this page from the code."""
_IN_PLACE_OF = {"can": "table", "table": "can", "signals": "strings.NAME", "strings": "signals"}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def page() -> str:
    return "\n".join([_HEAD, *_tables(Config, "", {})]) + "\n"


def _tables(model: type[BaseModel], path: str, described: dict[Any, str]) -> Iterator[str]:
    """A table's keys, then the tables within it. A key that was described before is referred to."""
    rows: list[str] = []
    repeated: dict[str, list[str]] = {}
    inner = {}
    meanings = _meanings(model)
    for key, field in model.model_fields.items():
        same = described.setdefault((key, meanings.get(key, path)), path)
        if same != path:
            repeated.setdefault(same, []).append(f"`{key}`")
            continue
        if table := table_model(field.annotation):
            inner[key] = table
        if key in meanings or not table:
            meaning = " ".join(meanings.get(key, "").split()).replace("|", "\\|")
            rows.append(f"| `{key}` | {_default(field)} | {_allowed(field)} | {meaning} |")
    for same, keys in repeated.items():
        yield f"\nAs in `[{same}]`: {', '.join(keys)}."
    if rows:
        yield from ("\n| Key | Default | Allowed | Meaning |\n|---|---|---|---|", *rows)
    for key, table in inner.items():
        name = f"{path}.{key}".lstrip(".") + ".NAME" * (key == "strings")
        off = " Off if left out." if model.model_fields[key].default is None and not path else ""
        if off and key in _IN_PLACE_OF:
            off = f"Give this or `[{_IN_PLACE_OF[key]}]`."
        yield f"\n{'###' if path else '##'} [{name}]" + (f"\n\n{off.strip()}" if off else "")
        yield from _tables(table, name, described)


def _meanings(model: type[BaseModel]) -> dict[str, str]:
    """The string under each field. pydantic could gather them, but would do so at every start."""
    found = {}
    for kind in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        for field, text in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = text.value.value
    return found


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, ()) or isinstance(field.default, BaseModel):
        return ""
    return f"`{json.dumps(field.default, default=str)}`"


def _allowed(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if getattr(rule, name, None) is not None
    ]
    return ", ".join([*_choices(field.annotation), *bounds])


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{choice}`" for choice in get_args(annotation)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
