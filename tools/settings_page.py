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

These are the keys of pack.toml, with their defaults. It needs `[pack]`, either `[can]` or
`[table]`, and either `[signals]` or `[strings.NAME]`. MQTT, saved state, recording, CAN output and
polling are off without their tables. Paths are relative to the file. Every signal takes the keys of
`[signals.current]`, except `positive`."""


def page() -> str:
    return "\n".join([_HEAD, *_tables(Config, "", {})]) + "\n"


def _tables(model: type[BaseModel], path: str, described: dict[Any, str]) -> Iterator[str]:
    """A table's keys, then the tables within it. A key that was described before is referred to."""
    rows, inner = [], {}
    lenders: list[str] = []
    meanings = _meanings(model)
    for key, field in model.model_fields.items():
        same = described.setdefault((key, meanings.get(key, path)), path)
        if same != path:
            lenders.append(same)
            continue
        if table := table_model(field.annotation):
            inner[key] = table
        if key in meanings or not table:
            rows.append(f"- {_key(key, field)}: {' '.join(meanings.get(key, '').split())}")
    if rows and lenders and lenders[-1] != "signals.current":  # the head of the page says that
        yield f"\nIt also takes the keys of `[{lenders[-1]}]`."
    if rows:
        yield from ("", *rows)
    for key, table in inner.items():
        name = f"{path}.{key}".lstrip(".") + ".NAME" * (key == "strings")
        if not (lines := list(_tables(table, name, described))):
            continue
        yield f"\n{'###' if path else '##'} [{name}]"
        yield from lines


def _meanings(model: type[BaseModel]) -> dict[str, str]:
    """The string under each field. pydantic could gather them, but would do so at every start."""
    found = {}
    for kind in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        for field, text in pairwise(ast.parse(inspect.getsource(kind)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = text.value.value
    return found


def _key(key: str, field: FieldInfo) -> str:
    """The key with its default, and whether it is required or has choices."""
    choices = ", ".join(_choices(field.annotation))
    notes = [note for note in ("required" * field.is_required(), choices) if note]
    default = field.default
    # The lists of every field would fill the page, and their keys say "by default all".
    shown = isinstance(default, str | int | float) or (
        isinstance(default, tuple) and len(default) == 1
    )
    text = f"`{key} = {json.dumps(default)}`" if shown else f"`{key}`"
    return f"{text} ({'; '.join(notes)})" if notes else text


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{choice}`" for choice in get_args(annotation)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
