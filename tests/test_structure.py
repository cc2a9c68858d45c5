"""The rules of docs/structure.md."""

import ast
import re
import subprocess
import sys

import pytest

from tests.support import ROOT
from tools import settings_page

PACKAGE = ROOT / "service/cellgauge"
SHARED = {
    "compiled",
    "kernel_cache",
    "lean_compiler",
    "delimited",
    "errors",
    "measurement",
    "reference",
    "settings",
    "snapshot",
    "state_settings",
    "textfile",
    "ticks",
    "units",
}
INPUT = {"signals", "bus", "table", "sources"}
GAUGING = {"cell", "estimate", "learn", "pack", "gauge", "strings"}
CORE = INPUT | GAUGING | {"publish", "config", "assemble"}
MAY_IMPORT = {
    **{part: set() for part in (*SHARED, "signals", "cell", "publish")},
    "bus": {"signals"},
    "table": {"signals", "bus"},
    "sources": {"signals", "bus", "table", "config"},
    "estimate": {"cell"},
    "pack": {"cell"},
    "learn": {"cell", "estimate"},
    "gauge": {"cell", "estimate", "learn", "pack"},
    "strings": {"signals", "cell", "gauge"},
    "config": {"signals", "bus", "table", "cell", "estimate", "pack", "strings", "publish"},
    "assemble": INPUT | {"cell", "config", "gauge", "strings"},
    "setup": INPUT | {"cell", "config"},
    "daemon": CORE,
    "replay": CORE,
    "lab": CORE,
    "api": CORE | {"replay"},
    "cli": CORE | {"daemon", "lab", "replay", "setup"},
    "__init__": {"api", "config"},
    "__main__": {"cli"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def test_imports_run_one_way_and_take_nothing_private():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = tuple(f"cellgauge.{name}." for name in {part, *SHARED, *MAY_IMPORT[part]})
        wrong += [
            f"{path.relative_to(PACKAGE)} imports {name}"
            for name in imports(path)
            if name.startswith("cellgauge.")
            and ("._" in name or not f"{name}.".startswith(allowed))
        ]
    assert not wrong


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "cellgauge", "replay", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "can", "cantools", "numpy"}


def test_version_is_the_installed_one(tmp_path):
    (tmp_path / "cellgauge-9.8.dist-info").mkdir()
    (tmp_path / "cellgauge-9.8.dist-info/METADATA").write_text("Name: cellgauge\nVersion: 9.8\n")
    command = [sys.executable, "-m", "cellgauge", "--version"]
    assert subprocess.check_output(command, text=True, cwd=tmp_path) == "cellgauge 9.8\n"


def test_the_settings_page_is_current():
    assert settings_page.PAGE.read_text() == settings_page.page(), "python -m tools.settings_page"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_python_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1])
    assert capsys.readouterr().out.splitlines()[-1].endswith("] 2")
