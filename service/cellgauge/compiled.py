"""The decorators behind every compiled function, and where their machine code is kept."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from cellgauge([\w.]*) import (\([^)]*|.*)", re.MULTILINE)

# Division by zero gives inf instead of a branch, which would keep loops from vectorising.
# Of fastmath only fused multiply-add is allowed: the rest breaks the tests for NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# No reference counts, and no wrappers for Python to call, which take most of a compilation.
_STEP_OPTIONS = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why nothing seems to be happening."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(
            "cellgauge"
        ):
            self.said = True
            log.info("Compiling kernels. This happens once, and takes up to a minute on a laptop.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk."""
    # numba notices edits only in the function's own file, so each version of a module and of
    # all that it imports gets a folder of its own.
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / _digest(Path(function.__code__.co_filename)))
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write: compile at every start
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def step(function: _Function) -> _Function:
    """Compile a function that only kernels call. It is inlined there, and may not allocate."""
    return cast(_Function, numba.njit(forceinline=True, **_STEP_OPTIONS)(function))


def rare_step(function: _Function) -> _Function:
    """A step that seldom runs, and so need not be copied into its callers."""
    return cast(_Function, numba.njit(**_STEP_OPTIONS)(function))


@cache
def cache_folder() -> Path:
    """$CELLGAUGE_CACHE_DIR, else the user's cache; or a private copy of one that is read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    folder = Path(os.environ.get("CELLGAUGE_CACHE_DIR") or Path(user_cache, "cellgauge"))
    if folder.is_dir() and not os.access(folder, os.W_OK):
        # numba will not even load from a folder that it cannot write to.
        with suppress(OSError):
            copy = Path(_scratch().name)
            for file in (path for path in folder.rglob("*") if path.is_file()):
                target = copy / file.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
            return copy
    return folder


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="cellgauge-")


@cache
def _digest(source: Path) -> str:
    texts: dict[Path, bytes] = {}
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_bytes()
        for module, names in _IMPORT.findall(texts[path]):
            imported = _PACKAGE.joinpath(*module.decode().split("."))
            waiting.append(imported.with_suffix(".py"))
            waiting += [imported / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(b"".join(sorted(texts.values()))).hexdigest()[:16]
