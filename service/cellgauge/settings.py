"""The base of every part's settings, and TOML files read into them with readable errors."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from cellgauge.errors import InputError, suggestion
from cellgauge.textfile import decode, read_bytes

BLANK = "FILL_IN"  # what `init` writes where it cannot know
_LIMIT_MB = 16
_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"?|'[^']*'?)|#.*""")  # or, in group 1, a string
_SAME_IN_CODE_PAGES = re.compile(r"(?:°[CF]|µ[VA])(?=[\"'])")

_Model = TypeVar("_Model", bound=BaseModel)


class Settings(BaseModel):
    """One table of a TOML file. The string under a field is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def beside_file(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the folder of the file being read."""
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def one_or_many(value: Any) -> Any:
    _not_blank(value)
    return value if isinstance(value, list | tuple) else [value]


def _not_blank(value: Any) -> Any:
    if value == BLANK:
        raise ValueError("is blank")
    return value


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(_not_blank(value), str) else value


RelativePath = Annotated[Path, AfterValidator(beside_file)]
Text = Annotated[str, Field(min_length=1, max_length=256), BeforeValidator(_not_blank)]
Name = Annotated[str, BeforeValidator(_number_as_text)]  # which may be written as a number
Many = BeforeValidator(one_or_many)
LowerCase = BeforeValidator(_lower_case)


def read_toml(path: Path, what: str) -> dict[str, Any]:
    raw = read_bytes(path, what, _LIMIT_MB)
    text = decode(raw)
    if text != decode(raw, "ascii") and b"\0" not in raw:
        _refuse_guessed_letters(text, path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. {_toml_cure(text, error)}") from None


def validate(model: type[_Model], table: dict[str, Any], path: Path) -> _Model:
    """Check the contents of the file at `path`, and name each key that is wrong."""
    try:
        return model.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, so it goes first.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        problems = list(dict.fromkeys(_explain(model, detail) for detail in details))[:8]
        gap = " " if len(problems) == 1 else "\n  "
        raise InputError(f"{path}:{gap}{gap.join(problems)}") from None


def _refuse_guessed_letters(text: str, path: Path) -> None:
    """A code page does not say which one it is, so only comments may depend on it."""
    for number, line in enumerate(text.split("\n"), 1):
        content = _COMMENT.sub(lambda match: match[1] or "", line)
        if not _SAME_IN_CODE_PAGES.sub("", content).isascii():
            raise InputError(
                f"{path}, line {number}: the file is in a legacy code page, so the characters "
                "beyond ASCII on this line cannot be read for sure. Save it as UTF-8."
            )


def _toml_cure(text: str, error: Exception) -> str:
    if "\0" in text:
        return "It is not a text file. Check the path."
    if place := re.search(r"at line (\d+)", str(error)):
        text = text.split("\n")[int(place[1]) - 1]
    if re.search("overwrite|twice", str(error)):
        return "That key or table is already given above. Keep one."
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return 'Replace curly quotes with plain ones (").'
    if "\u00a0" in text:
        return "Replace non-breaking spaces with plain ones."
    if "\\" in text:
        return "Write paths with forward slashes."
    return 'Text goes in "quotes", and decimals take a point.'


def _explain(model: type[BaseModel], detail: ErrorDetails) -> str:
    key = ".".join(str(part) for part in detail["loc"])
    value = detail["input"]
    if detail["type"] == "extra_forbidden":
        known = _keys_at(model, detail["loc"][:-1])
        cure = suggestion(str(detail["loc"][-1]), known) or f" Known here: {', '.join(known)}."
        return f"unknown key '{key}'.{cure}"
    if detail["type"] == "missing":
        return f"'{key}' is missing. Add it."
    if value == BLANK:
        return f"'{key}' is still {BLANK}. Give it a value, as the comment beside it says."
    cause = detail["msg"].removeprefix("Value error, ").rstrip(".")
    stop = "" if cause.endswith("?") else "."
    if detail["type"] == "model_type":
        cause = "Input should be a table"
    shown = "" if isinstance(value, dict | list) else f" = {value!r}"
    return f"{key}{shown}: {cause}{stop}" if key else cause + stop


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = table_model(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def table_model(annotation: Any) -> type[BaseModel] | None:
    """The settings class within a field's type, if the field holds a table."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_model, get_args(annotation))), None)
