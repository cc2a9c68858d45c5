"""Holds the commands and the TOML in the README and the manual to the product.

Every `cellgauge` command is run, unless its line says "# needs" and what. Those, the benchmarks and
the tools are only checked to exist with their flags.
"""

import importlib.util
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from cellgauge.cell.library import load_cell
from cellgauge.cli.main import app
from cellgauge.config import Config
from cellgauge.errors import InputError
from cellgauge.settings import validate
from tests.manual import FENCE, follow, make_inputs, runnable, scripts
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = tomllib.loads((ROOT / "dbc/pack.toml").read_text())


def commands(page):
    """The words of each command in a shell block or between backticks."""
    text = page.read_text()
    blocks = "".join(body for kind, body in FENCE.findall(text) if kind == "sh")
    spans = re.findall(r"`([^`]+)`", FENCE.sub("", text))
    for line in [*blocks.replace("\\\n", " ").splitlines(), *spans]:
        for command in re.split(r" \| | && ", line):
            if re.match(r"(cellgauge|python3? -m|make)\s", command):
                yield shlex.split(command, comments=True)


def check_command(words):
    flags = {word.partition("=")[0] for word in words if word.startswith("--")}
    if words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    elif words[0] == "cellgauge":
        command, rest = typer.main.get_command(app), words[1:]
        while hasattr(command, "commands") and rest and not rest[0].startswith("-"):
            assert rest[0] in command.commands
            command = command.commands[rest.pop(0)]
        assert flags <= {"--help", *(flag for option in command.params for flag in option.opts)}
    else:
        # Importing a benchmark would take seconds, and may need the bench extra.
        module = importlib.util.find_spec(words[2])
        assert module
        path = Path(module.origin)
        source = (path.with_stem("__main__") if path.stem == "__init__" else path).read_text()
        assert "__main__" in source or path.stem == "__init__"
        assert all(flag in source for flag in flags)


def check_toml(text, folder):
    """A model file, or a part of pack.toml, which is laid over the reference pack's."""
    if text.startswith("format ="):
        (folder / "cell.toml").write_text(text)
        load_cell(folder / "cell.toml")
        return
    is_signal = not re.search(r"^\[", text, re.MULTILINE)
    for part in [f"[signals]\n{line}" for line in text.splitlines()] if is_signal else [text]:
        given = tomllib.loads(part)
        tables = REFERENCE | {name: REFERENCE.get(name, {}) | keys for name, keys in given.items()}
        if "strings" in given:
            del tables["signals"]
        if "table" in given:
            del tables["can"]
        if "capacity_ah" in given.get("pack", {}):
            del tables["pack"]["parallel"]
        validate(Config, tables, ROOT / "dbc/pack.toml")


@pytest.mark.parametrize(
    "words",
    [words for page in PAGES for words in commands(page)],
    ids=lambda words: " ".join(words[:3]),
)
def test_commands_and_their_flags_exist(words):
    check_command(words)


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(each, id=page.name)
        for page in PAGES
        for each in scripts(page)
        if runnable(each)
    ],
)
def test_commands_run(script, tmp_path):
    make_inputs(tmp_path)
    follow(script, tmp_path)


def test_a_command_that_fails_would_be_caught(tmp_path):
    with pytest.raises(InputError, match="absent"):
        follow("cellgauge check --config absent.toml  # a remark", tmp_path)
    with pytest.raises(AssertionError, match="Missing option"):
        follow("cellgauge check", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(body, id=page.name)
        for page in PAGES
        for kind, body in FENCE.findall(page.read_text())
        if kind == "toml"
    ],
)
def test_toml_examples_are_valid(text, tmp_path):
    check_toml(text, tmp_path)


@pytest.mark.parametrize(
    "line",
    [
        "cellgauge state forget",
        "cellgauge run --out results",
        "python -m tools.nothing",
        "python -m tools.pictures --all",
        "make nothing",
    ],
)
def test_a_wrong_command_would_be_caught(line):
    with pytest.raises(AssertionError):
        check_command(line.split())


@pytest.mark.parametrize("text", ["[limits]\nmost_a = 1", 'cell_voltage = { nam = "Cell#" }'])
def test_a_wrong_key_would_be_caught(text, tmp_path):
    with pytest.raises(InputError, match="unknown key"):
        check_toml(text, tmp_path)
